//! A batch's counts, its place in the list, and its export.

use reqwest::Method;
use serde_json::{Value, json};

use super::{fields, fill, sale, sale_becomes};
use crate::support::{Answer, Gate, Request, World, text, until, with};

const COUNTS: &str = "total queued sending sent failed unknown canceled expired delivered read undelivered";

/// The counts of `sale`, from its messages.
async fn true_counts(world: &World) -> Value {
    let count = |name| match name {
        "total" => "count(*) AS total".to_owned(),
        "delivered" => "count(*) FILTER (WHERE delivery IN ('delivered', 'read')) AS delivered".into(),
        "read" => "count(*) FILTER (WHERE delivery = 'read') AS read".into(),
        "undelivered" => "count(*) FILTER (WHERE delivery = 'failed') AS undelivered".into(),
        status => format!("count(*) FILTER (WHERE status = '{status}') AS {status}"),
    };
    let columns = COUNTS.split(' ').map(count).collect::<Vec<_>>().join(", ");
    fields(&world.rows(&format!("SELECT {columns} FROM wa_outbox.messages WHERE batch = 'sale'")).await[0], COUNTS)
}

#[tokio::test]
async fn the_counts_follow_every_change_whoever_makes_it() {
    let mut world = World::new().await;
    let gate = Gate::default();
    let waiting = gate.clone();
    world.provider.answer(move |call| {
        let gate = waiting.clone();
        async move {
            gate.wait().await;
            match call.text().as_str() {
                "sale-0" | "sale-1" => Answer::refuse(400, 131026),
                "sale-2" => Answer::HangUp,
                _ => call.accept(),
            }
        }
    });
    let node = world.start().await;
    fill(&world, "sale", 8).await;
    node.enqueue(&with(text("later"), json!({"batch": "sale", "sendAt": "2099-01-01T00:00:00Z"})), "later").await;
    world.provider.call(8).await;
    assert_eq!(fields(&sale(&node).await, "state total queued sending"), json!(["active", 9, 1, 8]));

    gate.release();
    node.send(&with(text("sync"), json!({"batch": "sale"})), None).await.expect(200);
    until("the calls to end", async || world.counts().await["sending"].is_null()).await;
    let accepted: Vec<_> = world.provider.calls().into_iter().filter(|call| call.is_accepted()).collect();
    for (at, status) in
        [(0, "delivered"), (1, "delivered"), (1, "read"), (2, "failed"), (3, "failed"), (3, "delivered")]
    {
        node.receipt(&accepted[at], status).await.expect(200);
    }
    let batch = sale(&node).await;
    assert_eq!(fields(&batch, COUNTS), json!([10, 1, 0, 6, 2, 1, 0, 0, 3, 1, 1]));
    let failures: Vec<_> =
        batch["failures"].as_array().unwrap().iter().map(|it| fields(it, "outcome count providerCode")).collect();
    assert_eq!(
        failures,
        [json!(["failed", 2, "131026"]), json!(["undelivered", 1, "131047"]), json!(["unknown", 1, null])]
    );
    assert!(batch["failures"][0]["errorMessage"].as_str().unwrap().contains("refused"), "{batch}");

    world.sql("DELETE FROM wa_outbox.messages WHERE idempotency_key IN ('later', 'sale-0', 'sale-3')").await;
    world.sql("UPDATE wa_outbox.messages SET batch = 'moved' WHERE idempotency_key = 'sale-4'").await;
    assert_eq!(fields(&sale_becomes(&node, "done").await, COUNTS), true_counts(&world).await);
    until("the changes to be folded", async || world.rows("SELECT seq FROM wa_outbox.batch_changes").await.is_empty())
        .await;
    assert_eq!(fields(&sale(&node).await, COUNTS), true_counts(&world).await);
    world.sql("DELETE FROM wa_outbox.messages").await;
    node.get("/api/v1/batches/sale").await.expect_error(404, "not_found");
    assert_eq!(node.get("/api/v1/batches").await.expect(200)["data"], json!([]));
}

#[tokio::test]
async fn two_transactions_add_to_one_batch_without_waiting_and_a_rollback_counts_nothing() {
    let mut world = World::new().await;
    let node = world.start().await;
    let mut open = world.pool.begin().await.unwrap();
    wa_outbox::enqueue(&mut *open, &wa_outbox::Message::new("main", text("open")).batch("sale")).await.unwrap();
    fill(&world, "sale", 2).await;
    assert_eq!(sale_becomes(&node, "done").await["total"], 2);
    open.rollback().await.unwrap();
    assert_eq!(sale(&node).await["total"], 2);
}

#[tokio::test]
async fn the_list_has_an_organizations_own_batches_newest_first_with_or_without_a_worker() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    fill(&world, "z/1 é", 1).await;
    node.post("/api/v1/batches/z%2F1%20%C3%A9/pause").await.expect(200);
    fill(&world, "a", 1).await;
    fill(&world, "b", 1).await;
    let (mut names, mut cursor) = (Vec::new(), json!(""));
    while let Some(after) = cursor.as_str() {
        let mut page = node
            .request(Method::GET, "/api/v1/batches")
            .query(&[("limit", "1"), ("cursor", after)])
            .reply()
            .await
            .expect(200);
        names.push(page["data"][0]["batch"].take());
        cursor = page["next"].take();
    }
    assert_eq!(names, ["b", "a", "z/1 é"]);
    assert!(world.run(&["batch", "list"]).await.success().contains("z/1 é  paused"));

    let rival = world.new_key("rival", "read,send").await;
    let as_rival = |method, path| node.anonymous(method, path).bearer_auth(&rival).reply();
    assert_eq!(as_rival(Method::GET, "/api/v1/batches").await.expect(200)["data"], json!([]));
    as_rival(Method::GET, "/api/v1/batches/a/export").await.expect_error(404, "not_found");
    as_rival(Method::POST, "/api/v1/batches/a/cancel").await.expect_error(404, "not_found");
    let reader = world.new_key("acme", "read").await;
    node.anonymous(Method::POST, "/api/v1/batches/a/pause")
        .bearer_auth(reader)
        .reply()
        .await
        .expect_error(403, "forbidden");
}

#[tokio::test]
async fn the_export_has_a_row_for_each_message_and_no_cell_that_would_run() {
    let mut world = World::new().await;
    world.provider.always(Answer::json(400, json!({"error": {"code": 131026, "message": "=2+2, \"x\"\n"}})));
    let node = world.start().await;
    node.send(&with(text("a"), json!({"batch": "sale"})), "@key").await.expect(422);
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    fill(&world, "sale", 1500).await;
    let file = node.get("/api/v1/batches/sale/export").await.text();
    assert_eq!(world.run(&["batch", "export", "sale"]).await.stdout, file);
    let rows: Vec<_> = csv::Reader::from_reader(file.as_bytes()).into_records().map(Result::unwrap).collect();
    assert_eq!(rows.len(), 1501);
    assert_eq!(
        [&rows[0][0], &rows[0][1], &rows[0][4], &rows[1500][4]],
        ["'+15550001111", "failed", "'@key", "sale-1499"]
    );
    assert!(!rows.iter().flatten().any(|cell| cell.starts_with(['=', '+', '-', '@'])));
}

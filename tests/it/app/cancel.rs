//! Tags, and cancel and replace in the app's own transaction.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection, PgConnection, raw_sql};

use super::{enqueue, paused, resume, reviewed};
use crate::support::{Answer, Request, World, text, text_to, until, with};

async fn cancel(world: &World, by: &str) -> Value {
    let rows = world.rows(&format!("SELECT status, canceled FROM wa_outbox.cancel('main', {by})")).await;
    rows.iter().map(|row| json!([row["status"], row["canceled"]])).collect()
}

#[tokio::test]
async fn a_cancel_commits_with_the_app_frees_its_chat_and_gets_one_event() {
    let mut world = World::new().await;
    world.cloud("twin").cloud("theirs").set("sessions.theirs.organization", "globex");
    let node = paused(&mut world).await;
    let later = ", tag => 'visit', send_at => now() + interval '1 day'";
    world.sql(&enqueue("of the twin", later).replace("'main'", "'twin'")).await;
    world.sql(&enqueue("theirs", later).replace("'main'", "'theirs'")).await;
    world.sql(&[enqueue("first", ", tag => ' visit '"), enqueue("kept", ", tag => 'other'")].join(";")).await;
    world.sql("BEGIN; SELECT wa_outbox.cancel('main', tag => 'other'); ROLLBACK").await;

    assert_eq!(cancel(&world, "tag => 'visit'").await, json!([["canceled", true], ["canceled", true]]));
    assert_eq!(cancel(&world, "tag => 'visit'").await, json!([]));
    assert_eq!(cancel(&world, "idempotency_key => 'first'").await, json!([["canceled", true]]));
    assert_eq!(cancel(&world, "idempotency_key => 'theirs'").await, json!([]));
    reviewed(&world).await;
    let told = node
        .events()
        .await
        .into_iter()
        .map(|event| json!([event["payload"]["tag"], event["payload"]["error"]["code"]]));
    assert_eq!(told.collect::<Value>(), json!([["visit", "canceled"], ["visit", "canceled"]]));
    resume(&node).await;
    world.reaches("kept", "sent").await;
    assert_eq!(cancel(&world, "idempotency_key => 'kept'").await, json!([["sent", false]]));
    assert_eq!(
        (world.provider.accepted(), &world.message("theirs").await["status"]),
        (vec!["kept".into()], &json!("queued"))
    );
}

#[tokio::test]
async fn an_open_cancel_holds_up_its_own_chat_alone() {
    let mut world = World::new().await;
    let node = paused(&mut world).await;
    world.sql(&[enqueue("undecided", ", tag => 'visit'"), enqueue("behind it", "")].join(";")).await;
    let mut app = world.pool.begin().await.unwrap();
    raw_sql("SELECT wa_outbox.cancel('main', tag => 'visit')").execute(&mut *app).await.unwrap();
    resume(&node).await;
    world.fill("main", 20, 20).await;
    node.send(&text_to("+15550002222", "sync"), None).await.expect(200);
    until("the other chats", async || world.counts().await == json!({"sent": 21, "queued": 2})).await;
    app.rollback().await.unwrap();
    world.settled().await;
    assert_eq!(world.provider.accepted()[21..], ["undecided", "behind it"]);
}

#[tokio::test]
async fn a_cancel_waits_for_a_claim_and_promises_nothing_for_a_call() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(429, 130_429));
    let (gate, _node) = (world.provider.hold(), world.start().await);
    let holder = world.hold_at("AFTER UPDATE OF claim ON wa_outbox.messages FOR EACH ROW").await;
    world.sql(&enqueue("late", ", tag => 'visit'")).await;
    let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    until("the claim", async || world.rows(waiting).await.len() == 1).await;
    let release = async {
        until("the cancel to wait", async || world.rows(waiting).await.len() == 2).await;
        holder.rollback().await.unwrap();
    };
    assert_eq!(tokio::join!(cancel(&world, "tag => 'visit'"), release).0, json!([["sending", false]]));
    gate.release();
    assert_eq!(world.settled().await, json!({"canceled": 1}));
    assert!(world.provider.count() <= 1);
}

#[tokio::test]
async fn a_resend_that_is_canceled_is_no_promise_and_goes_back_to_unknown() {
    let mut world = World::new().await;
    world.provider.always(Answer::HangUp);
    let node = world.start().await;
    let id = node.send(&with(text("x"), json!({"tag": "visit"})), "k").await.expect(200)["outboxId"].take();
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node.post(&format!("/api/v1/sessions/main/outbox/{}/retry", id.as_str().unwrap())).await.expect(200);
    assert_eq!(cancel(&world, "tag => 'visit'").await, json!([["queued", false]]));
    assert_eq!(world.reaches("k", "unknown").await["error_code"], "ambiguous");
}

#[tokio::test]
async fn of_rivals_that_replace_one_is_left_and_a_stale_snapshot_fails() {
    let mut world = World::new().await;
    world.migrate().await;
    let replace = |words: &str| enqueue(words, ", tag => 'order', replace => true");
    let rivals = (0..6).map(|n| format!("BEGIN; {}; SELECT pg_sleep(0.05); COMMIT", replace(&format!("rival {n}"))));
    join_all(rivals.collect::<Vec<_>>().iter().map(|rival| world.sql(rival))).await;
    assert_eq!(world.counts().await, json!({"queued": 1, "canceled": 5}));

    let mut stale = PgConnection::connect(&world.database.url).await.unwrap();
    raw_sql("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1").execute(&mut stale).await.unwrap();
    world.sql(&replace("latest")).await;
    let error = raw_sql(AssertSqlSafe(replace("stale"))).execute(&mut stale).await.unwrap_err();
    assert_eq!(error.as_database_error().unwrap().code().unwrap(), "40001");
    world.sql(&replace("rival 0")).await;
    assert_eq!(world.message("latest").await["status"], "queued", "a replay replaces nothing");
    world.sql(&enqueue("no tag", ", replace => true")).await;
    assert!(world.message("no tag").await["error_message"].as_str().unwrap().starts_with("tag:"));
}

#[tokio::test]
async fn http_and_the_commands_replace_cancel_and_list_by_tag() {
    let mut world = World::new().await;
    let node = paused(&mut world).await;
    let tagged = |words: &str, tag: &str, replace: bool| with(text(words), json!({"tag": tag, "replace": replace}));
    node.enqueue(&tagged("old", "order", false), "old").await.expect(202);
    node.send(&tagged("refused", "order", true), None).await.expect(503);
    assert_eq!(world.counts().await, json!({"queued": 1}), "a refusal replaces nothing");
    let bulk =
        json!({"messages": [tagged("a", "order", true), tagged("b", "order", true), tagged("c", "order", false)]});
    node.request(Method::POST, "/api/v1/sessions/main/messages/bulk").json(&bulk).reply().await.expect(202);
    assert_eq!(world.counts().await, json!({"queued": 2, "canceled": 2}));
    let replay = node.enqueue(&tagged("old", "another", true), "old").await;
    assert_eq!((replay.status, replay.header("idempotency-mismatch")), (200, None));
    assert_eq!(
        node.enqueue(&with(text("x"), json!({"replace": true})), None).await.expect(400)["error"]["details"]["field"],
        "replace"
    );

    world.run(&["send", "+15550001111", "by command", "--tag", "visit"]).await.success();
    world.run(&["send", "+15550001111", "again", "--tag", "visit", "--replace"]).await.success();
    let listed: Value =
        serde_json::from_str(&world.run(&["list", "--tag", "visit", "--json"]).await.success()).unwrap();
    assert_eq!(
        [0, 1, 2].map(|n| listed["data"][n]["status"].clone()),
        [json!("queued"), json!("canceled"), Value::Null]
    );
    assert_eq!(world.run(&["cancel", "--tag", "visit", "--yes"]).await.success(), "1 message canceled.");

    world.sql("INSERT INTO wa_outbox.messages (session, tag, body) SELECT 'main', 'many', '{}' FROM generate_series(1, 1100)").await;
    let answer = node.request(Method::POST, "/api/v1/cancel").json(&json!({"tag": "many"})).reply().await.expect(200);
    assert_eq!(answer["data"].as_array().unwrap().iter().filter(|one| one["canceled"] == true).count(), 1100);
    resume(&node).await;
    world.settled().await;
    world.sql(&enqueue("tomorrow", ", tag => 'order', send_at => now() + interval '1 day'")).await;
    node.send(&tagged("now", "order", true), None).await.expect(200);
    assert_eq!(world.message("tomorrow").await["status"], "canceled");
    assert_eq!(world.provider.accepted(), ["b", "c", "now"]);
    assert_eq!(node.get("/api/v1/search?tag=order").await.expect(200)["data"].as_array().unwrap().len(), 6);
}

#[tokio::test]
async fn the_earlier_grants_write_the_new_options_and_cancel_nothing() {
    let mut world = World::new().await;
    world.migrate().await;
    let role = format!("app_{:08x}", rand::random::<u32>());
    let mut admin = PgConnection::connect(&world.database.admin_url()).await.unwrap();
    let mut run = async |script: &str| {
        let done = raw_sql(AssertSqlSafe(script.replace("my_app", &role))).execute(&mut admin).await;
        done.map(drop).map_err(|error| error.as_database_error().unwrap().code().unwrap().into_owned())
    };
    let grants = "CREATE ROLE my_app; GRANT USAGE ON SCHEMA wa_outbox TO my_app;
        GRANT SELECT, INSERT (session, body, idempotency_key, send_at, expires_at, priority, metadata, batch, purpose)
            ON wa_outbox.messages TO my_app; SET ROLE my_app";
    run(grants).await.unwrap();
    run(&enqueue("first", r#", tag => 'visit', fallback => '{"session": "main"}'"#)).await.unwrap();
    let replace = enqueue("second", ", tag => 'visit', replace => true");
    let by_the_back_door = "SELECT wa_outbox.cancel_messages('acme', 'visit', NULL, NULL, NULL)";
    for forbidden in [&*replace, "SELECT wa_outbox.cancel('main', 'visit')", by_the_back_door] {
        assert_eq!(run(forbidden).await, Err("42501".into()), "{forbidden}");
    }
    run("RESET ROLE; GRANT EXECUTE ON FUNCTION wa_outbox.cancel TO my_app; SET ROLE my_app").await.unwrap();
    run(&replace).await.unwrap();
    run("RESET ROLE; DROP OWNED BY my_app; DROP ROLE my_app").await.unwrap();
    assert_eq!(world.counts().await, json!({"queued": 1, "canceled": 1}));
}

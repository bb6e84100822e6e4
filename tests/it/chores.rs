//! The background work: what it leaves alone, and how far its failures reach.

use serde_json::json;

use crate::support::{Node, World, text, until, with};

async fn last_success(node: &Node, chore: &str) -> f64 {
    node.metric("chore_last_success_timestamp_seconds", &[("chore", chore)]).await
}

async fn until_it_succeeds_again(node: &Node, chore: &str) {
    let before = last_success(node, chore).await;
    until(&format!("{chore} to succeed"), async || last_success(node, chore).await > before).await;
}

#[tokio::test]
async fn a_broken_chore_is_logged_once_and_counted_while_the_others_go_on() {
    let mut world = World::new().await;
    let node = world.start().await;
    world.sql("ALTER TABLE wa_outbox.early_receipts RENAME TO moved").await;
    let failures = async || node.metric("chore_failures_total", &[("chore", "early_receipts")]).await;
    until("a failure", async || failures().await >= 1.0).await;
    let stuck_at = last_success(&node, "early_receipts").await;
    until("two more", async || failures().await >= 3.0).await;
    until_it_succeeds_again(&node, "overdue").await;
    assert_eq!(last_success(&node, "early_receipts").await, stuck_at);
    let log = node.log();
    assert_eq!(log.lines().filter(|line| line.contains("WARN") && line.contains("early_receipts")).count(), 1, "{log}");

    world.sql("ALTER TABLE wa_outbox.moved RENAME TO early_receipts").await;
    until_it_succeeds_again(&node, "early_receipts").await;
    until("the log to say so", async || node.log().contains("a chore works again")).await;
}

#[tokio::test]
async fn each_chore_is_in_the_manual() {
    let mut world = World::new().await;
    let node = world.start().await;
    until_it_succeeds_again(&node, "poll").await;
    let page = node.metrics().await;
    let chores: Vec<_> = page.split("chore=\"").skip(1).filter_map(|rest| rest.split('"').next()).collect();
    assert!(chores.contains(&"retention"));
    for chore in chores {
        assert!(include_str!("../../docs/monitoring.md").contains(&format!("`{chore}`")), "{chore}");
    }
}

#[tokio::test]
async fn a_sweep_of_bodies_that_fails_for_two_organizations_goes_on_for_the_one_between() {
    let mut world = World::new().await;
    let organizations = ["a", "b", "c"];
    for name in organizations {
        world.cloud(name).set(&format!("sessions.{name}.organization"), name);
        world.set(&format!("sessions.{name}.keep_bodies"), "100ms");
    }
    world.migrate().await;
    world
        .sql("ALTER TABLE wa_outbox.messages ADD CONSTRAINT audited CHECK (organization = 'b' OR body ? 'text')")
        .await;
    let node = world.start().await;
    for name in ["a", "c", "b"] {
        world.insert(name, &text("words"), name).await;
        world.reaches(name, "sent").await;
    }
    until("its body to go", async || world.message("b").await["body"]["text"].is_null()).await;
    until("the cause in the log", async || node.log().contains("audited")).await;
    assert_eq!(world.message("a").await["body"]["text"], "words");
}

#[tokio::test]
async fn retention_that_fails_for_some_organizations_events_goes_on_for_the_others() {
    let mut world = World::new().await;
    for name in ["a", "b", "c", "d", "e"] {
        world.cloud(name).set(&format!("sessions.{name}.organization"), name);
    }
    let node = world.set("retention", "1s").start().await;
    world
        .sql(
            "CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'audited'; END $$;
            CREATE TRIGGER audit BEFORE DELETE ON wa_outbox.events
            FOR EACH ROW WHEN (OLD.organization IN ('a', 'c', 'e')) EXECUTE FUNCTION audit();
            INSERT INTO wa_outbox.events (organization, session_id, message_id, published, status)
            SELECT organization, id, gen_random_uuid(), true, 'sent' FROM wa_outbox.sessions",
        )
        .await;
    let left = "SELECT string_agg(organization, ' ' ORDER BY organization) AS names FROM wa_outbox.events";
    until("the others' events to go", async || world.rows(left).await[0]["names"] == "a c e").await;
    until("the cause in the log", async || node.log().contains("audited")).await;
}

#[tokio::test]
async fn early_receipts_that_fail_for_two_sessions_go_on_for_the_one_between() {
    let mut world = World::new().await;
    world.cloud("a").cloud("b").migrate().await;
    world
        .sql(
            "CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE 'audited'; END $$;
            CREATE TRIGGER audit BEFORE DELETE ON wa_outbox.early_receipts
            FOR EACH ROW WHEN (OLD.wa_message_id <> 'wamid.2') EXECUTE FUNCTION audit();
            INSERT INTO wa_outbox.early_receipts (received_at, session_id, wa_message_id, delivery, raw)
            SELECT now() - interval '1 hour', id, 'wamid.' || rank() OVER (ORDER BY id), 'read', '{}'
            FROM wa_outbox.sessions",
        )
        .await;
    let node = world.start().await;
    until("the cause in the log", async || node.log().contains("audited")).await;
    let left = world.rows("SELECT wa_message_id FROM wa_outbox.early_receipts ORDER BY 1").await;
    assert_eq!(left, ["wamid.1", "wamid.3"].map(|id| json!({"wa_message_id": id})));
}

#[tokio::test]
async fn retention_leaves_a_batch_whole_until_all_of_it_has_finished() {
    let mut world = World::new().await;
    let node = world.set("retention", "1s").start().await;
    let in_sale = with(text("hello"), json!({"batch": "sale"}));
    node.enqueue(&with(in_sale.clone(), json!({"sendAt": "2999-01-01T00:00:00Z"})), "later").await.expect(202);
    node.send(&in_sale, "first").await.expect(200);
    node.post("/api/v1/batches/sale/pause").await.expect(200);
    node.send(&with(text("hello"), json!({"batch": "finished"})), "of another").await.expect(200);
    let others = "SELECT FROM wa_outbox.messages WHERE batch = 'finished'";
    until("a newer message to go", async || world.rows(others).await.is_empty()).await;
    assert_eq!(node.send(&in_sale, "first").await.expect(200)["replayed"], true);
    until("the gauge", async || node.metric("kept_by_batches", &[]).await == 1.0).await;
    until("the log", async || node.log().contains("has not finished keeps its messages")).await;

    world.run(&["cancel", "later", "--yes"]).await.success();
    until("the batch to go", async || world.counts().await == json!({})).await;
    assert_eq!(world.provider.count(), 2);
}

#[tokio::test]
async fn messages_that_expire_are_counted() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    let insert = format!(
        "INSERT INTO wa_outbox.messages (session, body, expires_at) VALUES ('main', '{}', now() + interval '1 ms')",
        text("a code")
    );
    world.sql(&insert).await;
    until("the count", async || node.metric("expired_total", &[("session", "main")]).await == 1.0).await;

    // Here a claim is most often the first to meet it.
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    for count in 2..5 {
        world.sql(&insert.replace("+ interval", "- interval")).await;
        until("the count", async || node.metric("expired_total", &[]).await == f64::from(count)).await;
    }
    assert_eq!(world.counts().await, json!({"expired": 4}));
}

//! Retention beside an app that hangs things on our tables.

use std::time::Instant;

use serde_json::{Value, json};

use super::entries_read;
use crate::support::{Node, World, text, until};

/// 700 sent messages, `main-0` and on, and no server.
async fn with_history() -> World {
    let mut world = World::new().await;
    let node = world.start().await;
    world.fill("main", 700, 700).await;
    world.settled().await;
    node.stop().await;
    let recent = "SELECT FROM wa_outbox.messages WHERE finished_at > now() - interval '1 s' LIMIT 1";
    until("all to be a second old", async || world.rows(recent).await.is_empty()).await;
    world
}

async fn sweep_until_left(world: &mut World, keys: Value) -> Node {
    let node = world.set("retention", "1s").start().await;
    let left = "SELECT (SELECT coalesce(jsonb_agg(idempotency_key ORDER BY id), '[]') FROM wa_outbox.messages) AS keys,
        (SELECT count(DISTINCT message_id) FROM wa_outbox.events) AS histories";
    let expected = [json!({"keys": keys, "histories": keys.as_array().unwrap().len()})];
    until(&format!("only {keys} to be left"), async || world.rows(left).await == expected).await;
    node
}

#[tokio::test]
async fn no_message_is_deleted_while_a_write_back_may_come() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.send(&text("old"), "old").await.expect(200);
    node.webhook("main", json!({"errors": [{"code": 131000}]})).await.expect(200);
    let notices = "SELECT FROM wa_outbox.events WHERE message_id IS NULL";
    assert_eq!(world.rows(notices).await.len(), 1);
    node.stop().await;
    world.sql("UPDATE wa_outbox.era SET closed = tstzrange(now(), now() + interval '1 h')").await;

    let _node = world.set("retention", "1s").start().await;
    until("a sweep to take the later notice", async || world.rows(notices).await.is_empty()).await;
    assert_eq!(world.counts().await, json!({"sent": 1}));
    world.sql("UPDATE wa_outbox.era SET closed = 'empty'").await;
    until("the message to go", async || world.rows("SELECT FROM wa_outbox.messages").await.is_empty()).await;
    assert_eq!(world.rows("SELECT FROM wa_outbox.just_deleted").await.len(), 1);
    world.sql("UPDATE wa_outbox.just_deleted SET at = at - interval '1 h'").await;
    until("its note to go", async || world.rows("SELECT FROM wa_outbox.just_deleted").await.is_empty()).await;
}

#[tokio::test]
async fn foreign_keys_triggers_and_locks_keep_only_their_own_messages() {
    let mut world = with_history().await;
    world
        .sql(
            "CREATE TABLE orders (
                plain uuid REFERENCES wa_outbox.messages, deferred uuid REFERENCES wa_outbox.messages INITIALLY DEFERRED,
                cascading uuid REFERENCES wa_outbox.messages ON DELETE CASCADE);
            INSERT INTO orders (plain) SELECT id FROM wa_outbox.messages WHERE idempotency_key = 'main-0';
            INSERT INTO orders (deferred) SELECT id FROM wa_outbox.messages WHERE idempotency_key = 'main-100';
            INSERT INTO orders (cascading) SELECT id FROM wa_outbox.messages WHERE idempotency_key = 'main-200';
            CREATE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                IF OLD.idempotency_key = 'main-300' THEN RAISE 'audited'; END IF;
                RETURN CASE WHEN OLD.idempotency_key <> 'main-400' THEN OLD END;
            END $$;
            CREATE TRIGGER guard BEFORE DELETE ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION guard()",
        )
        .await;
    let mut app = world.pool.begin().await.unwrap();
    let locks =
        "SELECT FROM orders FOR UPDATE; SELECT FROM wa_outbox.messages WHERE idempotency_key = 'main-500' FOR SHARE";
    sqlx::raw_sql(locks).execute(&mut *app).await.unwrap();
    let kept = json!(["main-0", "main-100", "main-200", "main-300", "main-400", "main-500"]);
    let node = sweep_until_left(&mut world, kept).await;
    until("the gauge", async || node.metric("kept_past_retention", &[]).await == 4.0).await;
    assert!(node.log().contains("keeps messages past retention"));

    app.rollback().await.unwrap();
    world.sql("DELETE FROM orders; CREATE OR REPLACE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN OLD; END'").await;
    until("the rest to go", async || world.counts().await == json!({})).await;
}

#[tokio::test]
async fn a_trigger_that_never_ends_keeps_only_its_own_message() {
    let mut world = with_history().await;
    world
        .sql(
            "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(600); RETURN OLD; END $$;
            CREATE TRIGGER slow BEFORE DELETE ON wa_outbox.messages
                FOR EACH ROW WHEN (OLD.idempotency_key = 'main-1') EXECUTE FUNCTION slow()",
        )
        .await;
    sweep_until_left(&mut world, json!(["main-1"])).await;
}

#[tokio::test]
async fn the_events_of_messages_that_an_app_deleted_go_too() {
    let mut world = with_history().await;
    world.sql("DELETE FROM wa_outbox.messages WHERE idempotency_key <> 'main-7'").await;
    sweep_until_left(&mut world, json!([])).await;
}

#[tokio::test]
async fn old_unfinished_messages_are_passed_over_once_and_deleted_when_they_finish() {
    const WAITING: u64 = 20_000;
    let mut world = World::new().await;
    world.migrate().await;
    world
        .sql(&format!(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body, send_at)
            SELECT 'main', n::text, jsonb_build_object('to', '+' || 15551000000 + n, 'type', 'text', 'text', 'later'),
                now() + interval '1 day'
            FROM generate_series(1, {WAITING}) n"
        ))
        .await;
    // As if they had been checked already, which reads each once more.
    world.sql("DELETE FROM wa_outbox.reviews").await;
    let began = Instant::now();
    let node = world.set("retention", "1s").start().await;
    let is_gone = async |key: &str| {
        world.rows(&format!("SELECT FROM wa_outbox.messages WHERE idempotency_key = '{key}'")).await.is_empty()
    };
    node.send(&text("a"), "newest").await.expect(200);
    until("a sweep to get past them", async || is_gone("newest").await).await;
    for key in ["1", "2", "3"] {
        world.run(&["cancel", key, "--yes"]).await.success();
        until("its deletion", async || is_gone(key).await).await;
    }
    let read = entries_read(&world, node, "messages").await;
    // The sweep for stuck messages reads 1,000 every 5 s, which adds up on a slow machine.
    let allowed = 2 * WAITING + 200 * began.elapsed().as_secs();
    assert!(read < allowed, "{read} entries were read, and {allowed} are allowed");
}

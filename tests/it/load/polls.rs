//! A poll costs what is new.

use serde_json::{Value, json};

use super::entries_read;
use crate::support::{Answer, Node, Provider, Request, World, text, text_to, until};

const HISTORY: u64 = 30_000;

async fn add_history(world: &World, published: bool) {
    let insert = format!(
        "INSERT INTO wa_outbox.events (organization, session_id, message_id, published, status)
        SELECT 'acme', id, gen_random_uuid(), {published}, 'failed'
        FROM wa_outbox.sessions, generate_series(1, {HISTORY}) WHERE name = 'main'"
    );
    world.sql(&insert).await;
}

#[tokio::test]
async fn a_quiet_sessions_reader_passes_over_the_others_events_once() {
    let mut world = World::new().await;
    let node = world.cloud("quiet").start().await;
    add_history(&world, true).await;
    let poll = async || node.get("/api/v1/events?session=quiet").await.expect(200)["data"].as_array().unwrap().len();
    for _ in 0..20 {
        assert_eq!(poll().await, 0);
    }
    node.sending("quiet", &text("a"), None).reply().await.expect(200);
    assert_eq!([poll().await, poll().await], [1, 1]);
    assert!(entries_read(&world, node, "events").await < 4 * HISTORY);
}

#[tokio::test]
async fn the_activity_is_counted_once_and_then_kept_up() {
    let mut world = World::new().await;
    let node = world.start().await;
    add_history(&world, false).await;
    for sent in 0..10 {
        let minutes = node.get("/api/v1/activity").await.expect(200);
        let sum = |name| minutes["data"].as_array().unwrap().iter().map(|row| row[name].as_u64().unwrap()).sum();
        assert_eq!((sum("sent"), sum("failed")), (sent, HISTORY));
        node.send(&text("a"), None).await.expect(200);
    }
    assert!(entries_read(&world, node, "events").await < 2 * HISTORY);
}

#[tokio::test]
async fn pushes_move_past_events_that_are_not_published() {
    let (mut world, receiver) = (World::new().await, Provider::start());
    receiver.always(Answer::raw(200, ""));
    let node = world.set("webhooks", json!([{"organization": "acme", "url": receiver.url()}])).start().await;
    add_history(&world, false).await;
    let behind = "SELECT FROM wa_outbox.subscriptions WHERE last_seq < (SELECT max(seq) FROM wa_outbox.events)";
    until("the cursor to pass them", async || world.rows(behind).await.is_empty()).await;
    node.send(&text("a"), "k").await.expect(200);
    assert_eq!(receiver.call(1).await.json()["payload"]["idempotencyKey"], "k");
}

async fn backlog(node: &Node) -> Value {
    node.get("/api/v1/sessions").await.expect(200)["data"][0]["backlog"].take()
}

#[tokio::test]
async fn a_large_backlog_is_not_counted_for_each_look_and_stays_exact() {
    const BACKLOG: u64 = 60_000;
    let mut world = World::new().await;
    world.migrate().await;
    world
        .sql(&format!(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body, send_at)
            SELECT 'main', n::text, jsonb_build_object('to', '+' || 15551000000 + n), now() + interval '1 day'
            FROM generate_series(1, {BACKLOG}) n"
        ))
        .await;
    let node = world.start_with(&["--only", "api"]).await;
    for _ in 0..30 {
        assert_eq!(backlog(&node).await, BACKLOG);
    }
    let id = node.enqueue(&text("a"), None).await.expect(202)["outboxId"].take();
    assert_eq!(backlog(&node).await, BACKLOG + 1);
    node.post(&format!("/api/v1/sessions/main/outbox/{}/cancel", id.as_str().unwrap())).await.expect(200);
    assert_eq!(backlog(&node).await, BACKLOG);
    let (mut queued, to) = (BACKLOG, "+15550002222");
    for answer in [Answer::HangUp, Answer::refuse(400, 100)] {
        world.provider.always(answer);
        let reply = node.send(&text_to(to, "b"), None).await.json();
        assert_eq!(backlog(&node).await, queued);
        let id = reply["outboxId"].as_str().or(reply["error"]["details"]["outboxId"].as_str()).unwrap();
        node.post(&format!("/api/v1/sessions/main/outbox/{id}/retry")).await.expect(200);
        queued += 1;
        assert_eq!(backlog(&node).await, queued);
    }
    assert_eq!(node.metric("messages", &[("status", "queued")]).await, queued as f64);
    assert!(entries_read(&world, node, "queue").await < 15 * BACKLOG);
}

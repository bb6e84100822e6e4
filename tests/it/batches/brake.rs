//! A batch that goes wrong pauses itself.

use serde_json::{Value, json};

use super::{fields, fill, sale, sale_becomes, tell_sale};
use crate::support::{Answer, Node, World, text, until};

async fn judged(world: &World) {
    until("the changes to be folded", async || world.rows("SELECT seq FROM wa_outbox.batch_changes").await.is_empty())
        .await;
}

#[tokio::test]
async fn refusals_pause_it_with_their_code_and_a_retry_and_resume_send_all() {
    let mut world = World::new().await;
    world.set("sessions.main.limits", json!([{"count": 100, "per": "1s", "burst": 10}]));
    world
        .provider
        .answer(|call| async move { if call.text() == "other" { call.accept() } else { Answer::refuse(404, 132001) } });
    let node = world.start().await;
    fill(&world, "sale", 600).await;
    let reason = sale_becomes(&node, "paused").await["reason"].take();
    assert!(reason.as_str().unwrap().contains("132001"), "{reason}");
    world.insert("main", &text("other"), "other").await;
    world.reaches("other", "sent").await;
    until("its calls to end", async || sale(&node).await["sending"] == 0).await;
    assert!(sale(&node).await["queued"].as_u64() > Some(0));
    assert_eq!(node.metric("batches_paused", &[("by", "brake")]).await, 1.0);

    world.provider.accept_all();
    assert_eq!(fields(&tell_sale(&node, "retry").await, "state failed"), json!(["paused", 0]));
    tell_sale(&node, "resume").await;
    assert_eq!(fields(&sale_becomes(&node, "done").await, "sent reason"), json!([600, null]));
}

async fn undeliver(world: &World, node: &Node, calls: std::ops::Range<usize>) -> Value {
    let statuses: Vec<_> = world.provider.calls()[calls].iter().map(|call| call.receipt("failed")).collect();
    node.webhook("main", json!({"statuses": statuses})).await.expect(200);
    judged(world).await;
    sale(node).await["state"].take()
}

#[tokio::test]
async fn the_101st_late_receipt_pauses_it_and_resuming_starts_the_count_anew() {
    let mut world = World::new().await;
    world.set("worker.concurrency", 8);
    let node = world.start().await;
    fill(&world, "sale", 400).await;
    world.settled().await;
    assert_eq!(undeliver(&world, &node, 0..100).await, "done");
    assert_eq!(undeliver(&world, &node, 100..101).await, "paused");
    tell_sale(&node, "resume").await;
    assert_eq!(undeliver(&world, &node, 101..400).await, "done");
}

#[tokio::test]
async fn messages_that_fail_without_a_call_do_not_count() {
    let mut world = World::new().await;
    let node = world.start().await;
    let invalid = "INSERT INTO wa_outbox.messages (session, batch, body)
        SELECT 'main', 'sale', jsonb_build_object('to', '+' || 15551000000 + n) FROM generate_series(1, 150) n";
    world.sql(invalid).await;
    world.settled().await;
    judged(&world).await;
    assert_eq!(fields(&sale(&node).await, "state failed"), json!(["done", 150]));
}

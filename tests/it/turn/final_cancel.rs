//! A cancel is final, and a resend that is dropped leaves its message what it was.

use serde_json::{Value, json};

use super::{count_where, undeliver};
use crate::support::{Answer, Gate, Node, World, text, until, until_activity};

const LAPSED_CARD: u32 = 131_042;

/// Queues `count` messages of the batch `sale`, each to a recipient of its own.
async fn fill_sale(world: &World, count: u32) {
    let insert = format!(
        "INSERT INTO wa_outbox.messages (session, batch, idempotency_key, body)
        SELECT 'main', 'sale', 'sale-' || n, jsonb_build_object('to', '+' || 15551000000 + n, 'type', 'text', 'text', 'sale-' || n)
        FROM generate_series(1, {count}) n"
    );
    world.sql(&insert).await;
}

/// Answers each call so, once the gate is released.
fn answer_later(world: &World, answer: fn() -> Answer) -> Gate {
    let gate = Gate::default();
    let waiting = gate.clone();
    world.provider.answer(move |_| {
        let gate = waiting.clone();
        async move {
            gate.wait().await;
            answer()
        }
    });
    gate
}

async fn act(node: &Node, row: &Value, action: &str) -> Value {
    node.post(&format!("/api/v1/sessions/main/outbox/{}/{action}", row["id"].as_str().unwrap())).await.expect(200)
}

fn outcome(row: &Value) -> Value {
    ["status", "delivery", "wa_message_id", "error_code", "error_message", "provider_code"]
        .map(|name| row[name].clone())
        .into()
}

#[tokio::test]
async fn calls_under_way_at_a_cancel_end_canceled_even_if_the_batch_is_retried() {
    let mut world = World::new().await;
    let gate = answer_later(&world, || Answer::refuse(429, 130_429));
    let node = world.start().await;
    fill_sale(&world, 5).await;
    world.provider.call(5).await;
    node.post("/api/v1/batches/sale/cancel").await.expect(200);
    node.post("/api/v1/batches/sale/retry").await.expect(200);
    world.provider.accept_all();
    gate.release();
    assert_eq!((world.settled().await, world.provider.count()), (json!({"canceled": 5}), 5));
}

#[tokio::test]
async fn an_earlier_cancel_that_is_still_at_work_does_not_end_a_later_one_half_done() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 131_026));
    let node = world.cloud("other").start().await;
    fill_sale(&world, 1).await;
    let failed = world.reaches("sale-1", "failed").await;
    world.provider.accept_all();
    let later = "INSERT INTO wa_outbox.messages (session, batch, send_at, body)
        SELECT 'other', batch, now() + interval '1 day', body FROM wa_outbox.messages";
    world.sql(later).await;
    let holder = world.hold_at("BEFORE UPDATE ON wa_outbox.messages FOR EACH ROW WHEN (OLD.session = 'other')").await;

    let meanwhile = async {
        // For the cancel's last slice.
        until_activity(&world, "wait_event = 'advisory'", true).await;
        act(&node, &failed, "retry").await;
        // The second cancel's process dies as soon as that is recorded.
        world.sql("UPDATE wa_outbox.batches SET cancels = cancels + 1").await;
        holder.commit().await.unwrap();
    };
    tokio::join!(node.post("/api/v1/batches/sale/cancel"), meanwhile).0.expect(200);
    assert_eq!((world.settled().await, world.provider.count()), (json!({"canceled": 2}), 1));
}

#[tokio::test]
async fn no_setting_resends_a_canceled_batch_but_its_owner_can() {
    let mut world = World::new().await;
    world.set("sessions.main.resend_undelivered", true).set("sessions.main.resend_unknown_after", "100ms");
    let node = world.start().await;
    fill_sale(&world, 1).await;
    world.reaches("sale-1", "sent").await;
    let gate = answer_later(&world, || Answer::HangUp);
    world.sql("INSERT INTO wa_outbox.messages (session, batch, idempotency_key, body) SELECT session, batch, 'lost', body FROM wa_outbox.messages").await;
    world.provider.call(2).await;
    node.post("/api/v1/batches/sale/cancel").await.expect(200);
    gate.release();
    world.reaches("lost", "unknown").await;
    undeliver(&node, &world.provider.call(1).await, LAPSED_CARD).await;
    assert_eq!(count_where(&world, "status = 'sent' AND delivery = 'failed'").await, 1);

    // Unknowns are resent in order, so this one's resend shows that the earlier one has been passed over.
    world.insert("main", &text("later"), "later").await;
    world.provider.call(4).await;
    assert_eq!(world.settled().await, json!({"sent": 1, "unknown": 2}));
    assert_eq!(world.message("lost").await["attempts"], 1);

    world.provider.accept_all();
    node.post("/api/v1/batches/sale/retry?undelivered=true").await.expect(200);
    assert_eq!(world.provider.call(5).await.text(), "sale-1");
}

#[tokio::test]
async fn a_resend_that_is_canceled_or_expires_leaves_its_message_undelivered() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.send(&text("x"), "k").await.expect(200);
    undeliver(&node, &world.provider.call(1).await, LAPSED_CARD).await;
    let before = world.message("k").await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);

    act(&node, &before, "retry?undelivered=true").await;
    assert_eq!(act(&node, &before, "cancel").await["status"], "sent");
    assert_eq!(outcome(&world.message("k").await), outcome(&before));

    world.sql("UPDATE wa_outbox.messages SET expires_at = now()").await;
    act(&node, &before, "retry?undelivered=true").await;
    assert_eq!(outcome(&world.reaches("k", "sent").await), outcome(&before));

    let events = node.events().await;
    let told: Vec<_> = events.iter().map(|event| &event["payload"]["status"]).collect();
    assert_eq!(json!(told), json!(["sent", "failed", "failed", "failed"]));
    assert!(events[1..].iter().all(|event| event["payload"]["error"] == events[1]["payload"]["error"]), "{events:?}");
    node.receipt(&world.provider.call(1).await, "read").await.expect(200);
    assert_eq!((world.message("k").await["delivery"].clone(), world.provider.count()), (json!("read"), 1));
}

#[tokio::test]
async fn a_canceled_resend_of_an_unknown_keeps_its_code() {
    let mut world = World::new().await;
    world.provider.always(Answer::HangUp);
    let node = world.start().await;
    node.send(&text("x"), "k").await.expect(200);
    let before = world.message("k").await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    act(&node, &before, "retry").await;
    act(&node, &before, "cancel").await;
    assert_eq!(outcome(&world.message("k").await), outcome(&before));
}

#[tokio::test]
async fn twenty_receipts_with_one_unlisted_code_hold_the_session() {
    let mut world = World::new().await;
    let node = world.set("worker.receipt_wait", "1h").start().await;
    fill_sale(&world, 20).await;
    until("all to be sent", async || world.counts().await == json!({"sent": 20})).await;
    for call in world.provider.calls() {
        assert_eq!(super::state(&node).await, "active");
        undeliver(&node, &call, 139_999).await;
    }
    assert_eq!(super::state(&node).await, "held");
}

#[tokio::test]
async fn a_row_that_cannot_be_canceled_keeps_only_itself_and_its_batch_stays_closed() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    fill_sale(&world, 5).await;
    world.sql("ALTER TABLE wa_outbox.messages ADD CONSTRAINT own CHECK (idempotency_key <> 'sale-2' OR status <> 'canceled')").await;
    node.post("/api/v1/batches/sale/cancel").await.expect(200);
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    until("the others", async || world.counts().await == json!({"canceled": 4, "queued": 1})).await;
    world.sql("ALTER TABLE wa_outbox.messages DROP CONSTRAINT own").await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"canceled": 5}), 0));
}

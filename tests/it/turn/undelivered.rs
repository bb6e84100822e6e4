//! Faults that come by receipt: holds, resends and opt-outs.

use serde_json::{Value, json};

use super::{count_where, state, template, undeliver, until_state};
use crate::support::{World, text, text_to, until, with};

const LAPSED_CARD: u32 = 131_042;

async fn resending() -> World {
    let mut world = World::new().await;
    world.set("sessions.main.resend_undelivered", true);
    world
}

#[tokio::test]
async fn five_receipts_hold_the_session_and_only_a_delivered_probe_resumes_it() {
    let mut world = World::new().await;
    let node = world.set("worker.receipt_wait", "1h").start().await;
    for number in 1..=5 {
        assert_eq!(state(&node).await, "active");
        node.send(&text("lost"), None).await.expect(200);
        undeliver(&node, &world.provider.call(number).await, LAPSED_CARD).await;
    }
    assert_eq!(state(&node).await, "held");
    world.fill("main", 10, 10).await;
    undeliver(&node, &world.provider.call(6).await, LAPSED_CARD).await;
    let probe = world.provider.call(7).await;
    until("the probe's 200", async || world.counts().await["sent"] == 7).await;
    node.receipt(&probe, "sent").await.expect(200);
    assert_eq!((state(&node).await, world.provider.count()), (json!("held"), 7));
    node.receipt(&probe, "delivered").await.expect(200);
    assert_eq!(world.settled().await, json!({"sent": 15}));
}

#[tokio::test]
async fn a_hold_by_receipts_ends_when_its_last_probe_is_not_contradicted() {
    let mut world = World::new().await;
    let node = world.set("worker.receipt_wait", "300ms").start().await;
    world.fill("main", 5, 5).await;
    world.settled().await;
    for call in world.provider.calls() {
        undeliver(&node, &call, 130_429).await;
    }
    assert_eq!(state(&node).await, "throttled");
    world.insert("main", &text("probe"), "probe").await;
    until_state(&node, "active").await;
}

#[tokio::test]
async fn a_resend_ignores_the_first_calls_receipts_and_keeps_its_history() {
    let mut world = resending().await;
    let node = world.start().await;
    let id = node.send(&text("twice"), "k").await.expect(200)["outboxId"].as_str().unwrap().to_owned();
    let (first, gate) = (world.provider.call(1).await, world.provider.hold());
    undeliver(&node, &first, LAPSED_CARD).await;
    let second = world.provider.call(2).await;
    for phase in ["sending", "sent"] {
        world.reaches("k", phase).await;
        undeliver(&node, &first, LAPSED_CARD).await;
        node.receipt(&first, "sent").await.expect(200);
        let row = world.message("k").await;
        assert_eq!((&row["status"], &row["delivery"]), (&json!(phase), &Value::Null));
        gate.release();
    }
    node.receipt(&second, "delivered").await.expect(200);
    let history = node.get(&format!("/api/v1/sessions/main/outbox/{id}")).await.expect(200)["history"].clone();
    assert_eq!(history.as_array().unwrap().len(), 5, "{history}");
    let events = node.events().await;
    let told: Vec<_> =
        events.iter().map(|event| json!([event["payload"]["status"], event["payload"]["messageIds"][0]])).collect();
    let (one, two) = (first.wamid(), second.wamid());
    assert_eq!(json!(told), json!([["sent", one], ["failed", one], ["sent", two], ["delivered", two]]));
}

#[tokio::test]
async fn word_that_the_first_call_arrived_withdraws_the_resend() {
    let mut world = resending().await;
    let node = world.set("worker.retry_min", "1h").set("worker.retry_max", "2h").start().await;
    // With the app's own callback data, a receipt finds the message by the provider's id alone.
    let own = json!({"messaging_product": "whatsapp", "to": "+15550001111", "type": "text", "text": {"body": "x"}, "biz_opaque_callback_data": "mine"});
    node.send(&own, "k").await.expect(200);
    let call = world.provider.call(1).await;
    undeliver(&node, &call, LAPSED_CARD).await;
    assert_eq!(world.message("k").await["status"], "queued");
    node.receipt(&call, "read").await.expect(200);
    let row = world.message("k").await;
    assert_eq!(
        [&row["status"], &row["delivery"], &row["wa_message_id"]],
        [&json!("sent"), &json!("read"), &json!(call.wamid())]
    );
    assert_eq!(world.rows("SELECT FROM wa_outbox.queue").await.len(), 0);
}

#[tokio::test]
async fn a_reply_that_comes_after_its_failed_receipt_does_not_pass_for_the_resend() {
    let mut world = resending().await;
    let gate = world.provider.hold();
    let node = world.set("worker.retry_min", "1h").set("worker.retry_max", "2h").start().await;
    world.insert("main", &text("early"), "k").await;
    undeliver(&node, &world.provider.call(1).await, LAPSED_CARD).await;
    gate.release();
    until("the reply", async || node.metric("sends_total", &[("outcome", "sent")]).await == 1.0).await;
    assert_eq!(world.message("k").await["status"], "queued");
}

#[tokio::test]
async fn resends_stop_at_max_attempts_and_never_happen_for_a_fault_of_the_recipient() {
    let mut world = resending().await;
    let node = world.set("worker.max_attempts", 3).start().await;
    node.send(&text("lapsed"), "lapsed").await.expect(200);
    for number in 1..=3 {
        undeliver(&node, &world.provider.call(number).await, LAPSED_CARD).await;
    }
    for (number, code) in (4..).zip([131_049, 131_050, 131_026, 139_999]) {
        node.send(&text_to("+15550002222", "theirs"), None).await.expect(200);
        undeliver(&node, &world.provider.call(number).await, code).await;
    }
    assert_eq!(count_where(&world, "status = 'sent' AND delivery = 'failed'").await, 5);
    let offer = with(template("sale", "+15550002222"), json!({"purpose": "marketing"}));
    assert_eq!(node.send(&offer, None).await.expect_error(422, "send_failed")["details"]["errorCode"], "suppressed");
    node.enqueue(&offer, "queued").await.expect(202);
    assert_eq!(world.reaches("queued", "failed").await["error_code"], "suppressed");
    assert_eq!(world.provider.count(), 7);
}

#[tokio::test]
async fn a_files_bytes_stay_for_a_resend_until_it_is_delivered_or_a_day_has_passed() {
    let mut world = resending().await;
    world.provider.answer(|call| async move {
        if call.path.ends_with("/media") {
            crate::support::Answer::json(200, json!({"id": "7"}))
        } else {
            call.accept()
        }
    });
    let node = world.start().await;
    let file =
        json!({"to": "+15550001111", "type": "document", "media": {"data": "VGhhbmsgeW91IQ==", "filename": "a.txt"}});
    let has_bytes = async |key| world.message(key).await["body"]["media"]["data"].is_string();
    node.send(&file, "delivered").await.expect(200);
    undeliver(&node, &world.provider.call(2).await, LAPSED_CARD).await;
    let again = world.provider.call(4).await;
    world.reaches("delivered", "sent").await;
    assert!(has_bytes("delivered").await);
    node.receipt(&again, "delivered").await.expect(200);
    assert!(!has_bytes("delivered").await);

    node.send(&file, "old").await.expect(200);
    world.sql("UPDATE wa_outbox.kept_files SET until = now()").await;
    until("the bytes to go", async || !has_bytes("old").await).await;
    undeliver(&node, &world.provider.call(6).await, LAPSED_CARD).await;
    assert_eq!(world.message("old").await["status"], "sent");
}

#[tokio::test]
async fn another_senders_receipt_is_taken_while_the_gate_is_locked_and_is_published() {
    let mut world = World::new().await;
    let node = world.set("worker.provider_timeout", "1s").set("worker.lease", "2s").start().await;
    let mut blocker = world.pool.begin().await.unwrap();
    sqlx::raw_sql("SELECT FROM wa_outbox.gates FOR UPDATE").execute(&mut *blocker).await.unwrap();
    node.webhook("main", json!({"statuses": [{"id": "wamid.theirs", "status": "read"}]})).await.expect(200);
    let events = until("the notice", async || Some(node.events().await).filter(|events| !events.is_empty())).await;
    assert_eq!(events[0]["payload"]["value"]["statuses"][0]["id"], "wamid.theirs");
}

#[tokio::test]
async fn one_message_that_is_undelivered_again_and_again_holds_nothing() {
    let mut world = resending().await;
    let node = world.set("worker.max_attempts", 6).set("worker.retry_max", "200ms").start().await;
    node.send(&text("unlucky"), None).await.expect(200);
    for number in 1..=6 {
        undeliver(&node, &world.provider.call(number).await, LAPSED_CARD).await;
        assert_eq!(state(&node).await, "active");
    }
}

#[tokio::test]
async fn a_canceled_resend_turns_out_sent_if_the_first_call_arrives_after_all() {
    let mut world = resending().await;
    let node = world.set("worker.retry_min", "1h").set("worker.retry_max", "2h").start().await;
    let id = node.send(&text("x"), "k").await.expect(200)["outboxId"].as_str().unwrap().to_owned();
    let call = world.provider.call(1).await;
    undeliver(&node, &call, LAPSED_CARD).await;
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/cancel")).await.expect(200);
    node.receipt(&call, "delivered").await.expect(200);
    assert_eq!(count_where(&world, "status = 'sent' AND delivery = 'delivered'").await, 1);
}

#[tokio::test]
async fn a_failure_that_comes_while_an_unknown_waits_for_its_resend_is_not_lost() {
    let mut world = World::new().await;
    world.provider.always(crate::support::Answer::HangUp);
    let node = world.start().await;
    let id = node.send(&text("x"), "k").await.expect(200)["outboxId"].as_str().unwrap().to_owned();
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/retry")).await.expect(200);
    let call = world.provider.call(1).await;
    undeliver(&node, &call, LAPSED_CARD).await;
    node.receipt(&call, "sent").await.expect(200);
    until("the failure to show", async || world.message("k").await["delivery"] == "failed").await;
}

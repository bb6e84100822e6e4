//! A paused template waits, steps out of its chats' order, and is probed.

use serde_json::json;

use super::{count_where, fill_with, template, template_name, undeliver};
use crate::support::{Answer, World, until};

fn refuse_sale(world: &World) {
    world.provider.answer(|call| async move {
        if template_name(&call) == "sale" { Answer::refuse(400, 132_015) } else { call.accept() }
    });
}

#[tokio::test]
async fn a_paused_template_waits_while_others_of_the_same_chats_go_and_a_delivered_probe_ends_that() {
    let mut world = World::new().await;
    refuse_sale(&world);
    world.set("sessions.main.on_template_paused", "wait").set("worker.concurrency", 4);
    let node = world.set("worker.receipt_wait", "1h").start().await;
    fill_with(&world, "main", "sale", 0..1200).await;
    fill_with(&world, "main", "shipped", 0..50).await;
    until("the other template", async || world.counts().await["sent"] == 50).await;
    until("all to say why", async || count_where(&world, "error_code = 'template_paused'").await == 1200).await;
    assert!(world.provider.count() < 120, "{} calls", world.provider.count());
    let refused = node.send(&template("sale", "+15550009999"), None).await.expect_error(422, "send_failed");
    assert_eq!(refused["details"]["providerCode"], "132015");

    world.provider.accept_all();
    until("a probe's 200", async || world.counts().await["sent"] == 51).await;
    let probe = world.provider.calls().pop().unwrap();
    undeliver(&node, &probe, 132_015).await;
    until("the next probe", async || world.counts().await["sent"] == 52).await;
    assert_eq!(world.counts().await["queued"], 1198);
    node.receipt(&world.provider.calls().pop().unwrap(), "delivered").await.expect(200);
    assert_eq!(world.settled().await, json!({"sent": 1250, "failed": 1}));
    assert_eq!(count_where(&world, "attempts > 1").await, 0);
}

#[tokio::test]
async fn without_the_setting_only_a_batch_waits_and_a_waiting_message_can_expire_or_be_canceled() {
    let mut world = World::new().await;
    refuse_sale(&world);
    let node = world.set("worker.retry_min", "1h").set("worker.retry_max", "2h").start().await;
    world.insert("main", &template("sale", "+15550001111"), "alone").await;
    assert_eq!(world.reaches("alone", "failed").await["provider_code"], "132015");
    let body = template("sale", "+15550002222");
    world
        .sql(&format!(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body, batch, expires_at)
            VALUES ('main', 'expires', '{body}', 'winter', now() + interval '3 seconds'), ('main', 'canceled', '{body}', 'winter', NULL)"
        ))
        .await;
    world.reaches("expires", "expired").await;
    let id = world.message("canceled").await["id"].as_str().unwrap().to_owned();
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/cancel")).await.expect(200);
    assert_eq!(world.provider.count(), 1);
}

#[tokio::test]
async fn a_probe_that_no_receipt_contradicts_ends_the_wait_and_each_chat_keeps_its_order() {
    let mut world = World::new().await;
    refuse_sale(&world);
    world.set("sessions.main.on_template_paused", "wait").set("worker.receipt_wait", "300ms").migrate().await;
    let mut ids = Vec::new();
    for _ in 0..30 {
        ids.push(json!(world.insert("main", &template("sale", "+15550001111"), None).await));
    }
    let _node = world.start().await;
    until("all to wait", async || count_where(&world, "error_code = 'template_paused'").await == 30).await;
    world.provider.accept_all();
    assert_eq!(world.settled().await, json!({"sent": 30}));
    let accepted = world.provider.calls().into_iter().filter(|call| call.is_accepted());
    assert_eq!(accepted.map(|call| call.json()["biz_opaque_callback_data"].clone()).collect::<Vec<_>>(), ids);
}

#[tokio::test]
async fn a_probe_is_never_a_message_that_waits_for_its_batch_or_the_daily_limit() {
    let mut world = World::new().await;
    refuse_sale(&world);
    world.set("sessions.main.on_template_paused", "wait").set("worker.receipt_wait", "300ms");
    let node = world.set("sessions.main.recipient_limit", json!({"count": 1, "per": "24h"})).start().await;
    node.send(&template("sale", "+15550001111"), None).await.expect(422);
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    let in_a_batch = crate::support::with(template("sale", "+15550001111"), json!({"batch": "winter"}));
    node.enqueue(&in_a_batch, "in a batch").await.expect(202);
    node.post("/api/v1/batches/winter/pause").await.expect(200);
    world.insert("main", &template("sale", "+15550002222"), "new recipient").await;
    world.insert("main", &crate::support::text_to("+15550002222", "a text"), "text").await;
    world.insert("main", &template("sale", "+15550001111"), "counted").await;
    world.provider.accept_all();
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    world.reaches("counted", "sent").await;
    world.reaches("text", "sent").await;
    assert_eq!(world.counts().await["queued"], 2);
}

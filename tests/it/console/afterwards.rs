//! What the console says of a batch and of an account after the send, in a real browser.

use serde_json::{Value, json};

use super::{
    browser::{ENTER, ESCAPE},
    pages::{open_message, signed_in},
};
use crate::support::{Answer, Node, World, text, text_to, with};

async fn queue(node: &Node, batch: &str, key: &str, more: Value) -> String {
    let body = with(with(text(key), json!({"batch": batch})), more);
    node.enqueue(&body, key).await.expect(202)["outboxId"].as_str().unwrap().to_owned()
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_scheduled_batch_says_so_and_is_given_another_start_and_hours() {
    let mut world = World::new().await;
    let node = world.start().await;
    let in_days = |days| json!({"sendAt": (chrono::Utc::now() + chrono::TimeDelta::days(days)).format("%Y-%m-%dT09:00:00Z").to_string()});
    let first = queue(&node, "sale", "first", in_days(3)).await;
    queue(&node, "sale", "second", in_days(3)).await;
    queue(&node, "sale", "own time", in_days(30)).await;
    let browser = signed_in(&node, &world.key).await;
    browser.resize(360, 740).await;
    browser.open(&node.url("/console#page=batches")).await;
    browser.lists("#batches .badge", &["scheduled"]).await;
    browser.press("#batches li a", ENTER).await;
    browser.sees("#batch .note", "Scheduled for").await;
    browser.focuses("#page").await;

    browser.press("[data-action=startBatch]", ENTER).await;
    let day = (chrono::Utc::now() + chrono::TimeDelta::days(5)).format("%Y-%m-%d");
    let set_start =
        async |at: &str| browser.value(&format!("document.querySelector('#ask [name=at]').value = '{at}'")).await;
    browser.sees("#ask", "Start at").await;
    set_start("2020-01-01T10:00").await;
    browser.submit("#ask [name=zone]", "Asia/Tokyo").await;
    browser.sees("#ask .note", "Start at: is in the past").await;
    set_start(&format!("{day}T10:00")).await;
    assert!(browser.fits().await);
    browser.press("#ask [name=zone]", ENTER).await;
    browser.sees("#toast", "10:00 in Asia/Tokyo").await;
    browser.focuses("[data-action=startBatch]").await;
    let batch = node.get("/api/v1/batches/sale").await.expect(200);
    assert_eq!((&batch["state"], &batch["scheduledFor"]), (&json!("active"), &json!(format!("{day}T01:00:00Z"))));

    browser.press("[data-action=hoursBatch]", ENTER).await;
    browser.press("#ask [name=between]", "22:00-05:00").await;
    browser.submit("#ask [name=zone]", "UTC").await;
    browser.sees("#confirm", "through the night").await;
    browser.press("#confirm button", ESCAPE).await;
    assert_eq!(node.get("/api/v1/batches/sale").await.expect(200)["between"], json!(null));
    browser.press("[data-action=hoursBatch]", ENTER).await;
    let other_day = (chrono::Utc::now() + chrono::TimeDelta::days(2)).format("%a 10:00-11:00").to_string();
    browser.press("#ask [name=between]", &other_day).await;
    browser.submit("#ask [name=zone]", "Europe/Berln").await;
    browser.sees("#ask .note", "Time zone: must be").await;
    browser.focuses("#ask [name=zone]").await;
    browser.submit("#ask [name=zone]", "UTC").await;
    browser.sees("#batch .heading", "in UTC").await;
    // The second time, the message with a time of its own is the only one that is scheduled.
    for _ in 0..2 {
        world.run(&["batch", "start", "sale", "--at", "now"]).await.success();
    }
    browser.press("[data-action=pauseBatch]", ENTER).await;
    browser.focuses("[data-action=resumeBatch]").await;
    assert!(browser.fits().await);
    browser.open(&node.url(&format!("/console#message={first}"))).await;
    browser.sees(".verdict", "Its batch is paused").await;
    node.post("/api/v1/batches/sale/resume").await.expect(200);
    browser.sees(".verdict", "outside its hours").await;
    assert_eq!(world.provider.count(), 0);
    node.post("/api/v1/batches/sale/hours?between=always").await.expect(200);
    world.reaches("second", "sent").await;
    assert_eq!(world.provider.accepted(), ["first", "second"]);
    assert_eq!(node.get("/api/v1/batches/sale").await.expect(200)["phase"], "scheduled");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_batch_that_was_canceled_or_expired_says_so_and_so_does_its_report() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    queue(&node, "unwanted", "a", json!({})).await;
    let body = text_to("+15550002222", "late");
    world.sql(&format!("INSERT INTO wa_outbox.messages (session, batch, idempotency_key, body, expires_at) VALUES ('main', 'late', 'b', '{body}', now())")).await;
    let browser = signed_in(&node, &world.key).await;
    browser.open(&node.url("/console#page=batch&batch=unwanted")).await;
    browser.click("[data-action=cancelBatch]").await;
    browser.click("#confirm-yes").await;
    browser.lists("#batch .badge", &["canceled"]).await;
    browser.sees("#failures li", "It was canceled").await;
    browser.focuses("#page").await;

    browser.open(&node.url("/console#page=batch&batch=late")).await;
    browser.lists("#batch .badge", &["expired"]).await;
    browser.sees("#failures li", "reached its expiry").await;
    assert!(world.run(&["batch", "show", "late"]).await.success().contains("done (expired)"));
    browser.click("[data-action=exportBatch]").await;
    browser.press("#ask [name=rows]", ESCAPE).await;
    browser.focuses("[data-action=exportBatch]").await;
    browser.click("[data-action=exportBatch]").await;
    browser.click("#ask [value=semicolon]").await;
    browser.click("#ask .primary").await;
    assert!(browser.downloaded("late.csv").await.contains("'+15550002222;expired;It reached its expiry"));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_batchs_failed_and_undelivered_go_again_each_alone_and_an_expired_one_is_not_offered() {
    let mut world = World::new().await;
    world
        .provider
        .answer(|call| async move { if call.number == 1 { Answer::refuse(400, 132001) } else { call.accept() } });
    let node = world.start().await;
    let failed = queue(&node, "sale", "failed", json!({})).await;
    queue(&node, "sale", "lost", json!({})).await;
    world.settled().await;
    node.receipt(&world.provider.call(2).await, "failed").await.expect(200);
    let browser = signed_in(&node, &world.key).await;
    browser.open(&node.url("/console#page=batch&batch=sale")).await;
    browser.click("[data-action=resendBatch]").await;
    browser.click("#confirm-yes").await;
    browser.sees("#toast", "1 of 1").await;
    assert_eq!(world.settled().await, json!({"failed": 1, "sent": 1}));
    assert_eq!(world.provider.accepted(), ["lost", "lost"]);

    world.sql("UPDATE wa_outbox.messages SET expires_at = now()").await;
    browser.click("[data-action=retryBatch]").await;
    browser.click("#confirm-yes").await;
    browser.sees("#toast", "None of them can go again").await;
    browser.open(&node.url("/console#")).await;
    open_message(&browser, &failed).await;
    browser.sees(".verdict", "It cannot be sent again. It is past its expiry").await;
    assert_eq!(browser.texts(".verdict button").await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_lapsed_card_shows_at_its_first_receipt_and_one_button_resends() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (call, (key, code)) in [("card", 131042), ("window", 131047)].into_iter().enumerate() {
        node.send(&text(key), key).await.expect(200);
        let receipt = with(
            world.provider.call(call + 1).await.receipt("failed"),
            json!({"errors": [{"code": code, "title": "No"}]}),
        );
        node.webhook("main", json!({"statuses": [receipt]})).await.expect(200);
    }
    assert!(world.run(&["status"]).await.success().contains("billing"));
    let browser = signed_in(&node, &world.key).await;
    browser.sees("#alerts", "billing").await;
    browser.lists("#alerts button", &["Resend 1 undelivered…"]).await;
    browser.press("#alerts button", ENTER).await;
    browser.click("#confirm-yes").await;
    browser.lists("#alerts", &[""; 0]).await;
    world.settled().await;
    assert_eq!(world.provider.accepted(), ["card", "window", "card"]);
}

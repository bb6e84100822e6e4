//! Tags, chats, fallbacks, moves, usage and how a number is doing, in a real browser.

use reqwest::Method;
use serde_json::json;

use super::{
    browser::ENTER,
    pages::{open_message, signed_in},
    reasons::closed_hours,
};
use crate::support::{APP_SECRET, Answer, Request, World, meta_signature, text, text_to, until, with};

#[tokio::test]
#[ignore = "needs Chromium"]
async fn messages_are_found_and_canceled_by_tag_and_a_backlog_is_moved() {
    let mut world = World::new().await;
    let node = world.cloud("second").start().await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    let tagged = node.enqueue(&with(text("reminder"), json!({"tag": "visit <7> & more"})), "tagged").await.expect(202);
    node.enqueue(&text_to("+15550002222", "other"), "other").await.expect(202);
    let browser = signed_in(&node, &world.key).await;
    open_message(&browser, tagged["outboxId"].as_str().unwrap()).await;
    browser.press(".facts a[href*='tag=']", ENTER).await;
    browser.lists("#messages .words", &["reminder"]).await;
    browser.open(&node.url("/console#")).await;
    browser.submit("#term", "visit <7> & more").await;
    browser.press("[data-action=cancelTag]", ENTER).await;
    browser.click("#confirm-yes").await;
    browser.sees("#toast", "Canceled: 1 message.").await;
    world.reaches("tagged", "canceled").await;

    browser.resize(360, 740).await;
    browser.press("[data-action=move]", ENTER).await;
    browser.press("#ask .primary", ENTER).await;
    browser.sees("#toast", "Moved to second: 1 message.").await;
    assert_eq!(world.reaches("other", "sent").await["session"], "second");
    assert!(browser.fits().await);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_fallback_and_its_original_lead_to_each_other() {
    let mut world = World::new().await;
    world
        .provider
        .answer(|call| async move { if call.number == 1 { Answer::refuse(400, 131026) } else { call.accept() } });
    let node = world.cloud("second").start().await;
    let fallback = json!({"fallback": {"session": "second", "body": {"type": "text", "text": "instead"}}});
    let original = node.enqueue(&with(text("first"), fallback), "k").await.expect(202);
    world.provider.call(2).await;
    let browser = signed_in(&node, &world.key).await;
    open_message(&browser, original["outboxId"].as_str().unwrap()).await;
    browser.sees(".facts", "“instead” by second").await;
    assert_eq!(browser.texts(".verdict button").await, [""; 0]);
    browser.press("[data-key=fallback]", ENTER).await;
    browser.lists("#detail .bubble", &["instead"]).await;
    browser.press("[data-key=original]", ENTER).await;
    browser.lists("#detail .bubble", &["first"]).await;
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_chat_shows_both_sides_its_window_and_its_files() {
    let mut world = World::new().await;
    let file = format!("{}/file", world.provider.url());
    world.provider.answer(move |call| {
        let answer = match (call.method == "GET", call.path.ends_with("/file")) {
            (false, _) => call.accept(),
            (true, false) => Answer::json(200, json!({"url": file, "mime_type": "text/html"})),
            (true, true) => Answer::raw(200, "<script>document.title = 'run'</script>"),
        };
        async move { answer }
    });
    let node = world.set("sessions.main.replies", true).start().await;
    let sent = node.send(&text("Can you come?"), "k").await.expect(200);
    let reply = |id: &str, more| {
        with(json!({"from": "15550001111", "id": id, "timestamp": chrono::Utc::now().timestamp().to_string()}), more)
    };
    let words = reply(
        "wamid.a",
        json!({"type": "text", "text": {"body": "<b>Yes</b>"}, "context": {"id": sent["waMessageId"]}}),
    );
    let document = reply(
        "wamid.b",
        json!({"type": "document", "document": {"id": "77", "filename": "note.txt", "mime_type": "text/html"}}),
    );
    for one in [words, document] {
        node.webhook("main", json!({"messages": [one]})).await.expect(200);
    }
    let browser = signed_in(&node, &world.key).await;
    browser.resize(360, 740).await;
    open_message(&browser, sent["outboxId"].as_str().unwrap()).await;
    browser.press("[data-key=chat]", ENTER).await;
    browser
        .lists(".thread .bubble", &["Can you come?", "Can you come?<b>Yes</b>", "[document] Download note.txt"])
        .await;
    browser.sees("#chat .note", "window is open for another 23 h").await;
    browser.press("[data-action=downloadFile]", ENTER).await;
    assert!(browser.downloaded("note.txt").await.starts_with("<script>"));
    assert!(browser.fits().await);
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn usage_is_plotted_by_category_and_called_an_estimate() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (at, (category, kind)) in
        [("marketing", "regular"), ("marketing", "regular"), ("utility", "free_customer_service")]
            .into_iter()
            .enumerate()
    {
        node.send(&text("a"), None).await.expect(200);
        let receipt = with(
            world.provider.call(at + 1).await.receipt("delivered"),
            json!({"pricing": {"category": category, "type": kind}}),
        );
        node.webhook("main", json!({"statuses": [receipt]})).await.expect(200);
    }
    let browser = signed_in(&node, &world.key).await;
    browser.resize(360, 740).await;
    browser.press("#pages [href*=usage]", ENTER).await;
    browser.lists("[data-key=category] tbody tr", &["marketing222", "utility110"]).await;
    browser.sees("#usage", "estimate").await;
    browser.lists("#usage .dot", &["marketing"]).await;
    browser.press("#usage nav [href*=sent]", ENTER).await;
    browser.lists("#usage .dot", &["marketing", "utility"]).await;
    assert!(browser.fits().await);
    let day = chrono::Utc::now().date_naive();
    let (from, to) = (day.pred_opt().unwrap(), day.succ_opt().unwrap());
    browser.open(&node.url(&format!("/console#page=usage&from={from}&to={to}"))).await;
    browser.sees("#usage .axis", &to.to_string()).await;
    browser.press("[data-action=usageFile]", ENTER).await;
    assert!(browser.downloaded(&format!("usage-{from}-{to}.csv")).await.contains("marketing"));
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn a_missing_worker_missing_receipts_and_what_meta_holds_or_restricts_are_shown() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        let accepted = json!([{"id": call.wamid(), "message_status": "held_for_quality_assessment"}]);
        Answer::json(200, json!({"data": [], "messages": accepted}))
    });
    let node = world.set("sessions.main.waba_id", "20").start_with(&["--only", "api"]).await;
    let body = with(text("later"), json!({"hours": closed_hours(), "zone": "UTC"}));
    let later = node.enqueue(&body, "later").await.expect(202);
    let browser = signed_in(&node, &world.key).await;
    browser.sees("#alerts", "No worker is running").await;
    open_message(&browser, later["outboxId"].as_str().unwrap()).await;
    browser.sees(".verdict", "No worker is running").await;

    let _worker = world.start().await;
    browser.lists("#alerts", &[""; 0]).await;
    browser.sees(".verdict", "outside the recipient's own hours.Not before").await;
    browser.sees(".facts", ":00 in UTC").await;
    world.fill("main", 5, 5).await;
    browser.lists("#messages .badge.warn", &["in review"; 5]).await;
    browser.click("#messages li a").await;
    browser.sees(".verdict", "Meta holds it for a quality check").await;

    let changes = json!([
        {"field": "business_capability_update", "value": {"max_daily_conversations_per_business": 2000}},
        {"field": "account_update", "value": {"event": "ACCOUNT_RESTRICTION", "restriction_info": [{"expiration": 4_000_000_000_i64}]}},
    ]);
    let post = json!({"entry": [{"id": "20", "time": 1_700_000_000, "changes": changes}]}).to_string();
    let signature = meta_signature(APP_SECRET, post.as_bytes());
    node.anonymous(Method::POST, "/webhooks/main")
        .header("X-Hub-Signature-256", signature)
        .body(post)
        .reply()
        .await
        .expect(200);
    browser.sees("#session-list", "Meta has restricted the account").await;
    browser.sees("#session-list", "Meta allows 2,000 recipients a day").await;
    until("the sweep", async || !world.rows("SELECT FROM wa_outbox.silences").await.is_empty()).await;
    world.sql("UPDATE wa_outbox.silences SET first_sent_at = first_sent_at - interval '1 hour'").await;
    browser.sees("#session-list", "No receipt has come for 5 messages").await;
}

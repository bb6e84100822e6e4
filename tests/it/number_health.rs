//! What shows how a number is doing: its receipts, and Meta's word on its account and its messages.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{APP_SECRET, Answer, Node, Request, World, meta_signature, text, until};

async fn reports(node: &Node, field: &str) -> Value {
    let list = node.get("/api/v1/sessions").await.expect(200);
    list["data"].as_array().unwrap().iter().map(|report| report[field].clone()).collect()
}

#[tokio::test]
async fn receipts_that_have_stopped_are_shown_until_one_comes_for_a_new_message() {
    let mut world = World::new().await;
    let node = world.cloud("without").set("sessions.without.app_secret", ()).start().await;
    node.send(&text("yesterday's"), "old").await.expect(200);
    node.receipt(&world.provider.call(1).await, "delivered").await.expect(200);
    world.fill("main", 5, 5).await;
    world.fill("without", 5, 5).await;
    assert_eq!(world.settled().await, json!({"sent": 11}));
    let has_read_all = "SELECT FROM wa_outbox.silence_sweeps WHERE last_seq = (SELECT max(seq) FROM wa_outbox.events)";
    let swept = async || until("the sweep", async || !world.rows(has_read_all).await.is_empty()).await;
    swept().await;
    assert_eq!(reports(&node, "receiptsStopped").await, json!([null, null]));

    let time_passes = "UPDATE wa_outbox.silences SET first_sent_at = first_sent_at - interval '11 minutes';
        UPDATE wa_outbox.messages SET sent_at = now() - interval '1 day' WHERE idempotency_key = 'old'";
    world.sql(time_passes).await;
    node.receipt(&world.provider.call(1).await, "read").await.expect(200);
    swept().await;
    let stopped = reports(&node, "receiptsStopped").await;
    assert_eq!((&stopped[0]["messages"], &stopped[1]), (&json!(5), &Value::Null));
    assert_eq!(reports(&node, "state").await, json!(["active", "active"]));
    assert!(world.run(&["status"]).await.success().contains("No receipt has come for the 5 messages"));
    until("the gauge", async || node.metric("receipts_stopped", &[]).await == 1.0).await;

    let recent = world.provider.calls().into_iter().find(|call| call.text() == "main-4").unwrap();
    node.receipt(&recent, "sent").await.expect(200);
    swept().await;
    assert_eq!(reports(&node, "receiptsStopped").await, json!([null, null]));
}

#[tokio::test]
async fn the_latest_word_on_an_account_is_shown_for_each_of_its_sessions() {
    let mut world = World::new().await;
    world.cloud("same").cloud("unrelated").provider.always(Answer::json(200, json!({"data": []})));
    let node = world.set("sessions.main.waba_id", "20").set("sessions.same.waba_id", "20").start().await;
    let notice = async |time: i64, field: &str, value: Value| {
        let body =
            json!({"entry": [{"id": "20", "time": time, "changes": [{"field": field, "value": value}]}]}).to_string();
        let request = node.anonymous(Method::POST, "/webhooks/main");
        request
            .header("X-Hub-Signature-256", meta_signature(APP_SECRET, body.as_bytes()))
            .body(body)
            .reply()
            .await
            .expect(200);
    };
    let limit = |count| json!({"max_daily_conversations_per_business": count});
    let restricted = |until: i64| json!({"event": "ACCOUNT_RESTRICTION", "restriction_info": [{"restriction_type": "BIZ_INITIATED", "expiration": until}]});
    notice(1_700_000_100, "business_capability_update", limit(2000)).await;
    notice(1_700_000_000, "business_capability_update", limit(250)).await;
    notice(1_700_000_000, "account_update", restricted(4_000_000_000)).await;
    let accounts = reports(&node, "account").await;
    assert_eq!((&accounts[0], &accounts[2]), (&accounts[1], &Value::Null));
    assert_eq!(
        json!([accounts[0]["limit"]["recipients"], accounts[0]["standing"]["standing"]]),
        json!([2000, "restricted"])
    );
    let status = world.run(&["status", "same"]).await.success();
    assert!(
        status.contains("Meta has restricted its account until 2096") && status.contains("2000 recipients"),
        "{status}"
    );
    until("the gauge", async || node.metric("account_standing", &[("session", "same")]).await == 2.0).await;
    assert_eq!(node.metric("account_limit", &[("session", "main")]).await, 2000.0);

    notice(1_700_000_200, "account_update", restricted(1_700_000_300)).await;
    assert_eq!(reports(&node, "account").await[0]["standing"]["standing"], "good");
}

#[tokio::test]
async fn a_message_shows_that_meta_holds_it_until_its_receipt() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        let status = if call.number == 1 { "held_for_quality_assessment" } else { "accepted" };
        Answer::json(200, json!({"messages": [{"id": call.wamid(), "message_status": status}]}))
    });
    let node = world.start().await;
    for key in ["held", "free"] {
        node.send(&text(key), key).await.expect(200);
    }
    let is_held = async |key: &str| {
        node.get(&format!("/api/v1/search?q={key}")).await.expect(200)["data"][0]["heldForQuality"].take()
    };
    assert_eq!([is_held("held").await, is_held("free").await], [true, false]);
    assert!(world.run(&["show", "held"]).await.success().contains("quality"));
    node.receipt(&world.provider.call(1).await, "sent").await.expect(200);
    assert_eq!(is_held("held").await, false);
}

#[tokio::test]
async fn the_commands_say_when_no_worker_is_running() {
    let mut world = World::new().await;
    let api = world.start_with(&["--only", "api"]).await;
    api.enqueue(&text("waits"), "waits").await.expect(202);
    assert_eq!(reports(&api, "workerAlive").await, json!([false]));
    for command in [&["status"][..], &["show", "waits"], &["check"]] {
        let words = if command == ["check"] { "none is running, so queued" } else { "No worker is running" };
        assert!(world.run(command).await.success().contains(words), "{command:?}");
    }
    let _worker = world.start().await;
    until("the worker's sign of life", async || reports(&api, "workerAlive").await == json!([true])).await;
}

//! The send route, sync and async, and its keys.

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::support::{Answer, Request, TOKEN, World, text, until, with};

#[tokio::test]
async fn a_sync_send_answers_with_the_providers_id_and_is_recorded() {
    let mut world = World::new().await;
    let node = world.start().await;
    let mut result = node.send(&text("héllo 👋"), "k").await.expect(200);

    let (call, row) = (world.provider.call(1).await, world.message("k").await);
    let timestamp = result.as_object_mut().unwrap().remove("timestamp").unwrap().as_i64().unwrap();
    assert!((timestamp - chrono::Utc::now().timestamp_millis()).abs() < 60_000);
    assert_eq!(result, json!({"mode": "sync", "status": "sent", "outboxId": row["id"], "waMessageId": call.wamid()}));
    assert_eq!((call.text().as_str(), &call.json()["biz_opaque_callback_data"]), ("héllo 👋", &row["id"]));
    assert_eq!(call.header("authorization"), Some(format!("Bearer {TOKEN}").as_str()));
    assert_eq!((&row["attempts"], &row["organization"]), (&json!(1), &json!("acme")));
    assert_eq!(row["id"].as_str().unwrap().parse::<uuid::Uuid>().unwrap().get_version_num(), 7);
}

#[tokio::test]
async fn an_async_send_answers_before_the_call_ends_and_reports_by_event() {
    let mut world = World::new().await;
    let (gate, node) = (world.provider.hold(), world.start().await);
    let answer = node.enqueue(&with(text("later"), json!({"metadata": {"order": 7}})), "k").await.expect(202);
    assert_eq!(answer, json!({"mode": "async", "status": "queued", "outboxId": answer["outboxId"]}));
    world.reaches("k", "sending").await;
    node.get("/api/v1/sessions/main/outbox/by-idempotency?key=k").await.expect(202);

    gate.release();
    let event = until("an event", async || node.events().await.pop()).await;
    let payload = json!({
        "chatJid": "15550001111@s.whatsapp.net", "messageIds": [world.provider.call(1).await.wamid()], "status": "sent",
        "timestamp": event["timestamp"], "outboxId": answer["outboxId"], "idempotencyKey": "k",
        "metadata": {"order": 7}, "error": null,
    });
    let envelope = json!({"schema": "v1", "event": "message.status", "session": "main", "organization": "acme"});
    assert_eq!(event, with(envelope, json!({"id": event["id"], "timestamp": event["timestamp"], "payload": payload})));
    assert_eq!(node.get("/api/v1/sessions/main/outbox/by-idempotency?key=k").await.expect(200)["replayed"], true);
    node.get("/api/v1/sessions/main/outbox/by-idempotency?key=other").await.expect_error(404, "not_found");
}

#[tokio::test]
async fn one_key_from_many_callers_at_once_is_one_message() {
    let mut world = World::new().await;
    let nodes = [world.start().await, world.start().await];
    let body = text("once");
    let requests = (0..40).map(|n| nodes[n % 2].sending("main", &body, "k").query(&[("async", n % 3 == 0)]).reply());
    let answers: Vec<_> = join_all(requests).await.iter().map(|reply| reply.json()).collect();

    let id = world.reaches("k", "sent").await["id"].clone();
    assert!(answers.iter().all(|answer| answer["outboxId"] == id), "{answers:?}");
    assert_eq!(answers.iter().filter(|answer| answer["replayed"].is_null()).count(), 1);
    assert_eq!(world.provider.count(), 1);
}

#[tokio::test]
async fn a_changed_body_replays_the_original_and_says_so() {
    let mut world = World::new().await;
    world.cloud("second").cloud("theirs").set("sessions.theirs.organization", "globex");
    let node = world.start().await;
    let first = with(node.send(&text("first"), "k").await.expect(200), json!({"replayed": true}));

    let same = with(text("first"), json!({"priority": "low", "metadata": 1, "replyTo": null, "expiresAt": 1e12}));
    for (session, body, mismatch) in
        [("main", same, None), ("main", text("other"), Some("true")), ("second", text("first"), Some("true"))]
    {
        let reply = node.sending(session, &body, "k").reply().await;
        assert_eq!((reply.json(), reply.header("idempotency-mismatch")), (first.clone(), mismatch));
    }
    assert_eq!(node.metric("key_mismatches_total", &[]).await, 2.0);

    let theirs = node.anonymous(Method::POST, "/api/v1/sessions/theirs/messages").header("idempotency-key", "k");
    theirs.bearer_auth(world.new_key("globex", "send").await).json(&text("theirs")).reply().await.expect(200);
    assert_eq!(world.provider.accepted(), ["first", "theirs"]);

    let strict = world.set("http.on_key_mismatch", "reject").start().await;
    strict.send(&text("other"), "k").await.expect_error(409, "conflict");
    strict.send(&text("first"), "k").await.expect(200);
}

#[tokio::test]
async fn a_refusal_is_final_and_replays_as_it_was() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 131026));
    let node = world.start().await;
    for replayed in [false, true] {
        let reply = node.send(&text("x"), "k").await;
        reply.expect_error(422, "send_failed");
        let id = world.message("k").await["id"].clone();
        let details =
            json!({"outboxId": id, "errorCode": "provider_refused", "providerCode": "131026", "replayed": replayed});
        assert_eq!(reply.json()["error"]["details"], details);
    }
    assert_eq!(node.enqueue(&text("x"), "k").await.expect(200)["status"], "failed");
    assert_eq!(world.provider.count(), 1);
}

#[tokio::test]
async fn a_sync_send_outlives_its_wait_and_its_caller() {
    let mut world = World::new().await;
    let gate = world.provider.hold();
    let (patient, hasty) = (world.start().await, world.set("http.sync_wait", "50ms").start().await);
    assert_eq!(hasty.send(&text("waited out"), "waited").await.expect(202)["status"], "queued");
    let body = text("hung up");
    tokio::select! {
        _ = patient.send(&body, "hung-up") => panic!("the provider has not answered"),
        _ = world.provider.call(2) => {}
    }
    gate.release();
    assert_eq!(world.settled().await, json!({"sent": 2}));
}

#[tokio::test]
async fn the_api_and_the_workers_can_run_apart() {
    let mut world = World::new().await;
    let api = world.start_with(&["--only", "api"]).await;
    api.enqueue(&text("queued"), "queued").await.expect(202);
    api.send(&crate::support::text_to("+15550002222", "sync"), None).await.expect(200);
    assert_eq!(world.message("queued").await["status"], "queued");

    let worker = world.start_with(&["--only", "worker"]).await;
    world.reaches("queued", "sent").await;
    worker.send(&text("x"), None).await.expect_error(404, "not_found");
}

#[tokio::test]
async fn the_list_pages_newest_first_and_filters() {
    let mut world = World::new().await;
    let node = world.start().await;
    world.fill("main", 7, 2).await;
    world.insert("main", &json!({"type": "text"}), "broken").await;
    world.settled().await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    world.insert("main", &text("waits"), "waits").await;

    let keys = async |query: &str| {
        let (mut keys, mut cursor) = (Vec::new(), String::new());
        loop {
            let page =
                node.get(&format!("/api/v1/sessions/main/outbox?limit=2&cursor={cursor}&{query}")).await.expect(200);
            keys.extend(
                page["data"].as_array().unwrap().iter().map(|row| row["idempotencyKey"].as_str().unwrap().to_owned()),
            );
            let Some(next) = page["next"].as_str() else { break keys };
            cursor = next.to_owned();
        }
    };
    assert_eq!(keys("status=&to=").await.len(), 9);
    assert_eq!(keys("status=SENT&to=+1 555 100-0001").await, ["main-5", "main-3", "main-1"]);
    assert_eq!(keys("status=failed").await, ["broken"]);
    assert_eq!(keys("status=queued").await, ["waits"]);
    assert_eq!(keys("key=main-2").await, ["main-2"]);
}

//! What the server tells the console and the commands: why a message waits or cannot go again, and what is counted.

use reqwest::Method;
use serde_json::{Value, json};

use super::search;
use crate::{
    platform::{platform, shop},
    support::{Answer, Node, Request, World, text, text_to, until, with},
};

async fn message(node: &Node, key: &str) -> Value {
    let found = node.get(&format!("/api/v1/search?q={key}")).await.expect(200)["data"][0].take();
    let [session, id] = ["session", "outboxId"].map(|name| found[name].as_str().unwrap());
    node.get(&format!("/api/v1/sessions/{session}/outbox/{id}")).await.expect(200)
}

async fn waits(node: &Node, key: &str, reason: &str) -> Value {
    let look = async || Some(message(node, key).await["waiting"].take()).filter(|waiting| waiting["reason"] == reason);
    until(&format!("{key} to wait for {reason}"), look).await
}

/// An hour that is two hours away.
pub fn closed_hours() -> String {
    let hour = |ahead| (chrono::Utc::now() + chrono::TimeDelta::hours(ahead)).format("%H:00");
    format!("{}-{}", hour(2), hour(3))
}

#[tokio::test]
async fn each_kind_of_waiting_has_its_own_reason() {
    let mut world = World::new().await;
    for (name, setting, value) in [
        ("slow", "limits", json!([{"count": 1, "per": "1h"}])),
        ("uneven", "pause_between", json!(["1h", "2h"])),
        ("daily", "recipient_limit", json!({"count": 1, "per": "24h"})),
        ("picky", "on_template_paused", json!("wait")),
        ("locked", "ordered", json!(true)),
        ("hasty", "ordered", json!(true)),
    ] {
        world.cloud(name).set(&format!("sessions.{name}.{setting}"), value);
    }
    world.set("sessions.daily.portfolio", "own").set("worker.retry_min", "1h").set("worker.retry_max", "1h");
    world.provider.answer(|call| async move {
        let body = call.json().to_string();
        let codes = [("locked", 190), ("hasty", 130429), ("pair", 131056), ("stale", 132015)];
        codes.iter().find(|(word, _)| body.contains(word)).map_or(call.accept(), |(_, code)| Answer::refuse(400, *code))
    });
    let node = world.start().await;
    let queue = async |session: &str, body: Value, key: &str| {
        node.sending(session, &body, key).query(&[("async", "true")]).reply().await.expect(202);
    };
    let template = |to: &str, name: &str| json!({"to": to, "type": "template", "template": {"name": name, "language": {"code": "en"}}});

    for (session, reason) in [("slow", "turn"), ("uneven", "pause_between")] {
        queue(session, text("first"), &format!("{session}-first")).await;
        world.reaches(&format!("{session}-first"), "sent").await;
        queue(session, text_to("+15550002222", "second"), session).await;
        waits(&node, session, reason).await;
    }
    queue("daily", with(template("+15550001111", "offer"), json!({"priority": "high"})), "counted").await;
    world.reaches("counted", "sent").await;
    let own_hours = json!({"hours": closed_hours(), "zone": "UTC"});
    let in_batch = |batch: &str| with(text_to("+15550004444", "b"), json!({"batch": batch}));
    for (session, body, reason) in [
        ("daily", template("+15550002222", "offer"), "recipient_limit"),
        ("picky", template("+15550002222", "stale"), "template_paused"),
        ("locked", text("locked"), "session_held"),
        ("hasty", text("hasty"), "session_throttled"),
        ("main", text("pair"), "backoff"),
        ("main", text("behind"), "earlier_message"),
        ("main", with(text_to("+15550002222", "a"), json!({"sendAt": "2099-01-01T09:00:00Z"})), "scheduled"),
        ("main", with(text_to("+15550003333", "a"), own_hours), "own_hours"),
    ] {
        queue(session, body, reason).await;
        let waiting = waits(&node, reason, reason).await;
        let has_end = !matches!(reason, "recipient_limit" | "template_paused" | "earlier_message");
        assert_eq!(waiting["until"].is_string(), has_end, "{waiting}");
    }

    node.post("/api/v1/sessions/main/pause").await.expect(200);
    queue("main", in_batch("sale"), "sale").await;
    waits(&node, "sale", "session_paused").await;
    node.post("/api/v1/batches/sale/pause").await.expect(200);
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    waits(&node, "sale", "batch_paused").await;
    assert!(world.run(&["show", "sale"]).await.success().contains("Its batch is paused"));
    node.post(&format!("/api/v1/batches/sale/hours?between={}&zone=UTC", closed_hours())).await.expect(200);
    node.post("/api/v1/batches/sale/resume").await.expect(200);
    assert!(waits(&node, "sale", "batch_hours").await["until"].is_string());
}

#[tokio::test]
async fn a_retry_that_would_send_nothing_is_left_undone_with_the_reason() {
    let (mut world, operator) = platform().await;
    world.provider.always(Answer::refuse(400, 132001));
    let node = world.start().await;
    operator.put(&node, "sessions/gone", shop(&world, json!({"organization": "acme"}))).await.expect(201);
    let cases = [("main", "expired"), ("main", "suppressed"), ("gone", "session_deleted"), ("main", "sound")];
    for (at, (session, key)) in cases.into_iter().enumerate() {
        let body = with(text_to(&format!("+1555000111{at}"), key), json!({"batch": "sale"}));
        until("the session", async || node.sending(session, &body, key).reply().await.status == 422).await;
    }
    world.sql("UPDATE wa_outbox.messages SET expires_at = now() WHERE idempotency_key = 'expired'").await;
    world.run(&["suppress", "add", "+15550001111"]).await.success();
    operator.delete(&node, "sessions/gone").await.expect(200);

    for (_, key) in &cases[..3] {
        let found = message(&node, key).await;
        assert_eq!(found["noRetry"]["reason"], *key);
        let meaning = found["noRetry"]["meaning"].as_str().unwrap();
        let command = world.run(&["retry", key, "--yes"]).await;
        assert!(command.code == Some(1) && command.stderr.contains(meaning), "{command:?}");
    }
    assert_eq!(world.run(&["retry", "--to", "+15550001110", "--yes"]).await.success(), "0 messages queued again.");
    world.provider.accept_all();
    assert_eq!(node.post("/api/v1/batches/sale/retry").await.expect(200)["changed"], 1);
    assert_eq!(world.settled().await, json!({"failed": 3, "sent": 1}));
    assert_eq!(world.message("suppressed").await["provider_code"], "132001");
}

#[tokio::test]
async fn the_last_hour_counts_each_message_once_as_what_it_is_now() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        match call.number {
            1 | 2 => Answer::refuse(400, 132001),
            4 => Answer::HangUp,
            _ => call.accept(),
        }
    });
    let node = world.start().await;
    let totals = async |node: &Node| {
        let minutes = node.get("/api/v1/activity").await.expect(200)["data"].take();
        let sum = |name| minutes.as_array().unwrap().iter().map(|minute| minute[name].as_i64().unwrap()).sum::<i64>();
        ["sent", "undelivered", "failed", "unknown"].map(sum)
    };
    node.send(&text("a"), "a").await.expect(422);
    for expected in [[0, 0, 1, 0], [1, 0, 0, 0]] {
        totals(&node).await;
        world.run(&["retry", "a", "--yes"]).await.success();
        world.settled().await;
        assert_eq!(totals(&node).await, expected);
    }
    node.send(&text("b"), "b").await.expect(200);
    assert_eq!(totals(&node).await, [1, 0, 0, 1]);
    for (call, receipt, expected) in
        [(4, "sent", [2, 0, 0, 0]), (4, "failed", [2, 1, 0, 0]), (3, "failed", [2, 2, 0, 0]), (4, "read", [2, 1, 0, 0])]
    {
        node.receipt(&world.provider.call(call).await, receipt).await.expect(200);
        assert_eq!(totals(&node).await, expected, "after {receipt} for call {call}");
    }
    world.run(&["retry", "a", "--delivery", "failed", "--yes"]).await.success();
    world.settled().await;
    assert_eq!(totals(&node).await, [2, 0, 0, 0]);
    assert_eq!(totals(&world.start().await).await, [2, 0, 0, 0], "counted all at once");
}

#[tokio::test]
async fn a_search_finds_a_number_as_people_write_it() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let british = world.insert("main", &text_to("+447700900123", "a"), None).await;
    let brazilian = world.insert("main", &text_to("+5511987654321", "b"), None).await;
    for (term, id) in [
        ("00447700900123", &british),
        ("+44 (0)7700 900123", &british),
        ("0044 07700-900123", &british),
        ("+55 11 8765-4321", &brazilian),
    ] {
        assert_eq!(search(&node, &[("q", term)]).await.0, [id.as_str()], "{term}");
    }
}

#[tokio::test]
async fn an_operators_opt_out_keeps_the_record_of_the_customers_own() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.stop_words", json!(["STOP"])).start().await;
    let stop = json!({"from": "15550001111", "id": "wamid.in", "timestamp": "1700000000", "type": "text", "text": {"body": "stop"}});
    node.webhook("main", json!({"messages": [stop]})).await.expect(200);
    let path = "/api/v1/suppressions/+15550001111";
    let add = async |scope| node.request(Method::PUT, path).json(&json!({"scope": scope})).reply().await.expect(200);
    add("all").await;
    let narrowed = world.run(&["suppress", "add", "+15550001111"]).await;
    assert!(narrowed.stderr.contains("gets no messages at all"), "{narrowed:?}");
    let entry = node.get("/api/v1/suppressions").await.expect(200)["data"][0].take();
    let expected = json!({"to": "+15550001111", "scope": "marketing", "reason": "operator", "customerReason": "stop_word", "since": "2023-11-14T22:13:20Z"});
    assert_eq!(entry, expected);
    assert_eq!(node.request(Method::DELETE, path).reply().await.status, 204);
    assert_eq!(add("all").await.get("customerReason"), None);
}

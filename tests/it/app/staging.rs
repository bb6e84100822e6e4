//! `only_to`, dry runs, and the early check of scheduled messages.

use reqwest::Method;
use serde_json::{Value, json};

use super::{by_spare, enqueue, paused, reviewed, two_numbers};
use crate::support::{Call, Request, World, text, text_to, with};

const STRANGER: &str = "+15550002222";

fn cloud_text(to: &str) -> Value {
    json!({"messaging_product": "whatsapp", "to": to, "type": "text", "text": {"body": "cloud"}})
}

#[tokio::test]
async fn only_to_holds_on_every_way_to_a_provider() {
    let mut world = World::new().await;
    two_numbers(&mut world, Call::accept);
    let node = world.set("sessions.main.only_to", ["+1 555 000 1111", "+55 31 98555 0001"]).start().await;
    let stranger = text_to(STRANGER, "stranger");
    let refusal =
        node.send(&with(stranger.clone(), json!({"fallback": {"session": "spare"}})), "sync").await.expect(422);
    assert_eq!(refusal["error"]["details"]["errorCode"], "not_allowed");
    let id = refusal["error"]["details"]["outboxId"].as_str().unwrap();
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/retry")).await.expect(200);
    world.insert("main", &stranger, "sql").await;
    let large = json!({"to": STRANGER, "type": "document", "media": {"data": "AAAA".repeat(9000), "mimetype": "application/pdf"}});
    world.insert("main", &large, "large").await;
    let bulk = node.request(Method::POST, "/api/v1/sessions/main/messages/bulk").json(&json!({"messages": [stranger]}));
    bulk.reply().await.expect(202);
    assert_eq!(
        node.request(Method::POST, "/v25.0/1000/messages").json(&cloud_text(STRANGER)).reply().await.status,
        400
    );
    let import = "/api/v1/sessions/main/imports?name=list&template=sale&language=en_US";
    node.request(Method::POST, import).body(format!("Phone\n{STRANGER}\n")).reply().await.expect(200);
    world.insert("main", &text_to("+553185550001", "the other spelling"), None).await;
    assert_eq!(world.settled().await, json!({"failed": 6, "sent": 1}));
    assert_eq!((world.provider.accepted(), world.provider.count()), (vec!["the other spelling".into()], 1));
}

#[tokio::test]
async fn an_empty_list_lets_nothing_through_and_no_timer_gets_round_it() {
    let mut world = World::new().await;
    two_numbers(&mut world, Call::accept);
    let node = paused(world.set("sessions.main.only_to", "")).await;
    node.enqueue(&with(text("x"), json!({"fallback": {"session": "spare", "after": "1ms"}})), "k").await.expect(202);
    reviewed(&world).await;
    super::resume(&node).await;
    assert_eq!(world.reaches("k", "failed").await["error_code"], "not_allowed");
    assert_eq!((world.provider.count(), by_spare(&world)), (0, vec![]));
    let refused = world.set("sessions.main.only_to", ["0151 1234"]).run(&["check"]).await;
    assert!(refused.code == Some(2) && format!("{refused:?}").contains("only_to: entry 1"), "{refused:?}");
}

#[tokio::test]
async fn a_dry_run_checks_everything_and_stores_nothing() {
    let mut world = World::new().await;
    let node = world.start().await;
    let dry = async |path: &str, body: Value| {
        let request = node.request(Method::POST, &format!("{path}?dry_run=true")).header("Idempotency-Key", "k");
        request.json(&body).reply().await
    };
    let (path, valid) = ("/api/v1/sessions/main/messages", json!({"valid": true}));
    assert_eq!(dry(path, text("x")).await.expect(200), valid);
    assert_eq!(dry("/v25.0/1000/messages", cloud_text(STRANGER)).await.expect(200), valid);
    dry(path, with(text("x"), json!({"expiresAt": "2020-01-01T00:00:00Z"})))
        .await
        .expect_error(400, "validation_error");
    dry(path, json!({"to": STRANGER, "type": "poll", "name": "?", "options": ["a", "b"]})).await.expect(501);
    let messages = [text("x"), text("")].map(|body| with(body, json!({"idempotencyKey": "k"})));
    let bulk = dry(&format!("{path}/bulk"), json!({ "messages": messages })).await.expect(200);
    assert_eq!((&bulk["data"][0], &bulk["data"][1]["error"]["details"]["field"]), (&valid, &json!("text")));
    world.run(&["send", STRANGER, "x", "--dry-run"]).await.success();
    assert_eq!((world.counts().await, world.provider.count()), (json!({}), 0));
}

#[tokio::test]
async fn a_mistake_in_a_scheduled_message_shows_long_before_it_is_due() {
    let mut world = World::new().await;
    let node = world.start().await;
    let next_week = ", send_at => now() + interval '7 days'";
    world.sql(&enqueue("sound", next_week)).await;
    world.sql(&enqueue("to", next_week).replace("+15550001111", "0151 1234")).await;
    world.sql(&enqueue("zone", &format!("{next_week}, hours => '9-17'"))).await;
    world.sql(&enqueue("cancelOnReply", &format!("{next_week}, cancel_on_reply => true"))).await;
    world
        .sql(&enqueue("fallback.body.text", &format!(r#"{next_week}, fallback => '{{"body": {{"type": "text"}}}}'"#)))
        .await;
    for field in ["to", "zone", "cancelOnReply", "fallback.body.text"] {
        let row = world.reaches(field, "failed").await;
        assert!(row["error_message"].as_str().unwrap().starts_with(&format!("{field}:")), "{row}");
    }
    reviewed(&world).await;
    assert_eq!((world.counts().await, node.events().await.len()), (json!({"queued": 1, "failed": 4}), 4));
}

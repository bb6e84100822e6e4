//! Typed events, and the check of a push.

#[allow(dead_code, reason = "its `main`")]
#[path = "../../../examples/events.rs"]
mod example;

use std::collections::HashMap;

use serde_json::json;
use tokio::{net::TcpListener, sync::mpsc};
use wa_outbox::{
    Message, enqueue,
    events::{Event, Outcome, Page, Payload, PushError, ReplyKind, verify},
    testing::push_headers,
};

use crate::support::{World, text, until};

const SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

#[tokio::test]
async fn the_example_takes_the_servers_pushes_and_a_page_has_every_kind() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/events", listener.local_addr().unwrap());
    let (lines, mut received) = mpsc::unbounded_channel();
    tokio::spawn(example::serve(listener, example::App { secret: SECRET.into(), lines }));
    let mut world = World::new().await;
    world.set("webhooks", json!([{"organization": "acme", "url": url, "secret": SECRET}]));
    let node = world.set("sessions.main.replies", true).start().await;
    let mut next_line = async || until("a push", async || received.try_recv().ok()).await;

    let id = enqueue(&world.pool, &Message::new("main", text("a")).tag("visit")).await.unwrap().id;
    assert_eq!(next_line().await, r#"Some("visit") is Sent"#);
    let tap = json!({
        "from": "15550001111", "id": "wamid.in", "timestamp": chrono::Utc::now().timestamp().to_string(),
        "context": {"id": "wamid.1"}, "type": "button", "button": {"payload": "yes", "text": "Confirm"},
    });
    node.webhook("main", json!({"messages": [tap]})).await;
    assert_eq!(next_line().await, r#"Some("visit") got Some("Confirm")"#);

    let page: Page = serde_json::from_slice(&node.get("/api/v1/events").await.body).unwrap();
    assert_eq!(page.data.len(), 3);
    for event in page.data {
        assert_eq!((&*event.session, &*event.organization), ("main", "acme"));
        match event.payload {
            Payload::Status(change) => assert_eq!((change.outbox_id, change.message_ids), (id, vec!["wamid.1".into()])),
            Payload::Received(reply) => {
                assert_eq!((reply.kind, reply.button_id.as_deref()), (ReplyKind::Button, Some("yes")));
                assert_eq!(reply.in_reply_to.map(|ours| (ours.outbox_id, ours.quoted)), Some((id, true)));
            }
            Payload::Provider(raw) => assert!(raw.to_string().contains("wamid.in")),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_push_needs_the_secret_its_own_body_and_a_recent_time() {
    let body = json!({"id": "evt_1", "event": "later.kind", "timestamp": 1}).to_string();
    let signed = |id, seconds: i64| {
        let signature = standardwebhooks::Webhook::new(SECRET).unwrap().sign(id, seconds, body.as_bytes()).unwrap();
        let signatures = format!("v1,b2xk {signature}");
        HashMap::from([
            ("webhook-id", "evt_1".into()),
            ("webhook-timestamp", seconds.to_string()),
            ("webhook-signature", signatures),
        ])
    };
    let check =
        |secret, headers: &HashMap<_, String>, body: &str| verify(secret, |name| headers.get(name), body.as_bytes());
    let now = chrono::Utc::now().timestamp();
    let sound = signed("evt_1", now);
    assert_eq!(check(SECRET, &sound, &body).unwrap().id, "evt_1");
    assert!(check("plain\n", &push_headers("plain", body.as_bytes()).into(), &body).is_ok());

    assert!(matches!(check("other", &sound, &body), Err(PushError::Signature)));
    assert!(matches!(check(SECRET, &sound, &body.replace("later", "other")), Err(PushError::Signature)));
    assert!(matches!(check(SECRET, &signed("evt_2", now), &body), Err(PushError::Signature)));
    for seconds in [now - 400, now + 400, i64::MIN] {
        assert!(matches!(check(SECRET, &signed("evt_1", seconds), &body), Err(PushError::Stale)));
    }
    assert!(matches!(check(SECRET, &HashMap::new(), &body), Err(PushError::Header(_))));
    assert!(matches!(check("", &push_headers("", body.as_bytes()).into(), &body), Err(PushError::EmptySecret)));
}

#[test]
fn a_later_releases_kinds_words_and_fields_are_read() {
    let read = |kind: &str, payload| {
        let event = json!({"schema": "v1", "id": "evt_1", "event": kind, "timestamp": 1, "new": 1, "payload": payload});
        serde_json::from_value::<Event>(event).unwrap().payload
    };
    assert_eq!(read("batch.done", json!([1])), Payload::Other { event: "batch.done".into(), payload: json!([1]) });
    let change = json!({"outboxId": uuid::Uuid::nil(), "status": "deleted", "timestamp": 1, "new": {}});
    assert!(matches!(read("message.status", change), Payload::Status(change) if change.status == Outcome::Other));
    let reply = json!({"id": uuid::Uuid::nil(), "type": "order", "timestamp": 1, "new": {}});
    assert!(matches!(read("message.received", reply), Payload::Received(reply) if reply.kind == ReplyKind::Other));
}

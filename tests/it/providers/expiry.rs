//! `expires_at` travels to the providers that have a queue of their own.

use serde_json::{Value, json};

use super::{gateway::GATEWAY, sinch_conversation::CONVERSATION, twilio::TWILIO};
use crate::support::{Answer, text, with};

/// A text that expires in so many seconds, and that time.
fn expiring(words: &str, seconds: i64) -> (Value, i64) {
    let at = chrono::Utc::now().timestamp_millis() + seconds * 1000;
    (with(text(words), json!({"expiresAt": at})), at)
}

fn refusal(words: &str) -> Answer {
    Answer::json(400, json!({"error": {"code": "validation_error", "message": words}}))
}

#[tokio::test]
async fn twilio_and_sinch_are_told_how_long_is_left() {
    let rig = TWILIO.start().await;
    let validity = async |seconds| {
        let call = rig.sent(&expiring("hi", seconds).0).await.1.pop().unwrap();
        form_urlencoded::parse(&call.body).find(|(name, _)| name == "ValidityPeriod").unwrap().1.parse::<u32>().unwrap()
    };
    assert!((500..=600).contains(&validity(600).await));
    assert_eq!(validity(86_400).await, 36_000);

    let rig = CONVERSATION.start().await;
    let ttl = rig.wire(&expiring("hi", 600).0).await["ttl"].take();
    assert!((500..=600).contains(&ttl.as_str().unwrap().strip_suffix('s').unwrap().parse::<u32>().unwrap()));
}

#[tokio::test]
async fn the_gateway_is_told_the_time_whatever_else_it_refuses() {
    let rig = GATEWAY.start().await;
    rig.world.provider.answer(|call| async move {
        match call.json()["text"].as_str().unwrap() {
            "bad" => refusal("text is not valid"),
            "late" => refusal("expiresAt must be in the future"),
            _ => (GATEWAY.answer)(&call),
        }
    });
    rig.node.send(&expiring("late", 600).0, None).await.expect(422);
    assert_eq!(rig.world.provider.count(), 1, "a message that is too late is not sent without its expiry");
    rig.node.send(&expiring("bad", 600).0, None).await.expect(422);

    let (body, at) = expiring("sync", 600);
    assert_eq!(rig.wire(&body).await["expiresAt"], at);
    rig.node.enqueue(&body, "queued").await.expect(202);
    rig.world.reaches("queued", "sent").await;
    assert_eq!(rig.world.provider.calls().pop().unwrap().json()["expiresAt"], at);
}

#[tokio::test]
async fn an_older_gateway_is_called_again_without_it_and_spared_it_from_then_on() {
    let rig = GATEWAY.start().await;
    rig.world.provider.answer(|call| async move {
        if call.json()["expiresAt"].is_null() { (GATEWAY.answer)(&call) } else { refusal("validation failed") }
    });
    let (id, calls) = rig.sent(&expiring("first", 600).0).await;
    assert_eq!(calls.iter().map(|call| call.header("idempotency-key")).collect::<Vec<_>>(), [Some(&*id); 2]);
    assert_eq!(rig.sent(&expiring("second", 600).0).await.1.len(), 1);
}

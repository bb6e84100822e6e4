//! What customers write to a session with `replies`.

mod files;
mod links;
mod owners;
mod privacy;
mod reading;

use serde_json::{Value, json};

use crate::support::{Node, World, until, with};

/// The usual recipient, as Meta writes the number.
const ADA: &str = "15550001111";

async fn listening() -> World {
    let mut world = World::new().await;
    world.set("sessions.main.replies", true);
    world
}

/// A text of Ada's, written just now. Its words are its id too.
fn typed(words: &str) -> Value {
    let now = chrono::Utc::now().timestamp().to_string();
    json!({"from": ADA, "id": format!("wamid.{words}"), "timestamp": now, "type": "text", "text": {"body": words}})
}

fn quoting(words: &str, wamid: &str) -> Value {
    with(typed(words), json!({"context": {"id": wamid}}))
}

/// From somebody whose number is hidden.
fn anonymous(user_id: &str, mut message: Value) -> Value {
    message.as_object_mut().unwrap().remove("from");
    with(message, json!({"from_user_id": user_id}))
}

async fn post(node: &Node, session: &str, message: &Value) {
    node.webhook(session, json!({"messages": [message]})).await.expect(200);
}

async fn payloads(node: &Node, event: &str) -> Vec<Value> {
    let events = node.events().await.into_iter().filter(|one| one["event"] == event);
    events.map(|mut one| one["payload"].take()).collect()
}

/// Waits for so many, and gives of each its text and the key of the message that it answers.
async fn links(node: &Node, count: usize) -> Value {
    let look = async || Some(payloads(node, "message.received").await).filter(|found| found.len() >= count);
    let found = until("the replies' events", look).await;
    found.iter().map(|reply| json!([reply["text"], reply["inReplyTo"]["idempotencyKey"]])).collect()
}

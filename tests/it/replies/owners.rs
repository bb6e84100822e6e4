//! What counts as a reply to a session, and what does not.

use reqwest::Method;
use serde_json::json;

use super::{links, listening, payloads, post, typed};
use crate::{
    platform::{platform, shop, tables_with},
    support::{APP_SECRET, Node, Request, meta_signature, meta_webhook, with},
};

/// Posts a message to this number at the address of `main`.
async fn write_to(node: &Node, number: &str, words: &str) {
    let body = meta_webhook(number, json!({"messages": [typed(words)]})).to_string();
    let signature = meta_signature(APP_SECRET, body.as_bytes());
    let request = node.anonymous(Method::POST, "/webhooks/main").header("X-Hub-Signature-256", signature);
    request.body(body).reply().await.expect(200);
}

#[tokio::test]
async fn a_message_to_another_number_is_no_reply_and_a_deleted_sessions_number_stays_its_organizations() {
    let (mut world, operator) = platform().await;
    let node = world.set("sessions.main.replies", true).start().await;
    write_to(&node, "7000", "to nobody").await;
    assert_eq!(tables_with(&world, "to nobody").await, ["events"]);

    assert!(operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.status < 300);
    assert!(operator.delete(&node, "sessions/shop").await.status < 300);
    write_to(&node, "7000", "to globex").await;
    assert_eq!(tables_with(&world, "to globex").await, [""; 0]);

    let ours = shop(&world, json!({"organization": "acme", "replies": true}));
    assert!(operator.put(&node, "sessions/second", ours).await.status < 300);
    write_to(&node, "7000", "to us").await;
    assert_eq!(links(&node, 1).await, json!([["to us", null]]));
    assert!(world.rows("SELECT name FROM wa_outbox.deleted_sessions WHERE sender IS NOT NULL").await.is_empty());
}

#[tokio::test]
async fn a_message_takes_the_place_of_its_placeholder() {
    let mut world = listening().await;
    let node = world.start().await;
    let placeholder =
        |words| with(typed(words), json!({"type": "unsupported", "text": null, "errors": [{"code": 131060}]}));
    post(&node, "main", &placeholder("late")).await;
    assert_eq!(payloads(&node, "message.received").await[0]["type"], "other");
    post(&node, "main", &typed("late")).await;
    post(&node, "main", &placeholder("late")).await;
    node.webhook("main", json!({"messages": [placeholder("at once"), typed("at once")]})).await.expect(200);
    assert_eq!(links(&node, 2).await, json!([["late", null], ["at once", null]]));
}

//! Customers' replies through each provider, at an address that two organizations share.

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use reqwest::Method;
use serde_json::{Value, json};
use sha1::Sha1;
use sha2::{Sha256, Sha512};

use super::{get_as, opt_outs};
use crate::support::{Node, Request, World, with};

const SECRET: &str = "shared-secret";
const PUBLIC_URL: &str = "https://outbox.example";
/// The names of our sender, of another organization's, and of nobody's.
const NUMBERS: [&str; 3] = ["+15559990001", "+15559990002", "+15559990003"];
const IDS: [&str; 3] = ["ours", "theirs", "unknown"];

type Post = (Vec<(&'static str, String)>, String);

fn hmac<D: EagerHash>(signed: &str) -> Vec<u8> {
    Hmac::<D>::new_from_slice(SECRET.as_bytes()).unwrap().chain_update(signed).finalize().into_bytes().to_vec()
}

fn showing_the_secret(body: Value) -> Post {
    (vec![("x-webhook-secret", SECRET.into())], body.to_string())
}

async fn post(node: &Node, (headers, body): Post) {
    let request = node.anonymous(Method::POST, "/webhooks/main").body(body);
    let reply = headers.into_iter().fold(request, |request, (name, value)| request.header(name, value)).reply().await;
    assert_eq!(reply.status, 200, "{reply:?}");
}

/// `stop` makes the post of a customer who writes STOP to a sender.
async fn check(provider: &str, settings: Value, (setting, senders): (&str, [&str; 3]), stop: fn(&str, &str) -> Post) {
    let mut world = World::new().await;
    let settings = with(settings, json!({"token": SECRET, "webhook_secret": SECRET, "stop_words": ["stop"]}));
    world.set("http.public_url", PUBLIC_URL).session(
        "main",
        provider,
        with(settings.clone(), json!({setting: senders[0]})),
    );
    world.session("theirs", provider, with(settings, json!({setting: senders[1], "organization": "globex"})));
    let (node, theirs) = (world.start().await, world.new_key("globex", "read,events").await);
    for (sender, customer) in senders.iter().zip(["15550000001", "15550000002", "15550000003"]) {
        post(&node, stop(sender, customer)).await;
    }
    assert_eq!(opt_outs(&node).await, ["+15550000001 marketing stop_word"]);
    let [their_opt_out] = get_as(&node, &theirs, "/api/v1/suppressions").await.try_into().unwrap();
    assert_eq!(their_opt_out["to"], "+15550000002");
    assert_eq!((node.events().await.len(), get_as(&node, &theirs, "/api/v1/events").await.len()), (1, 1));
}

#[tokio::test]
async fn through_the_gateway() {
    check("gateway", json!({}), ("remote_session", IDS), |sender, customer| {
        let message = json!({"chatJid": format!("{customer}@s.whatsapp.net"), "fromMe": false, "body": "STOP"});
        let body = json!({"id": customer, "event": "message", "session": sender, "payload": message}).to_string();
        (vec![("x-webhook-hmac", hex::encode(hmac::<Sha512>(&body)))], body)
    })
    .await;
}

#[tokio::test]
async fn through_chirp() {
    check("chirp", json!({}), ("from", NUMBERS), |sender, customer| {
        let message = json!({"id": customer, "from": format!("+{customer}"), "to": sender, "text": "STOP"});
        showing_the_secret(json!({"event": "messages.whatsapp.received", "data": {"message": message}}))
    })
    .await;
}

#[tokio::test]
async fn through_sinch() {
    check("sinch", json!({}), ("bot_id", IDS), |sender, customer| {
        let said = json!({"message_id": customer, "from": customer, "to": sender, "message": {"type": "text", "body": "STOP"}});
        showing_the_secret(json!({"type": "whatsapp", "notifications": [said]}))
    })
    .await;
}

#[tokio::test]
async fn through_sinch_conversation() {
    check("sinch-conversation", json!({"project_id": "p"}), ("app_id", IDS), |sender, customer| {
        let (from, said) =
            (json!({"channel": "WHATSAPP", "identity": customer}), json!({"text_message": {"text": "STOP"}}));
        let message = json!({"id": customer, "channel_identity": from, "contact_message": said});
        let body = json!({"app_id": sender, "message": message}).to_string();
        (vec![("x-sinch-webhook-signature", BASE64_STANDARD.encode(hmac::<Sha256>(&format!("{body}.."))))], body)
    })
    .await;
}

#[tokio::test]
async fn through_twilio() {
    check("twilio", json!({"account_sid": "AC1"}), ("from", NUMBERS), |sender, customer| {
        let (from, to) = (format!("whatsapp:+{customer}"), format!("whatsapp:{sender}"));
        let fields =
            [("Body", "STOP"), ("From", &from), ("MessageSid", customer), ("SmsStatus", "received"), ("To", &to)];
        let signed =
            format!("{PUBLIC_URL}/webhooks/main{}", fields.map(|(name, value)| [name, value].concat()).concat());
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        (vec![("x-twilio-signature", BASE64_STANDARD.encode(hmac::<Sha1>(&signed)))], body)
    })
    .await;
}

#[tokio::test]
async fn through_the_on_premises_api_where_each_number_has_its_own_address() {
    let mut world = World::new().await;
    world.session("main", "onprem", json!({"token": "t", "webhook_secret": SECRET, "stop_words": ["stop"]}));
    let node = world.start().await;
    post(
        &node,
        showing_the_secret(json!({"messages": [{"id": "1", "from": "15550000001", "text": {"body": "STOP"}}]})),
    )
    .await;
    assert_eq!(opt_outs(&node).await, ["+15550000001 marketing stop_word"]);
}

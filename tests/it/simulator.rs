//! The simulated Cloud API.

use std::collections::HashSet;
use std::time::Duration;

use reqwest::RequestBuilder;
use reqwest::multipart::{Form, Part};
use serde_json::{Value, json};
use wa_outbox::dev::Simulator;

use crate::support::{Answer, Provider, Reply, Request, client, meta_signature, until, with};

fn post(simulator: &Simulator, route: &str) -> RequestBuilder {
    let url = format!("{}/v25.0/{}/{route}", simulator.url(), Simulator::PHONE_NUMBER_ID);
    client().post(url).bearer_auth(Simulator::TOKEN)
}

fn message(to: &str) -> Value {
    json!({ "messaging_product": "whatsapp", "to": to, "type": "text", "text": { "body": "hello" } })
}

async fn send(simulator: &Simulator, request: &Value) -> Reply {
    post(simulator, "messages").json(request).reply().await
}

fn number_that(does: &str) -> &'static str {
    Simulator::special_numbers().find(|(_, description)| description.contains(does)).expect(does).0
}

fn outcome(reply: &Reply) -> (u16, Option<u64>) {
    (reply.status, reply.json()["error"]["code"].as_u64())
}

/// Waits for `count` receipts, and checks the signature of each post.
async fn receipts(webhook: &Provider, count: usize) -> Vec<Value> {
    until("receipts", async || {
        let mut receipts = Vec::new();
        for call in webhook.calls().iter().filter(|call| call.is_accepted()) {
            assert_eq!(call.header("X-Hub-Signature-256"), Some(&*meta_signature(Simulator::APP_SECRET, &call.body)));
            let value = &call.json()["entry"][0]["changes"][0]["value"];
            assert_eq!(value["metadata"]["phone_number_id"], Simulator::PHONE_NUMBER_ID);
            receipts.extend(value["statuses"].as_array().unwrap().clone());
        }
        (receipts.len() >= count).then_some(receipts)
    })
    .await
}

async fn simulator_with_webhook() -> (Simulator, Provider) {
    let (simulator, webhook) = (Simulator::start().await.unwrap(), Provider::start());
    simulator.post_receipts_to(webhook.url());
    (simulator, webhook)
}

#[tokio::test]
async fn a_message_is_accepted_and_followed_by_signed_receipts_even_if_the_first_post_fails() {
    let (simulator, webhook) = simulator_with_webhook().await;
    webhook.answer(|call| async move { if call.number == 1 { Answer::raw(503, "") } else { call.accept() } });
    let request = with(message("+1 (555) 000-1111"), json!({ "biz_opaque_callback_data": "ours" }));
    let accepted = send(&simulator, &request).await.expect(200);
    assert_eq!(accepted["contacts"], json!([{ "input": "+1 (555) 000-1111", "wa_id": "15550001111" }]));
    for (receipt, status) in receipts(&webhook, 3).await.iter().zip(["sent", "delivered", "read"]) {
        assert_eq!(receipt["status"], status);
        assert_eq!(receipt["id"], accepted["messages"][0]["id"]);
        assert_eq!(receipt["recipient_id"], "15550001111");
        assert_eq!(receipt["biz_opaque_callback_data"], "ours");
    }
}

#[tokio::test]
async fn message_ids_do_not_repeat_after_a_restart() {
    let mut ids = HashSet::new();
    for _ in 0..3 {
        let simulator = Simulator::start().await.unwrap();
        ids.insert(send(&simulator, &message("+15550001111")).await.expect(200)["messages"][0]["id"].take());
    }
    assert_eq!(ids.len(), 3);
}

#[tokio::test]
async fn a_wrong_token_or_phone_number_id_is_refused() {
    let simulator = Simulator::start().await.unwrap();
    for (number, token, wanted) in
        [(Simulator::PHONE_NUMBER_ID, "other", (401, Some(190))), ("42", Simulator::TOKEN, (400, Some(100)))]
    {
        let request = client().post(format!("{}/v25.0/{number}/messages", simulator.url())).bearer_auth(token);
        assert_eq!(outcome(&request.json(&message("+15550001111")).reply().await), wanted);
    }
}

#[tokio::test]
async fn a_bad_request_is_refused_with_the_field_that_is_wrong() {
    let simulator = Simulator::start().await.unwrap();
    let buttons = json!({ "type": "button", "body": { "text": "?" }, "action": { "buttons": [{}, {}, {}, {}] } });
    for (change, field) in [
        (json!({ "messaging_product": null }), "messaging_product"),
        (json!({ "to": null }), "to is required"),
        (json!({ "to": "Ada" }), "to is not"),
        (json!({ "text": { "body": "é".repeat(4097) } }), "text.body"),
        (json!({ "type": "poll" }), "poll"),
        (json!({ "type": "image", "image": { "id": "1", "link": "https://example.com/a.png" } }), "image"),
        (json!({ "type": "audio", "audio": { "id": "1", "caption": "listen" } }), "caption"),
        (json!({ "type": "location", "location": { "latitude": 91, "longitude": 0 } }), "location.latitude"),
        (json!({ "type": "contacts", "contacts": [{ "name": {} }] }), "contacts.0.name.formatted_name"),
        (json!({ "type": "template", "template": { "name": "hello" } }), "template.language.code"),
        (json!({ "type": "interactive", "interactive": buttons }), "interactive.action.buttons"),
    ] {
        let error = &send(&simulator, &with(message("+15550001111"), change)).await.expect(400)["error"];
        assert!(error["error_data"]["details"].as_str().unwrap().contains(field), "{field}: {error}");
    }
    let broken = post(&simulator, "messages").header("Content-Type", "application/json").body("{");
    assert_eq!(outcome(&broken.reply().await), (400, Some(100)));
}

#[tokio::test]
async fn a_read_receipt_succeeds_with_no_id() {
    let simulator = Simulator::start().await.unwrap();
    let request = json!({ "messaging_product": "whatsapp", "status": "read", "message_id": "wamid.in" });
    assert_eq!(send(&simulator, &request).await.expect(200), json!({ "success": true }));
}

#[tokio::test]
async fn an_upload_gets_an_id_if_its_type_and_size_are_allowed() {
    let simulator = Simulator::start().await.unwrap();
    let upload = async |mime: &str, size: usize| {
        let file = Part::bytes(vec![b'\n'; size]).file_name("file").mime_str(mime).unwrap();
        let form = Form::new().text("messaging_product", "whatsapp").part("file", file);
        post(&simulator, "media").multipart(form).reply().await
    };
    assert!(upload("image/webp", 500 << 10).await.expect(200)["id"].is_string());
    assert_eq!(outcome(&upload("image/webp", (500 << 10) + 1).await), (400, Some(131053)));
    assert_eq!(outcome(&upload("image/gif", 10).await), (400, Some(100)));
}

#[tokio::test]
async fn passing_faults_relent_and_can_be_rehearsed_again_while_a_refusal_stays() {
    let simulator = Simulator::start().await.unwrap();
    for (does, status, code) in [
        ("throttled", 400, 130429),
        ("pair limit", 400, 131056),
        ("unavailable", 503, 133004),
        ("token", 401, 190),
        ("for good", 400, 131026),
    ] {
        let refused = (status, Some(code));
        let third = if does == "for good" { refused } else { (200, None) };
        for wanted in [refused, refused, third, refused] {
            assert_eq!(outcome(&send(&simulator, &message(number_that(does))).await), wanted, "{does}");
        }
    }
}

#[tokio::test]
async fn one_number_never_answers() {
    let simulator = Simulator::start().await.unwrap();
    let request = post(&simulator, "messages").json(&message(number_that("no answer")));
    assert!(request.timeout(Duration::from_millis(500)).try_reply().await.unwrap_err().is_timeout());
}

#[tokio::test]
async fn one_number_drops_the_connection_although_the_message_arrives() {
    let (simulator, webhook) = simulator_with_webhook().await;
    let error = post(&simulator, "messages").json(&message(number_that("drops"))).try_reply().await.unwrap_err();
    assert!(!error.is_timeout() && !error.is_connect(), "{error}");
    assert_eq!(receipts(&webhook, 1).await[0]["status"], "sent");
}

#[tokio::test]
async fn one_number_is_accepted_and_fails_by_receipt() {
    let (simulator, webhook) = simulator_with_webhook().await;
    send(&simulator, &message(number_that("by receipt"))).await.expect(200);
    let receipt = &receipts(&webhook, 1).await[0];
    assert_eq!((&receipt["status"], &receipt["errors"][0]["code"]), (&json!("failed"), &json!(131047)));
}

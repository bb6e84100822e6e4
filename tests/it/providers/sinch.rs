use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    cloud,
    rig::{Double, MESSAGE_ID, has_bearer, hmac, not_in_reference},
    samples::{self, GROUP, Sample, URL, body, holding},
};
use crate::support::{Answer, Call, Request, TOKEN, text, with};

const SIGNATURE: &str = "sinch-whatsapp-callback-signature";
const NONCE: (&str, &str) = ("sinch-whatsapp-callback-signature-nonce", "nonce-1");

pub static SINCH: Double = Double {
    provider: "sinch",
    settings: || json!({"bot_id": "bot1", "token": TOKEN}),
    secret_setting: "webhook_secret",
    answer: |call| match call.path.as_str() {
        _ if !has_bearer(call, TOKEN) => Answer::json(401, json!({"message": "Unauthorized"})),
        "/whatsapp/v1/bot1/messages" => Answer::json(201, report(MESSAGE_ID, "success", "queued")),
        _ => not_in_reference(),
    },
};

fn report(id: &str, status: &str, state: &str) -> Value {
    json!({"type": "whatsapp", "statuses": [{"message_id": id, "status": status, "state": state}]})
}

fn request(sample: &Sample) -> Option<Value> {
    let place = json!({"type": "location", "lat": 1.5, "lng": -122.5, "name": "Dock"});
    let message = match (sample.row, sample.variant) {
        ("text", _) => json!({"type": "text", "text": "hi", "preview_url": true}),
        ("to", "group") | (_, "message") => json!({"type": "text", "text": "hi"}),
        ("location", "name") => place,
        ("location", _) => with(place, json!({"address": "1 Quay"})),
        ("contact" | "contacts", _) => cloud::content(sample)?,
        (kind @ ("image" | "video" | "audio" | "document"), "url") => json!({"type": kind, "url": URL}),
        ("template", "body") => {
            json!({"type": "template", "template_name": "shipped", "language": "en_US", "params": ["Ada", "1042"]})
        }
        _ => return None,
    };
    let to = if sample.variant == "group" { format!("group:{GROUP}") } else { "15550001111".into() };
    Some(json!({"to": [to], "message": message, "callback": "https://outbox.example/webhooks/main/<id>"}))
}

#[tokio::test]
async fn each_type_has_its_wire_format_or_is_refused() {
    let rig = SINCH.start().await;
    rig.check_column(Call::json, request).await;

    let file = json!({"url": URL, "caption": "Invoice", "filename": "a.pdf"});
    assert_eq!(
        rig.wire(&body("document", json!({"media": file}))).await["message"],
        with(file, json!({"type": "document"}))
    );
    let plain = holding("template", json!({"name": "hello", "language": {"code": "en", "policy": "deterministic"}}));
    assert_eq!(rig.wire(&plain).await["message"]["params"], json!([]));

    let mut priced = holding("template", samples::template("body"));
    priced["template"]["components"][0]["parameters"][1] = json!({"type": "currency", "currency": {"code": "USD"}});
    rig.refuses(&[
        (priced, 501, "template.components[0].parameters[1].currency"),
        (holding("template", samples::template("named")), 501, "template.components[0].parameters[0].parameter_name"),
    ])
    .await;

    rig.node.sending("bare", &text("hi"), None).reply().await.expect(200);
    assert_eq!(rig.world.provider.calls().pop().unwrap().json().get("callback"), None);
}

#[tokio::test]
async fn replies_are_classed_by_their_status() {
    let error = json!({"message": "no", "reason": "because"});
    SINCH
        .classes(vec![
            (429, error.clone(), "throttled"),
            (401, error.clone(), "held"),
            (400, error.clone(), "failed"),
            (201, report("m1", "failure", "no_opt_in"), "failed"),
            (503, error.clone(), "retry"),
            (503, json!("<html>"), "unknown"),
            (500, error, "unknown"),
            (201, json!({"statuses": []}), "unknown"),
        ])
        .await;
}

#[tokio::test]
async fn a_signed_receipt_at_the_messages_own_address_settles_a_lost_reply() {
    let rig = SINCH.start().await;
    let vector = r#"{"type":"whatsapp","statuses":[{"message_id":"m1","recipient":"+46700000001","status":"success","state":"delivered"}]}"#;
    for signature in [
        "mG3Kvh5gzX1Jm9wxqfvQ1cra9GpoeYkvXWrchtHb7ZE=",
        "986dcabe1e60cd7d499bdc31a9fbd0d5cadaf46a6879892f5d6adc86d1dbed91",
    ] {
        rig.check_signature(&[(SIGNATURE, signature), NONCE], vector).await;
    }

    let request = rig.lose_reply("a").await.json();
    let callback = request["callback"].as_str().unwrap();
    let reply = json!([{"message_id": "m9", "message": {"type": "text", "body": "Thanks"}}]);
    let post = with(report("m5", "failure", "no_capability"), json!({"notifications": reply}));
    let signature = hex::encode(hmac::<Sha256>(&format!("{post}.nonce-1")));
    assert_eq!(rig.post(callback, &[], &post).await, 401);
    assert_eq!(rig.post(callback, &[(SIGNATURE, &signature), NONCE], &post).await, 200);
    assert_eq!(rig.delivered("a", "failed").await["wa_message_id"], "m5");
    assert!(rig.notices().await.iter().any(|notice| notice["notifications"] == reply));
}

#[tokio::test]
async fn without_signing_each_address_proves_only_its_own_message() {
    let mut world = SINCH.world().await;
    world.set("sessions.main.signed_callbacks", false);
    let rig = SINCH.start_in(world).await;
    let request = rig.lose_reply("a").await.json();
    let (callback, id) = (request["callback"].as_str().unwrap(), rig.world.message("a").await["id"].take());
    let another = callback.replace(id.as_str().unwrap(), &uuid::Uuid::nil().to_string());
    assert_eq!(rig.post(&another, &[], report("m5", "success", "read")).await, 401);
    assert_eq!(rig.post(callback, &[], report("m5", "success", "read")).await, 200);
    rig.delivered("a", "read").await;
}

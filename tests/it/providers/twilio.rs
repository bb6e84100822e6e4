use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::Method;
use serde_json::{Value, json};
use sha1::Sha1;

use super::{
    rig::{Double, MESSAGE_ID, PUBLIC_URL, Rig, SECRET, hmac, not_in_reference},
    samples::{self, MEDIA, Sample, URL, body, holding},
};
use crate::support::{Answer, Call, Request, TOKEN, text, with};

pub static TWILIO: Double = Double {
    provider: "twilio",
    settings: || {
        let templates = json!([{"name": "shipped", "content_sid": "HX0"}, {"name": "shipped", "language": "en-us", "content_sid": "HX1"}]);
        json!({"account_sid": "AC1", "api_key_sid": "SK1", "api_key_secret": TOKEN, "from": "whatsapp:+15550009999", "templates": templates})
    },
    secret_setting: "auth_token",
    answer: |call| {
        let known = [format!("SK1:{TOKEN}"), format!("AC1:{SECRET}")]
            .map(|pair| format!("Basic {}", BASE64_STANDARD.encode(pair)));
        match (call.path.as_str(), call.header("content-type")) {
            _ if !known.iter().any(|basic| call.header("authorization") == Some(basic)) => {
                Answer::json(401, error(20003))
            }
            ("/2010-04-01/Accounts/AC1/Messages.json", Some("application/x-www-form-urlencoded")) => {
                Answer::json(201, json!({"sid": MESSAGE_ID, "status": "queued", "error_code": null}))
            }
            _ => not_in_reference(),
        }
    },
};

pub fn error(code: u32) -> Value {
    json!({"code": code, "message": "no"})
}

pub fn form(call: &Call) -> Value {
    form_urlencoded::parse(&call.body).collect()
}

fn request(sample: &Sample) -> Option<Value> {
    let fields = match (sample.row, sample.variant) {
        ("text", _) | (_, "message") => json!({"Body": "hi"}),
        (kind, "url") if MEDIA.contains(&kind) => json!({"MediaUrl": URL}),
        ("location", "name") => json!({"Body": "Dock", "PersistentAction": "geo:1.5,-122.5"}),
        ("location", _) => json!({"Body": "Dock", "PersistentAction": "geo:1.5,-122.5|1 Quay"}),
        ("template", "body") => json!({"ContentSid": "HX1", "ContentVariables": r#"{"1":"Ada","2":"1042"}"#}),
        ("template", "named") => json!({"ContentSid": "HX1", "ContentVariables": r#"{"who":"Ada"}"#}),
        ("to", "user id") => json!({"Body": "hi", "To": "whatsapp:US.1349"}),
        _ => return None,
    };
    let callback = "https://outbox.example/webhooks/main?outbox_id=<id>#rc=5&rp=all";
    let envelope = json!({"To": "whatsapp:+15550001111", "From": "whatsapp:+15550009999", "StatusCallback": callback});
    Some(with(envelope, fields))
}

#[tokio::test]
async fn each_type_has_its_wire_format_or_is_refused() {
    let rig = TWILIO.start().await;
    rig.check_column(form, request).await;

    let sent = async |body| form(&rig.sent(&body).await.1[0]);
    let german = holding("template", json!({"name": "shipped", "language": {"code": "de"}}));
    assert_eq!(sent(german).await["ContentSid"], "HX0");
    assert_eq!(sent(holding("template", json!({"name": "HX9"}))).await["ContentSid"], "HX9");
    assert_eq!(sent(body("image", json!({"media": {"url": URL, "caption": "a+b & c=é"}}))).await["Body"], "a+b & c=é");

    rig.refuses(&[
        (text(&"x".repeat(1601)), 400, "text"),
        (holding("template", with(samples::template("body"), json!({"name": "unlisted"}))), 501, "template.name"),
        (body("video", json!({"media": {"url": URL, "caption": "Look"}})), 501, "media.caption"),
        (body("document", json!({"media": {"url": URL, "filename": "a.pdf"}})), 501, "media.filename"),
    ])
    .await;
}

#[tokio::test]
async fn replies_are_classed_by_their_code() {
    TWILIO
        .classes(vec![
            (429, error(20429), "throttled"),
            (400, error(63018), "throttled"),
            (401, error(20003), "held"),
            (404, error(20404), "held"),
            (400, error(63007), "held"),
            (400, error(21703), "held"),
            (400, error(90010), "held"),
            (400, error(21211), "failed"),
            (400, error(29999), "failed"),
            (400, error(63012), "unknown"),
            (503, error(20503), "unknown"),
            (201, json!({"status": "queued"}), "unknown"),
        ])
        .await;
}

/// Posts `fields`, which are sorted by name, to `address` with a signature for `signed_address`.
pub async fn post(rig: &Rig, address: &str, signed_address: &str, fields: &[(&str, &str)]) -> u16 {
    let signed = fields.iter().fold(signed_address.to_owned(), |signed, (name, value)| signed + name + value);
    let signature = BASE64_STANDARD.encode(hmac::<Sha1>(&signed));
    let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields.iter().rev()).finish();
    rig.post(address, &[("x-twilio-signature", &signature)], body).await
}

#[tokio::test]
async fn a_signed_status_callback_settles_a_lost_reply() {
    let rig = TWILIO.start().await;
    let request = form(&rig.lose_reply("a").await);
    let (address, _) = request["StatusCallback"].as_str().unwrap().split_once('#').unwrap();
    let (main, bare) = (format!("{PUBLIC_URL}/webhooks/main"), format!("{PUBLIC_URL}/webhooks/bare"));
    let status =
        |status| [("ErrorCode", "63016"), ("MessageSid", "SM5"), ("MessageStatus", status), ("To", "whatsapp:+1")];
    assert_eq!(post(&rig, address, &main, &status("read")).await, 401);
    assert_eq!(post(&rig, &bare, &bare, &status("read")).await, 401);
    assert_eq!(post(&rig, address, address, &status("undelivered")).await, 200);
    assert_eq!(rig.delivered("a", "failed").await["wa_message_id"], "SM5");
    assert_eq!(post(&rig, address, &address.replace(".example", ".example:443"), &status("read")).await, 200);
    rig.delivered("a", "read").await;

    assert_eq!(post(&rig, &main, &main, &[("Body", "Thanks"), ("MessageSid", "SM9")]).await, 200);
    assert_eq!(rig.notices().await, [json!({"Body": "Thanks", "MessageSid": "SM9"})]);
}

#[tokio::test]
async fn a_customers_reply_is_answered_with_an_empty_response() {
    let rig = TWILIO.start().await;
    let signature = BASE64_STANDARD.encode(hmac::<Sha1>(&format!("{PUBLIC_URL}/webhooks/mainBodyThanks")));
    let request = rig.node.anonymous(Method::POST, "/webhooks/main").header("x-twilio-signature", signature);
    let reply = request.body("Body=Thanks").reply().await;
    assert_eq!((reply.status, reply.header("content-type")), (200, Some("text/xml")));
    assert!(reply.text().ends_with("?><Response></Response>"));
}

#[tokio::test]
async fn an_auth_token_and_a_messaging_service_are_enough() {
    let mut world = TWILIO.world().await;
    let settings = json!({"account_sid": "AC1", "auth_token": SECRET, "messaging_service_sid": "MG1"});
    world.session("main", "twilio", settings).set("http.public_url", ());
    let rig = TWILIO.start_in(world).await;
    rig.node.send(&text("hi"), "a").await.expect(200);
    let wanted = json!({"To": "whatsapp:+15550001111", "MessagingServiceSid": "MG1", "Body": "hi"});
    assert_eq!(form(&rig.world.provider.call(1).await), wanted);

    let read = [("MessageSid", MESSAGE_ID), ("MessageStatus", "read")];
    assert_eq!(post(&rig, "/webhooks/main", &rig.node.url("/webhooks/main"), &read).await, 200);
    rig.delivered("a", "read").await;
}

#[tokio::test]
async fn receipts_that_tell_of_a_locked_sender_hold_the_session() {
    for code in ["63051", "63059", "63112"] {
        let mut world = TWILIO.world().await;
        world.provider.answer(|call| async move { Answer::json(201, json!({"sid": format!("SM{}", call.number)})) });
        world.set("worker.retry_min", "5m").set("worker.retry_max", "5m");
        let (rig, main) = (TWILIO.start_in(world).await, format!("{PUBLIC_URL}/webhooks/main"));
        for number in 1..=5 {
            rig.node.send(&text("hi"), None).await.expect(200);
            let sid = format!("SM{number}");
            let fields = [("ErrorCode", code), ("MessageSid", &sid), ("MessageStatus", "undelivered")];
            assert_eq!(post(&rig, &main, &main, &fields).await, 200);
        }
        let sessions = rig.node.get("/api/v1/sessions").await.expect(200);
        assert_eq!((&sessions["data"][1]["session"], &sessions["data"][1]["state"]), (&json!("main"), &json!("held")));
    }
}

#[tokio::test]
async fn people_opt_out_by_receipt_or_by_word_under_a_number_or_a_user_id() {
    let (rig, main) = (Rig::with_stop_word(&TWILIO).await, format!("{PUBLIC_URL}/webhooks/main"));
    rig.sent(&text("an offer")).await;
    for fields in [
        &[("ErrorCode", "63050"), ("MessageSid", MESSAGE_ID), ("MessageStatus", "undelivered")][..],
        &[("Body", "stop offers"), ("From", "whatsapp:US.1"), ("MessageSid", "SM2")],
        &[("Body", "row-7"), ("ExternalUserId", "whatsapp:US.2"), ("ListTitle", "Stop offers"), ("MessageSid", "SM3")],
    ] {
        assert_eq!(post(&rig, &main, &main, fields).await, 200);
    }
    assert_eq!(rig.opted_out().await, ["+15550001111", "US.1", "US.2"]);
}

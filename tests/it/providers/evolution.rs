use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    rig::{Double, MESSAGE_ID, SECRET, hmac},
    samples::{self, GROUP, MEDIA, Sample, URL, body},
};
use crate::support::{Answer, Call, TOKEN, text, with};

pub static EVOLUTION: Double = Double {
    provider: "evolution",
    settings: || json!({"instance": "My shop", "token": TOKEN}),
    secret_setting: "webhook_secret",
    answer: |call| match call.path.strip_prefix("/message/send").and_then(|rest| rest.strip_suffix("/My%20shop")) {
        None => Answer::json(404, error(json!(["Cannot POST"]))),
        Some(_) if call.header("apikey") != Some(TOKEN) => Answer::json(401, error(json!("Unauthorized"))),
        Some(_) => Answer::json(201, json!({"key": {"id": MESSAGE_ID, "fromMe": true}, "status": "PENDING"})),
    },
};

const JID: &str = "15550001111@s.whatsapp.net";

fn error(message: Value) -> Value {
    json!({"error": "Error", "response": {"message": message}})
}

/// The request, with its route.
fn routed(call: &Call) -> Value {
    with(call.json(), json!({"route": call.path.split('/').nth(2)}))
}

fn request(sample: &Sample) -> Option<Value> {
    let card = json!({"fullName": "Ada King", "phoneNumber": "+15550002222", "wuid": "15550002222"});
    let place = json!({"latitude": 1.5, "longitude": -122.5, "name": "Dock", "address": ""});
    let (route, fields) = match (sample.row, sample.variant) {
        ("text", _) => ("sendText", json!({"text": "hi", "linkPreview": true})),
        (_, "message") => ("sendText", json!({"text": "hi"})),
        ("replyTo", _) => ("sendText", json!({"text": "hi", "quoted": {"key": {"id": "m0"}}})),
        ("to", "group") => ("sendText", json!({"text": "hi", "number": format!("{GROUP}@g.us")})),
        ("to", "lid") => ("sendText", json!({"text": "hi", "number": "987@lid"})),
        ("location", "name") => ("sendLocation", place),
        ("location", _) => ("sendLocation", with(place, json!({"address": "1 Quay"}))),
        ("contacts", "several") => ("sendContact", json!({"contact": [card, card]})),
        ("contact" | "contacts", _) => ("sendContact", json!({"contact": [card]})),
        ("poll", _) => ("sendPoll", json!({"name": "Lunch?", "values": ["yes", "no"], "selectableCount": 1})),
        ("sticker", "url") => ("sendSticker", json!({"sticker": URL})),
        ("sticker", "data") => ("sendSticker", json!({"sticker": samples::base64("sticker")})),
        (kind, source @ ("url" | "data")) if MEDIA.contains(&kind) => {
            let (mut fields, name) = match source {
                "url" => (json!({"media": URL}), "file.bin"),
                _ => (json!({"media": samples::base64(kind), "mimetype": samples::file(kind).0}), "file.pdf"),
            };
            if kind == "document" {
                fields["fileName"] = name.into();
            }
            ("sendMedia", with(fields, json!({"mediatype": kind})))
        }
        ("reaction", _) => {
            let key = json!({"id": "m0", "remoteJid": JID, "fromMe": false});
            return Some(json!({"route": "sendReaction", "key": key, "reaction": "👍"}));
        }
        _ => return None,
    };
    Some(with(json!({"route": route, "number": JID}), fields))
}

#[tokio::test]
async fn each_type_has_its_wire_format_or_is_refused() {
    let rig = EVOLUTION.start().await;
    rig.check_column(routed, request).await;
    for (media, name) in [
        (json!({"url": "https://example.com/May%20bill.pdf?key=1"}), "May bill.pdf"),
        (json!({"data": samples::base64("document"), "filename": "Bill 12.5"}), "Bill 12.5.pdf"),
        (json!({"url": URL, "filename": "plan.dwg"}), "plan.dwg"),
    ] {
        assert_eq!(rig.wire(&body("document", json!({"media": media}))).await["fileName"], name);
    }
    let contact = json!({"contact": {"name": "Ada", "phone": "+15550002222"}, "replyTo": "m0"});
    rig.refuses(&[
        (body("contact", contact), 501, "replyTo"),
        (body("audio", json!({"media": {"url": URL, "caption": "Listen"}})), 501, "media.caption"),
        (body("poll", json!({"name": "?", "options": ["a", "a"]})), 400, "options[1]"),
        (body("poll", json!({"name": "?", "options": ["a", "b"], "pollHideVotes": true})), 501, "pollHideVotes"),
    ])
    .await;
}

#[tokio::test]
async fn only_an_error_that_is_known_to_come_before_the_send_proves_anything() {
    let not_loaded = |name| error(json!(format!("Cannot read properties of undefined (reading '{name}')")));
    EVOLUTION
        .classes(vec![
            (404, error(json!(["The \"x\" instance does not exist"])), "held"),
            (401, error(json!("Unauthorized")), "held"),
            (503, json!({"code": "LICENSE_REQUIRED"}), "held"),
            (500, error(json!("Connection Closed")), "held"),
            (500, not_loaded("onWhatsApp"), "held"),
            (400, error(json!([["instance requires property \"textMessage\""]])), "held"),
            (400, error(json!([["instance requires property \"text\""]])), "failed"),
            (400, error(json!([{"exists": false, "jid": JID}])), "failed"),
            (400, error(json!(["Text is required"])), "failed"),
            (500, error(json!(["AxiosError: Request failed with status code 404"])), "failed"),
            (500, error(json!(["AxiosError: timeout exceeded"])), "retry"),
            (400, error(json!(["Error: Connection Closed"])), "unknown"),
            (400, error(json!(["PrismaClientKnownRequestError: \nText is required"])), "unknown"),
            (400, json!(null), "unknown"),
            (500, not_loaded("key"), "unknown"),
            (201, json!({"message": "(#131030) not allowed", "code": 131030}), "unknown"),
        ])
        .await;
}

#[tokio::test]
async fn a_post_proves_itself_by_the_secret_and_neither_that_nor_the_token_is_kept() {
    let rig = EVOLUTION.start().await;
    rig.node.send(&text("hi"), "a").await.expect(200);
    let ack = |id: &str, status: &str, from_me: bool| {
        let data = json!({"keyId": id, "messageId": "row", "remoteJid": "9@lid", "fromMe": from_me, "status": status});
        let destination = format!("https://outbox.example/webhooks/main?secret={SECRET}");
        json!({"event": "messages.update", "instance": "My shop", "data": data, "apikey": "own-token", "destination": destination})
    };
    let jwt = |claims: &str| format!("Bearer a.{claims}.{}", BASE64_URL_SAFE_NO_PAD.encode(hmac::<Sha256>("a.b")));
    let read = ack(MESSAGE_ID, "READ", true);
    assert_eq!(rig.post("/webhooks/main?secret=wrong/messages-update", &[], &read).await, 401);
    assert_eq!(rig.post("/webhooks/main", &[("authorization", &jwt("c"))], &read).await, 401);

    let header = [("x-webhook-secret", SECRET)];
    assert_eq!(rig.post("/webhooks/main", &header, ack(MESSAGE_ID, "READ", false)).await, 200);
    assert_eq!(rig.post("/webhooks/main", &header, r#"{"apikey": "own-token", "broken"#).await, 200);
    assert_eq!(rig.post("/webhooks/main", &header, ack("typed on the phone", "READ", true)).await, 200);
    for (address, headers, status, delivery) in [
        (format!("/webhooks/main/{SECRET}/messages-update"), vec![], "SERVER_ACK", "sent"),
        (format!("/webhooks/main?secret={SECRET}/messages-update"), vec![], "DELIVERY_ACK", "delivered"),
        ("/webhooks/main".into(), vec![("authorization", &*jwt("b"))], "READ", "read"),
    ] {
        assert_eq!(rig.post(&address, &headers, ack(MESSAGE_ID, status, true)).await, 200);
        rig.delivered("a", delivery).await;
    }
    let kept = "SELECT e::text AS row FROM wa_outbox.events e UNION ALL SELECT r::text FROM wa_outbox.early_receipts r";
    let kept = Value::from(rig.world.rows(kept).await).to_string();
    assert!(kept.contains("typed on the phone") && !kept.contains("own-token") && !kept.contains(SECRET), "{kept}");
}

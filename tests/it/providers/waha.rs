use serde_json::{Value, json};
use sha2::Sha512;

use super::{
    rig::{Double, MESSAGE_ID, Rig, hmac},
    samples::{self, GROUP, MEDIA, Sample, URL, VCARD, body, holding},
};
use crate::support::{Answer, Call, TOKEN, text, with};

pub static WAHA: Double = Double {
    provider: "waha",
    settings: || json!({"remote_session": "default", "token": TOKEN}),
    secret_setting: "webhook_secret",
    answer: |call| match (call.method.as_str(), call.path.starts_with("/api/send")) {
        _ if call.header("x-api-key") != Some(TOKEN) => Answer::json(401, json!({"message": "Unauthorized"})),
        ("POST", true) => Answer::json(201, json!({"key": {"id": MESSAGE_ID}, "status": "PENDING"})),
        ("PUT", _) if call.path == "/api/reaction" => Answer::json(200, json!({"key": {"id": MESSAGE_ID}})),
        _ => Answer::json(404, json!({"message": "Cannot POST"})),
    },
};

/// The request, with its route. Of a vCard that was written here, only the name.
fn routed(call: &Call) -> Value {
    let mut request = with(call.json(), json!({"route": call.path.strip_prefix("/api/")}));
    for card in request.get_mut("contacts").and_then(Value::as_array_mut).into_iter().flatten() {
        if card["vcard"].as_str().is_some_and(|text| text.contains("\r\nFN:Ada King\r\n")) {
            card["vcard"] = VCARD.into();
        }
    }
    request
}

fn request(sample: &Sample) -> Option<Value> {
    let card = json!({"vcard": VCARD});
    let (route, fields) = match (sample.row, sample.variant) {
        ("text", _) => ("sendText", json!({"text": "hi", "linkPreview": true})),
        (_, "message") => ("sendText", json!({"text": "hi"})),
        ("replyTo", _) => ("sendText", json!({"text": "hi", "reply_to": "true_15550001111@c.us_m0"})),
        ("to", "group") => ("sendText", json!({"text": "hi", "chatId": format!("{GROUP}@g.us")})),
        ("to", "lid") => ("sendText", json!({"text": "hi", "chatId": "987@lid"})),
        ("location", "name") => ("sendLocation", json!({"latitude": 1.5, "longitude": -122.5, "title": "Dock"})),
        ("contact", "phone") => {
            let card = json!({"fullName": "Ada King", "phoneNumber": "+15550002222", "whatsappId": "15550002222"});
            ("sendContactVcard", json!({"contacts": [card]}))
        }
        ("contacts", "several") => ("sendContactVcard", json!({"contacts": [card, card]})),
        ("contact" | "contacts", _) => ("sendContactVcard", json!({"contacts": [card]})),
        ("poll", _) => {
            ("sendPoll", json!({"poll": {"name": "Lunch?", "options": ["yes", "no"], "multipleAnswers": false}}))
        }
        ("list" | "interactive list", _) => {
            let sections =
                json!([{"title": "Today", "rows": [{"rowId": "am", "title": "Morning", "description": "9 to 12"}]}]);
            (
                "sendList",
                json!({"message": {"title": "Slots", "description": "Well?", "button": "Slots", "sections": sections}}),
            )
        }
        (kind, source @ ("url" | "data")) if MEDIA.contains(&kind) && kind != "sticker" => {
            let (route, guessed, more) = match kind {
                "image" => ("sendImage", "image/jpeg", json!({})),
                "video" => ("sendVideo", "video/mp4", json!({"convert": false})),
                "audio" => ("sendVoice", "audio/mpeg", json!({"convert": true})),
                _ => ("sendFile", "application/octet-stream", json!({})),
            };
            let file = match source {
                "url" => json!({"url": URL, "mimetype": guessed}),
                _ => json!({"data": samples::base64(kind), "mimetype": samples::file(kind).0}),
            };
            (route, with(json!({"file": file}), more))
        }
        ("reaction", _) => {
            let id = "true_15550001111@c.us_m0";
            return Some(json!({"route": "reaction", "session": "default", "messageId": id, "reaction": "👍"}));
        }
        _ => return None,
    };
    Some(with(json!({"route": route, "session": "default", "chatId": "15550001111@c.us"}), fields))
}

#[tokio::test]
async fn each_type_has_its_wire_format_or_is_refused() {
    let rig = WAHA.start().await;
    rig.check_column(routed, request).await;
    let bill = body("document", json!({"media": {"url": "https://example.com/bill.PDF?key=1"}}));
    assert_eq!(rig.wire(&bill).await["file"]["mimetype"], "application/pdf");
    let two_of_three = body("poll", json!({"name": "?", "options": ["a", "b", "c"], "selectableCount": 2}));
    rig.refuses(&[(two_of_three, 501, "selectableCount")]).await;

    rig.world.provider.always(Answer::raw(200, ""));
    let reaction = holding("reaction", json!({"message_id": "false_9@lid_C1", "emoji": "👍"}));
    assert_eq!(rig.node.send(&reaction, None).await.expect(200)["status"], "sent");
    assert_eq!(rig.world.provider.calls().last().unwrap().json()["messageId"], "false_9@lid_C1");
}

fn exception(exception: Value) -> Value {
    json!({"statusCode": 500, "exception": exception, "request": {"body": {"text": "my diagnosis: no LID found for me"}}})
}

#[tokio::test]
async fn a_500_is_in_doubt_unless_its_exception_is_known() {
    WAHA.classes(vec![
        (403, json!({"message": "Forbidden"}), "held"),
        (422, json!({"error": "Session status is not as expected. Try again", "status": "STARTING"}), "held"),
        (422, json!({"error": "Session \"x\" does not exist"}), "held"),
        (501, json!({"message": "The method is not implemented by 'WEBJS' engine"}), "failed"),
        (422, json!({"message": "The feature is available only in Plus version"}), "failed"),
        (500, exception(json!({"message": "2 UNKNOWN", "details": "no LID found for 1555"})), "failed"),
        (500, exception(json!({"details": "server returned error 463"})), "failed"),
        (500, exception(json!({"details": "websocket not connected"})), "unknown"),
        (201, json!({}), "unknown"),
    ])
    .await;
}

pub async fn post(rig: &Rig, event: &str, payload: Value) {
    let event =
        json!({"id": uuid::Uuid::now_v7(), "event": event, "session": "default", "payload": payload}).to_string();
    assert_eq!(
        rig.post("/webhooks/main", &[("x-webhook-hmac", &hex::encode(hmac::<Sha512>(&event)))], &event).await,
        200
    );
}

#[tokio::test]
async fn each_engines_id_meets_its_acks_and_an_echo_of_the_text_is_not_kept() {
    let rig = WAHA.start().await;
    for (id, answer, ack, delivery) in [
        ("A1", json!({"key": {"id": "A1"}}), 2, "delivered"),
        ("B2", json!({"id": "true_15550001111@c.us_B2"}), 3, "read"),
        ("C3", json!({"id": {"id": "C3", "remote": "15550001111@c.us"}}), -1, "failed"),
    ] {
        rig.world.provider.always(Answer::json(201, answer));
        assert_eq!(rig.node.send(&text("hi"), id).await.expect(200)["waMessageId"], id);
        post(&rig, "message.ack", json!({"id": format!("false_9@lid_{id}"), "fromMe": false, "ack": 4})).await;
        post(&rig, "message.ack", json!({"id": format!("true_9@lid_{id}"), "fromMe": true, "ack": ack})).await;
        rig.delivered(id, delivery).await;
    }
    let body = json!({"event": "session.status", "session": "default", "id": "m1"}).to_string();
    rig.check_signature(&[("x-webhook-hmac", &hex::encode(hmac::<Sha512>(&body)))], &body).await;

    rig.world.provider.always(Answer::json(500, exception(json!({"message": "Timed out", "stack": "my diagnosis"}))));
    assert_eq!(rig.node.send(&text("hi"), "echoed").await.expect(200)["status"], "unknown");
    assert_eq!(rig.world.message("echoed").await["error_message"], "Timed out");
}

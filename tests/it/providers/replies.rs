//! Each provider's shapes of a customer's message come out in one form.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};
use sha2::{Sha256, Sha512};

use super::{
    chirp::CHIRP,
    cloud::CLOUD,
    dialog360::DIALOG360,
    evolution::EVOLUTION,
    gateway::GATEWAY,
    onprem::ONPREM,
    rig::{Double, MESSAGE_ID, PUBLIC_URL, Rig, SECRET, hmac},
    sinch::SINCH,
    sinch_conversation::CONVERSATION,
    twilio::{self, TWILIO},
    twilio_sms::SMS,
    waha::{self, WAHA},
};
use crate::support::{meta_signature, meta_webhook, text, with};

pub const DIGITS: &str = "15550001111";
const JID: &str = "15550001111@s.whatsapp.net";

/// Stores replies, and has sent the customer one message.
pub async fn listening(double: &'static Double) -> Rig {
    let mut world = double.world().await;
    world.set("sessions.main.replies", true);
    let rig = double.start_in(world).await;
    rig.sent(&text("Well?")).await;
    rig
}

/// Oldest first.
pub async fn stored(rig: &Rig) -> Vec<Value> {
    let mut page = rig.node.get("/api/v1/replies").await.expect(200);
    page["data"].as_array_mut().unwrap().drain(..).rev().collect()
}

/// Posts a message in the provider's envelope. `content` has the members that differ from one message to the next.
pub async fn write(rig: &Rig, provider: &str, content: Value) {
    let (id, secret) = (uuid::Uuid::now_v7().simple().to_string(), ("x-webhook-secret", SECRET.to_owned()));
    let meta = || {
        let message = with(json!({"id": id, "from": DIGITS}), content.clone());
        json!({"contacts": [{"wa_id": DIGITS, "profile": {"name": "Ada"}}], "messages": [message]})
    };
    let (body, (header, proof)) = match provider {
        "cloud" => {
            let body = meta_webhook("1000", meta());
            (body.clone(), ("x-hub-signature-256", meta_signature(SECRET, body.to_string().as_bytes())))
        }
        "360dialog" => (meta_webhook("1000", meta()), secret),
        "onprem" => (meta(), secret),
        "chirp" => {
            let message = with(json!({"id": id, "from": format!("+{DIGITS}")}), content);
            (json!({"event": "messages.whatsapp.received", "data": {"message": message}}), secret)
        }
        "sinch" => (json!({"notifications": [with(json!({"message_id": id, "from": DIGITS}), content)]}), secret),
        "sinch-conversation" => {
            let from = json!({"channel": "WHATSAPP", "identity": DIGITS});
            let body = json!({"message": with(json!({"id": id, "channel_identity": from}), content)});
            let signature = BASE64_STANDARD.encode(hmac::<Sha256>(&format!("{body}..")));
            (body, ("x-sinch-webhook-signature", signature))
        }
        "gateway" => {
            let event = content["event"].as_str().unwrap_or("message").to_owned();
            let payload = with(json!({"waMessageId": id, "chatJid": JID, "pushName": "Ada"}), content);
            let body = json!({"id": id, "event": event, "payload": payload});
            (body.clone(), ("x-webhook-hmac", hex::encode(hmac::<Sha512>(&body.to_string()))))
        }
        "evolution" => {
            let key = json!({"id": id, "remoteJid": "9@lid", "remoteJidAlt": JID, "fromMe": false});
            (json!({"event": "messages.upsert", "data": with(json!({"key": key, "pushName": "Ada"}), content)}), secret)
        }
        "waha" => {
            let event = content["event"].as_str().unwrap_or("message").to_owned();
            let message = json!({"id": format!("false_{DIGITS}@c.us_{id}"), "from": format!("{DIGITS}@c.us")});
            return waha::post(rig, &event, with(message, content)).await;
        }
        _ => {
            let from = format!("{}+{DIGITS}", if provider == "twilio" { "whatsapp:" } else { "" });
            let form = with(json!({"MessageSid": id, "From": from, "SmsStatus": "received"}), content);
            let mut fields: Vec<_> =
                form.as_object().unwrap().iter().map(|(name, value)| (&**name, value.as_str().unwrap())).collect();
            fields.sort_unstable();
            let main = format!("{PUBLIC_URL}/webhooks/main");
            return assert_eq!(twilio::post(rig, &main, &main, &fields).await, 200);
        }
    };
    assert_eq!(rig.post("/webhooks/main", &[(header, &proof)], body).await, 200);
}

/// Each case is a message, and what is stored of it: the type, then whatever it has of a text, a button's id, a file's
/// type, a latitude, and a quote of our message. Nothing is stored of one whose words are empty.
async fn check(double: &'static Double, name: Option<&str>, cases: Vec<(Value, &str)>) {
    let rig = listening(double).await;
    for (content, _) in &cases {
        write(&rig, double.provider, content.clone()).await;
    }
    let replies = stored(&rig).await;
    let words = |reply: &Value| {
        assert_eq!(reply["from"], format!("+{DIGITS}"), "{reply}");
        let parts = [&reply["type"], &reply["text"], &reply["buttonId"], &reply["media"]["mimetype"]];
        let mut words: Vec<_> = parts.iter().filter_map(|part| part.as_str().map(str::to_owned)).collect();
        words.extend(reply["location"]["latitude"].as_f64().map(|degrees| degrees.to_string()));
        words.extend((reply["inReplyTo"]["quoted"] == true).then(|| "quoting".to_owned()));
        words.extend((reply["chatJid"] != JID).then(|| format!("in {}", reply["chatJid"].as_str().unwrap())));
        words.join(" ")
    };
    let wanted: Vec<_> = cases.iter().map(|(_, words)| *words).filter(|words| !words.is_empty()).collect();
    assert_eq!(replies.iter().map(words).collect::<Vec<_>>(), wanted);
    assert_eq!(replies[0]["name"].as_str(), name);
}

#[tokio::test]
async fn in_metas_form() {
    let of = |kind: &str, content: Value| json!({"type": kind, kind: content});
    let quoting = |message| with(message, json!({"context": {"id": MESSAGE_ID}}));
    let cases = vec![
        (quoting(of("text", json!({"body": "see you"}))), "text see you quoting"),
        (with(of("text", json!({"body": "look"})), json!({"context": {"forwarded": true}})), "text look"),
        (quoting(of("button", json!({"text": "Confirm", "payload": "y"}))), "button Confirm y quoting"),
        (of("interactive", json!({"list_reply": {"id": "am", "title": "Morning"}})), "button Morning am"),
        (of("interactive", json!({"nfm_reply": {"response_json": "{}"}})), "other"),
        (of("reaction", json!({"message_id": MESSAGE_ID, "emoji": "👍"})), "reaction 👍 quoting"),
        (of("reaction", json!({"message_id": MESSAGE_ID})), "reaction quoting"),
        (of("location", json!({"latitude": 1.5, "longitude": 2})), "location 1.5"),
        (of("image", json!({"id": "7", "mime_type": "image/png", "caption": "mine"})), "image mine image/png"),
        (of("text", json!(7)), "other"),
        (of("location", json!({"latitude": "NaN", "longitude": 2})), "other"),
        (of("system", json!({"body": "changed their identity"})), ""),
        (with(of("text", json!({"body": "all"})), json!({"group_id": "G1"})), "text all in G1@g.us"),
    ];
    let [cloud, dialog360, onprem] =
        [&CLOUD, &DIALOG360, &ONPREM].map(|double| check(double, Some("Ada"), cases.clone()));
    tokio::join!(cloud, dialog360, onprem);
}

#[tokio::test]
async fn at_the_gateway() {
    let tap = json!({"event": "message.interactive_reply", "interactiveReply": {"id": "y", "title": "Yes"}});
    let cases = vec![
        (json!({"type": "text", "body": "see you", "quotedMessageId": MESSAGE_ID}), "text see you quoting"),
        (tap, "button Yes y"),
        (json!({"event": "message.reaction", "reaction": "👍", "targetId": MESSAGE_ID}), "reaction 👍 quoting"),
        (json!({"location": {"latitude": 1.5, "longitude": 2}}), "location 1.5"),
        (
            json!({"hasMedia": true, "media": {"url": "https://f.example/1", "mimetype": "video/mp4"}}),
            "video video/mp4",
        ),
        (json!({"type": "poll", "body": "Lunch?"}), "other"),
        (json!({"chatJid": "1@g.us", "senderJid": JID, "body": "all"}), "text all in 1@g.us"),
        (json!({"body": "ours", "fromMe": true}), ""),
        (json!({"chatJid": "status@broadcast", "senderJid": JID, "body": "my day"}), ""),
    ];
    check(&GATEWAY, Some("Ada"), cases).await;
}

#[tokio::test]
async fn at_chirp_and_both_of_sinchs_apis() {
    let chirp = vec![
        (json!({"type": "text", "text": "see you", "replyTo": MESSAGE_ID}), "text see you quoting"),
        (json!({"type": "image", "media": [{"id": "med_1", "mimeType": "image/png"}]}), "image image/png"),
        (json!({"type": "order"}), "other"),
    ];
    let of = |message: Value| json!({"message": message});
    let sinch = vec![
        (
            with(of(json!({"type": "text", "body": "hi"})), json!({"replying_to": {"message_id": MESSAGE_ID}})),
            "text hi quoting",
        ),
        (of(json!({"type": "button", "text": "Confirm", "payload": "y"})), "button Confirm y"),
        (of(json!({"type": "interactive", "message": {"id": "am", "title": "Morning"}})), "button Morning am"),
        (of(json!({"type": "location", "lat": 1.5, "lng": 2})), "location 1.5"),
        (of(json!({"type": "voice", "url": "https://f.example/1", "mime_type": "audio/ogg"})), "audio audio/ogg"),
        (of(json!({"type": "order", "text": "these"})), "other"),
    ];
    let of = |content: Value| json!({"contact_message": content});
    let conversation = vec![
        (of(json!({"text_message": {"text": "hi"}, "reply_to": {"message_id": MESSAGE_ID}})), "text hi quoting"),
        (
            of(json!({"choice_response_message": {"message_id": MESSAGE_ID, "postback_data": "m1_Yes"}})),
            "button Yes m1_Yes quoting",
        ),
        (of(json!({"location_message": {"coordinates": {"latitude": 1.5, "longitude": 2}}})), "location 1.5"),
        (
            of(json!({"media_card_message": {"url": "https://f.example/1.JPG?k=1", "caption": "mine"}})),
            "image mine image/jpeg",
        ),
        (of(json!({"fallback_message": {}})), "other"),
        (
            with(
                of(json!({"text_message": {"text": "by SMS"}})),
                json!({"channel_identity": {"channel": "SMS", "identity": DIGITS}}),
            ),
            "",
        ),
    ];
    tokio::join!(check(&CHIRP, None, chirp), check(&SINCH, None, sinch), check(&CONVERSATION, None, conversation));
}

#[tokio::test]
async fn at_twilio() {
    let file = json!({"Body": "mine", "MediaUrl0": "https://f.example/1", "MediaContentType0": "application/pdf"});
    let whatsapp = vec![
        (json!({"Body": "hi", "ProfileName": "Ada", "OriginalRepliedMessageSid": MESSAGE_ID}), "text hi quoting"),
        (json!({"Body": "Confirm", "ButtonText": "Confirm", "ButtonPayload": "y"}), "button Confirm y"),
        (json!({"Body": "am", "ListId": "am", "ListTitle": "Morning"}), "button Morning am"),
        (json!({"Body": "", "Latitude": "1.5", "Longitude": "2"}), "location 1.5"),
        (file.clone(), "document mine application/pdf"),
        (json!({"Body": ""}), "other"),
        (json!({"MessageStatus": "scheduled"}), ""),
    ];
    let sms = vec![(json!({"Body": "hi"}), "text hi"), (file, "document mine application/pdf")];
    tokio::join!(check(&TWILIO, Some("Ada"), whatsapp), check(&SMS, None, sms));
}

#[tokio::test]
async fn at_evolution() {
    let of = |message: Value| json!({"message": message});
    let context = json!({"stanzaId": MESSAGE_ID});
    let document =
        json!({"documentMessage": {"mimetype": "application/pdf", "caption": "mine", "contextInfo": context}});
    let native = json!({"body": {"text": "Yes"}, "nativeFlowResponseMessage": {"paramsJson": r#"{"id": "y"}"#}});
    let key = |key: Value| with(of(json!({"conversation": "all"})), json!({"key": key}));
    let cases = vec![
        (with(of(json!({"conversation": "hi"})), json!({"contextInfo": context})), "text hi quoting"),
        (of(json!({"templateButtonReplyMessage": {"selectedId": "y", "selectedDisplayText": "Yes"}})), "button Yes y"),
        (
            of(json!({"listResponseMessage": {"title": "Morning", "singleSelectReply": {"selectedRowId": "am"}}})),
            "button Morning am",
        ),
        (of(json!({"interactiveResponseMessage": native})), "button Yes y"),
        (of(json!({"reactionMessage": {"key": {"id": MESSAGE_ID}, "text": "👍"}})), "reaction 👍 quoting"),
        (of(json!({"locationMessage": {"degreesLatitude": 1.5, "degreesLongitude": 2}})), "location 1.5"),
        (of(json!({"documentWithCaptionMessage": of(document)})), "document mine application/pdf quoting"),
        (of(json!({"contactMessage": {}})), "other"),
        (
            key(json!({"id": "1", "remoteJid": "1@g.us", "participant": "9@lid", "participantAlt": JID})),
            "text all in 1@g.us",
        ),
        (key(json!({"id": "2", "remoteJid": JID, "fromMe": true})), ""),
        (of(json!({"protocolMessage": {"type": "REVOKE"}})), ""),
    ];
    check(&EVOLUTION, Some("Ada"), cases).await;
}

#[tokio::test]
async fn at_waha() {
    let long = format!("true_9@lid_{MESSAGE_ID}");
    let gows = json!({"Info": {"SenderAlt": "15550001111:3@s.whatsapp.net", "PushName": "Ada"}});
    let row = json!({"title": "Morning", "singleSelectReply": {"selectedRowID": "am"}});
    let media = json!({"url": "http://localhost:3000/api/files/1.oga", "mimetype": "audio/ogg"});
    let cases = vec![
        (json!({"from": "9@lid", "body": "hi", "replyTo": {"id": long}, "_data": gows}), "text hi quoting"),
        (json!({"id": "false_9@lid_1", "body": "once", "replyTo": {"id": MESSAGE_ID}}), "text once quoting"),
        (json!({"id": "false_9@lid_1", "body": "once", "event": "message.any"}), ""),
        (json!({"body": "Morning", "_data": {"Message": {"listResponseMessage": row}}}), "button Morning am"),
        (json!({"body": "Yes", "_data": {"selectedButtonId": "y"}}), "button Yes y"),
        (json!({"event": "message.reaction", "reaction": {"text": "👍", "messageId": long}}), "reaction 👍 quoting"),
        (json!({"location": {"latitude": "1.5", "longitude": "2"}}), "location 1.5"),
        (json!({"hasMedia": true, "media": media}), "audio audio/ogg"),
        (json!({"body": "BEGIN:VCARD", "vCards": ["BEGIN:VCARD"]}), "other"),
        (json!({"event": "poll.vote", "vote": {"id": "v", "from": JID}, "poll": {"id": long}}), "other quoting"),
        (json!({"event": "message.any", "body": "ours", "fromMe": true}), ""),
    ];
    check(&WAHA, Some("Ada"), cases).await;
}

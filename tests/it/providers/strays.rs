//! Posts that are not a plain reply to the session at whose address they come.

use reqwest::Method;
use serde_json::{Value, json};
use sha2::Sha512;

use super::{
    evolution::EVOLUTION,
    replies::{listening, stored},
    rig::{MESSAGE_ID, PUBLIC_URL, Rig, SECRET, hmac},
    twilio::{self, TWILIO},
    twilio_sms::SMS,
    waha::{self, WAHA},
};
use crate::{
    platform::tables_with,
    support::{Request, text, until, with},
};

const JID: &str = "15550001111@s.whatsapp.net";

async fn post_as_evolution(rig: &Rig, body: impl ToString) {
    assert_eq!(rig.post("/webhooks/main", &[("x-webhook-secret", SECRET)], body).await, 200);
}

fn upsert(instance: &str, id: &str, message: Value) -> Value {
    let data = json!({"key": {"id": id, "remoteJid": JID}, "message": message});
    json!({"event": "messages.upsert", "instance": instance, "data": data, "apikey": "own-token"})
}

#[tokio::test]
async fn a_post_about_another_number_of_the_server_is_ignored() {
    let rig = Rig::with_stop_word(&EVOLUTION).await;
    post_as_evolution(&rig, upsert("Their shop", "A", json!({"conversation": "Stop offers"}))).await;
    assert_eq!((rig.opted_out().await.len(), rig.notices().await.len()), (0, 0));

    let rig = Rig::with_stop_word(&WAHA).await;
    let payload = json!({"id": "A", "from": JID, "body": "Stop offers"});
    let event = json!({"id": "1", "event": "message", "session": "theirs", "payload": payload}).to_string();
    let signature = hex::encode(hmac::<Sha512>(&event));
    assert_eq!(rig.post("/webhooks/main", &[("x-webhook-hmac", &signature)], &event).await, 200);
    assert_eq!((rig.opted_out().await.len(), rig.notices().await.len()), (0, 0));
}

#[tokio::test]
async fn a_post_that_is_too_deep_is_read_as_far_as_it_can_be_and_a_broken_one_is_logged() {
    let rig = listening(&EVOLUTION).await;
    let nested = |name: &str| format!("{}1{}", format!(r#"{{"{name}": {{"message": "#).repeat(150), "}}".repeat(150));
    let quoting = json!({"extendedTextMessage": {"text": "yes", "contextInfo": "DEEP"}});
    for (id, message, name) in [("A", quoting, "quotedMessage"), ("B", json!("DEEP"), "ephemeralMessage")] {
        post_as_evolution(&rig, upsert("My shop", id, message).to_string().replace(r#""DEEP""#, &nested(name))).await;
    }
    let read: Value = stored(&rig).await.iter().map(|reply| json!([reply["type"], reply["text"]])).collect();
    assert_eq!(read, json!([["text", "yes"], ["other", null]]));
    post_as_evolution(&rig, r#"{"apikey": "own-token", "broken"#).await;
    until("the warning", async || rig.node.log().contains("a post cannot be read")).await;
    assert!(tables_with(&rig.world, "own-token").await.is_empty() && !rig.node.log().contains("own-token"));
}

/// Echoes the message that was sent, and names its recipient by an id alone.
async fn echo(rig: &Rig, provider: &str) {
    if provider == "waha" {
        let id = format!("true_987654321@lid_{MESSAGE_ID}");
        waha::post(rig, "message.any", json!({"id": id, "to": "987654321@lid", "fromMe": true, "body": "our code"}))
            .await;
    } else {
        let key = json!({"id": MESSAGE_ID, "remoteJid": "987654321@lid", "fromMe": true});
        let data = json!({"key": key, "message": {"conversation": "our code"}});
        post_as_evolution(rig, json!({"event": "send.message", "instance": "My shop", "data": data})).await;
    }
}

#[tokio::test]
async fn an_echo_of_our_text_goes_with_keep_bodies_and_in_an_erasure() {
    for double in [&EVOLUTION, &WAHA] {
        let mut rig = double.start().await;
        rig.sent(&text("our code")).await;
        echo(&rig, double.provider).await;
        assert_eq!(rig.notices().await.len(), 1);
        let erase = rig.node.request(Method::POST, "/api/v1/erase").json(&json!({"to": "+15550001111"}));
        assert_eq!(erase.reply().await.expect(200)["notices"], 1);
        echo(&rig, double.provider).await;
        assert_eq!(tables_with(&rig.world, "our code").await, [""; 0]);

        rig.world.sql("DELETE FROM wa_outbox.erased_ids").await;
        echo(&rig, double.provider).await;
        rig.node.stop().await;
        rig.node = rig.world.set("sessions.main.keep_bodies", "100ms").start().await;
        until("the echo to go", async || rig.notices().await == [json!({"bodyDropped": "keep_bodies"})]).await;
    }
}

#[tokio::test]
async fn twilios_two_media_on_one_number_are_told_apart() {
    for has_both in [true, false] {
        let mut world = TWILIO.world().await;
        world.session("sms", "twilio-sms", with((SMS.settings)(), json!({"auth_token": SECRET, "replies": true})));
        world.set("sessions.main.replies", true).set("sessions.bare.from", "+15550007777");
        if !has_both {
            world.set("sessions.sms.from", "+15550008888");
        }
        let rig = TWILIO.start_in(world).await;
        let sms_number = if has_both { "whatsapp:+15550009999" } else { "whatsapp:+15550008888" };
        for (session, sid, words, from, to) in [
            ("sms", "SM1", "Cancel", "whatsapp:+15550000001", sms_number),
            ("main", "SM2", "STOP", "+15550000002", "+15550009999"),
        ] {
            let address = format!("{PUBLIC_URL}/webhooks/{session}");
            let fields = [("Body", words), ("From", from), ("MessageSid", sid), ("To", to)];
            assert_eq!(twilio::post(&rig, &address, &address, &fields).await, 200);
        }
        let heard: Value = stored(&rig).await.iter().map(|reply| json!([reply["session"], reply["text"]])).collect();
        assert_eq!(heard, if has_both { json!([["main", "Cancel"], ["sms", "STOP"]]) } else { json!([]) });
        assert_eq!(rig.opted_out().await, ["+15550000002"]);
        assert_eq!(rig.notices().await.len(), 2);
    }
}

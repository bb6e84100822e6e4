//! Evolution's webhooks. They sign nothing, and carry the instance's token.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use secrecy::SecretString;
use serde_json::Value;
use sha2::Sha256;

use crate::{
    message::{Notice, Posted, Receipt, Signal},
    provider::{
        Webhook, baileys,
        http::scalar,
        inbound::{Envelope, Said, first, is_broadcast},
        webhook::{is_secret, receipts_or, signed, time},
    },
};

pub fn is_authentic(secret: &SecretString, webhook: &Webhook<'_>) -> bool {
    // `byEvents` appends the event's name to the address, even after a query.
    let in_address = webhook.query("secret").unwrap_or_else(|| webhook.subpath().to_owned());
    let before_the_event = in_address.rsplit_once('/').is_some_and(|(offered, _)| is_secret(secret, offered));
    webhook.shows(secret) || before_the_event || has_token(secret, webhook).unwrap_or(false)
}

/// The JWT that a `jwt_key` brings. Its expiry is not looked at, since late retries repeat the first one.
fn has_token(secret: &SecretString, webhook: &Webhook<'_>) -> Option<bool> {
    let (claims, signature) = webhook.header("authorization")?.strip_prefix("Bearer ")?.rsplit_once('.')?;
    Some(signed::<Sha256>(secret, &[claims.as_bytes()], &BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?))
}

pub fn read(mut post: Value) -> Vec<Posted> {
    // The token cannot be taken out of anything else.
    let Some(fields) = post.as_object_mut() else { return Vec::new() };
    // `destination` is our address, which may hold the secret.
    fields.retain(|name, _| !matches!(name.as_str(), "apikey" | "destination"));
    let (event, data) = (post["event"].as_str().unwrap_or_default().to_lowercase().replace('_', "."), &post["data"]);
    let (receipt, reply) = match event.as_str() {
        "messages.update" => (receipt(&post), None),
        "messages.upsert" => (None, reply(data)),
        _ => (None, None),
    };
    let identified = first(&[&data["key"]["id"], &data["keyId"]]).is_string();
    let is_echo = event.starts_with("send.message") || data["key"]["fromMe"] == true;
    receipts_or(receipt, Notice::new(post, identified).with(reply).echo_if(is_echo))
}

fn receipt(post: &Value) -> Option<Receipt> {
    let data = &post["data"];
    let delivery = baileys::delivery(data["status"].as_str()?).filter(|_| data["fromMe"] == true)?;
    // `messageId` is the id of Evolution's own row.
    let receipt = Receipt::new(&scalar(&data["keyId"])?, delivery, post.clone());
    Some(receipt.about(&[&data["remoteJid"]]).because(Some("ack_error".into()), "WhatsApp refused the message"))
}

fn reply(data: &Value) -> Option<Signal> {
    let (key, message) = (&data["key"], baileys::unwrapped(&data["message"]));
    let chat = key["remoteJid"].as_str()?;
    // What is typed on the business's own phone comes too, and so does word of a deletion.
    if key["fromMe"] == true || is_broadcast(chat) || message["protocolMessage"].is_object() {
        return None;
    }
    let (id, seconds) = (scalar(&key["id"]), &data["messageTimestamp"]);
    let file = baileys::file(message)
        .map(|(kind, file)| Said::file(kind, id.clone(), &file["mimetype"], &file["fileName"], &file["caption"]));
    let words = first(&[&message["conversation"], &message["extendedTextMessage"]["text"]]);
    let envelope = Envelope {
        raw: data,
        id,
        names: &["remoteJid", "remoteJidAlt", "senderPn", "participant", "participantAlt"].map(|name| &key[name]),
        name: &data["pushName"],
        group: chat.strip_suffix("@g.us"),
        quotes: scalar(&data["contextInfo"]["stanzaId"]).or_else(|| baileys::quoted(message)),
        // The post's own `date_time` is local time that passes for UTC.
        at: time(first(&[&seconds["low"], seconds])),
    };
    envelope.holding(baileys::gesture(message).or(file).or_else(|| Said::text(words)))
}

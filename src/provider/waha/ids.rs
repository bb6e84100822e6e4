//! WAHA's message ids. The long form is `{fromMe}_{chat}_{id}`, and in a group `_{participant}` follows.
//!
//! The chat may be a number in a send's reply and an `@lid` in its receipts, so ours are kept bare. A customer's is
//! kept long, which is how a quote or a reaction has to name it.

use serde_json::Value;

use crate::{
    message::chat_jids,
    provider::{Acceptance, http::scalar, inbound::first},
};

fn parts(id: &str) -> Option<(&str, &str)> {
    let mut parts = id.strip_prefix("true_").or_else(|| id.strip_prefix("false_"))?.split('_');
    parts.next().zip(parts.next())
}

pub fn chat(id: &str) -> Option<&str> {
    parts(id).map(|(chat, _)| chat)
}

pub fn bare(id: &str) -> &str {
    parts(id).map_or(id, |(_, bare)| bare)
}

/// A bare one is taken for that of our own message in this chat.
pub fn long(id: &str, chat: &str) -> String {
    if parts(id).is_some() { id.to_owned() } else { format!("true_{chat}_{id}") }
}

/// A string, or the browser engine's object.
pub fn read(id: &Value) -> Option<String> {
    scalar(first(&[&id["_serialized"], &id["id"], id]))
}

/// Each engine answers a send in its own way.
pub fn acceptance(reply: &Value) -> Option<Acceptance> {
    let id = scalar(&reply["key"]["id"]).or_else(|| read(&reply["id"]))?;
    let names = chat_jids(&[&reply["key"]["remoteJid"], &reply["id"]["remote"], &chat(&id).into()]);
    Some(Acceptance { names, ..bare(&id).into() })
}

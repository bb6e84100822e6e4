//! What a simulated customer does with a message that they have read.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    account::{new_message_id, template_of},
    posts::{Posts, about_the_number, timestamp},
    templates,
};
use crate::provider::webhook::items;

/// After the message's own receipts.
const ANSWERS_AFTER: Duration = Duration::from_secs(1);

pub struct Customer<'a> {
    /// The id of the number that they write to.
    pub number: &'a str,
    pub digits: &'a str,
    pub posts: &'a Posts,
}

/// Which of a message's buttons or rows.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Choice {
    First,
    Last,
}

impl Customer<'_> {
    /// In WhatsApp itself.
    pub fn stop_offers(&self) {
        let choice = json!({
            "wa_id": self.digits, "category": "marketing_messages", "value": "stop", "timestamp": timestamp(ANSWERS_AFTER),
        });
        self.post("user_preferences", choice);
    }

    pub fn write(&self, words: &str) {
        self.send("text", json!({ "body": words }), None);
    }

    /// Taps a button of the message that `request` sent, or else quotes it with a word.
    pub fn answer(&self, request: &Value, message_id: &str, choice: Choice) {
        let mut taps = taps(request).into_iter();
        let (tap, word) = match choice {
            Choice::First => (taps.next(), "Yes"),
            Choice::Last => (taps.next_back(), "No"),
        };
        let (kind, content) = tap.unwrap_or_else(|| ("text", json!({ "body": word })));
        self.send(kind, content, Some(message_id));
    }

    fn send(&self, kind: &str, content: Value, quoting: Option<&str>) {
        let (id, timestamp) = (new_message_id(), timestamp(ANSWERS_AFTER).to_string());
        let mut message = json!({ "from": self.digits, "id": id, "timestamp": timestamp, "type": kind, kind: content });
        if let Some(quoted) = quoting {
            message["context"] = json!({ "id": quoted });
        }
        self.post("messages", message);
    }

    fn post(&self, field: &str, item: Value) {
        let mut value = about_the_number(self.number, field, vec![item]);
        value["contacts"] = json!([{ "wa_id": self.digits, "profile": { "name": "A simulated customer" } }]);
        self.posts.notify(field, value, ANSWERS_AFTER);
    }
}

/// The type and content of each tap that the message allows.
fn taps(request: &Value) -> Vec<(&'static str, Value)> {
    let action = &request["interactive"]["action"];
    let tap = |kind: &str, chosen: &Value| ("interactive", json!({ "type": kind, kind: chosen }));
    let buttons = items(&action["buttons"]).iter().map(|button| tap("button_reply", &button["reply"]));
    let rows = items(&action["sections"]).iter().flat_map(|section| items(&section["rows"]));
    let quick_replies = quick_replies(request).into_iter().map(|content| ("button", content));
    buttons.chain(rows.map(|row| tap("list_reply", row))).chain(quick_replies).collect()
}

/// Of a template that is not listed, only the payloads that the send gave are known. They serve as titles too.
fn quick_replies(request: &Value) -> Vec<Value> {
    let components = items(&request["template"]["components"]);
    let payload_at = |place: usize| {
        let place_as_text = place.to_string();
        let is_there = |part: &&Value| part["index"] == place || part["index"] == place_as_text;
        components.iter().find(is_there).and_then(|part| part["parameters"][0]["payload"].as_str())
    };
    let name = template_of(request).map_or("", |(name, _)| name);
    let tap = |place| {
        let title = templates::quick_reply(name, place).or(payload_at(place))?;
        Some(json!({ "text": title, "payload": payload_at(place).unwrap_or(title) }))
    };
    // A template has at most ten buttons.
    (0..10).filter_map(tap).collect()
}

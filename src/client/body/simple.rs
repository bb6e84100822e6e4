//! The types that are a few plain fields.

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::set;

/// Plain words. Meta delivers them only within 24 hours of the customer's last message.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Text(pub(super) Value);

impl Text {
    /// The words must not be blank.
    pub fn new(text: impl Into<String>) -> Self {
        Self(json!({"type": "text", "text": text.into()}))
    }

    /// Whether the first link gets a preview.
    pub fn preview_url(self, preview: bool) -> Self {
        Self(set(self.0, "previewUrl", preview))
    }
}

/// A pin on the map.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Location(pub(super) Value);

impl Location {
    /// In degrees.
    pub fn new(latitude: f64, longitude: f64) -> Self {
        Self(json!({"type": "location", "latitude": latitude, "longitude": longitude}))
    }

    /// What the place is called.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self(set(self.0, "name", name.into()))
    }

    /// Shown under the name.
    pub fn address(self, address: impl Into<String>) -> Self {
        Self(set(self.0, "address", address.into()))
    }
}

/// A contact card.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Contact(pub(super) Value);

impl Contact {
    /// The number goes out as it is written.
    pub fn new(name: impl Into<String>, phone: impl Into<String>) -> Self {
        Self(json!({"type": "contact", "contact": {"name": name.into(), "phone": phone.into()}}))
    }

    /// A vCard of version 2.1, 3.0 or 4.0.
    pub fn vcard(text: impl Into<String>) -> Self {
        Self(json!({"type": "contact", "contact": {"vcard": text.into()}}))
    }
}

/// A poll, which WhatsApp's business platform does not carry.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Poll(pub(super) Value);

impl Poll {
    /// With two options or more.
    pub fn new(question: impl Into<String>, options: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let options: Vec<String> = options.into_iter().map(Into::into).collect();
        Self(json!({"type": "poll", "name": question.into(), "options": options}))
    }

    /// How many options a person may choose.
    pub fn selectable_count(self, count: u32) -> Self {
        Self(set(self.0, "selectableCount", count))
    }

    /// When it closes.
    pub fn ends_at(self, time: impl Into<DateTime<Utc>>) -> Self {
        Self(set(self.0, "pollEndTime", time.into().timestamp_millis()))
    }

    /// Whether the voters' names are hidden.
    pub fn hide_votes(self, hide: bool) -> Self {
        Self(set(self.0, "pollHideVotes", hide))
    }
}

/// An emoji on an earlier message.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Reaction(pub(super) Value);

impl Reaction {
    /// `message_id` is the provider's. An empty `emoji` takes the reaction back.
    pub fn new(message_id: impl Into<String>, emoji: impl Into<String>) -> Self {
        Self(json!({"type": "reaction", "reaction": {"message_id": message_id.into(), "emoji": emoji.into()}}))
    }
}

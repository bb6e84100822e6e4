//! The payload of `message.received`.

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::Value;
use uuid::Uuid;

/// A message from a customer, in one format for all providers. `GET /api/v1/replies` lists the same.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Reply {
    /// Its id in `wa_outbox.replies`.
    pub id: Uuid,
    /// The provider's id, with which a message can [quote it](crate::body::Body::reply_to).
    pub message_id: Option<String>,
    /// The customer's number, unless the provider hides it.
    pub from: Option<String>,
    /// The chat, which a message takes as its recipient.
    pub chat_jid: Option<String>,
    /// The name in the customer's profile.
    pub name: Option<String>,
    /// What they sent.
    #[serde(rename = "type")]
    pub kind: ReplyKind,
    /// What they typed or saw: the words, the button's title, the emoji or the caption.
    pub text: Option<String>,
    /// The id of the button or row that they tapped.
    pub button_id: Option<String>,
    /// The file that they sent.
    pub media: Option<Attachment>,
    /// The place that they sent.
    pub location: Option<Place>,
    /// The message that it answers.
    pub in_reply_to: Option<InReplyTo>,
    /// When they wrote it.
    #[serde(with = "chrono::serde::ts_milliseconds")]
    pub timestamp: DateTime<Utc>,
}

/// What a customer sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ReplyKind {
    /// Words.
    Text,
    /// A tap on a button or a list.
    Button,
    /// An emoji on a message.
    Reaction,
    /// A pin on the map.
    Location,
    /// A picture.
    Image,
    /// A video.
    Video,
    /// A recording.
    Audio,
    /// Any other file.
    Document,
    /// A sticker.
    Sticker,
    /// Anything else, and the kinds of a later release.
    #[serde(other)]
    Other,
}

/// A customer's file, which stays at the provider.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Attachment {
    /// The route of the API that gives its bytes.
    pub url: Option<String>,
    /// As the customer's phone declared it.
    pub mimetype: Option<String>,
    /// The customer's own name for it, which is no safe path.
    pub filename: Option<String>,
}

/// A place that a customer sent.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct Place {
    /// In degrees.
    pub latitude: f64,
    /// In degrees.
    pub longitude: f64,
    /// What it is called.
    pub name: Option<String>,
    /// Its address.
    pub address: Option<String>,
}

/// The organization's message that a reply answers.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct InReplyTo {
    /// The id that [`enqueue`](crate::enqueue()) gave.
    pub outbox_id: Uuid,
    /// As the app gave it.
    pub idempotency_key: Option<String>,
    /// As the app gave it.
    pub tag: Option<String>,
    /// As the app gave it.
    pub metadata: Option<Value>,
    /// The customer quoted or tapped it. Otherwise it is only the latest that they were sent.
    pub quoted: bool,
}

//! A customer's reply, and a chat.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use utoipa::ToSchema;
use uuid::Uuid;

use super::MessageRecord;

/// After a customer's message, WhatsApp delivers more than templates for this long.
const WINDOW: TimeDelta = TimeDelta::hours(24);

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Reply)]
pub struct ReplyRecord {
    pub id: Uuid,
    pub session: String,
    /// The provider's id of it.
    pub message_id: String,
    /// `+` and digits. Null where the provider hides the number.
    pub from: Option<String>,
    /// The person, or the group in which they wrote.
    pub chat_jid: String,
    /// What the person calls themselves.
    pub name: Option<String>,
    /// `text`, `button`, `reaction`, `location`, `image`, `video`, `audio`, `document`, `sticker` or `other`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The words, the title, the emoji or the caption. Null after `keep_bodies`, like `media` and `location`.
    pub text: Option<String>,
    pub button_id: Option<String>,
    pub media: Option<ReplyFile>,
    pub location: Option<ReplyLocation>,
    /// When it was written, in epoch milliseconds.
    pub timestamp: i64,
    pub in_reply_to: Option<InReplyTo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ReplyFile {
    pub mimetype: Option<String>,
    pub filename: Option<String>,
    /// The path at which this server gives it.
    pub url: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ReplyLocation {
    pub latitude: f64,
    pub longitude: f64,
    pub name: Option<String>,
    pub address: Option<String>,
}

/// The message that a reply answers.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InReplyTo {
    pub outbox_id: Uuid,
    pub idempotency_key: Option<String>,
    pub tag: Option<String>,
    #[schema(value_type = Value)]
    pub metadata: Option<Box<RawValue>>,
    /// False if the reply quotes nothing, and this is merely the latest message that the person was sent.
    pub quoted: bool,
}

super::page!(ReplyPage, ReplyRecord, Uuid);

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ChatWindow {
    pub last_reply_at: Option<DateTime<Utc>>,
    /// 24 hours later. It may be past.
    pub window_ends_at: Option<DateTime<Utc>>,
}

impl ChatWindow {
    pub fn after(last_reply_at: Option<DateTime<Utc>>) -> Self {
        Self { last_reply_at, window_ends_at: last_reply_at.map(|at| at + WINDOW) }
    }
}

/// A message of ours or a reply. The other is null.
#[derive(Serialize, ToSchema)]
pub struct ThreadEntry {
    #[serde(skip)]
    pub id: Uuid,
    /// When it was sent or written; for a message that is not sent, when it is or was due.
    pub at: DateTime<Utc>,
    pub message: Option<MessageRecord>,
    pub reply: Option<ReplyRecord>,
}

super::page!(ThreadPage, ThreadEntry, Uuid);

impl ReplyRecord {
    pub fn written_at(&self) -> DateTime<Utc> {
        DateTime::from_timestamp_millis(self.timestamp).unwrap_or_default()
    }
}

impl From<ReplyRecord> for ThreadEntry {
    fn from(reply: ReplyRecord) -> Self {
        Self { id: reply.id, at: reply.written_at(), message: None, reply: Some(reply) }
    }
}

impl From<MessageRecord> for ThreadEntry {
    fn from(message: MessageRecord) -> Self {
        let at = message.sent_at.or(message.send_at).unwrap_or(message.created_at);
        Self { id: message.outbox_id, at, message: Some(message), reply: None }
    }
}

//! The payload of `message.status`.

use chrono::{DateTime, Utc};
use serde::Deserialize;
use serde_json::Value;
use uuid::Uuid;

/// A message has finished, or a receipt has moved its delivery.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct StatusChange {
    /// The id that [`enqueue`](crate::enqueue()) gave.
    pub outbox_id: Uuid,
    /// What became of it.
    pub status: Outcome,
    /// Why it is [`Outcome::Failed`] or [`Outcome::Unknown`].
    pub error: Option<Failure>,
    /// As the app gave it.
    pub idempotency_key: Option<String>,
    /// As the app gave it.
    pub tag: Option<String>,
    /// As the app gave it.
    pub metadata: Option<Value>,
    /// The recipient, unless it is invalid or erased.
    pub chat_jid: Option<String>,
    /// The provider's id for it, if it has one.
    #[serde(default)]
    pub message_ids: Vec<String>,
    /// The message that it stands in for.
    pub fallback_of: Option<Uuid>,
    /// Its fallback, if that has fired.
    pub fallback_id: Option<Uuid>,
    /// When it changed.
    #[serde(with = "chrono::serde::ts_milliseconds")]
    pub timestamp: DateTime<Utc>,
}

/// What an event says of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// The provider accepted it.
    Sent,
    /// It was refused, undelivered, canceled or expired. [`Failure::code`] says which.
    Failed,
    /// A call may or may not have sent it.
    Unknown,
    /// It has reached the phone.
    Delivered,
    /// The recipient has seen it.
    Read,
    /// The recipient has listened to it.
    Played,
    /// A word of a later release.
    #[serde(other)]
    Other,
}

/// Why a message did not arrive, or may not have.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Failure {
    /// Such as `provider_refused`, `suppressed`, `canceled` or `expired`.
    pub code: String,
    /// The same in words.
    pub message: Option<String>,
    /// The provider's own code.
    pub provider_code: Option<String>,
}

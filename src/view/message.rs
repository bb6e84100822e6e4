//! A message, with its history and its error in plain words.

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::value::RawValue;
use sqlx::{FromRow, types::Json};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{NoRetry, Waiting};
use crate::{
    message::{self, Delivery, ErrorCode, Explanation, Status},
    provider::Kind,
};

#[derive(Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
#[schema(as = Message)]
pub struct MessageRecord {
    pub outbox_id: Uuid,
    #[serde(skip)]
    pub session_id: i32,
    pub session: String,
    pub organization: String,
    pub idempotency_key: Option<String>,
    pub chat_jid: Option<String>,
    /// As it was given, with `dataSha256` in place of a file's bytes. Null if that is over 1 MiB, or in a list
    /// if it was given with more than 16 KiB.
    #[schema(value_type = Value)]
    pub body: Option<Json<Box<RawValue>>>,
    #[schema(value_type = Value)]
    pub metadata: Option<Json<Box<RawValue>>>,
    pub priority: String,
    pub batch: Option<String>,
    /// `marketing` or `transactional`, if the sender said.
    pub purpose: Option<String>,
    pub tag: Option<String>,
    pub cancel_on_reply: bool,
    /// The recipient's own hours, by the clock of `zone`.
    pub hours: Option<String>,
    pub zone: Option<String>,
    /// What is sent instead if it surely does not arrive. Absent in a list.
    #[sqlx(default)]
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Value>)]
    pub fallback: Option<Json<Box<RawValue>>>,
    /// The message that this one stands in for.
    pub fallback_of: Option<Uuid>,
    /// The message that was stored when its fallback fired.
    pub fallback_id: Option<Uuid>,
    pub status: Status,
    pub delivery: Option<Delivery>,
    /// What the provider's receipts said of its price, in the provider's own form.
    #[schema(value_type = Value)]
    pub pricing: Option<Json<Box<RawValue>>>,
    /// Meta has accepted it, but holds it until it has judged the template's quality. A receipt ends that.
    pub held_for_quality: bool,
    pub attempts: i32,
    pub wa_message_id: Option<String>,
    pub error_code: Option<String>,
    pub error_message: Option<String>,
    pub provider_code: Option<String>,
    /// A call may have sent it without our knowing, whatever the last one did, so a retry may make it arrive twice.
    pub in_doubt: bool,
    /// Of its error. Absent in a list, and without an error.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
    /// Why it has not gone yet. Absent in a list, and unless it is queued.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting: Option<Waiting>,
    /// Why a retry would send nothing, although its status allows one. Absent in a list.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub no_retry: Option<NoRetry>,
    pub created_at: DateTime<Utc>,
    pub send_at: Option<DateTime<Utc>>,
    pub expires_at: Option<DateTime<Utc>>,
    pub sent_at: Option<DateTime<Utc>>,
    /// Absent in a list.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<Vec<HistoryEntry>>,
    #[sqlx(default)]
    #[serde(skip)]
    pub provider: Option<String>,
    /// Of its body and metadata, in a list.
    #[sqlx(default)]
    #[serde(skip)]
    pub bytes: i64,
}

/// The end of an attempt or another change of `status`, or a receipt that moved `delivery`.
#[derive(Default, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct HistoryEntry {
    pub at: DateTime<Utc>,
    pub status: Option<Status>,
    pub delivery: Option<Delivery>,
    /// How many attempts had been used by then.
    pub attempt: Option<i32>,
    pub error_code: Option<String>,
    pub error_message: Option<String>,
    pub provider_code: Option<String>,
    /// Of its error. Absent without one.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

/// What a cancel by tag did to one message.
#[derive(Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct CancelResult {
    pub outbox_id: Uuid,
    pub status: Status,
    /// A promise that no call ever sent it. If false, a call may have, but none follows.
    pub canceled: bool,
}

#[derive(Default, Serialize, ToSchema)]
pub struct CanceledTag {
    /// The messages that had not finished, oldest first.
    pub data: Vec<CancelResult>,
    /// How many more there were, past the first 10,000.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub omitted: Option<u64>,
}

#[derive(Default, Serialize, ToSchema)]
pub struct MoveResult {
    pub moved: u64,
    /// Queued messages that stay: an earlier call may have arrived, they are being canceled, or an open transaction has locked them.
    pub skipped: u64,
}

super::page!(MessagePage, MessageRecord, Uuid);

impl MessagePage {
    /// A page ends early at this many bytes of bodies and metadata.
    pub const BYTES: i64 = 4 << 20;

    /// `found` is newest first, and goes on past the page's end if there is another page.
    pub fn of(mut found: Vec<MessageRecord>, limit: u32) -> Self {
        let (mut rows, mut bytes) = (0, 0);
        while rows < found.len().min(limit as usize) && bytes < Self::BYTES {
            bytes += found[rows].bytes;
            rows += 1;
        }
        Self { next: super::cut_page(&mut found, rows as u32, |last| last.outbox_id), data: found }
    }
}

impl MessageRecord {
    /// Adds the history, and explains its errors and the message's own.
    pub fn with_history(self, mut history: Vec<HistoryEntry>) -> Self {
        for entry in &mut history {
            // A receipt has no status of its own.
            let status = entry.status.unwrap_or(Status::Sent);
            entry.explanation = explain(status, false, &entry.error_code, &self.provider, &entry.provider_code);
        }
        history.splice(..0, self.ignored_fields_entry());
        let explanation = explain(self.status, self.in_doubt, &self.error_code, &self.provider, &self.provider_code);
        Self { explanation, history: Some(history), ..self }
    }

    /// Read from the body, so that a message from SQL has it too, and no send pays for a write.
    fn ignored_fields_entry(&self) -> Option<HistoryEntry> {
        let body = serde_json::from_str(self.body.as_ref()?.get()).ok()?;
        Some(HistoryEntry {
            at: self.created_at,
            status: Some(Status::Queued),
            error_code: Some("ignored_fields".into()),
            error_message: Some(message::ignored_notice(&message::ignored_fields(&body))?),
            ..HistoryEntry::default()
        })
    }
}

/// The words for an error as it is stored. `None` if nothing went wrong.
pub fn explain(
    status: Status,
    in_doubt: bool,
    error_code: &Option<String>,
    provider: &Option<String>,
    provider_code: &Option<String>,
) -> Option<Explanation> {
    // A later release may have written a code that this one lacks.
    let by_status = match status {
        Status::Unknown => Some(ErrorCode::Ambiguous),
        Status::Failed => Some(ErrorCode::ProviderRefused),
        Status::Queued | Status::Sending | Status::Sent | Status::Canceled | Status::Expired => None,
    };
    let code = error_code.as_deref().and_then(ErrorCode::parse).or(by_status)?;
    let of_provider = || Kind::named(provider.as_deref()?)?.explain(provider_code.as_deref()?);
    Some(code.explain(status, in_doubt, of_provider()))
}

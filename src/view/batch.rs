//! How a batch is doing.

use chrono::{DateTime, Utc};
use serde::Serialize;
use sqlx::FromRow;
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum BatchState {
    Active,
    Paused,
    /// Nothing is queued or sending. Receipts may still come.
    Done,
}

/// A batch's state, told more closely.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum BatchPhase {
    Scheduled,
    /// For its hours or, where one batch is shown, for its session or template.
    Waiting,
    #[default]
    Sending,
    Paused,
    Canceling,
    /// The rest of it, or all.
    Canceled,
    /// The rest of it, or all.
    Expired,
    /// None of it went out, and some failed.
    Failed,
    Done,
}

#[derive(Debug, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
#[schema(as = Batch)]
pub struct BatchRecord {
    pub batch: String,
    pub state: BatchState,
    #[sqlx(skip)]
    pub phase: BatchPhase,
    /// When its next message is due, while none is.
    pub scheduled_for: Option<DateTime<Utc>>,
    #[serde(skip)]
    pub is_being_canceled: bool,
    #[serde(skip)]
    pub was_canceled: bool,
    /// Why it is paused, or what an active batch waits for.
    pub reason: Option<String>,
    pub total: i64,
    pub queued: i64,
    pub sending: i64,
    /// Accepted by the provider, whatever the receipts said afterwards.
    pub sent: i64,
    pub failed: i64,
    pub unknown: i64,
    pub canceled: i64,
    pub expired: i64,
    /// Read ones too.
    pub delivered: i64,
    pub read: i64,
    pub undelivered: i64,
    /// When it may send, such as `09:00-20:00`.
    #[sqlx(rename = "hours")]
    pub between: Option<String>,
    pub zone: Option<String>,
    pub created_at: DateTime<Utc>,
    /// The largest groups. Absent in a list.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failures: Option<Vec<BatchFailure>>,
    /// Its canceled and expired messages, in such groups. Absent in a list.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub withdrawn: Option<Vec<BatchFailure>>,
    /// The rows that its latest import left out, counted up to 100,000. Absent in a list.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skipped_rows: Option<i64>,
    /// How many messages this request has changed so far. Only in the answer to a cancel, a retry or a new start.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changed: Option<u64>,
    /// What its new hours would lead to. Only in the answer to a change of the hours.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warnings: Option<Vec<String>>,
}

impl BatchRecord {
    pub fn with_phase(self) -> Self {
        let phase = match self.state {
            BatchState::Paused => BatchPhase::Paused,
            BatchState::Active if self.is_being_canceled => BatchPhase::Canceling,
            BatchState::Active if self.scheduled_for.is_some() => BatchPhase::Scheduled,
            BatchState::Active if self.reason.is_some() => BatchPhase::Waiting,
            BatchState::Active => BatchPhase::Sending,
            BatchState::Done if self.canceled == self.total || (self.was_canceled && self.canceled > 0) => {
                BatchPhase::Canceled
            }
            BatchState::Done if self.expired > 0 => BatchPhase::Expired,
            BatchState::Done if self.failed > 0 && self.sent + self.unknown == 0 => BatchPhase::Failed,
            BatchState::Done => BatchPhase::Done,
        };
        Self { phase, ..self }
    }
}

/// Messages that went wrong in the same way.
#[derive(Debug, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct BatchFailure {
    /// `failed`, `undelivered` or `unknown`; among the withdrawn, `canceled` or `expired`.
    pub outcome: String,
    pub count: i64,
    pub error_code: Option<String>,
    pub provider_code: Option<String>,
    /// That of one of them.
    pub error_message: Option<String>,
    #[serde(skip)]
    pub provider: Option<String>,
    /// A call may have sent some of them without our knowing, so a retry may make those arrive twice.
    pub in_doubt: bool,
    /// What happened, in plain words.
    #[sqlx(skip)]
    pub meaning: &'static str,
    /// What to do about it.
    #[sqlx(skip)]
    pub cure: &'static str,
}

super::page!(BatchPage, BatchRecord, String);

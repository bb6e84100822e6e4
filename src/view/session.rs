//! How a session is doing: its state, its backlog, what its messages wait for, and its templates.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::FromRow;
use utoipa::ToSchema;
use uuid::Uuid;

use super::EventId;
use crate::message::Standing;
use crate::message::{Explanation, cure};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum SessionState {
    Active,
    Paused,
    Throttled,
    Held,
}

#[derive(Debug, Clone, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
#[schema(as = Session)]
pub struct SessionReport {
    pub session: String,
    pub organization: String,
    pub provider: String,
    pub state: SessionState,
    /// Whether any process works the queue, for whichever sessions. Without one, only sync sends go out.
    pub worker_alive: bool,
    pub hold: Option<Hold>,
    /// Why the session is held or throttled, in the provider's words.
    pub reason: Option<String>,
    /// Of its hold.
    #[sqlx(skip)]
    pub explanation: Option<Explanation>,
    /// When the next probe may go.
    pub resume_at: Option<DateTime<Utc>>,
    /// Messages that are `queued`, due or not.
    pub backlog: i64,
    pub sending: i64,
    pub unknown: i64,
    /// How long the oldest queued message has been due.
    pub oldest_due_seconds: f64,
    #[schema(value_type = Vec<Object>)]
    pub limits: Value,
    #[sqlx(skip)]
    #[serde(flatten)]
    pub waits: Waits,
    /// Null while its receipts come, and for a session that takes none.
    #[sqlx(skip)]
    pub receipts_stopped: Option<ReceiptsStopped>,
    /// Null until a notice of Meta's has told of its business account.
    #[sqlx(skip)]
    pub account: Option<Account>,
    #[serde(skip)]
    #[sqlx(flatten)]
    pub tally: Tally,
}

/// The provider accepts the session's messages, but no receipt comes for them. That holds nothing.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct ReceiptsStopped {
    /// When the first of them was sent.
    pub since: DateTime<Utc>,
    pub messages: i64,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Account {
    pub limit: Option<AccountLimit>,
    pub standing: Option<AccountStanding>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct AccountLimit {
    /// How many people it may send templates to in a day. Null for no limit.
    pub recipients: Option<i64>,
    pub since: DateTime<Utc>,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct AccountStanding {
    pub standing: Standing,
    /// Meta's words for the cause, or for what is restricted.
    pub detail: Option<String>,
    /// When the last of its restrictions ends.
    pub until: Option<DateTime<Utc>>,
    pub since: DateTime<Utc>,
}

/// How many of a session's messages were `queued`, `sending` or `unknown`, and as of when. The next report can start
/// from it instead of counting the queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq, FromRow)]
pub struct Tally {
    pub session_id: i32,
    /// Not brought up to date from an earlier one.
    pub was_counted: bool,
    pub open: i64,
    pub newest: Option<Uuid>,
    pub last_event: EventId,
}

/// What a session's messages became in one minute.
#[derive(Debug, Clone, Serialize, ToSchema, FromRow)]
pub struct Activity {
    pub session: String,
    pub minute: DateTime<Utc>,
    /// Accepted by the provider.
    pub sent: i64,
    /// Those of `sent` that a receipt has since called `failed`.
    pub undelivered: i64,
    pub failed: i64,
    pub unknown: i64,
}

#[derive(Debug, Clone, Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Waits {
    pub paused_templates: Vec<PausedTemplate>,
    /// Null if no session of its portfolio sets one.
    pub recipient_limit: Option<RecipientAllowance>,
    /// Why its templates cannot be read from Meta, so that their categories may be unknown.
    pub templates_problem: Option<String>,
}

impl Waits {
    pub fn for_templates(&self) -> i64 {
        self.paused_templates.iter().map(|template| template.waiting).sum()
    }

    pub fn for_the_limit(&self) -> i64 {
        self.recipient_limit.as_ref().map_or(0, |limit| limit.waiting)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct PausedTemplate {
    pub name: String,
    /// In lower case, such as `en_us`.
    pub language: String,
    pub since: DateTime<Utc>,
    /// When one of its messages is tried next.
    pub probe_at: Option<DateTime<Utc>>,
    /// The session's messages that wait for it.
    pub waiting: i64,
}

/// The daily limit, which the sessions of a portfolio share.
#[derive(Debug, Clone, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = RecipientLimit)]
pub struct RecipientAllowance {
    pub count: i32,
    pub per: String,
    pub portfolio: Option<String>,
    /// How many new recipients it takes now. The last tenth of `count` is for sync and `high` sends.
    pub left: i32,
    /// The session's messages that wait for it.
    pub waiting: i64,
    /// When the last of them can go, if each is for a new recipient and no others come.
    pub through_at: Option<DateTime<Utc>>,
}

#[derive(Debug, Serialize, ToSchema, FromRow)]
#[schema(as = Template)]
pub struct TemplateRecord {
    pub name: String,
    pub language: String,
    /// Meta's word: `MARKETING`, `UTILITY` or `AUTHENTICATION`.
    pub category: Option<String>,
    /// Meta's word, such as `APPROVED`, `PAUSED` or `DISABLED`.
    #[sqlx(rename = "state")]
    pub status: Option<String>,
    /// As Meta lists them, with their texts. Null while only a notice has told of the template.
    #[schema(value_type = Value)]
    pub components: Option<Value>,
}

/// How the reading of a session's templates has gone.
#[derive(Debug, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct CatalogState {
    /// When they were last read whole.
    pub read_at: Option<DateTime<Utc>>,
    /// Why the last try failed.
    pub problem: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct TemplateList {
    pub data: Vec<TemplateRecord>,
    /// Null for a session without `waba_id`.
    pub catalog: Option<CatalogState>,
}

/// Why a session sends nothing but probes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Hold {
    Throttled,
    Blocked,
    Unreachable,
    Faults,
}

impl Hold {
    pub fn explain(self) -> Explanation {
        const BY_ITSELF: &str = "The session goes on by itself once a try succeeds.";
        let (meaning, cure) = match self {
            Self::Throttled => ("The provider asked for a slower pace.", cure::SLOW_DOWN),
            Self::Blocked => (
                "The provider rejects the credentials or the account.",
                "Mend what the provider names. The session then goes on by itself, and its queued messages keep their place.",
            ),
            Self::Unreachable => ("The provider cannot be reached.", BY_ITSELF),
            Self::Faults => ("Several calls in a row went wrong.", BY_ITSELF),
        };
        Explanation { meaning, cure }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Throttled => "throttled",
            Self::Blocked => "blocked",
            Self::Unreachable => "unreachable",
            Self::Faults => "faults",
        }
    }
}

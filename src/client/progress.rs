//! Reading what became of a message.

use chrono::{DateTime, Utc};
use serde_json::Value;
use sqlx::{PgExecutor, Row, postgres::PgRow};
use uuid::Uuid;

use super::{By, Error, Result};

/// The columns of a [`Progress`], and the rest of the query.
macro_rules! select_progress {
    ($($rest:literal)+) => {
        concat!(
            "SELECT id, session, idempotency_key, tag, metadata, status, delivery, attempts, wa_message_id, error_code,
                error_message, provider_code, created_at, send_at, sent_at, fallback_of, fallback_id ",
            $($rest),+
        )
    };
}
pub(super) use select_progress;

/// How the message with this outbox id stands. `None` if there is none, or `retention` has deleted it.
///
/// The role needs `SELECT` on `wa_outbox.messages`, as it does to enqueue.
pub async fn status(executor: impl PgExecutor<'_>, id: Uuid) -> Result<Option<Progress>> {
    let query = sqlx::query(select_progress!("FROM wa_outbox.messages WHERE id = $1")).bind(id);
    let row = query.fetch_optional(executor).await.map_err(Error::of_statement)?;
    Ok(row.as_ref().map(Progress::read).transpose()?)
}

/// How the messages with a tag, a key or an id stand, oldest first.
///
/// `session` names the organization, and all of its sessions are searched. An unknown session has no messages.
pub async fn find(executor: impl PgExecutor<'_>, session: &str, by: By<'_>) -> Result<Vec<Progress>> {
    macro_rules! query {
        ($condition:literal) => {
            sqlx::query(select_progress!(
                "FROM wa_outbox.messages WHERE organization = wa_outbox.organization_of($1) AND " $condition
                " ORDER BY created_at, id"
            ))
            .bind(session)
        };
    }
    let query = match by {
        By::Tag(tag) => query!("tag = $2").bind(tag.trim_ascii()),
        By::Key(key) => query!("idempotency_key = $2").bind(key),
        By::Id(id) => query!("id = $2").bind(id),
    };
    let rows = query.fetch_all(executor).await.map_err(Error::of_statement)?;
    Ok(rows.iter().map(Progress::read).collect::<sqlx::Result<_>>()?)
}

/// How a stored message stands.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The `outboxId` of the HTTP API and of events.
    pub id: Uuid,
    /// The session that sends it.
    pub session: String,
    /// As the app gave it.
    pub idempotency_key: Option<String>,
    /// As the app gave it.
    pub tag: Option<String>,
    /// As the app gave it.
    pub metadata: Option<Value>,
    /// The outbox's own work on it.
    pub status: Status,
    /// What the provider's receipts said afterwards.
    pub delivery: Option<Delivery>,
    /// The calls that count towards `max_attempts`.
    pub attempts: u32,
    /// The provider's id, once it is sent.
    pub wa_message_id: Option<String>,
    /// Why it is not sent, or still queued, such as `suppressed`.
    pub error_code: Option<String>,
    /// The same in words.
    pub error_message: Option<String>,
    /// The provider's own code for it.
    pub provider_code: Option<String>,
    /// By the database's clock, like the other times.
    pub created_at: DateTime<Utc>,
    /// It is not sent before this time.
    pub send_at: Option<DateTime<Utc>>,
    /// When the provider accepted it.
    pub sent_at: Option<DateTime<Utc>>,
    /// The message that it stands in for.
    pub fallback_of: Option<Uuid>,
    /// Its fallback, once that has fired.
    pub fallback_id: Option<Uuid>,
}

impl Progress {
    pub(super) fn read(row: &PgRow) -> sqlx::Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            session: row.try_get("session")?,
            idempotency_key: row.try_get("idempotency_key")?,
            tag: row.try_get("tag")?,
            metadata: row.try_get("metadata")?,
            status: Status::decode(row.try_get("status")?)?,
            delivery: row.try_get::<Option<&str>, _>("delivery")?.map(Delivery::decode).transpose()?,
            attempts: row.try_get::<i32, _>("attempts")?.unsigned_abs(),
            wa_message_id: row.try_get("wa_message_id")?,
            error_code: row.try_get("error_code")?,
            error_message: row.try_get("error_message")?,
            provider_code: row.try_get("provider_code")?,
            created_at: row.try_get("created_at")?,
            send_at: row.try_get("send_at")?,
            sent_at: row.try_get("sent_at")?,
            fallback_of: row.try_get("fallback_of")?,
            fallback_id: row.try_get("fallback_id")?,
        })
    }
}

/// The outbox's own work on a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It waits for its time, a permit or a retry.
    Queued,
    /// A call to the provider is under way.
    Sending,
    /// The provider accepted it.
    Sent,
    /// It is invalid, was refused for good, or ran out of attempts.
    Failed,
    /// A call may or may not have sent it.
    Unknown,
    /// It was withdrawn on request, and never sent.
    Canceled,
    /// Its time ran out, and it was never sent.
    Expired,
}

impl Status {
    /// Whether it is neither queued nor under way.
    pub fn is_finished(self) -> bool {
        match self {
            Self::Queued | Self::Sending => false,
            Self::Sent | Self::Failed | Self::Unknown | Self::Canceled | Self::Expired => true,
        }
    }

    pub(super) fn decode(word: &str) -> sqlx::Result<Self> {
        Ok(match word {
            "queued" => Self::Queued,
            "sending" => Self::Sending,
            "sent" => Self::Sent,
            "failed" => Self::Failed,
            "unknown" => Self::Unknown,
            "canceled" => Self::Canceled,
            "expired" => Self::Expired,
            _ => return Err(too_new("status", word)),
        })
    }
}

/// What the provider's receipts said. It only moves down this list, so `>= Delivery::Delivered` means that it arrived.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Delivery {
    /// It has left the provider.
    Sent,
    /// The provider accepted it, and then could not deliver it.
    Failed,
    /// It has reached the phone.
    Delivered,
    /// The recipient has seen it.
    Read,
    /// The recipient has listened to it.
    Played,
}

impl Delivery {
    fn decode(word: &str) -> sqlx::Result<Self> {
        Ok(match word {
            "sent" => Self::Sent,
            "failed" => Self::Failed,
            "delivered" => Self::Delivered,
            "read" => Self::Read,
            "played" => Self::Played,
            _ => return Err(too_new("delivery", word)),
        })
    }
}

fn too_new(column: &str, word: &str) -> sqlx::Error {
    sqlx::Error::Decode(format!("the {column} {word:?} needs a later wa-outbox").into())
}

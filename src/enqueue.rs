//! The call for Rust apps. It needs nothing of the server, so it has its own types and its one statement.

use chrono::{DateTime, Utc};
use serde_json::Value;
use sqlx::PgExecutor;
use uuid::Uuid;

/// Queues a message in the caller's transaction: a commit sends it, and a rollback sends nothing.
///
/// ```no_run
/// use serde_json::json;
/// use wa_outbox::Message;
///
/// async fn ship(pool: &sqlx::PgPool, order: i64, phone: &str) -> sqlx::Result<()> {
///     let mut transaction = pool.begin().await?;
///     sqlx::query("UPDATE orders SET shipped = true WHERE id = $1").bind(order).execute(&mut *transaction).await?;
///
///     let message = Message::new("main", json!({"to": phone, "type": "text", "text": "On its way"}))
///         .idempotency_key(format!("order-{order}-shipped"));
///     let enqueued = wa_outbox::enqueue(&mut *transaction, &message).await?;
///     println!("message {} (seen before: {})", enqueued.id, enqueued.replayed);
///
///     transaction.commit().await
/// }
/// ```
///
/// # Errors
///
/// The database refuses an unknown session, a body that is no JSON object, a NUL character, and whatever is past
/// a size limit; as with any failed statement, that aborts the transaction. Any other mistake in the body is no
/// error here: the message becomes `failed`, with `validation_error` or `not_implemented`.
pub async fn enqueue(executor: impl PgExecutor<'_>, message: &Message) -> sqlx::Result<Enqueued> {
    // An app may be deployed before its database is migrated, whose function then takes neither of the two.
    let names_batch_or_purpose = message.batch.is_some() || message.purpose.is_some();
    let mut statement = sqlx::query_as(if names_batch_or_purpose {
        "SELECT id, status, replayed, mismatch FROM wa_outbox.enqueue($1, $2, idempotency_key => $3,
            send_at => $4, expires_at => $5, priority => $6, metadata => $7, batch => $8, purpose => $9)"
    } else {
        "SELECT id, status, replayed, mismatch FROM wa_outbox.enqueue($1, $2,
            idempotency_key => $3, send_at => $4, expires_at => $5, priority => $6, metadata => $7)"
    })
    .bind(&message.session)
    .bind(&message.body)
    .bind(&message.idempotency_key)
    .bind(message.send_at)
    .bind(message.expires_at)
    .bind(message.priority.as_str())
    .bind(&message.metadata);
    if names_batch_or_purpose {
        statement = statement.bind(&message.batch).bind(message.purpose.map(Purpose::as_str));
    }
    let (id, status, replayed, mismatch): (_, String, _, _) = statement.fetch_one(executor).await?;
    Ok(Enqueued { id, status: Status::decode(&status)?, replayed, mismatch })
}

/// What [`enqueue`] queues.
#[derive(Debug, Clone)]
#[must_use]
pub struct Message {
    session: String,
    body: Value,
    idempotency_key: Option<String>,
    send_at: Option<DateTime<Utc>>,
    expires_at: Option<DateTime<Utc>>,
    priority: Priority,
    metadata: Option<Value>,
    batch: Option<String>,
    purpose: Option<Purpose>,
}

impl Message {
    /// `session` is a name from the server's configuration, and `body` has `to`, `type` and that type's fields.
    pub fn new(session: impl Into<String>, body: Value) -> Self {
        Self {
            session: session.into(),
            body,
            idempotency_key: None,
            send_at: None,
            expires_at: None,
            priority: Priority::default(),
            metadata: None,
            batch: None,
            purpose: None,
        }
    }

    /// One key in one organization is one message, however often it is queued. At most 255 characters.
    pub fn idempotency_key(self, key: impl Into<String>) -> Self {
        Self { idempotency_key: Some(key.into()), ..self }
    }

    /// Not before this time: a `chrono::DateTime` or a `SystemTime`.
    pub fn send_at(self, time: impl Into<DateTime<Utc>>) -> Self {
        Self { send_at: Some(time.into()), ..self }
    }

    /// If it is still queued at this time, it becomes `expired`.
    pub fn expires_at(self, time: impl Into<DateTime<Utc>>) -> Self {
        Self { expires_at: Some(time.into()), ..self }
    }

    /// [`Priority::Normal`] unless this is called.
    pub fn priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    /// The app's own data, which comes back in the message's events. At most 4 KiB.
    pub fn metadata(self, metadata: Value) -> Self {
        Self { metadata: Some(metadata), ..self }
    }

    /// Messages that share this name are counted, paused and canceled together. At most 100 characters.
    pub fn batch(self, name: impl Into<String>) -> Self {
        Self { batch: Some(name.into()), ..self }
    }

    /// Without it, the template's category decides. Without either, only a batch's messages are marketing.
    pub fn purpose(self, purpose: Purpose) -> Self {
        Self { purpose: Some(purpose), ..self }
    }
}

/// Whether a message goes to someone who has opted out of marketing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// An offer or a newsletter, which they do not get.
    Marketing,
    /// A receipt, a reminder or a code, which they do.
    Transactional,
}

impl Purpose {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Marketing => "marketing",
            Self::Transactional => "transactional",
        }
    }
}

/// Which of a session's due messages go first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Priority {
    /// For what a person is waiting for, such as a login code.
    High,
    /// The default.
    #[default]
    Normal,
    /// For campaigns.
    Low,
}

impl Priority {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::High => "high",
            Self::Normal => "normal",
            Self::Low => "low",
        }
    }
}

/// The message that [`enqueue`] stored, or found under the key.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Enqueued {
    /// The `outboxId` of the HTTP API and of events.
    pub id: Uuid,
    /// [`Status::Queued`], unless this is a replay.
    pub status: Status,
    /// The key was seen before, so nothing new was stored.
    pub replayed: bool,
    /// The key's first message has another body or session than this one, which is not sent.
    pub mismatch: bool,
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
    fn decode(word: &str) -> sqlx::Result<Self> {
        Ok(match word {
            "queued" => Self::Queued,
            "sending" => Self::Sending,
            "sent" => Self::Sent,
            "failed" => Self::Failed,
            "unknown" => Self::Unknown,
            "canceled" => Self::Canceled,
            "expired" => Self::Expired,
            _ => return Err(sqlx::Error::Decode(format!("the status {word:?} needs a later wa-outbox").into())),
        })
    }
}

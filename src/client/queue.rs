//! Storing messages in the caller's transaction.

use sqlx::PgExecutor;
use uuid::Uuid;

use super::{Error, Message, Result, Status};
use crate::enqueue::Purpose;

/// One call of `wa_outbox.enqueue` for each message, with the first release's arguments and those that are given.
macro_rules! statement {
    ($($later:literal)*) => {
        concat!(
            "SELECT e.id, e.status, e.replayed, e.mismatch
            FROM unnest($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16) WITH ORDINALITY
                AS m (session, body, idempotency_key, send_at, expires_at, priority, metadata, batch, purpose,
                    tag, replace, traceparent, cancel_on_reply, fallback, hours, zone, place),
                wa_outbox.enqueue(m.session, m.body, idempotency_key => m.idempotency_key, send_at => m.send_at,
                    expires_at => m.expires_at, priority => m.priority, metadata => m.metadata",
            $(", ", $later, " => m.", $later,)*
            ") AS e ORDER BY m.place"
        )
    };
}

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
/// [`Message::check`] finds it beforehand. The error converts to [`Error`], which tells the causes apart.
pub async fn enqueue(executor: impl PgExecutor<'_>, message: &Message) -> sqlx::Result<Enqueued> {
    store(executor, std::slice::from_ref(message)).await?.pop().ok_or(sqlx::Error::RowNotFound)
}

/// Queues the messages with one statement, in their order, and gives a result for each.
///
/// Each is treated as by [`enqueue`], so a key that comes twice is a replay the second time.
/// If the database refuses one, it stores none.
pub async fn enqueue_many(executor: impl PgExecutor<'_>, messages: &[Message]) -> Result<Vec<Enqueued>> {
    store(executor, messages).await.map_err(Error::of_statement)
}

async fn store(executor: impl PgExecutor<'_>, messages: &[Message]) -> sqlx::Result<Vec<Enqueued>> {
    let rows: Vec<(Uuid, String, bool, bool)> = sqlx::query_as(oldest_statement_for(messages))
        .bind(column(messages, |message| &message.session))
        .bind(column(messages, |message| &message.body))
        .bind(column(messages, |message| &message.idempotency_key))
        .bind(column(messages, |message| message.send_at))
        .bind(column(messages, |message| message.expires_at))
        .bind(column(messages, |message| message.priority.as_str()))
        .bind(column(messages, |message| &message.metadata))
        .bind(column(messages, |message| &message.batch))
        .bind(column(messages, |message| message.purpose.map(Purpose::as_str)))
        .bind(column(messages, |message| &message.tag))
        .bind(column(messages, |message| message.replace))
        .bind(column(messages, |message| &message.traceparent))
        .bind(column(messages, |message| message.cancel_on_reply.then_some(true)))
        .bind(column(messages, |message| &message.fallback))
        .bind(column(messages, |message| &message.hours))
        .bind(column(messages, |message| &message.zone))
        .fetch_all(executor)
        .await?;
    let read = |(id, status, replayed, mismatch): (_, String, _, _)| {
        Ok(Enqueued { id, status: Status::decode(&status)?, replayed, mismatch })
    };
    rows.into_iter().map(read).collect()
}

fn column<'a, T>(messages: &'a [Message], value: impl Fn(&'a Message) -> T) -> Vec<T> {
    messages.iter().map(value).collect()
}

/// An app may be deployed before its database is migrated, whose function then lacks the later arguments.
fn oldest_statement_for(messages: &[Message]) -> &'static str {
    let needs_the_third_release = |message: &Message| {
        let Message { tag, traceparent, cancel_on_reply, fallback, hours, .. } = message;
        tag.is_some() || traceparent.is_some() || *cancel_on_reply || fallback.is_some() || hours.is_some()
    };
    if messages.iter().any(needs_the_third_release) {
        statement!("batch" "purpose" "tag" "replace" "traceparent" "cancel_on_reply" "fallback" "hours" "zone")
    } else if messages.iter().any(|message| message.batch.is_some() || message.purpose.is_some()) {
        statement!("batch" "purpose")
    } else {
        statement!()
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

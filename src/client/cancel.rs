//! Taking messages back in the caller's transaction.

use sqlx::PgExecutor;
use uuid::Uuid;

use super::{Error, Result, Status};

/// Which of an organization's messages are meant.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum By<'a> {
    /// Those with this [tag](crate::Message::tag).
    Tag(&'a str),
    /// The one with this [idempotency key](crate::Message::idempotency_key).
    Key(&'a str),
    /// The one with this outbox id.
    Id(Uuid),
}

/// What [`cancel`] did with one message.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cancellation {
    /// The message's outbox id.
    pub id: Uuid,
    /// Its status afterwards.
    pub status: Status,
    /// A promise: if the transaction commits, no call ever sent this message.
    pub canceled: bool,
}

/// Cancels messages in the caller's transaction. A rollback leaves them as they were.
///
/// `session` names the organization, and all of its sessions are searched. A tag gives a result for each of its
/// messages that has not finished. A key or an id gives one whatever the status, and another for a fallback that has
/// fired. A message whose call is under way is not `canceled`, but is never tried again.
///
/// The role needs `GRANT EXECUTE ON FUNCTION wa_outbox.cancel`.
pub async fn cancel(executor: impl PgExecutor<'_>, session: &str, by: By<'_>) -> Result<Vec<Cancellation>> {
    let statement = |sql: &'static str| sqlx::query_as::<_, (Uuid, String, bool)>(sql).bind(session);
    let statement = match by {
        By::Tag(tag) => statement("SELECT id, status, canceled FROM wa_outbox.cancel($1, tag => $2)").bind(tag),
        By::Key(key) => {
            statement("SELECT id, status, canceled FROM wa_outbox.cancel($1, idempotency_key => $2)").bind(key)
        }
        By::Id(id) => statement("SELECT id, status, canceled FROM wa_outbox.cancel($1, id => $2)").bind(id),
    };
    let rows = statement.fetch_all(executor).await.map_err(Error::of_statement)?;
    rows.into_iter()
        .map(|(id, status, canceled)| Ok(Cancellation { id, status: Status::decode(&status)?, canceled }))
        .collect()
}

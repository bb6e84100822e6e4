//! What an import asks before it queues.

use serde_json::Value;
use sqlx::{FromRow, query, query_as};

use super::BatchName;
use crate::{
    enqueue::Purpose,
    store::{NewMessage, Result, Store, Time, column},
};

/// What would become of a row if it were queued now.
#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Standing {
    New,
    /// Its key has a message, with the same body.
    Known,
    /// Its key has a message, with another body or session.
    Changed,
    Suppressed,
    /// It is left out for what its recipient has had lately. Only the import decides that.
    Recent,
}

#[derive(FromRow)]
pub struct RowFate {
    pub standing: Standing,
    /// For a new row whose recipient has had the like outside its batch: that message's batch, or the empty name.
    pub lately: Option<String>,
}

/// What counts as the like of a template. Any other message needs the same body.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lately {
    SameTemplate,
    SameBody,
}

/// What decides how fast a batch goes, and what an earlier import left.
#[derive(FromRow)]
pub struct Allowance {
    /// As `session::stored_limits` writes them.
    pub limits: Value,
    /// The daily limit: its count, its span, and how much of it is used.
    pub most_recipients: Option<i32>,
    pub span_seconds: Option<f64>,
    pub recipients: Option<i32>,
    pub is_paused: bool,
    pub hours: Option<String>,
    pub zone: Option<String>,
    pub key_column: Option<String>,
    /// The batch's messages that wait.
    pub queued: i64,
}

impl Store {
    /// The messages are of one session and batch, and each comes with its recipient's JID.
    pub async fn fates(
        &self,
        session_id: i32,
        batch: &BatchName,
        rows: &[(&NewMessage, &str)],
        lately: Lately,
    ) -> Result<Vec<RowFate>> {
        let statement = query_as(include_str!("fates.sql"))
            .bind(session_id)
            .bind(&batch.organization)
            .bind(&batch.name)
            .bind(column(rows, |(message, _)| message.key.as_deref()))
            .bind(column(rows, |(message, _)| message.body.as_str()))
            .bind(column(rows, |(message, _)| message.options.purpose.map(Purpose::as_str)))
            .bind(column(rows, |(_, chat_jid)| *chat_jid))
            .bind(lately == Lately::SameTemplate);
        let mut transaction = self.begin().await?;
        transaction.connection.allow_for(rows.iter().map(|(message, _)| message.body.len()).sum());
        let fates = transaction.connection.all(statement).await?;
        transaction.commit().await.map(|()| fates)
    }

    pub async fn allowance(&self, session_id: i32, batch: &BatchName) -> Result<Allowance> {
        let statement = query_as(
            "SELECT s.limits, p.most AS most_recipients, extract(epoch FROM p.span)::float8 AS span_seconds,
                p.counted AS recipients, b.paused IS TRUE AS is_paused, b.hours, b.zone, b.key_column,
                (SELECT coalesce(sum(messages), 0)::bigint FROM wa_outbox.tallies_of($2, $3) WHERE outcome = 'open') AS queued
            FROM wa_outbox.sessions s
                LEFT JOIN wa_outbox.pools p ON p.id = wa_outbox.pool_of($1, $2)
                LEFT JOIN wa_outbox.batches b ON b.organization = $2 AND b.name = $3
            WHERE s.id = $1",
        );
        self.connection().await?.one(statement.bind(session_id).bind(&batch.organization).bind(&batch.name)).await
    }

    /// The `send_at` of the batch's message that is due first, while that lies ahead.
    pub async fn first_send_at(&self, batch: &BatchName) -> Result<Option<Time>> {
        let statement = query_as(
            "SELECT (SELECT send_at FROM wa_outbox.messages WHERE id = q.message_id AND send_at > now())
            FROM (SELECT message_id FROM wa_outbox.queue
                WHERE batch = wa_outbox.batch_topic($1, $2) AND waits_for IS NULL ORDER BY due_at LIMIT 1) q",
        );
        Ok(self.all(statement.bind(&batch.organization).bind(&batch.name)).await?.pop().and_then(|(at,)| at))
    }

    /// How many of the keys have a message in the batch that is not canceled.
    pub async fn count_in_batch(&self, batch: &BatchName, keys: &[String]) -> Result<u64> {
        let statement = query_as(
            "SELECT count(*) FROM unnest($3::text[]) AS given (key) WHERE (
                SELECT batch = $2 AND status <> 'canceled' FROM wa_outbox.messages
                WHERE idempotency_key = given.key AND organization = $1)",
        );
        let statement = statement.bind(&batch.organization).bind(&batch.name).bind(keys);
        let (count,): (i64,) = self.connection().await?.one(statement).await?;
        Ok(count.unsigned_abs())
    }

    /// `key_column` is empty where the keys come from the recipients.
    pub async fn note_import(&self, batch: &BatchName, key_column: &str) -> Result<()> {
        let statement = query("UPDATE wa_outbox.batches SET key_column = $3 WHERE organization = $1 AND name = $2");
        let mut transaction = self.begin_on_batch(batch).await?;
        transaction.connection.run(statement.bind(&batch.organization).bind(&batch.name).bind(key_column)).await?;
        transaction.commit().await
    }
}

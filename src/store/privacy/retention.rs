//! Finding and deleting what is past `retention`, a small batch at a time and without any gate.

use std::{collections::HashMap, time::Duration};

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::store::{Result, Store, Transaction, column};
use crate::view::EventId;

pub const SWEEP_BATCH: i64 = 500;

/// A message that was created before the cut-off.
#[derive(FromRow)]
pub struct OldMessage {
    pub id: Uuid,
    /// It finished before the cut-off too.
    pub is_due: bool,
    /// It would be due, but this batch of its has not finished.
    pub kept_by_batch: Option<String>,
}

/// An event that was written before the cut-off.
#[derive(FromRow)]
pub struct OldEvent {
    pub seq: EventId,
    /// An app has deleted its message.
    pub is_orphan: bool,
    /// Its message, if that finished before the cut-off.
    pub due_message: Option<Uuid>,
}

/// What `wa_outbox.delete_finished` returns.
#[derive(Default, FromRow)]
pub struct Deletion {
    #[sqlx(try_from = "i32")]
    pub looked_at: usize,
    #[sqlx(try_from = "i32")]
    pub deleted: u32,
    #[sqlx(try_from = "i32")]
    pub refused: u32,
    pub cause: Option<String>,
}

impl Store {
    /// The next few after `after`, by id.
    pub async fn old_messages(&self, retention: Duration, after: Uuid) -> Result<Vec<OldMessage>> {
        let statement = query_as(include_str!("old_messages.sql"));
        self.all(statement.bind(retention.as_secs_f64()).bind(after).bind(SWEEP_BATCH)).await
    }

    /// The organizations that have an old event after the one that `positions` gives for them.
    pub async fn organizations_with_old_events(
        &self,
        retention: Duration,
        positions: &HashMap<String, EventId>,
    ) -> Result<Vec<String>> {
        let statement = query_as(
            r#"SELECT name FROM (
                SELECT name, max(position) AS position FROM (
                    SELECT organization, 0 FROM wa_outbox.sessions
                    UNION ALL SELECT unnest($2::text[]) COLLATE "C", unnest($3::bigint[])) AS known (name, position)
                GROUP BY name) AS organizations
            WHERE (SELECT at FROM wa_outbox.events WHERE organization = name AND seq > position ORDER BY seq LIMIT 1)
                < now() - $1 * interval '1 second'"#,
        )
        .bind(retention.as_secs_f64())
        .bind(column(positions.keys(), String::as_str))
        .bind(column(positions.values(), |position| position.0));
        let names: Vec<(String,)> = self.all(statement).await?;
        Ok(names.into_iter().map(|(name,)| name).collect())
    }

    /// The organization's next few after `after`, up to the first that is not old.
    pub async fn old_events(&self, retention: Duration, organization: &str, after: EventId) -> Result<Vec<OldEvent>> {
        let statement = query_as(
            "SELECT seq, message_id IS NOT NULL AND m.id IS NULL AS is_orphan,
                CASE WHEN m.finished_at < now() - $1 * interval '1 second' THEN m.id END AS due_message
            FROM (
                SELECT seq, message_id, bool_and(at < now() - $1 * interval '1 second') OVER (ORDER BY seq) AS is_old
                FROM wa_outbox.events WHERE organization = $2 AND seq > $3 ORDER BY seq LIMIT $4) e
            LEFT JOIN LATERAL (SELECT id, finished_at FROM wa_outbox.messages WHERE id = e.message_id LIMIT 1) m ON true
            WHERE is_old ORDER BY seq",
        );
        let statement = statement.bind(retention.as_secs_f64()).bind(organization).bind(after).bind(SWEEP_BATCH);
        self.all(statement).await
    }

    /// Deletes the first of these messages, as many as half a second allows, if they are still past `retention`.
    pub async fn delete_finished(&self, retention: Duration, messages: &[Uuid]) -> Result<Deletion> {
        if messages.is_empty() {
            return Ok(Deletion::default());
        }
        let statement = query_as("SELECT * FROM wa_outbox.delete_finished($1, now() - $2 * interval '1 second')");
        let mut transaction = self.begin_after_write_backs().await?;
        // The function survives this, and passes over the row that an app's trigger makes so slow.
        transaction.connection.script("SET LOCAL statement_timeout = '2500ms'").await?;
        let deletion = transaction.connection.one(statement.bind(messages).bind(retention.as_secs_f64())).await?;
        transaction.commit().await.map(|()| deletion)
    }

    /// For the events of messages that an app has deleted.
    pub async fn delete_events(&self, organization: &str, events: &[EventId]) -> Result<()> {
        let statement = query(
            "WITH deleted AS (
                DELETE FROM wa_outbox.events WHERE ctid = ANY (ARRAY(
                    SELECT ctid FROM wa_outbox.events WHERE organization = $1 AND seq = ANY ($2) FOR UPDATE SKIP LOCKED))
                RETURNING message_id, at
            )
            INSERT INTO wa_outbox.just_deleted (hash)
            SELECT uuid_hash_extended(message_id, 0) FROM deleted WHERE at > now() - interval '1 hour' ORDER BY 1
            ON CONFLICT DO NOTHING",
        );
        let mut transaction = self.begin_after_write_backs().await?;
        transaction.connection.run(statement.bind(organization).bind(column(events, |event| event.0))).await?;
        transaction.commit().await
    }

    /// Drops a batch of the notes that no write-back needs any more, and says whether there may be more.
    pub async fn forget_deletions(&self) -> Result<bool> {
        let statement = query(
            "DELETE FROM wa_outbox.just_deleted WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.just_deleted WHERE at < now() - interval '1 hour'
                ORDER BY at LIMIT $1 FOR UPDATE SKIP LOCKED))",
        );
        let mut transaction = self.begin_after_write_backs().await?;
        let deleted = transaction.connection.run(statement.bind(SWEEP_BATCH)).await?;
        transaction.commit().await.map(|()| deleted == SWEEP_BATCH.unsigned_abs())
    }

    /// A write-back stores a message again if nothing shows that the database once had it. So such traces stay until
    /// it is done, however long the database was away.
    async fn begin_after_write_backs(&self) -> Result<Transaction> {
        self.begin_in_era(self.journal.era_check()).await
    }

    /// Deletes a batch of old `provider.event`s, and says whether there may be more.
    pub async fn sweep_notices(&self, retention: Duration) -> Result<bool> {
        let statement = query(
            "DELETE FROM wa_outbox.events WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.events WHERE message_id IS NULL AND at < now() - $1 * interval '1 second'
                ORDER BY at LIMIT $2 FOR UPDATE SKIP LOCKED))",
        );
        let deleted = self.run(statement.bind(retention.as_secs_f64()).bind(SWEEP_BATCH)).await?;
        Ok(deleted == SWEEP_BATCH.unsigned_abs())
    }
}

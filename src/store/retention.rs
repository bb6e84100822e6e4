//! Deleting what is past `retention`, a small batch at a time and without any gate.

use std::time::Duration;

use sqlx::{query, query_as};
use uuid::Uuid;

use super::{Result, Store};

const BATCH: i64 = 500;

impl Store {
    /// Looks at the next messages after `after` that were created before the cut-off, and deletes those that also
    /// finished before it, with their events. Returns how many, and where to go on if there is more.
    pub async fn sweep_messages(&self, retention: Duration, after: Uuid) -> Result<(u64, Option<Uuid>)> {
        let statement = query_as(
            "WITH old AS MATERIALIZED (
                SELECT id FROM wa_outbox.messages
                WHERE id > $2 AND id < (SELECT wa_outbox.id_at(greatest(now() - $1 * interval '1 second', 'epoch')))
                ORDER BY id LIMIT $3
            ), finished AS MATERIALIZED (
                SELECT m.* FROM old, LATERAL (
                    SELECT id, session_id, wa_message_id FROM wa_outbox.messages
                    WHERE id = old.id AND finished_at < now() - $1 * interval '1 second' FOR UPDATE SKIP LOCKED) m
            ), messages AS (
                DELETE FROM wa_outbox.messages WHERE id = ANY (ARRAY(SELECT id FROM finished))
            ), events AS (
                DELETE FROM wa_outbox.events e USING finished m, wa_outbox.history(m.id, m.session_id, m.wa_message_id) h
                WHERE e.organization = ANY (ARRAY[h.organization]) AND e.seq = ANY (ARRAY[h.seq])
            )
            SELECT (SELECT count(*) FROM finished), (SELECT id FROM old ORDER BY id OFFSET $3 - 1 LIMIT 1)",
        );
        let mut transaction = self.begin().await?;
        let statement = statement.bind(retention.as_secs_f64()).bind(after).bind(BATCH);
        let (deleted, next): (i64, _) = transaction.connection.one(statement).await?;
        transaction.commit().await?;
        Ok((deleted.unsigned_abs(), next))
    }

    /// Deletes a batch of old `provider.event`s, and says whether there may be more.
    pub async fn sweep_notices(&self, retention: Duration) -> Result<bool> {
        let statement = query(
            "DELETE FROM wa_outbox.events WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.events WHERE message_id IS NULL AND at < now() - $1 * interval '1 second'
                ORDER BY at LIMIT $2 FOR UPDATE SKIP LOCKED))",
        );
        let mut transaction = self.begin().await?;
        let deleted = transaction.connection.run(statement.bind(retention.as_secs_f64()).bind(BATCH)).await?;
        transaction.commit().await?;
        Ok(deleted == BATCH.unsigned_abs())
    }
}

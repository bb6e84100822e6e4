//! Deleting replies: past `retention`, and in an erasure. A trigger deletes their events.

use std::time::Duration;

use sqlx::{query, query_as};
use uuid::Uuid;

use crate::store::{Erasure, Result, SWEEP_BATCH, Store, Time, Transaction};

impl Store {
    /// Deletes a batch of old replies and of old aliases, and says whether there may be more.
    pub async fn sweep_replies(&self, retention: Duration) -> Result<bool> {
        let statement = query_as(
            "WITH replies AS (
                DELETE FROM wa_outbox.received WHERE ctid = ANY (ARRAY(
                    SELECT ctid FROM wa_outbox.received
                    WHERE id < (SELECT wa_outbox.id_at(greatest(now() - $1 * interval '1 second', 'epoch')))
                    ORDER BY id LIMIT $2 FOR UPDATE SKIP LOCKED))
                RETURNING id
            ), aliases AS (
                DELETE FROM wa_outbox.aliases WHERE ctid = ANY (ARRAY(
                    SELECT ctid FROM wa_outbox.aliases WHERE seen_at < now() - $1 * interval '1 second'
                        -- They go last, since an erasure finds replies by them.
                        AND (SELECT count(*) FROM replies) < $2
                    ORDER BY seen_at LIMIT $2 FOR UPDATE SKIP LOCKED))
                RETURNING id
            )
            SELECT greatest((SELECT count(*) FROM replies), (SELECT count(*) FROM aliases))",
        );
        let (deleted,): (i64,) = self.one(statement.bind(retention.as_secs_f64()).bind(SWEEP_BATCH)).await?;
        Ok(deleted == SWEEP_BATCH)
    }

    /// Deletes some of the person's replies, and returns how many. Only a step that finds none proves the end.
    pub async fn erase_replies(&self, erasure: &Erasure) -> Result<u64> {
        let statement = query_as(include_str!("erase_replies.sql")).bind(&erasure.organization);
        let statement = statement.bind(&erasure.chat_jids).bind(erasure.requested_at).bind(SWEEP_BATCH);
        self.one(statement).await.map(|(erased,): (i64,)| erased.unsigned_abs())
    }
}

impl Transaction {
    /// Rewrites the texts that mention the person, in the replies that came within a stretch of time.
    pub(in crate::store) async fn strike_from_replies(
        &mut self,
        erasure: &Erasure,
        (from, to): (Time, Time),
        struck: impl Fn(&str) -> String,
    ) -> Result<()> {
        let mentions = query_as(
            "SELECT id, text FROM wa_outbox.received
            WHERE id > (SELECT wa_outbox.id_at(greatest($2::timestamptz - interval '5 seconds', 'epoch')))
                AND id < (SELECT wa_outbox.id_at($3::timestamptz + interval '1 millisecond')) AND organization || '' = $1
                AND EXISTS (SELECT FROM unnest($4::text[]) AS digits WHERE strpos(text, digits) > 0)
            ORDER BY id FOR UPDATE",
        );
        let mentions = mentions.bind(&erasure.organization).bind(from).bind(to).bind(erasure.names());
        for (id, text) in self.connection.all::<(Uuid, String)>(mentions).await? {
            let write = query("UPDATE wa_outbox.received SET text = $2 WHERE id = $1");
            self.connection.run(write.bind(id).bind(struck(&text))).await?;
        }
        Ok(())
    }
}

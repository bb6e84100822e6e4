//! The queue's lanes, and rows' ways into and out of them other than a claim.

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use super::{Result, Time, Transaction, column};

/// Each priority has a lane of fresh rows and, after it, a lane of rows that were put back or unparked.
/// Within a lane new rows only appear at the end, so a scan can go on from where the last one stopped.
pub const LANES: usize = 6;

/// A place in a lane.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, FromRow)]
pub struct Mark {
    pub due_at: Time,
    pub seq: i64,
}

impl Mark {
    pub fn at(due_at: Time) -> Self {
        Self { due_at, seq: 0 }
    }
}

/// A row that has entered a lane.
#[derive(FromRow)]
pub struct Waiting {
    pub session_id: i32,
    #[sqlx(try_from = "i16")]
    pub lane: usize,
    #[sqlx(flatten)]
    pub mark: Mark,
}

impl Transaction {
    pub async fn has_due_messages(&mut self, session_id: i32, now: Time) -> Result<bool> {
        let statement = query_as(
            "SELECT EXISTS (SELECT FROM wa_outbox.queue
                WHERE NOT parked AND session_id = $1 AND lane = ANY ('{0,1,2,3,4,5}') AND due_at <= $2)",
        );
        self.connection.one(statement.bind(session_id).bind(now)).await.map(|(due,)| due)
    }

    /// A message returns to the front of its line, but a sync send, which never waited there, by its age.
    pub(super) async fn put_back(&mut self, messages: &[(Uuid, Time)]) -> Result<Vec<Waiting>> {
        if messages.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "INSERT INTO wa_outbox.queue (message_id, line, since, due_at, expires_at, session_id, weight, lane, started)
            SELECT id, wa_outbox.line(session_id, priority, chat_jid, id), coalesce(due_since, created_at), due_at,
                expires_at, session_id, weight, wa_outbox.fresh_lane(priority) + 1, due_since IS NOT NULL
            FROM unnest($1::uuid[], $2::timestamptz[]) AS back (message_id, due_at)
            JOIN wa_outbox.messages ON id = ANY (ARRAY[message_id])
            ORDER BY 3, 1
            RETURNING session_id, lane, due_at, seq",
        )
        .bind(column(messages, |(id, _)| *id))
        .bind(column(messages, |(_, due_at)| *due_at));
        self.connection.all(statement).await
    }

    pub(super) async fn dequeue(&mut self, message_ids: &[Uuid]) -> Result<()> {
        if message_ids.is_empty() {
            return Ok(());
        }
        let statement = query("DELETE FROM wa_outbox.queue WHERE message_id = ANY ($1)");
        self.connection.run(statement.bind(message_ids)).await.map(drop)
    }

    /// Removes those of these rows whose message was deleted or finished by hand.
    pub(super) async fn drop_orphans(&mut self, message_ids: &[Uuid]) -> Result<()> {
        let statement = query_as(
            "DELETE FROM wa_outbox.queue q WHERE message_id = ANY ($1)
                AND (SELECT status FROM wa_outbox.messages WHERE id = q.message_id) IS DISTINCT FROM 'queued'
            RETURNING line",
        );
        let lines: Vec<(i64,)> = self.connection.all(statement.bind(message_ids)).await?;
        self.freed_lines.extend(lines.into_iter().map(|(line,)| line));
        Ok(())
    }
}

//! Topics: the batches and templates whose queued messages wait while they are closed.
//!
//! Closing or opening one writes a single row. The next turn sees it, and `worker::waiting` moves the messages.

use sqlx::query;

use super::{Result, Time, Transaction};

/// Why a batch waits. It waits for as long as either holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BatchWait {
    Paused,
    OutsideHours,
}

impl BatchWait {
    fn as_str(self) -> &'static str {
        match self {
            Self::Paused => "batch_paused",
            Self::OutsideHours => "batch_hours",
        }
    }
}

impl Transaction {
    /// Has the batch's messages wait from `from` on, which may lie ahead, or from now.
    pub async fn close_batch(
        &mut self,
        organization: &str,
        batch: &str,
        reason: BatchWait,
        from: Option<Time>,
    ) -> Result<()> {
        let statement = query(
            "INSERT INTO wa_outbox.topics (topic, reason, organization, name, closed_from)
            VALUES (wa_outbox.batch_topic($1, $2), $3, $1, $2, coalesce($4, now()))
            ON CONFLICT (topic, reason) DO UPDATE SET closed_from = excluded.closed_from",
        );
        self.connection.run(statement.bind(organization).bind(batch).bind(reason.as_str()).bind(from)).await?;
        self.announce().await
    }

    pub async fn open_batch(&mut self, organization: &str, batch: &str, reason: BatchWait) -> Result<()> {
        let statement =
            query("DELETE FROM wa_outbox.topics WHERE topic = wa_outbox.batch_topic($1, $2) AND reason = $3");
        self.connection.run(statement.bind(organization).bind(batch).bind(reason.as_str())).await?;
        self.announce().await
    }

    /// Has the session's messages with this template wait, unless it has been resumed since `as_of`.
    pub async fn pause_template(&mut self, session_id: i32, template: &str, as_of: Time, probe_at: Time) -> Result<()> {
        let statement = query(
            "INSERT INTO wa_outbox.topics AS t (topic, reason, organization, session_id, name, closed_from, probe_at)
            SELECT wa_outbox.template_topic(id, $2), 'template_paused', organization, id, $2, now(), $4
            FROM wa_outbox.sessions WHERE id = $1
            ON CONFLICT (topic, reason) DO UPDATE SET closed_from = now(), probe_at = $4, probe_id = NULL, pauses = 0
            WHERE t.closed_from IS NULL AND t.opened_at < $3",
        );
        self.connection.run(statement.bind(session_id).bind(template).bind(as_of).bind(probe_at)).await?;
        self.announce().await
    }

    /// Lets them go on, unless the template has been paused since `as_of`.
    pub async fn resume_template(&mut self, session_id: i32, template: &str, as_of: Time) -> Result<()> {
        let statement = query(
            "INSERT INTO wa_outbox.topics AS t (topic, reason, organization, session_id, name, opened_at)
            SELECT wa_outbox.template_topic(id, $2), 'template_paused', organization, id, $2, $3
            FROM wa_outbox.sessions WHERE id = $1
            ON CONFLICT (topic, reason) DO UPDATE SET closed_from = NULL, probe_at = NULL, probe_id = NULL,
                opened_at = greatest(t.opened_at, $3)
            WHERE t.closed_from IS NULL OR t.closed_from <= $3",
        );
        self.connection.run(statement.bind(session_id).bind(template).bind(as_of)).await?;
        self.announce().await
    }
}

//! Topics: the batches and templates whose queued messages wait while they are closed.
//!
//! Closing or opening one writes a single row. The next turn sees it, and `chores::waiting` moves the messages.

use std::time::Duration;

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::rules::templates::{Probe, ProbeStep};
use crate::store::{Locking, Result, Store, Time, Transaction};

/// How soon a probe is looked for again while no message can be it.
const NO_PROBE_RETRY: Duration = Duration::from_secs(3);

/// Why a batch waits. It waits for as long as either holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BatchWait {
    Paused,
    OutsideHours,
}

#[derive(FromRow)]
pub struct PausedTemplate {
    pub session_id: i32,
    /// The template's key.
    pub name: String,
    /// The probes that have failed.
    pub pauses: i32,
    /// Its own, and that for messages outside batches.
    topics: [i64; 2],
    probe_id: Option<Uuid>,
    #[sqlx(flatten)]
    probe: Probe,
}

impl PausedTemplate {
    pub fn next_step(&self) -> Option<ProbeStep> {
        self.probe_id.map_or(Some(ProbeStep::Start), |_| self.probe.result())
    }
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
        if self.connection.run(statement.bind(session_id).bind(template).bind(as_of).bind(probe_at)).await? > 0 {
            self.announce().await?;
        }
        Ok(())
    }

    async fn save_probe(&mut self, topic: i64, probe_id: Option<Uuid>, pauses: i32, probe_at: Time) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.topics SET probe_id = $2, pauses = $3, probe_at = $4
            WHERE topic = $1 AND reason = 'template_paused'",
        );
        self.connection.run(statement.bind(topic).bind(probe_id).bind(pauses).bind(probe_at)).await.map(drop)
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

impl Store {
    pub async fn template_probes(&self, receipt_wait: Duration) -> Result<Vec<PausedTemplate>> {
        let statement = query_as(include_str!("template_probes.sql")).bind(receipt_wait.as_secs_f64());
        self.all(statement).await
    }

    /// After a probe that failed, the next waits for `pause`. Returns false if another process has taken the step.
    pub async fn advance_probe(&self, template: &PausedTemplate, step: ProbeStep, pause: Duration) -> Result<bool> {
        let &PausedTemplate { session_id, pauses, topics: topics @ [topic, _], probe_id, .. } = template;
        let (mut transaction, gates, now) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let gate = gates.into_iter().next().unwrap_or_default();
        let statement = query(
            "SELECT FROM wa_outbox.topics
            WHERE topic = $1 AND reason = 'template_paused' AND closed_from IS NOT NULL
                AND pauses = $2 AND probe_id IS NOT DISTINCT FROM $3
            FOR NO KEY UPDATE",
        );
        if transaction.connection.run(statement.bind(topic).bind(pauses).bind(probe_id)).await? == 0 {
            return transaction.rollback().await.map(|()| false);
        }
        match step {
            ProbeStep::Start => {
                let (probe_id, got_further) = transaction.bring_back_probe(&gate, topics).await?;
                let again_at = if got_further { now } else { now + NO_PROBE_RETRY };
                transaction.save_probe(topic, probe_id, pauses, again_at).await?;
            }
            ProbeStep::Failed => transaction.save_probe(topic, None, pauses + 1, now + pause).await?,
            ProbeStep::Passed => transaction.resume_template(session_id, &template.name, now).await?,
        }
        transaction.commit().await.map(|()| true)
    }
}

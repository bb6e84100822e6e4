//! How each session is doing: its state, its backlog and its last hour.

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::Value;
use sqlx::{FromRow, query_as};
use utoipa::ToSchema;

use crate::store::{Hold, Result, Store};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum SessionState {
    Active,
    Paused,
    Throttled,
    Held,
}

#[derive(Debug, Clone, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
#[schema(as = Session)]
pub struct SessionReport {
    pub session: String,
    pub organization: String,
    pub provider: String,
    pub state: SessionState,
    pub hold: Option<Hold>,
    /// Why the session is held or throttled, in the provider's words.
    pub reason: Option<String>,
    /// When the next probe may go.
    pub resume_at: Option<DateTime<Utc>>,
    /// Messages that are `queued`, due or not.
    pub backlog: i64,
    pub sending: i64,
    pub unknown: i64,
    /// How long the oldest queued message has been due.
    pub oldest_due_seconds: f64,
    #[schema(value_type = Vec<Object>)]
    pub limits: Value,
}

/// What a session's messages became in one minute.
#[derive(Debug, Serialize, ToSchema, FromRow)]
pub struct Activity {
    pub session: String,
    pub minute: DateTime<Utc>,
    pub sent: i64,
    pub failed: i64,
    pub unknown: i64,
}

impl Store {
    /// Counts every queued message, so it runs on request only.
    pub async fn session_reports(&self, organization: Option<&str>, name: Option<&str>) -> Result<Vec<SessionReport>> {
        self.reports(organization, name.as_ref().map(std::slice::from_ref)).await
    }

    pub async fn reports_of(&self, names: &[&str]) -> Result<Vec<SessionReport>> {
        self.reports(None, Some(names)).await
    }

    async fn reports(&self, organization: Option<&str>, names: Option<&[&str]>) -> Result<Vec<SessionReport>> {
        let statement = query_as(
            "WITH wanted AS (
                SELECT * FROM wa_outbox.sessions
                WHERE ($1::text IS NULL OR organization = $1) AND ($2::text[] IS NULL OR name = ANY ($2))
                    AND strpos(name, '~') = 0
            ), parts (session_id, backlog, sending, oldest) AS (
                -- A large backlog lies in the fresh lanes, where the index alone can answer.
                SELECT id, rows, 0, oldest FROM wanted, unnest('{0,2,4}'::smallint[]) AS fresh, LATERAL (
                    SELECT count(*) AS rows, min(due_at) AS oldest FROM wa_outbox.queue
                    WHERE NOT parked AND session_id = wanted.id AND lane = fresh) counted
                UNION ALL
                SELECT id, rows, 0, oldest FROM wanted, LATERAL (
                    SELECT count(*) AS rows, min(since) AS oldest FROM wa_outbox.queue
                    WHERE NOT parked AND session_id = wanted.id AND lane = ANY ('{1,3,5}')) counted
                UNION ALL
                SELECT id, rows, 0, oldest FROM wanted, LATERAL (
                    SELECT count(*) AS rows, min(since) AS oldest FROM wa_outbox.queue
                    WHERE parked AND session_id = wanted.id) counted
                UNION ALL
                SELECT id, 0, calls, NULL FROM wanted, LATERAL (
                    SELECT sum(cardinality(message_ids)) AS calls FROM wa_outbox.leases
                    WHERE session_id = wanted.id) counted
            )
            SELECT s.name AS session, s.organization, s.provider, s.limits, g.hold, g.hold_reason AS reason, g.resume_at,
                CASE WHEN g.paused THEN 'paused' WHEN g.hold = 'throttled' THEN 'throttled'
                    WHEN g.hold IS NOT NULL THEN 'held' ELSE 'active' END AS state,
                q.backlog, q.sending,
                greatest(extract(epoch FROM now() - q.oldest), 0)::float8 AS oldest_due_seconds,
                (SELECT count(*) FROM wa_outbox.messages WHERE session_id = s.id AND unsent = 'unknown') AS unknown
            FROM wanted s JOIN wa_outbox.gates g ON g.session_id = s.id
            JOIN (
                SELECT session_id, sum(backlog)::bigint AS backlog, sum(sending)::bigint AS sending, min(oldest) AS oldest
                FROM parts GROUP BY session_id
            ) q ON q.session_id = s.id
            ORDER BY s.name",
        );
        let mut connection = self.connection().await?;
        connection
            .begin(
                "BEGIN READ ONLY; SET LOCAL jit = off; SET LOCAL enable_seqscan = off;
            SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL statement_timeout = '10s'",
            )
            .await?;
        let reports = connection.all(statement.bind(organization).bind(names)).await?;
        connection.commit().await?;
        Ok(reports)
    }

    /// The last hour, as far as the organization's latest 200,000 history rows reach.
    pub async fn activity(&self, organization: &str) -> Result<Vec<Activity>> {
        let statement = query_as(
            "SELECT (SELECT split_part(name, '~', 1) FROM wa_outbox.sessions WHERE id = session_id) AS session,
                date_trunc('minute', at) AS minute, count(*) FILTER (WHERE status = 'sent') AS sent,
                count(*) FILTER (WHERE status = 'failed') AS failed, count(*) FILTER (WHERE status = 'unknown') AS unknown
            FROM (SELECT session_id, at, status FROM wa_outbox.events WHERE organization = $1
                ORDER BY seq DESC LIMIT 200000) latest
            WHERE at > now() - interval '1 hour' AND status IN ('sent', 'failed', 'unknown')
            GROUP BY session_id, minute ORDER BY session, minute",
        );
        self.connection().await?.all(statement.bind(organization)).await
    }
}

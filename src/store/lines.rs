//! Parking: the rows that wait for an earlier message of their line stay out of the lanes.
//!
//! The first row of a line is parked only while the line has a call under way. So a transaction that frees a line
//! either claims its first row or unparks it.

use sqlx::{query, query_as};

use super::{Result, Time, Transaction, Waiting, column};

/// Where a queue row lies. It cannot move while the session's gate is locked.
#[derive(sqlx::Type)]
#[sqlx(transparent, no_pg_array)]
pub struct Place(String);

impl Transaction {
    /// Takes blocked rows out of their lane, with the due rows behind them, so that a long line is scanned once.
    pub async fn park(&mut self, blocked: &[Place], now: Time) -> Result<()> {
        if blocked.is_empty() {
            return Ok(());
        }
        // OFFSET 0, and the casts in this file, keep the planner from reading a whole index instead of going to the rows.
        let statement = query(
            "UPDATE wa_outbox.queue SET parked = true
            WHERE parked::int = 0 AND ctid = ANY ($1::text[]::tid[] || ARRAY(
                SELECT behind.ctid FROM (
                    SELECT DISTINCT ON (line) * FROM (
                        SELECT line, since, seq FROM wa_outbox.queue WHERE ctid = ANY ($1::text[]::tid[]) OFFSET 0
                    ) given ORDER BY line, since, seq
                ) blocked,
                LATERAL (
                    SELECT ctid FROM wa_outbox.queue
                    WHERE line = blocked.line AND NOT started AND (since, seq) > (blocked.since, blocked.seq)
                        AND since <= $2
                    ORDER BY since, seq LIMIT 200
                ) behind))",
        );
        self.connection.run(statement.bind(column(blocked, |place| place.0.as_str())).bind(now)).await.map(drop)
    }

    /// Unparks the first row of each line that was freed and not taken again, or many, if its session has given up order.
    pub async fn unpark(&mut self) -> Result<Vec<Waiting>> {
        if self.freed_lines.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "UPDATE wa_outbox.queue SET parked = false, lane = lane | 1::smallint, due_at = greatest(due_at, now())
            WHERE parked::int = 1 AND ctid = ANY (ARRAY(
                SELECT front.ctid FROM unnest($1::bigint[]) AS freed (line), LATERAL (
                    SELECT ctid, session_id FROM wa_outbox.queue WHERE line = freed.line
                    ORDER BY started DESC, since, seq LIMIT 1
                ) first, LATERAL (
                    SELECT first.ctid
                    UNION ALL (
                        SELECT ctid FROM wa_outbox.queue
                        WHERE line = freed.line AND NOT (SELECT ordered FROM wa_outbox.sessions WHERE id = first.session_id)
                        ORDER BY started DESC, since, seq LIMIT 200)
                ) front))
            RETURNING session_id, lane, due_at, seq",
        );
        let lines: Vec<_> = self.freed_lines.drain().collect();
        self.connection.all(statement.bind(lines)).await
    }
}

//! Claiming: scan a lane, then take the rows that are first in their line and park the others.

use std::time::Duration;

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use super::{Result, Store, Time, Transaction, column};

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

pub struct Scan {
    pub session_id: i32,
    pub lane: usize,
    pub from: Mark,
    pub most: usize,
    pub ordered: bool,
}

/// A waiting row. After a scan's due rows comes the first that is not due yet, if there is room for it.
#[derive(FromRow)]
pub struct Candidate {
    /// The index of the scan that met it.
    #[sqlx(try_from = "i64")]
    pub scan: usize,
    pub message_id: Uuid,
    #[sqlx(flatten)]
    pub mark: Mark,
    pub first_in_line: bool,
    pub expired: bool,
    pub in_doubt: bool,
    #[sqlx(try_from = "i32")]
    pub weight: usize,
    /// Where the row lies. It cannot move while the session's gate is locked.
    place: String,
}

/// A message that is `sending`, and what settling it needs.
#[derive(Debug, Clone, Default, FromRow)]
pub struct Claim {
    pub message_id: Uuid,
    pub session_id: i32,
    pub fence: i64,
    /// This call included.
    pub attempts: i32,
    pub setbacks: i32,
    pub round: i32,
    pub in_doubt: bool,
    pub since: Time,
    #[sqlx(try_from = "i32")]
    pub weight: usize,
    /// JSON text. A heavy body is read on its own, after the commit.
    pub body: Option<String>,
    /// A mistake in the row's other columns, noted when it was inserted.
    pub mistake: Option<String>,
}

impl Transaction {
    pub async fn scan(&mut self, scans: &[Scan], now: Time) -> Result<Vec<Candidate>> {
        let statement = query_as(
            "SELECT scan.number - 1 AS scan, q.message_id, q.due_at, q.seq, q.weight, q.in_doubt, q.ctid::text AS place,
                coalesce(q.expires_at <= $7, false) AS expired,
                q.due_at <= $7 AND (NOT scan.ordered OR q.seq = (
                    SELECT seq FROM wa_outbox.queue WHERE line = q.line ORDER BY started DESC, since, seq LIMIT 1
                )) AS first_in_line
            FROM unnest($1::int[], $2::smallint[], $3::timestamptz[], $4::bigint[], $5::int[], $6::bool[])
                WITH ORDINALITY AS scan (session_id, lane, due_at, seq, most, ordered, number),
            LATERAL (
                SELECT * FROM (
                    SELECT ctid, message_id, due_at, seq, weight, in_doubt, expires_at, line FROM wa_outbox.queue
                    WHERE state = 'w' AND session_id = scan.session_id AND lane = scan.lane
                        AND (due_at, seq) >= (scan.due_at, scan.seq) AND due_at <= $7
                    ORDER BY due_at, seq LIMIT scan.most FOR UPDATE SKIP LOCKED
                ) due
                UNION ALL (
                    SELECT ctid, message_id, due_at, seq, weight, in_doubt, expires_at, line FROM wa_outbox.queue
                    WHERE state = 'w' AND session_id = scan.session_id AND lane = scan.lane AND due_at > $7
                    ORDER BY due_at, seq LIMIT 1
                )
                LIMIT scan.most
            ) q",
        )
        .bind(column(scans, |scan| scan.session_id))
        .bind(column(scans, |scan| scan.lane as i16))
        .bind(column(scans, |scan| scan.from.due_at))
        .bind(column(scans, |scan| scan.from.seq))
        .bind(column(scans, |scan| scan.most as i32))
        .bind(column(scans, |scan| scan.ordered))
        .bind(now);
        self.connection.all(statement).await
    }

    /// Takes blocked rows out of their lane, with the due rows behind them, so that a long line is scanned once.
    pub async fn park(&mut self, blocked: &[Candidate], now: Time) -> Result<()> {
        if blocked.is_empty() {
            return Ok(());
        }
        // The cast keeps the planner from reading a whole partial index instead of going to the rows.
        let statement = query(
            "UPDATE wa_outbox.queue SET state = 'p'
            WHERE state::text = 'w' AND ctid = ANY ($1::text[]::tid[] || ARRAY(
                SELECT behind.ctid FROM (
                    SELECT DISTINCT ON (line) line, since, seq FROM wa_outbox.queue
                    WHERE ctid = ANY ($1::text[]::tid[]) ORDER BY line, since, seq
                ) blocked,
                LATERAL (
                    SELECT ctid FROM wa_outbox.queue
                    WHERE line = blocked.line AND NOT started AND (since, seq) > (blocked.since, blocked.seq)
                        AND since <= $2
                    ORDER BY since, seq LIMIT 200
                ) behind))",
        );
        self.connection.run(statement.bind(column(blocked, |row| row.place.as_str())).bind(now)).await.map(drop)
    }

    /// Makes the rows `sending`. One whose message was deleted or changed by hand is dropped from the queue.
    pub async fn claim(&mut self, taken: &[Candidate], fence: i64, lease_until: Time) -> Result<Vec<Claim>> {
        if taken.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "WITH taken AS (
                UPDATE wa_outbox.queue SET state = 's', started = true, due_at = $3, attempts = attempts + 1
                WHERE ctid = ANY ($1::text[]::tid[])
                RETURNING message_id, attempts, setbacks, in_doubt, since
            )
            UPDATE wa_outbox.messages m SET status = 'sending', claim = $2, attempts = m.attempts + 1
            FROM taken WHERE m.id = taken.message_id AND m.status = 'queued'
            RETURNING taken.*, m.session_id, m.claim AS fence, m.round, m.weight,
                CASE WHEN m.weight = 0 THEN m.body::text END AS body,
                CASE WHEN m.error_code = 'validation_error' THEN m.error_message END AS mistake",
        );
        let statement = statement.bind(column(taken, |row| row.place.as_str())).bind(fence).bind(lease_until);
        let claims: Vec<Claim> = self.connection.all(statement).await?;
        if claims.len() < taken.len() {
            self.drop_orphans(&column(taken, |row| row.message_id)).await?;
        }
        Ok(claims)
    }

    pub async fn has_due_messages(&mut self, session_id: i32, now: Time) -> Result<bool> {
        let statement = query_as(
            "SELECT EXISTS (SELECT FROM wa_outbox.queue
                WHERE state = 'w' AND session_id = $1 AND lane = ANY ('{0,1,2,3,4,5}') AND due_at <= $2)",
        );
        self.connection.one(statement.bind(session_id).bind(now)).await.map(|(due,)| due)
    }
}

impl Store {
    pub async fn heavy_body(&self, claim: &Claim, patience: Duration) -> Result<Option<String>> {
        let read = async {
            let mut connection = self.connection().await?;
            connection.allow_for(claim.weight);
            let statement = query_as("SELECT body::text FROM wa_outbox.messages WHERE id = $1 AND status = 'sending'");
            Ok(connection.first(statement.bind(claim.message_id)).await?.map(|(body,)| body))
        };
        tokio::time::timeout(patience, read).await.unwrap_or(Ok(None))
    }
}

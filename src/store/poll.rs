//! The poll: where each lane begins. It finds what a lost notification or a late commit would hide.

use sqlx::{FromRow, query_as};

use super::{Position, Result, Store, Time};

pub struct Poll {
    pub now: Time,
    pub lanes: Vec<LaneStart>,
}

#[derive(FromRow)]
pub struct LaneStart {
    pub session_id: i32,
    #[sqlx(try_from = "i16")]
    pub lane: usize,
    #[sqlx(flatten)]
    pub position: Position,
    pub paused: bool,
    /// The end of a hold's pause, or of its probe's lease.
    pub opens_at: Option<Time>,
}

/// One step for each lane that has rows, however many sessions are idle.
const FROM_THE_START: &str = "WITH RECURSIVE lanes AS (
        (SELECT session_id, lane, due_at, seq FROM wa_outbox.queue WHERE NOT parked
        ORDER BY session_id, lane, due_at, seq LIMIT 1)
        UNION ALL
        SELECT next.* FROM lanes, LATERAL (
            SELECT session_id, lane, due_at, seq FROM wa_outbox.queue
            WHERE NOT parked AND (session_id, lane) > (lanes.session_id, lanes.lane)
            ORDER BY session_id, lane, due_at, seq LIMIT 1) next
    )
    SELECT lanes.*, gate.* FROM lanes, LATERAL (
        SELECT paused, greatest(resume_at, probe_until) AS opens_at FROM wa_outbox.gates
        WHERE session_id = lanes.session_id LIMIT 1) gate";

const RECENT: &str = "SELECT first.*, paused, greatest(resume_at, probe_until) AS opens_at
    FROM wa_outbox.gates, generate_series(0, 5) AS lanes (lane), LATERAL (
        SELECT session_id, lane, due_at, seq FROM wa_outbox.queue
        WHERE NOT parked AND session_id = gates.session_id AND lane = lanes.lane AND due_at >= $1
        ORDER BY due_at, seq LIMIT 1) first";

impl Store {
    /// Changes when a row is added to the queue, committed or not.
    pub async fn newest_in_queue(&self) -> Result<Option<i64>> {
        let statement = query_as("SELECT last_value FROM wa_outbox.queue_seq_seq WHERE is_called");
        Ok(self.connection().await?.first(statement).await?.map(|(seq,)| seq))
    }

    /// Changes when a row is added to the queue without a notification, committed or not.
    pub async fn unannounced(&self) -> Result<Option<i64>> {
        let statement = query_as("SELECT last_value FROM wa_outbox.unannounced WHERE is_called");
        Ok(self.connection().await?.first(statement).await?.map(|(count,)| count))
    }

    /// With `since`, skips the older rows, and with them the dead ones that no vacuum could remove yet.
    pub async fn poll(&self, since: Option<Time>) -> Result<Poll> {
        let mut transaction = self.begin().await?;
        let (now,) = transaction.connection.one(query_as("SELECT clock_timestamp()")).await?;
        let statement = since.map_or_else(|| query_as(FROM_THE_START), |since| query_as(RECENT).bind(since));
        let lanes = transaction.connection.all(statement).await?;
        transaction.commit().await?;
        Ok(Poll { now, lanes })
    }
}

//! The poll: where each lane begins. It finds what a lost notification or a late commit would hide.

use std::collections::HashMap;

use sqlx::{FromRow, query_as};

use crate::store::{Lane, Position, Quota, Result, Store, Time, Transaction, WaitingRun, column};

/// Waiting rows that a poll passes over, in all lanes together. The turns go on from there.
const MOST_SKIPPED: usize = 250_000;
/// A row that may be over a daily limit takes a look at its recipient, which costs as much as this many others.
const COST_OVER_A_LIMIT: usize = 25;

pub struct Poll {
    pub now: Time,
    pub lanes: Vec<LaneStart>,
    /// It has passed over rows that must wait and are not aside yet, which is slow.
    pub met_waiting_rows: bool,
}

#[derive(FromRow)]
pub struct LaneStart {
    pub session_id: i32,
    pub lane: Lane,
    #[sqlx(flatten)]
    pub position: Position,
    pub paused: bool,
    /// The end of a hold's pause, or of its probe's lease.
    pub opens_at: Option<Time>,
    /// Its first row is a template or in a batch.
    may_wait: bool,
}

/// A session with a closed topic or a daily limit.
#[derive(FromRow)]
struct Restricted {
    session_id: i32,
    closed: Vec<i64>,
    #[sqlx(json(nullable))]
    quota: Option<Quota>,
}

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
        let now = transaction.read_clock().await?;
        let statement = match since {
            None => query_as(include_str!("poll.sql")),
            Some(since) => query_as(include_str!("poll_recent.sql")).bind(since),
        };
        let mut lanes = transaction.connection.all(statement).await?;
        // The lanes' starts are true even if that fails, and the other sessions must hear of theirs.
        let Ok(met_waiting_rows) = transaction.start_past_waiting_rows(&mut lanes, now).await else {
            return Ok(Poll { now, lanes, met_waiting_rows: true });
        };
        transaction.commit().await?;
        Ok(Poll { now, lanes, met_waiting_rows })
    }
}

impl Transaction {
    /// Spares the turns that walk, since they would hold the gate meanwhile. Returns whether any lane's start moved.
    async fn start_past_waiting_rows(&mut self, lanes: &mut [LaneStart], now: Time) -> Result<bool> {
        let is_in_doubt = |lane: &&mut LaneStart| lane.may_wait && !lane.paused && lane.position.due_at <= now;
        let lanes: Vec<_> = lanes.iter_mut().filter(is_in_doubt).collect();
        if lanes.is_empty() {
            return Ok(false);
        }
        let statement = query_as(
            "SELECT session_id, closed, to_jsonb(p) AS quota
            FROM unnest($1::int[]) AS session_id, wa_outbox.restrictions(session_id, $2) r
            LEFT JOIN LATERAL (SELECT id, most, counted FROM wa_outbox.pools WHERE id = r.pool LIMIT 1) p ON true
            WHERE closed <> '{}' OR p.id IS NOT NULL",
        );
        let restricted: Vec<Restricted> =
            self.connection.all(statement.bind(column(&lanes, |lane| lane.session_id)).bind(now)).await?;
        let restricted: HashMap<_, _> = restricted.iter().map(|session| (session.session_id, session)).collect();
        let walked_lanes = lanes.iter().filter(|lane| restricted.contains_key(&lane.session_id)).count();
        let share = MOST_SKIPPED / walked_lanes.max(1);
        let mut has_moved = false;
        for LaneStart { session_id, lane, position, .. } in lanes {
            let Some(Restricted { closed, quota, .. }) = restricted.get(session_id) else { continue };
            let spent_quota = quota.as_ref().and_then(Quota::spent);
            if !closed.is_empty() || spent_quota.is_some() {
                let run = WaitingRun { session_id: *session_id, lane: *lane, from: *position, closed, spent_quota };
                let most = if spent_quota.is_some() { share / COST_OVER_A_LIMIT } else { share };
                *position = self.skip_waiting(&run, now, most.max(1) as i64).await?;
                has_moved |= *position != run.from;
            }
        }
        Ok(has_moved)
    }
}

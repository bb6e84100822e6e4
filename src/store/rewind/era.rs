//! The era: one run of one database server. Its row also shows how far a copy has got, and when the clock was set.

use std::time::Duration;

use sqlx::{FromRow, query, query_as};
use tokio::time::{Instant, sleep, timeout};
use tracing::info;

use crate::store::{Error, Result, Store, Time};

/// How long the gates stay closed after a failover, for every process to write back what it remembers.
pub const WRITE_BACK_TIME: Duration = Duration::from_secs(5);
/// A copy of the server's files looks like a restart. In this time a process can find that commits are lost.
const RESTART_TIME: Duration = Duration::from_millis(700);
/// A command that only reads must work even if a write-back is stuck.
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// Short, so that a process whose primary went silent reaches the new one while its gates are closed.
const LOOK_PATIENCE: Duration = Duration::from_millis(1500);

#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(transparent)]
pub struct EraId(pub(super) i64);

impl EraId {
    /// An era's id is odd.
    pub(super) const NONE: Self = Self(0);
}

#[derive(Debug, Clone, FromRow)]
pub struct Era {
    pub id: EraId,
    #[sqlx(flatten)]
    pub lineage: Lineage,
    /// It began on another server or in a copy.
    pub moved: bool,
    pub beats: i64,
    pub beat_at: Time,
    previous_id: EraId,
    previous_beats: i64,
    pub closed_until: Option<Time>,
    pub last_event: i64,
    pub now: Time,
}

#[derive(Debug, Clone, PartialEq, Eq, FromRow)]
pub struct Lineage {
    origin: String,
    pub timeline: Option<i64>,
}

impl Lineage {
    /// Whether this is a primary that was replaced by `other`, and has not been told.
    pub fn is_replaced_by(&self, other: &Self) -> bool {
        self.origin == other.origin && self.timeline.zip(other.timeline).is_some_and(|(own, other)| own < other)
    }
}

impl Era {
    /// How many beats the database has of that era, if it is this one or the one before.
    pub fn beats_kept_of(&self, era: EraId) -> Option<i64> {
        let kept = [(self.id, self.beats), (self.previous_id, self.previous_beats)];
        kept.into_iter().find(|(id, _)| *id == era).map(|(_, beats)| beats)
    }
}

impl Store {
    /// `None` if this run of the server has not begun one yet.
    pub async fn era(&self) -> Result<Option<Era>> {
        let statement = query_as(
            "SELECT id, origin, timeline, moved, beats, beat_at, previous_id, previous_beats, clock_timestamp() AS now,
                CASE WHEN closed @> clock_timestamp() THEN upper(closed) END AS closed_until,
                (SELECT last_value FROM wa_outbox.events_seq_seq) AS last_event
            FROM wa_outbox.era WHERE server_run = wa_outbox.server_run()",
        );
        let mut connection = self.connection().await?;
        let answer = timeout(LOOK_PATIENCE, connection.first(statement)).await;
        answer.map_err(|_| Error::Unavailable(format!("no answer within {LOOK_PATIENCE:?}")))?
    }

    pub async fn lineage(&self) -> Result<Lineage> {
        self.connection().await?.one(query_as("SELECT * FROM wa_outbox.lineage()")).await
    }

    /// Gives this run of the server an era, if it has none or only `ended`. Event ids go on above `last_event`.
    pub async fn begin_era(&self, ended: Option<EraId>, last_event: i64) -> Result<Era> {
        let statement = query("SELECT wa_outbox.begin_era($1, $2, $3, $4)");
        let statement = statement.bind(ended).bind(last_event).bind(WRITE_BACK_TIME).bind(RESTART_TIME);
        self.connection().await?.run(statement).await?;
        self.era().await?.ok_or_else(|| Error::Unavailable("it has restarted or failed over again".into()))
    }

    /// For a process that starts: waits while the others write back. A standby is left as it is.
    pub async fn wait_for_write_backs(&self) -> Result<()> {
        self.follow_promoted_host().await;
        let began = Instant::now();
        while began.elapsed() < LONGEST_WAIT {
            let era = match self.era().await? {
                Some(era) => era,
                None if self.is_read_only().await? => return Ok(()),
                None => self.begin_era(None, 0).await?,
            };
            let Some(left) = era.closed_until.and_then(|until| (until - era.now).to_std().ok()) else { break };
            if left > RESTART_TIME {
                info!("the database has failed over or was restored; waiting for running processes to write back");
            }
            sleep(left.min(WRITE_BACK_TIME)).await;
        }
        Ok(())
    }

    async fn is_read_only(&self) -> Result<bool> {
        let statement = query_as("SELECT current_setting('transaction_read_only')::bool");
        self.connection().await?.one(statement).await.map(|(read_only,)| read_only)
    }

    /// Has event ids go on above every earlier one, even if rows were restored into the running server.
    pub async fn skip_event_ids(&self, last_event: i64) -> Result<()> {
        let statement =
            query("SELECT wa_outbox.skip_numbers($1) FROM (SELECT FROM wa_outbox.era FOR UPDATE) AS locked");
        self.connection().await?.run(statement.bind(last_event)).await.map(drop)
    }

    /// Keeps the gates closed for at least `span` from now.
    pub async fn close_gates(&self, era: EraId, span: Duration) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.era SET closed = tstzrange(clock_timestamp(), greatest(upper(closed), clock_timestamp() + $2))
            WHERE wa_outbox.require_era($1, true)",
        );
        self.connection().await?.run(statement.bind(era).bind(span)).await.map(drop)
    }

    /// Counts a beat. If the clock was set, corrects the stored times and returns its step in seconds.
    /// `expected` is the database's time by this process's own clock.
    pub async fn beat(&self, era: EraId, expected: Option<Time>) -> Result<Option<f64>> {
        let mut connection = self.connection().await?;
        let (counted,): (bool,) =
            connection.one(query_as("SELECT wa_outbox.beat($1, $2)").bind(era).bind(expected)).await?;
        if counted {
            return Ok(None);
        }
        let correct = query_as("SELECT wa_outbox.correct_times($1, $2)").bind(era).bind(expected);
        connection.unhurried().one(correct).await.map(|(step,)| step)
    }

    /// Whether the database's clock has reached `time`. It is asked only if that seems so.
    pub async fn has_reached(&self, time: Time) -> Result<bool> {
        if self.memory().database_time().is_some_and(|now| now < time) {
            return Ok(false);
        }
        let statement = query_as("SELECT clock_timestamp() >= $1").bind(time);
        self.connection().await?.one(statement).await.map(|(reached,)| reached)
    }
}

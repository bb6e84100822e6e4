//! The row of `wa_outbox.era`: reading it, beginning an era, closing the gates and counting beats.

use std::time::{Duration, Instant};

use sqlx::{query, query_as};
use tokio::time::sleep;
use tracing::warn;

use crate::{
    db::{Connection, within},
    rules::rewind::{Era, EraCheck, EraId, Lineage},
    store::{Error, Result, Store, Time, Transaction},
};

/// How long the gates stay closed after a failover, for every process to write back its journal.
pub const WRITE_BACK_TIME: Duration = Duration::from_secs(5);
/// A copy of the server's files looks like a restart. In this time a process can find that commits are lost.
const RESTART_TIME: Duration = Duration::from_millis(700);
/// A command that only reads must work even if a write-back is stuck.
const LONGEST_WAIT: Duration = Duration::from_secs(15);
/// Short, so that a process whose primary went silent reaches the new one while its gates are closed.
const LOOK_PATIENCE: Duration = Duration::from_millis(1500);
/// More sessions than are added between two looks at the era.
const SESSION_ID_GAP: i64 = 1000;

const RESTORED: &str = "the database has failed over or was restored; sending waits 5 s. If it is a copy for staging, \
    stop now: it would send every queued and scheduled message a second time. Run `wa-outbox cancel --all`, and give \
    its sessions `only_to` or `provider = \"simulator\"`. If it is a backup, run `wa-outbox after-restore` first";

/// While a process holds it, gates that were closed stay so. It ends with the process, or after a minute.
pub struct WriteBackLock {
    _transaction: Connection,
}

/// A statement that gives no row, and fails unless the check passes.
pub fn require_era(check: EraCheck) -> String {
    let era = check.era().map_or("NULL".into(), |era| format!("'{era}'"));
    format!("SELECT WHERE NOT wa_outbox.require_era({era}, {})", check.is_write_back())
}

impl Store {
    /// For a transaction that locks no gate, and yet must pass the check that comes with them.
    pub(in crate::store) async fn begin_in_era(&self, check: EraCheck) -> Result<Transaction> {
        let mut transaction = self.begin().await?;
        transaction.era_check = check;
        transaction.connection.script_rows::<()>(&require_era(check)).await?;
        Ok(transaction)
    }

    /// `None` if this run of the server has not begun one yet.
    pub async fn era(&self) -> Result<Option<Era>> {
        let statement = query_as(
            "SELECT id, origin, timeline, moved, beats, beat_at, previous_id, previous_beats, clock_timestamp() AS now,
                CASE WHEN wa_outbox.is_closed(closed) THEN greatest(upper(closed), clock_timestamp() + '0.1 s')
                END AS closed_until,
                (SELECT last_value FROM wa_outbox.events_seq_seq) AS last_event,
                (SELECT last_value FROM wa_outbox.sessions_id_seq) AS last_session
            FROM wa_outbox.era WHERE server_run = wa_outbox.server_run()",
        );
        let mut connection = self.connection().await?;
        within(LOOK_PATIENCE, connection.first(statement)).await
    }

    pub async fn era_or_new(&self) -> Result<Era> {
        match self.era().await? {
            Some(era) => Ok(era),
            None => self.begin_era(None, 0).await,
        }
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
        self.pool.follow_promoted_host().await;
        let read_only = query_as("SELECT current_setting('transaction_read_only')::bool");
        let ((is_read_only,), began): ((bool,), _) = (self.connection().await?.one(read_only).await?, Instant::now());
        let mut has_warned = false;
        while !is_read_only && began.elapsed() < LONGEST_WAIT {
            let era = self.era_or_new().await?;
            if era.has_just_moved() && !std::mem::replace(&mut has_warned, true) {
                warn!("{RESTORED}");
            }
            let Some(left) = era.closed_until.and_then(|until| (until - era.now).to_std().ok()) else { break };
            sleep(left.min(WRITE_BACK_TIME)).await;
        }
        Ok(())
    }

    /// Has event ids go on above every earlier one, even if rows were restored into the running server.
    pub async fn skip_event_ids(&self, last_event: i64) -> Result<()> {
        let statement =
            query("SELECT wa_outbox.skip_numbers($1) FROM (SELECT FROM wa_outbox.era FOR UPDATE) AS locked");
        self.connection().await?.run(statement.bind(last_event)).await.map(drop)
    }

    /// Sees to it that `era` issues none of the ids that were issued `before`.
    pub async fn skip_ids_of(&self, before: &Era, era: &Era) -> Result<()> {
        if era.last_event < before.last_event {
            self.skip_event_ids(before.last_event).await?;
        }
        let statement = query(
            "SELECT setval('wa_outbox.sessions_id_seq', $1) FROM wa_outbox.sessions_id_seq WHERE last_value < $1",
        );
        self.connection().await?.run(statement.bind(before.last_session + SESSION_ID_GAP)).await.map(drop)
    }

    /// `wa_outbox.is_closed` looks for this lock. An idle transaction holds it, which also suits a pooler.
    pub async fn lock_for_write_back(&self) -> Result<WriteBackLock> {
        let mut connection = self.connection().await?;
        connection.begin_with(&[("idle_in_transaction_session_timeout", "60s")]);
        connection.script("SELECT pg_advisory_xact_lock_shared('wa_outbox.era'::regclass::oid::int, 0)").await?;
        Ok(WriteBackLock { _transaction: connection })
    }

    /// Gives every process its time to write back, from now on.
    pub async fn close_gates(&self, era: EraId) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.era SET closed = tstzrange(clock_timestamp(), greatest(upper(closed), clock_timestamp() + $2))
            WHERE wa_outbox.require_era($1, true)",
        );
        self.connection().await?.run(statement.bind(era).bind(WRITE_BACK_TIME)).await.map(drop)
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
        // It cannot be split, and all sending waits for it.
        connection.with_patience(Duration::from_secs(600)).one(correct).await.map(|(step,)| step)
    }

    /// Whether the database's clock has reached `time`. It is asked only if that seems so.
    pub async fn has_reached(&self, time: Time) -> Result<bool> {
        if self.journal.database_time(Instant::now()).is_some_and(|now| now < time) {
            return Ok(false);
        }
        let statement = query_as("SELECT clock_timestamp() >= $1").bind(time);
        self.connection().await?.one(statement).await.map(|(reached,)| reached)
    }
}

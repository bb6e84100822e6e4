//! The watch over the database: it notices a restart, a failover or a clock that was set, and mends what they did.
//! Until then this process changes no message.

use std::time::{Duration, Instant};

use chrono::Utc;
use metrics::Counter;
use tracing::{error, warn};

use super::{Chore, Left, Pace, Parts, Runner};
use crate::{
    rules::rewind::{Continuity, Era, EraCheck, EraId, Sighting},
    store::{self, Store, WriteBack, WriteBackLock},
    telemetry,
};

const TICK: Duration = Duration::from_millis(500);
/// While the database is away or its gates are closed.
const QUICK_TICK: Duration = Duration::from_millis(100);
/// An open connection stays with an old primary that still answers, so the watch opens a new one this often:
/// in time for a write-back if the journal holds anything, and else at leisure.
const RECONNECT: Duration = Duration::from_millis(2500);
const IDLE_RECONNECT: Duration = Duration::from_secs(15);

struct Watch {
    store: Store,
    process: i64,
    lease: Duration,
    last: Option<Sighting>,
    connected_at: Instant,
    has_failed: bool,
    /// Kept through the failures of a write-back.
    lock: Option<(EraId, WriteBackLock)>,
    /// Changes that wait for another process to write back the ones before them.
    unfinished: Option<WriteBack>,
    /// The last era whose loss was counted.
    counted: Option<EraId>,
    rewinds: Counter,
}

struct FollowPromotion(Store);

impl Runner {
    /// From now on the process keeps a journal of what it commits.
    pub async fn watch_the_database(&mut self, store: &Store, process: i64, lease: Duration) -> store::Result<()> {
        let mut watch = Watch {
            // So that no load keeps it waiting. The second is for the lock.
            store: store.with_own_pool(2)?,
            process,
            lease,
            last: None,
            connected_at: Instant::now(),
            has_failed: false,
            lock: None,
            unfinished: None,
            counted: None,
            rewinds: telemetry::rewinds(),
        };
        store.journal.fall_behind();
        watch.store.skip_event_ids(0).await?;
        // So that the first request finds the gates open. After a failure the next look does it all again.
        let _ = watch.look().await;
        self.start(FollowPromotion(watch.store.clone()));
        self.start(watch);
        Ok(())
    }
}

impl Chore for FollowPromotion {
    const NAME: &str = "follow_promotion";

    fn pace(&self) -> Pace {
        Pace::every(RECONNECT)
    }

    async fn step(&mut self, _: &mut Parts) -> store::Result<Left> {
        self.0.pool.follow_promoted_host().await;
        Ok(Left::Nothing)
    }
}

impl Chore for Watch {
    const NAME: &str = "watch_database";

    fn pace(&self) -> Pace {
        Pace::every(if self.has_failed || self.unfinished.is_some() { QUICK_TICK } else { TICK })
    }

    async fn step(&mut self, parts: &mut Parts) -> store::Result<Left> {
        let result = self.look().await;
        self.has_failed = result.is_err();
        // As a part, so that it never backs off: the gates wait only a few seconds for a write-back to begin.
        parts.of("the era", result);
        Ok(Left::Nothing)
    }
}

impl Watch {
    async fn look(&mut self) -> store::Result<()> {
        let journal = self.store.journal.clone();
        if self.connected_at.elapsed() > if journal.is_empty() { IDLE_RECONNECT } else { RECONNECT } {
            self.store.pool.reconnect().await;
            self.connected_at = Instant::now();
        }
        let asked = Instant::now();
        let era = self.present_era().await?;
        let seen = Sighting { era: era.clone(), at: Instant::now(), wall_clock: Utc::now() };
        journal.note_database_time(era.now, seen.at);
        let expected = self.last.as_ref().map(|last| last.expected_time(seen.at, seen.wall_clock));
        if era.is_due_for_a_beat()
            && let Some(seconds) = self.store.beat(era.id, expected).await?
        {
            warn!(seconds = seconds.round(), "the database's clock was set; the stored times have been corrected");
        }
        if journal.era_check() == EraCheck::CaughtUp(era.id) {
            journal.confirm(era.beats, asked);
            self.finish_write_back(&era).await?;
        } else {
            self.catch_up(&era).await?;
        }
        self.last = Some(seen);
        Ok(())
    }

    /// Begins one where that is due.
    async fn present_era(&self) -> store::Result<Era> {
        let Some(last) = &self.last else { return self.store.era_or_new().await };
        let found = self.store.era().await?;
        let ended = match (last.continuity(found.as_ref()), found) {
            (Continuity::Unbroken, Some(era)) => return Ok(era),
            (Continuity::WentBack, _) => Some(last.era.id),
            (Continuity::Broken | Continuity::Unbroken, _) => None,
        };
        if last.rules_out(&self.store.lineage().await?, Instant::now()) {
            self.store.pool.reconnect().await;
            let problem = "database_url leads to a primary that has been replaced; stop that server";
            return Err(store::Error::Other(problem.into()));
        }
        self.store.journal.fall_behind();
        self.store.begin_era(ended, last.era.last_event).await
    }

    /// Writes back what the database lacks of this process's journal.
    async fn catch_up(&mut self, era: &Era) -> store::Result<()> {
        let before = self.last.as_ref().map(|last| &last.era).filter(|last| last.id != era.id);
        if before.is_some() {
            // The other connections may still lead to the old primary.
            self.store.pool.retire_connections();
        }
        if !self.store.journal.is_empty() && self.lock.as_ref().is_none_or(|(id, _)| *id != era.id) {
            self.lock = None;
            self.lock = Some((era.id, self.store.lock_for_write_back().await?));
        }
        if let Some(before) = before {
            self.store.skip_ids_of(before, era).await?;
            if era.moved {
                let timeline = era.lineage.timeline;
                warn!(timeline, "the database has failed over or was restored; sending waits 5 s");
            }
        }
        let beats_lost = before.is_some_and(|before| era.lacks_beats_of(before));
        let mut write_back = WriteBack::new(self.store.clone(), era, self.process, self.lease);
        if beats_lost {
            write_back.close_gates().await?;
        }
        self.write_back(era, &mut write_back, beats_lost).await?;
        self.store.journal.catch_up(era, &write_back.doubtful, Instant::now());
        (self.lock, self.unfinished) = (None, Some(write_back));
        Ok(())
    }

    async fn finish_write_back(&mut self, era: &Era) -> store::Result<()> {
        let unfinished = self.unfinished.take().filter(|it| !it.is_done() && era.closed_until.is_some());
        let Some(mut write_back) = unfinished else { return Ok(()) };
        let result = self.write_back(era, &mut write_back, false).await;
        self.unfinished = Some(write_back);
        result
    }

    /// Reports what was written, even if the rest has failed.
    async fn write_back(&mut self, era: &Era, write_back: &mut WriteBack, beats_lost: bool) -> store::Result<()> {
        let result = write_back.run().await;
        let written = std::mem::take(&mut write_back.written);
        if beats_lost || written != Default::default() {
            self.rewinds.increment((self.counted.replace(era.id) != Some(era.id)).into());
            error!(
                messages = written.messages,
                lost_rows = written.lost_rows,
                opt_outs = written.opt_outs,
                refused = written.refused,
                "the database was rewound: it lost its latest commits, and this process wrote back those that it remembers"
            );
        }
        result
    }
}

//! The chores of batches. They are three, since a cancel may take minutes and the brake must not wait for it.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{sync::Notify, time::Instant};

use super::{Chore, Left, Pace, Parts, Runner};
use crate::store::{BatchName, CancelPass, Result, Store};

/// While batches are being sent. The calls that are made in this time are what the brake is late by.
const BUSY_INTERVAL: Duration = Duration::from_millis(100);
const STAYS_BUSY: Duration = Duration::from_secs(5);
/// Looking is slow while a vacuum is held back.
const LONGEST_INTERVAL: Duration = Duration::from_secs(2);

pub fn start(runner: &mut Runner, store: &Store) {
    let cancel_is_due = Arc::new(Notify::new());
    runner.start(Counts { store: store.clone(), busy_until: Instant::now(), cancel_is_due: cancel_is_due.clone() });
    runner.start(Cancels { store: store.clone(), is_due: cancel_is_due, passes: VecDeque::new() });
    runner.start(Forget { store: store.clone(), after: BatchName::default() });
}

/// Keeps the counts, which applies the brake, and follows the sending hours.
struct Counts {
    store: Store,
    busy_until: Instant,
    cancel_is_due: Arc<Notify>,
}

impl Chore for Counts {
    const NAME: &str = "batch_counts";

    fn pace(&self) -> Pace {
        match Instant::now() < self.busy_until {
            true => Pace::every(BUSY_INTERVAL).stretching(1, LONGEST_INTERVAL),
            false => Pace::every(Duration::from_secs(1)).stretching(4, LONGEST_INTERVAL),
        }
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        let work = self.store.batch_work().await?;
        if work.has_changes {
            self.busy_until = Instant::now() + STAYS_BUSY;
        }
        let has_more = work.has_changes && parts.of("counts", self.store.fold_batch_changes().await);
        for batch in &work.hours {
            parts.of(&batch.organization, self.store.follow_batch_hours(batch).await);
        }
        if !work.cancels.is_empty() {
            self.cancel_is_due.notify_one();
        }
        Ok(Left::more_if(has_more))
    }
}

/// Finishes the cancels that nobody is at. They take turns, a slice each, so that a huge one holds up no other.
struct Cancels {
    store: Store,
    is_due: Arc<Notify>,
    passes: VecDeque<(BatchName, CancelPass)>,
}

impl Chore for Cancels {
    const NAME: &str = "batch_cancels";

    fn pace(&self) -> Pace {
        Pace::every(Duration::from_secs(60))
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        for batch in self.store.batch_work().await?.cancels {
            if self.passes.iter().all(|(begun, _)| *begun != batch) {
                self.passes.push_back((batch, CancelPass::default()));
            }
        }
        let Some((batch, mut pass)) = self.passes.pop_front() else { return Ok(Left::Nothing) };
        // A pass that fails is dropped. Its cancel falls due again.
        if parts.of(&batch.organization, self.store.cancel_slice(&batch, &mut pass).await).is_some() {
            self.passes.push_back((batch, pass));
        }
        Ok(Left::more_if(!self.passes.is_empty()))
    }

    async fn woken(&mut self) {
        self.is_due.notified().await;
    }
}

/// Deletes what no batch needs any more.
struct Forget {
    store: Store,
    after: BatchName,
}

impl Chore for Forget {
    const NAME: &str = "old_batches";

    fn pace(&self) -> Pace {
        // It holds the lock that the counts need.
        Pace::every(Duration::from_secs(300)).yielding(20)
    }

    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        let next = self.store.forget_old_batches(&self.after).await?;
        let left = Left::more_if(next.is_some());
        self.after = next.unwrap_or_default();
        Ok(left)
    }
}

//! Looks for due messages, so that none depends on a notification.

use std::{future::pending, sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{Chore, Left, Pace, Parts, listen::Wakers};
use crate::{
    engine::{Context, dispatcher::Signal},
    session::Sessions,
    store::{Result, Store, Time},
};

/// Short enough that a message starts within a second with no notification at all.
const POLL: Duration = Duration::from_millis(750);
const QUICK_POLL: Duration = Duration::from_millis(10);
const QUICK_POLLS: u32 = 12;
/// A full poll may take this share of the time. It is slow with very many sessions, or while a vacuum is held back.
const POLL_SHARE: u32 = 150;
/// Short enough that a row which committed late starts within five seconds.
const LONGEST_GAP: Duration = Duration::from_millis(3700);

pub struct Poll {
    context: Arc<Context>,
    wakers: Wakers,
    sessions: watch::Receiver<Sessions>,
    full_poll_due: Instant,
    last_cost: Duration,
    last_time: Option<Time>,
    /// At the last two looks.
    newest_rows: [Option<i64>; 2],
    /// The last full poll did, so the next one will be slow too.
    meets_waiting_rows: bool,
}

impl Poll {
    pub fn new(context: Arc<Context>, wakers: Wakers) -> Self {
        Self {
            sessions: context.sessions.clone(),
            context,
            wakers,
            full_poll_due: Instant::now(),
            last_cost: Duration::ZERO,
            last_time: None,
            newest_rows: [None; 2],
            meets_waiting_rows: false,
        }
    }
}

impl Chore for Poll {
    const NAME: &str = "poll";

    fn pace(&self) -> Pace {
        Pace::every(POLL).yielding(4).woken_no_sooner_than(QUICK_POLL)
    }

    /// Between full polls that are costly, it looks only at recent rows, and only if there may be any.
    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        let (store, asked) = (&self.context.store, Instant::now());
        let since = self.last_time.filter(|_| asked < self.full_poll_due).map(|time| time - POLL);
        if since.is_some() {
            let newest = store.newest_in_queue().await?;
            let [earlier, last] = self.newest_rows;
            self.newest_rows = [last, newest];
            if earlier == newest && !self.meets_waiting_rows {
                return Ok(Left::Nothing);
            }
        }
        let poll = store.poll(since).await?;
        if since.is_none() {
            // One slow poll is chance.
            let cost = std::mem::replace(&mut self.last_cost, asked.elapsed()).min(asked.elapsed());
            self.meets_waiting_rows = poll.met_waiting_rows;
            self.full_poll_due = asked + (cost * POLL_SHARE).min(LONGEST_GAP);
        }
        self.last_time = Some(poll.now);
        let _ = self.context.signals.send(Signal::Polled { poll, asked });
        Ok(Left::Nothing)
    }

    async fn woken(&mut self) {
        let wants_a_full_poll = tokio::select! {
            () = self.wakers.poll.notified() => true,
            () = self.wakers.quick_poll.notified() => !self.meets_waiting_rows,
            Ok(()) = self.sessions.changed() => true,
        };
        if wants_a_full_poll {
            self.full_poll_due = Instant::now();
        }
    }
}

/// Of the transactions that enqueue at the same time, only one notifies. After its notification this looks whether
/// there were others, and has the queue polled quickly for as long as they may take to commit.
pub struct Unannounced {
    store: Store,
    wakers: Wakers,
    last_count: Option<i64>,
    quick_polls_left: u32,
}

impl Unannounced {
    pub fn new(store: Store, wakers: Wakers) -> Self {
        Self { store, wakers, last_count: None, quick_polls_left: 0 }
    }
}

impl Chore for Unannounced {
    const NAME: &str = "quick_poll";

    fn pace(&self) -> Pace {
        Pace::every(if self.quick_polls_left > 0 { QUICK_POLL } else { Duration::from_secs(60) })
    }

    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        self.quick_polls_left = self.quick_polls_left.saturating_sub(1);
        if self.quick_polls_left == 0 {
            let count = self.store.unannounced().await?;
            if std::mem::replace(&mut self.last_count, count) == count {
                return Ok(Left::Nothing);
            }
            self.quick_polls_left = QUICK_POLLS;
        }
        self.wakers.quick_poll.notify_one();
        Ok(Left::Nothing)
    }

    async fn woken(&mut self) {
        if self.quick_polls_left > 0 {
            return pending().await;
        }
        self.wakers.unannounced.notified().await;
        sleep(QUICK_POLL / 2).await;
    }
}

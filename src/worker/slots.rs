//! How the pool's slots and its memory for files are shared, so that no session can take all of either.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// The pool as one session sees it.
pub struct Slots {
    pub total: usize,
    pub free: usize,
    pub other_sessions: usize,
    pub others_without_calls: usize,
}

impl Slots {
    /// How many more a session that holds `held` may take.
    ///
    /// A session may hold seven times what stays free. Alone it gets most of the pool, busy sessions converge on
    /// equal shares, and one that stalls leaves room. Beyond that, some slots are kept for sessions with none.
    pub fn allowance(&self, held: usize) -> usize {
        if self.other_sessions == 0 {
            return self.free;
        }
        let common = self.free.saturating_sub(self.others_without_calls.min(self.total.div_ceil(8)));
        ((7 * common).saturating_sub(held) / 8).max(usize::from(held == 0 && common > 0))
    }
}

/// Bodies in memory at once, as JSON text. Sending one takes up to three times its size for a moment.
const POOL_BYTES: usize = 100 << 20;
const SESSION_BYTES: usize = 50 << 20;

#[derive(Clone)]
pub struct Memory {
    pool: Arc<Semaphore>,
    session: Arc<Semaphore>,
}

/// Gives the memory back when dropped.
pub type Reservation = [OwnedSemaphorePermit; 2];

impl Memory {
    pub fn pool() -> Arc<Semaphore> {
        Arc::new(Semaphore::new(POOL_BYTES))
    }

    pub fn for_session(pool: &Arc<Semaphore>) -> Self {
        Self { pool: pool.clone(), session: Arc::new(Semaphore::new(SESSION_BYTES)) }
    }

    pub fn reserve(&self, bytes: usize) -> Option<Reservation> {
        let take = |from: &Arc<Semaphore>| from.clone().try_acquire_many_owned(bytes.min(SESSION_BYTES) as u32).ok();
        Some([take(&self.session)?, take(&self.pool)?])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_only_session_may_take_every_slot() {
        assert_eq!(Slots { total: 256, free: 256, other_sessions: 0, others_without_calls: 0 }.allowance(0), 256);
    }

    #[test]
    fn sessions_that_stall_one_after_another_leave_slots_for_the_rest() {
        let mut slots = Slots { total: 32, free: 32, other_sessions: 9, others_without_calls: 9 };
        for _ in 0..9 {
            let mut held = 0;
            while let more @ 1.. = slots.allowance(held) {
                (held, slots.free) = (held + more, slots.free - more);
            }
            slots.others_without_calls -= usize::from(held > 0);
        }
        assert_eq!(slots.free, 4);
    }
}

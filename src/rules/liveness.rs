//! Telling a dead process from a slow one, long before its leases run out.
//!
//! A mistake here sends nothing twice: the calls become `unknown`, as at the end of a lease, and a late result still
//! settles them. It could only reorder a chat, so a process that may have been taken for dead starts no call.

use std::time::{Duration, Instant};

pub const BETWEEN_BEATS: Duration = Duration::from_secs(1);
/// A process is dead if it has been silent for so long, and its connection to the database is gone.
pub const SILENCE: Duration = Duration::from_millis(2500);
/// Too short for another process to take a claim over and send the chat's next message.
const AT_ONCE: Duration = Duration::from_secs(1);

/// A process's own heartbeats.
#[derive(Debug, Clone, Copy, Default)]
pub struct Beats {
    /// The first and the last of those that came without a silence between them.
    unbroken: Option<(Instant, Instant)>,
}

impl Beats {
    /// For a beat that was written some time between `asked` and `answered`.
    pub fn note(&mut self, asked: Instant, answered: Instant) {
        self.unbroken = Some((self.alive_since(answered).unwrap_or(asked), asked));
    }

    fn alive_since(&self, now: Instant) -> Option<Instant> {
        self.unbroken.filter(|(_, last)| now < *last + SILENCE).map(|(first, _)| first)
    }

    /// After an outage everyone has been silent, and the others get their time to speak up.
    pub fn may_judge_others(&self, now: Instant) -> bool {
        self.alive_since(now).is_some_and(|since| now >= since + SILENCE)
    }

    pub fn may_start_call(&self, claimed: Instant, now: Instant) -> bool {
        now < claimed + AT_ONCE || self.alive_since(now).is_some_and(|since| since <= claimed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether it may judge at `now`, and start a call that was claimed at 1 s. All times are milliseconds.
    fn after(beats: &[u64], now: u64) -> (bool, bool) {
        let (start, mut noted) = (Instant::now(), Beats::default());
        let at = |millis| start + Duration::from_millis(millis);
        beats.iter().for_each(|beat| noted.note(at(*beat), at(beat + 10)));
        (noted.may_judge_others(at(now)), noted.may_start_call(at(1000), at(now)))
    }

    #[test]
    fn a_process_that_was_silent_neither_judges_nor_starts_what_it_claimed_before() {
        assert_eq!(after(&[], 1999), (false, true));
        assert_eq!(after(&[], 2000), (false, false));
        assert_eq!(after(&[0, 1000, 2000], 2499), (false, true));
        assert_eq!(after(&[0, 1000, 2000], 2500), (true, true));
        assert_eq!(after(&[0, 1000, 2000], 4500), (false, false));
        assert_eq!(after(&[0, 1000, 4000], 4100), (false, false));
        assert_eq!(after(&[0, 1000, 4000, 5000, 6000], 6500), (true, false));
    }
}

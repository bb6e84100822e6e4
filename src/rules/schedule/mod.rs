//! What a process knows between turns, and which turn is due next.

mod busy;
mod clock;
mod plan;
#[cfg(test)]
mod simulation;
mod slots;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

pub use self::plan::{Ending, Part, Plan, Setback};
use self::{busy::BusySession, clock::Clock};
use super::{
    Time,
    claim::FirstLease,
    gate::Locking,
    lane::{Lane, Position},
};

/// How long results wait for more to share their commit.
const LINGER: Duration = Duration::from_millis(4);
/// With hardly a slot handed out for this long the process has stalled, and a turn that takes this long may be stuck.
const STALL: Duration = Duration::from_millis(40);
/// The database's clock was put back if it is this far behind the estimate.
const PUT_BACK: Duration = Duration::from_millis(500);
const RETRY_AFTER_ERROR: Duration = Duration::from_millis(100);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
const SKIPPING_TURNS: usize = 3;
const WAITING_TURNS: usize = 3;
pub const MOST_TURNS: usize = SKIPPING_TURNS + WAITING_TURNS;

/// The end of a call, which a turn is to write.
pub trait CallResult {
    /// The size of its message's body, if that is large.
    fn weight(&self) -> usize;

    /// False for a sync send, and for a result that has given its slot back.
    fn holds_slot(&self) -> bool;
}

pub struct Schedule<R> {
    /// Only the sessions with queued messages or calls, so that thousands of quiet ones cost nothing.
    busy: BTreeMap<i32, BusySession<R>>,
    /// All that is kept of the quiet ones.
    first_leases: HashMap<i32, FirstLease>,
    configured_sessions: usize,
    concurrency: usize,
    clock: Clock,
    pub claiming: bool,
    /// The round of the sessions goes on after this one.
    last_served: i32,
    /// When a good number of slots had last been handed out, and how many have been since.
    flowed_at: Instant,
    granted_since: usize,
    write_by: Option<Instant>,
    rest_until: Instant,
    running: Vec<(Locking, Instant)>,
    /// Turns side by side are smaller, which pays only where there are cores for them.
    parallel_turns: usize,
}

impl<R: CallResult> Schedule<R> {
    pub fn new(concurrency: usize, cores: usize, now: Instant) -> Self {
        Self {
            busy: BTreeMap::new(),
            first_leases: HashMap::new(),
            configured_sessions: 0,
            concurrency,
            clock: Clock::new(now),
            claiming: false,
            last_served: 0,
            flowed_at: now,
            granted_since: 0,
            write_by: None,
            rest_until: now,
            running: Vec::new(),
            parallel_turns: cores.div_ceil(2),
        }
    }

    fn session(&mut self, id: i32, is_configured: bool) -> &mut BusySession<R> {
        let entry = self.busy.entry(id);
        entry.or_insert_with(|| BusySession::new(is_configured, self.first_leases.remove(&id).unwrap_or_default()))
    }

    pub fn note_configuration(&mut self, sessions: usize, is_configured: impl Fn(i32) -> bool) {
        self.configured_sessions = sessions;
        self.busy.retain(|id, busy| {
            busy.configured = is_configured(*id);
            // Its limits may have been raised.
            busy.scan.not_before = Default::default();
            busy.configured || !busy.is_settled()
        });
    }

    /// The database's clock read `time` at some moment in the past, and after `asked` if that is known.
    pub fn note_time(&mut self, time: Time, asked: Option<Instant>, now: Instant) {
        let expected = self.clock.read(now);
        self.clock.observe(time, asked, now);
        if self.clock.read(now) + PUT_BACK < expected {
            self.busy.values_mut().for_each(BusySession::forget_waits);
        }
    }

    /// A lane of a configured session may have a row at `position`.
    pub fn note_row(&mut self, session_id: i32, lane: Lane, position: Position) {
        self.session(session_id, true).scan.move_back(lane, position);
    }

    pub fn note_gate(&mut self, session_id: i32, opens_at: Time, seen_at: Time) {
        self.session(session_id, true).note_gate(opens_at, seen_at);
    }

    pub fn note_result(&mut self, session_id: i32, is_configured: bool, result: R, now: Instant) {
        let write_by = if result.holds_slot() { now + LINGER } else { now };
        self.write_by = Some(self.write_by.map_or(write_by, |earlier| earlier.min(write_by)));
        self.session(session_id, is_configured).note_result(result);
    }

    /// Takes a turn back. Returns the results that are given up: refused on their own, or of a session that is gone.
    pub fn note_turn(&mut self, plan: Plan<R>, now: Instant) -> Vec<R> {
        if let Some(at) = self.running.iter().position(|running| *running == (plan.locking, plan.began)) {
            self.running.swap_remove(at);
        }
        let mut given_up = Vec::new();
        for part in plan.parts {
            match part.ending {
                Ending::Committed { at, .. } => self.note_time(at, Some(plan.began), now),
                Ending::Undone(Setback::GateTaken) | Ending::GateGone => {}
                Ending::Undone(_) => {
                    self.rest_until = now + RETRY_AFTER_ERROR;
                    // The database that comes back may be a copy that has not got as far.
                    self.first_leases.clear();
                }
            }
            let id = part.session_id;
            let Some(busy) = self.busy.get_mut(&id) else { continue };
            given_up.extend(busy.leave_turn(part, now));
            if busy.is_settled() && busy.ready_at().is_none() {
                self.first_leases.insert(id, busy.first_lease);
                self.busy.remove(&id);
            }
        }
        given_up
    }

    pub fn is_idle(&self) -> bool {
        self.busy.values().all(BusySession::is_settled)
    }

    /// No more turns may run beside those that do.
    pub fn is_full(&self, now: Instant) -> bool {
        !self.has_room_for(Locking::Skip, now)
    }

    /// When [`Self::next_turn`] may have something, if nothing is heard before.
    pub fn wake_at(&self, now: Instant) -> Option<Instant> {
        if self.is_full(now) {
            return Some(now + STALL);
        }
        let outside_turns = || self.busy.values().filter(|busy| !busy.in_turn);
        let has_results = outside_turns().any(|busy| !busy.results.is_empty());
        let write_at = has_results.then(|| self.write_by.filter(|by| *by > now).unwrap_or(now + LINGER));
        let put_off_until = outside_turns().filter_map(BusySession::put_off_until).min();
        let time = self.clock.read(now);
        // One that is ready now has no slot. The end of a call wakes us, or else the process has stalled.
        let wait = |at: Time| if at <= time { STALL } else { (at - time).to_std().unwrap_or_default() };
        let waits = outside_turns().filter(|_| self.claiming).filter_map(BusySession::ready_at).map(wait);
        let claim_at = waits.min().map(|wait| now + wait.min(LONGEST_SLEEP));
        [write_at, put_off_until, claim_at].into_iter().flatten().min().map(|at| at.max(self.rest_until))
    }

    pub fn next_turn(&mut self, now: Instant) -> Option<Plan<R>> {
        self.busy.values_mut().for_each(|busy| busy.take_up_results_put_off(now));
        if now < self.rest_until {
            return None;
        }
        let plan = [Locking::Wait, Locking::Skip].into_iter().find_map(|locking| self.plan(locking, now))?;
        self.running.push((plan.locking, plan.began));
        Some(plan)
    }

    fn has_room_for(&self, locking: Locking, now: Instant) -> bool {
        let running = || self.running.iter().filter(|(kind, _)| *kind == locking);
        match locking {
            Locking::Wait => running().count() < WAITING_TURNS,
            Locking::Skip => {
                let lively = running().filter(|(_, began)| now < *began + STALL).count();
                running().count() < SKIPPING_TURNS && lively < self.parallel_turns
            }
        }
    }
}

//! What a process knows, between turns, about a session that has queued messages or calls.

use std::time::{Duration, Instant};

use super::{CallResult, Ending, Part, Setback};
use crate::rules::{Time, claim::FirstLease, gate::Locking, lane::Lane, scan::Scan};

/// The bodies of one turn's results, in bytes. Dropping a file's bytes takes time, and the gate is locked meanwhile.
const MOST_WEIGHT: usize = 24 << 20;
/// How soon the result of a message that an app has locked is tried again.
const PUT_OFF: Duration = Duration::from_millis(500);
/// A gate that was found taken is likely to be taken again, by receipts, sync sends or another process. So many turns
/// wait for it, since each try that passes it over costs two round trips.
const WAITS_IN_A_ROW: u32 = 8;
/// How long after a refusal by the database each row is tried before it is claimed.
const CAREFUL_FOR: Duration = Duration::from_secs(60);

pub struct BusySession<R> {
    /// False once it is taken out of the configuration. Its calls under way are still written back.
    pub configured: bool,
    pub scan: Scan,
    pub first_lease: FirstLease,
    /// Slots: of calls under way, of results not yet written, and offered to a running turn.
    pub held: usize,
    pub results: Vec<R>,
    pub in_turn: bool,
    /// `Wait` if its last turn found the gate taken.
    locking: Locking,
    waits_left: u32,
    /// Results whose messages an app had locked, and when they are tried again.
    put_off: Option<(Vec<R>, Instant)>,
    opens_at: Time,
    gate_seen_at: Time,
    /// Turns in a row that failed, other than for a lock or an outage.
    pub setbacks: u32,
    careful_until: Option<Instant>,
}

impl<R: CallResult> BusySession<R> {
    pub fn new(configured: bool, first_lease: FirstLease) -> Self {
        Self {
            configured,
            scan: Scan::default(),
            first_lease,
            held: 0,
            results: Vec::new(),
            in_turn: false,
            locking: Locking::Skip,
            waits_left: 0,
            put_off: None,
            opens_at: Time::default(),
            gate_seen_at: Time::default(),
            setbacks: 0,
            careful_until: None,
        }
    }

    /// For a clock that was put back. The next turn finds out the true times.
    pub fn forget_waits(&mut self) {
        self.scan.not_before = Default::default();
        self.opens_at = Time::default();
        self.gate_seen_at = Time::default();
    }

    /// When it may next have a message that is due, a permit for it, and an open gate.
    pub fn ready_at(&self) -> Option<Time> {
        self.scan.ready_at().map(|due| due.max(self.opens_at)).filter(|_| self.configured)
    }

    /// A session that waits for its gate has a turn of its own, so that no other waits with it.
    /// One that would only rather wait does so while there is room for such a turn.
    pub fn locking(&self, has_room_to_wait: bool) -> Locking {
        if has_room_to_wait && self.waits_left > 0 { Locking::Wait } else { self.locking }
    }

    /// It has no call under way and no result to write.
    pub fn is_settled(&self) -> bool {
        self.held == 0 && self.results.is_empty() && self.put_off.is_none() && !self.in_turn
    }

    /// News of the gate counts only if it is later than what is known.
    pub fn note_gate(&mut self, opens_at: Time, seen_at: Time) {
        if seen_at > self.gate_seen_at {
            self.opens_at = opens_at;
            self.gate_seen_at = seen_at;
        }
    }

    /// Where one sync send has ended, others are likely to be at the gate.
    pub fn note_result(&mut self, result: R) {
        self.waits_left = self.waits_left.max(u32::from(!result.holds_slot()));
        self.results.push(result);
    }

    pub fn put_off_until(&self) -> Option<Instant> {
        self.put_off.as_ref().map(|(_, until)| *until)
    }

    pub fn take_up_results_put_off(&mut self, now: Instant) {
        if let Some((results, _)) = self.put_off.take_if(|(_, until)| *until <= now) {
            self.results.extend(results);
        }
    }

    /// Halves the work after each setback, until it is small enough or the one result at fault is cornered.
    pub fn at_most(&self, wanted: usize) -> usize {
        (wanted >> self.setbacks.min(16)).max(1).min(wanted)
    }

    /// Joins a turn with at most `most_results`, whose slots become free.
    pub fn join_turn(&mut self, session_id: i32, most_results: usize, now: Instant) -> Part<R> {
        let mut weight = 0;
        let fitting = self.results.iter().take(self.at_most(most_results)).take_while(|result| {
            let has_room = weight < MOST_WEIGHT;
            weight += result.weight();
            has_room
        });
        let count = fitting.count();
        let results: Vec<_> = self.results.drain(..count).collect();
        self.in_turn = true;
        self.held -= slots_of(&results);
        // What is heard of the lanes during the turn is kept apart, and added afterwards.
        let cursors = std::mem::take(&mut self.scan.cursors);
        Part {
            session_id,
            has_a_cornered_result: self.setbacks >= 2 && results.len() == 1,
            results,
            scan: Scan { cursors, not_before: Default::default(), ..self.scan },
            first_lease: self.first_lease,
            slots: 0,
            is_careful: self.careful_until > Some(now),
            ending: Ending::Undone(Setback::GateTaken),
        }
    }

    /// Returns the results that are given up.
    pub fn leave_turn(&mut self, part: Part<R>, now: Instant) -> Vec<R> {
        let Part { mut results, scan, first_lease, slots, ending, .. } = part;
        self.in_turn = false;
        self.held -= slots;
        for lane in Lane::ALL {
            scan.cursors[lane].into_iter().for_each(|position| self.scan.move_back(lane, position));
        }
        match ending {
            Ending::Committed { at, calls, gate_opens_at, met_refused_rows } => {
                self.held += calls;
                self.waits_left = self.waits_left.saturating_sub(1);
                self.locking = Locking::Skip;
                self.setbacks = 0;
                self.scan.not_before = scan.not_before;
                self.scan.resumed_first ^= calls > 0;
                self.first_lease = first_lease;
                (self.opens_at, self.gate_seen_at) = (gate_opens_at, at);
                if met_refused_rows {
                    self.careful_until = Some(now + CAREFUL_FOR);
                }
                if !results.is_empty() {
                    self.put_off.get_or_insert_with(|| (Vec::new(), now + PUT_OFF)).0.extend(results);
                }
                Vec::new()
            }
            Ending::GateGone => {
                self.scan = Scan::default();
                results
            }
            Ending::Undone(setback) => {
                self.note_setback(setback, now);
                // The second refusal in a row was in a turn of its own. The lease then makes the message `unknown`.
                let is_cornered = setback == Setback::Refused && self.setbacks >= 2 && results.len() == 1 && slots == 0;
                let given_up = if is_cornered { std::mem::take(&mut results) } else { Vec::new() };
                self.held += slots_of(&results);
                self.results.splice(..0, results);
                given_up
            }
        }
    }

    fn note_setback(&mut self, setback: Setback, now: Instant) {
        self.locking = Locking::Wait;
        match setback {
            Setback::GateTaken => return self.waits_left = WAITS_IN_A_ROW,
            Setback::DatabaseAway => (self.locking, self.waits_left) = (Locking::Skip, 0),
            Setback::Busy => {}
            Setback::TooSlow => self.setbacks += 1,
            Setback::Refused | Setback::Failed => {
                self.setbacks += 1;
                self.careful_until = Some(now + CAREFUL_FOR);
            }
        }
        // The database that comes back may be a copy that has not got as far.
        self.first_lease = FirstLease::default();
    }
}

fn slots_of(results: &[impl CallResult]) -> usize {
    results.iter().filter(|result| result.holds_slot()).count()
}

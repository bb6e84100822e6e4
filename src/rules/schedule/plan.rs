//! Which sessions take the next turn, and with how many slots.

use std::{collections::BTreeMap, time::Instant};

use super::{CallResult, STALL, Schedule, slots::Slots};
use crate::rules::{Time, claim::FirstLease, gate::Locking, scan::Scan};

/// The most results, and the most claims, of one turn.
const BATCH: usize = 256;
/// The least that a session is offered, so that many busy sessions do not cost a lock for each message.
const QUANTUM: usize = 16;

/// What a turn is to do. It comes back to the schedule with each part's ending.
pub struct Plan<R> {
    pub parts: Vec<Part<R>>,
    pub locking: Locking,
    pub began: Instant,
}

/// One session's part in a turn.
pub struct Part<R> {
    pub session_id: i32,
    /// To write. Those that are left after the turn are tried again.
    pub results: Vec<R>,
    pub scan: Scan,
    pub first_lease: FirstLease,
    /// How many calls it may start.
    pub slots: usize,
    /// The database has refused something lately, so each row is tried alone before it is claimed.
    pub is_careful: bool,
    /// Its one result has failed in turn after turn. It is given up if the fault lies in its row.
    pub has_a_cornered_result: bool,
    pub ending: Ending,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Committed {
        at: Time,
        calls: usize,
        gate_opens_at: Time,
        met_refused_rows: bool,
    },
    Undone(Setback),
    /// The session has no gate, since a failover has lost it. No later turn could do better.
    GateGone,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Setback {
    GateTaken,
    DatabaseAway,
    /// Another transaction held a lock for too long.
    Busy,
    TooSlow,
    /// The database will not store one of the values.
    Refused,
    /// With any other error, such as that of an app's own trigger.
    Failed,
}

/// The sessions that could take part, in the order of the round.
#[derive(Default)]
struct Candidates {
    /// They may have a message to claim.
    ready: Vec<i32>,
    /// They have results to write.
    writing: Vec<i32>,
    results: usize,
    /// One of the ready ones can have a slot.
    can_claim: bool,
}

/// A turn in the making.
struct Draft<R> {
    parts: BTreeMap<i32, Part<R>>,
    slots: Slots,
    began: Instant,
}

impl<R: CallResult> Schedule<R> {
    pub(super) fn plan(&mut self, locking: Locking, began: Instant) -> Option<Plan<R>> {
        let has_room_to_wait = self.has_room_for(Locking::Wait, began);
        let is_wanted = || self.busy.values().any(|busy| busy.locking(has_room_to_wait) == locking);
        if !self.has_room_for(locking, began) || !is_wanted() {
            return None;
        }
        let mut draft = Draft { parts: BTreeMap::new(), slots: self.count_slots(began), began };
        let candidates = self.find_candidates(locking, &draft);
        if !self.is_worth_a_turn(&candidates, &draft) {
            return None;
        }
        // The turn writes results before it claims, so it can use their slots.
        self.take_results(&mut draft, &candidates);
        self.grant_slots(&mut draft, &candidates);
        (!draft.parts.is_empty()).then(|| Plan { parts: draft.parts.into_values().collect(), locking, began })
    }

    fn count_slots(&self, now: Instant) -> Slots {
        let holdings = self.busy.values().map(|busy| (busy.configured, busy.held));
        let has_stalled = now >= self.flowed_at + STALL;
        Slots::count(self.concurrency, self.configured_sessions, holdings, has_stalled)
    }

    fn find_candidates(&self, locking: Locking, Draft { slots, began, .. }: &Draft<R>) -> Candidates {
        let (now, has_room_to_wait) = (self.clock.read(*began), self.has_room_for(Locking::Wait, *began));
        let round = self.busy.range(self.last_served + 1..).chain(self.busy.range(..=self.last_served));
        let mut found = Candidates::default();
        let mut ready_without_calls = 0;
        for (&id, busy) in round.filter(|(_, busy)| !busy.in_turn && busy.locking(has_room_to_wait) == locking) {
            // So many sessions without a call take all that a turn can give.
            let has_room = ready_without_calls < BATCH / QUANTUM;
            if self.claiming && has_room && busy.ready_at().is_some_and(|at| at <= now) {
                found.ready.push(id);
                found.can_claim |= slots.offer(busy.held) > 0;
                ready_without_calls += usize::from(busy.held == 0);
            }
            if !busy.results.is_empty() {
                found.writing.push(id);
                found.results += busy.results.len();
            }
            // A turn that waits for its gate has one session: the first that has something to do.
            if locking == Locking::Wait {
                found.ready.retain(|ready| *ready == id);
                if found.can_claim || found.results > 0 {
                    break;
                }
            }
        }
        found
    }

    /// Results alone wait a moment for others to share their commit.
    fn is_worth_a_turn(&self, candidates: &Candidates, draft: &Draft<R>) -> bool {
        let are_many = candidates.results >= (draft.slots.held() / 8).clamp(1, BATCH / 2);
        let have_waited = self.write_by.is_none_or(|by| by <= draft.began);
        candidates.can_claim || (candidates.results > 0 && (are_many || have_waited))
    }

    fn take_results(&mut self, draft: &mut Draft<R>, candidates: &Candidates) {
        // A turn that freed every slot would leave no call under way while it runs. With few slots that is the lesser
        // cost, since smaller turns mean more commits.
        let mut room = (self.concurrency / 2).clamp(BATCH / 2, BATCH);
        for id in &candidates.writing {
            let Some(busy) = self.busy.get_mut(id).filter(|_| room > 0) else { break };
            let held_before = busy.held;
            let part = busy.join_turn(*id, room, draft.began);
            draft.slots.note(held_before, busy.held);
            room -= part.results.len();
            draft.parts.insert(*id, part);
        }
        if room > 0 {
            self.write_by = None;
        }
    }

    /// Results can free a chat or a gate, so their sessions get what the ready ones leave.
    fn grant_slots(&mut self, draft: &mut Draft<R>, Candidates { ready, writing, .. }: &Candidates) {
        let writers = writing.iter().filter(|id| self.claiming && draft.parts.contains_key(id) && !ready.contains(id));
        let writers: Vec<i32> = writers.copied().collect();
        let quantum = (BATCH / ready.len().max(1)).max(QUANTUM);
        let mut room = BATCH;
        for &id in ready {
            let granted = self.grant(draft, id, quantum.min(room));
            if granted > 0 {
                self.last_served = id;
            }
            room -= granted;
        }
        for id in writers {
            room -= self.grant(draft, id, quantum.min(room));
        }
    }

    /// A few slots that go round quickly must not hide that all the others are stuck.
    fn note_granted(&mut self, slots: usize, now: Instant) {
        self.granted_since += slots;
        if self.granted_since >= QUANTUM.min(self.concurrency / 8) {
            (self.flowed_at, self.granted_since) = (now, 0);
        }
    }

    /// Returns how many slots the session got.
    fn grant(&mut self, draft: &mut Draft<R>, id: i32, most: usize) -> usize {
        let Some(busy) = self.busy.get_mut(&id).filter(|busy| busy.configured) else { return 0 };
        let granted = draft.slots.offer(busy.held).min(busy.at_most(most));
        // After a setback results go alone, so that none is given up for the fault of a claim.
        if granted == 0 || (busy.setbacks > 0 && busy.in_turn) {
            return 0;
        }
        let is_a_kept_slot = draft.slots.allowance(busy.held) == 0;
        draft.slots.note(busy.held, busy.held + granted);
        busy.held += granted;
        draft.parts.entry(id).or_insert_with(|| busy.join_turn(id, 0, draft.began)).slots = granted;
        if !is_a_kept_slot {
            self.note_granted(granted, draft.began);
        }
        granted
    }
}

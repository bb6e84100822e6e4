//! What the pool knows about one session between its turns.

use std::sync::Arc;

use tracing::error;

use crate::{
    session::Session,
    store::{self, FirstLease, LANES, Locking, Time},
    worker::{
        call::{Call, Ended, Origin, Verdict},
        hold::{self, Opening},
        slots::{Memory, Reservation},
        turn::{Marks, Progress, Share, lower},
    },
};

pub struct Entry {
    pub session: Arc<Session>,
    /// False once it is taken out of the file. Its calls under way are still written back.
    pub configured: bool,
    pub marks: Marks,
    pub not_before: [Time; LANES],
    /// Slots: of calls under way, of results not yet written, and offered to a running turn.
    pub held: usize,
    pub ended: Vec<Ended>,
    pub in_turn: bool,
    /// `Wait` once its gate was found taken. It then has a turn of its own, so that no other session waits with it.
    pub locking: Locking,
    first_lease: FirstLease,
    memory: Memory,
    opens_at: Time,
    gate_seen_at: Time,
    resumed_first: bool,
    /// Turns in a row whose data the database refused.
    refusals: u32,
}

impl Entry {
    pub fn new(session: Arc<Session>, memory: Memory) -> Self {
        Self {
            session,
            configured: false,
            marks: Marks::default(),
            not_before: Default::default(),
            held: 0,
            ended: Vec::new(),
            in_turn: false,
            locking: Locking::Skip,
            first_lease: FirstLease::default(),
            memory,
            opens_at: Time::default(),
            gate_seen_at: Time::default(),
            resumed_first: false,
            refusals: 0,
        }
    }

    /// When it may next have a message that is due, a permit for it, and an open gate.
    pub fn ready_at(&self) -> Option<Time> {
        let lanes = self.marks.iter().zip(self.not_before);
        let due = lanes.filter_map(|(mark, not_before)| Some(mark.as_ref()?.due_at.max(not_before))).min();
        due.map(|due| due.max(self.opens_at)).filter(|_| self.configured)
    }

    /// News of the gate counts only if it is later than what is known.
    pub fn note_gate(&mut self, opens_at: Time, seen_at: Time) {
        if seen_at > self.gate_seen_at {
            (self.opens_at, self.gate_seen_at) = (opens_at, seen_at);
        }
    }

    /// Joins a turn with at most `most_results`, whose slots become free.
    pub fn share(&mut self, most_results: usize) -> Share {
        // Halving the batch after each refusal corners the one result that the database will not take.
        let most = (most_results >> self.refusals.min(16)).max(1).min(most_results);
        let ended: Vec<_> = self.ended.drain(..self.ended.len().min(most)).collect();
        (self.in_turn, self.held) = (true, self.held - queue_slots(&ended));
        let (session, memory, marks) = (self.session.clone(), self.memory.clone(), std::mem::take(&mut self.marks));
        let Self { first_lease, resumed_first, .. } = *self;
        Share { session, ended, marks, first_lease, slots: 0, memory, resumed_first, progress: None }
    }

    /// Its part of a turn was committed. Returns the calls to start.
    pub fn note_done(&mut self, offered: usize, progress: Progress, now: Time) -> Vec<(Call, Option<Reservation>)> {
        (self.locking, self.refusals, self.not_before) = (Locking::Skip, 0, progress.not_before);
        self.first_lease = progress.first_lease;
        self.resumed_first ^= !progress.calls.is_empty();
        (self.gate_seen_at, self.opens_at) = match hold::opening(&progress.gate, now) {
            Opening::Open | Opening::Probe => (now, now),
            Opening::ClosedUntil(until) => (now, until),
            Opening::Paused => (now, Time::MAX_UTC),
        };
        self.leave_turn(offered, progress.calls.len(), progress.marks);
        progress.calls
    }

    /// Its gate was taken, or the turn failed.
    pub fn note_undone(&mut self, mut share: Share, error: Option<&store::Error>, commit_sent: bool) {
        self.locking = match error {
            Some(store::Error::Unavailable(_)) => Locking::Skip,
            Some(
                store::Error::Busy(_) | store::Error::TooSlow(_) | store::Error::Refused(_) | store::Error::Other(_),
            )
            | None => Locking::Wait,
        };
        if error.is_some() {
            // The database that comes back may be a copy that has not got as far.
            self.first_lease = FirstLease::default();
        }
        if let Some(store::Error::Refused(_) | store::Error::TooSlow(_)) = error {
            self.refusals += 1;
            // Its lease then runs out, which makes the message `unknown` with an event.
            if let ([lone], 2..) = (share.ended.as_slice(), self.refusals) {
                let (outbox_id, session) = (lone.call.claim.message_id, self.session.name.as_str());
                error!(%outbox_id, session, "the database refuses this message's result");
                share.ended.clear();
            }
        }
        // If the commit did go through, its claims are `sending` with nobody to call. The fence makes it harmless
        // to hand them back either way.
        let claimed = share.progress.filter(|_| commit_sent).into_iter().flat_map(|progress| progress.calls);
        share.ended.extend(claimed.map(|(call, _)| Ended {
            call,
            verdict: Verdict::NotStarted,
            origin: Origin::Returned,
        }));
        self.leave_turn(share.slots, queue_slots(&share.ended), share.marks);
        self.ended.splice(..0, share.ended);
    }

    fn leave_turn(&mut self, offered: usize, kept: usize, marks: Marks) {
        (self.in_turn, self.held) = (false, self.held - offered + kept);
        for (lane, mark) in marks.into_iter().enumerate() {
            mark.into_iter().for_each(|mark| lower(&mut self.marks, lane, mark));
        }
    }
}

fn queue_slots(ended: &[Ended]) -> usize {
    ended.iter().filter(|ended| matches!(ended.origin, Origin::Queue)).count()
}

//! One session's decisions in a turn: which lane to scan, and what becomes of each row.

use std::{sync::Arc, time::Duration};

use super::{Progress, Share};
use crate::{
    message::Failure,
    sessions::Session,
    store::{Candidate, Change, Claim, LANES, Mark, Next, Scan, Time},
    worker::{
        Context,
        budget::{Budget, Urgency},
        call::{self, Ended, Verdict},
        hold::{self, Opening},
        policy::Policy,
        slots::{Memory, Reservation},
    },
};

const MEMORY_RETRY: Duration = Duration::from_millis(50);

const FRESH_FIRST: [usize; LANES] = [0, 1, 2, 3, 4, 5];
const RESUMED_FIRST: [usize; LANES] = [1, 0, 3, 2, 5, 4];
/// Every other probe is taken from here, in case what the provider objects to is the message at the front.
const OTHER_END: [usize; LANES] = [4, 2, 0, 5, 3, 1];

#[derive(Default)]
pub struct Picks {
    pub taken: Vec<Candidate>,
    pub reservations: Vec<(uuid::Uuid, Reservation)>,
    pub blocked: Vec<Candidate>,
    pub changes: Vec<Change>,
}

/// A share whose gate is locked.
pub struct Seat<'a> {
    pub session: &'a Arc<Session>,
    pub ended: &'a [Ended],
    slots: usize,
    memory: &'a Memory,
    resumed_first: bool,
    pub progress: &'a mut Progress,
    now: Time,
}

impl<'a> Seat<'a> {
    pub fn new(share: &'a mut Share, now: Time) -> Option<Self> {
        let Share { session, ended, slots, memory, resumed_first, progress, .. } = share;
        Some(Self {
            session,
            ended,
            slots: *slots,
            memory,
            resumed_first: *resumed_first,
            progress: progress.as_mut()?,
            now,
        })
    }

    pub fn budget(&self) -> Budget<'a> {
        Budget { limits: &self.session.limits, now: self.now }
    }

    pub fn policy<'s>(&self, context: &'s Context) -> Policy<'s> {
        Policy { settings: &context.settings, repeats_safely: self.session.channel.kind.repeats_safely, now: self.now }
    }

    /// The most urgent lane that has something due and a permit for it.
    pub fn next_scan(&self) -> Option<Scan> {
        let Progress { gate, calls, marks, not_before, .. } = &*self.progress;
        let free = self.slots - calls.len();
        let (room, lanes) = match hold::opening(gate, self.now) {
            Opening::Open if self.resumed_first => (free, RESUMED_FIRST),
            Opening::Open => (free, FRESH_FIRST),
            Opening::Probe if gate.pauses % 2 == 1 => (free.min(1), RESUMED_FIRST),
            Opening::Probe => (free.min(1), OTHER_END),
            Opening::ClosedUntil(_) | Opening::Paused => return None,
        };
        lanes.into_iter().find_map(|lane| {
            let from = marks[lane].filter(|mark| mark.due_at.max(not_before[lane]) <= self.now)?;
            let most = self.budget().available(&gate.budget, urgency(lane), room);
            (most > 0).then_some(Scan { session_id: self.session.id, lane, from, most, ordered: self.session.ordered })
        })
    }

    /// Decides on each row that a scan met, and moves the lane's mark past them.
    pub fn sort(&mut self, scan: &Scan, rows: Vec<Candidate>, picks: &mut Picks) {
        let mut mark =
            rows.last().filter(|_| rows.len() == scan.most).map(|last| Mark { seq: last.mark.seq + 1, ..last.mark });
        for row in rows {
            if row.mark.due_at > self.now {
                mark = Some(row.mark);
            } else if row.expired {
                picks.changes.push(Change::withdraw(row.message_id, row.in_doubt, Next::Expired));
            } else if !row.first_in_line {
                picks.blocked.push(row);
            } else if row.weight == 0 {
                picks.taken.push(row);
            } else if let Some(reservation) = self.memory.reserve(row.weight) {
                picks.reservations.push((row.message_id, reservation));
                picks.taken.push(row);
            } else {
                self.progress.not_before[scan.lane] = self.now + MEMORY_RETRY;
                mark = Some(row.mark);
                break;
            }
        }
        self.progress.marks[scan.lane] = mark;
    }

    /// A row that cannot be sent must not use up a permit. Without limits its body is left to the call.
    pub fn flaw(&self, claim: &Claim) -> Option<Verdict> {
        if let Some(mistake) = &claim.mistake {
            return Some(Verdict::Invalid(Failure::new("validation_error", mistake)));
        }
        let body = claim.body.as_ref().filter(|_| !self.session.limits.is_empty())?;
        call::draft(self.session, claim, body.clone()).err().map(Verdict::Invalid)
    }

    pub fn note_permit_times(&mut self) {
        for lane in 0..LANES {
            let wait = self.budget().wait_for(&self.progress.gate.budget, urgency(lane), 1);
            let permit_at = self.now + wait.min(Duration::from_secs(3600));
            self.progress.not_before[lane] = self.progress.not_before[lane].max(permit_at);
        }
    }
}

fn urgency(lane: usize) -> Urgency {
    if lane < 2 { Urgency::Urgent } else { Urgency::Ordinary }
}

//! One session's decisions in a turn: where to look for rows, and how many to take.

use std::{collections::HashMap, sync::Arc, time::Duration};

use uuid::Uuid;

use super::{Progress, Share};
use crate::{
    message::Failure,
    provider::Draft,
    session::Session,
    store::{Claim, Finding, FreedLine, LANES, Look, Mark, Met, Scan, Successors, Time},
    worker::{
        Context,
        budget::{Budget, Urgency},
        call::{self, Ended},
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

/// A share whose gate is locked.
pub struct Seat<'a> {
    pub session: &'a Arc<Session>,
    pub ended: &'a [Ended],
    slots: usize,
    memory: &'a Memory,
    resumed_first: bool,
    pub progress: &'a mut Progress,
    pub freed: Vec<FreedLine>,
    /// Memory for the heavy rows that the next scan is to claim.
    pub reserved: HashMap<Uuid, Reservation>,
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
            freed: Vec::new(),
            reserved: HashMap::new(),
            now,
        })
    }

    pub fn budget(&self) -> Budget<'a> {
        Budget { limits: &self.session.rules.limits, now: self.now }
    }

    pub fn policy<'s>(&self, context: &'s Context) -> Policy<'s> {
        Policy { settings: &context.settings, repeats_safely: self.session.channel.kind.repeats_safely, now: self.now }
    }

    /// The freed lines of the most urgent priority. Their rows pass no row of a lane that is more urgent or older.
    pub fn successors(&self) -> Option<Look<Successors>> {
        let Progress { gate, calls, marks, .. } = &*self.progress;
        let lane = self.freed.iter().map(|freed| freed.fresh_lane).min()?;
        let outranked = (0..lane).any(|lane| self.due_from(lane).is_some());
        if outranked || !self.session.rules.ordered || hold::opening(gate, self.now) != Opening::Open {
            return None;
        }
        let most = self.budget().available(&gate.budget, urgency(lane), self.slots - calls.len());
        let freed = self.freed.iter().filter(|freed| freed.fresh_lane == lane);
        let lines: Vec<_> = freed.map(|freed| freed.line).take(most).collect();
        let before = marks.iter().skip(lane).take(2).flatten().copied().fold(Mark::at(self.now), Mark::min);
        (!lines.is_empty()).then(|| self.look(Successors { lines, before }))
    }

    /// The most urgent lane that has something due and a permit for it.
    pub fn next_scan(&self) -> Option<Look<Scan>> {
        let Progress { gate, calls, .. } = &*self.progress;
        let free = self.slots - calls.len();
        let (room, lanes) = match hold::opening(gate, self.now) {
            Opening::Open if self.resumed_first => (free, RESUMED_FIRST),
            Opening::Open => (free, FRESH_FIRST),
            Opening::Probe if gate.pauses % 2 == 1 => (free.min(1), RESUMED_FIRST),
            Opening::Probe => (free.min(1), OTHER_END),
            Opening::ClosedUntil(_) | Opening::Paused => return None,
        };
        lanes.into_iter().find_map(|lane| {
            let from = self.due_from(lane)?;
            let most = self.budget().available(&gate.budget, urgency(lane), room);
            (most > 0).then(|| self.look(Scan { lane, from, most }))
        })
    }

    fn due_from(&self, lane: usize) -> Option<Mark> {
        self.progress.marks[lane].filter(|mark| mark.due_at.max(self.progress.not_before[lane]) <= self.now)
    }

    fn look<Source>(&self, source: Source) -> Look<Source> {
        Look {
            session_id: self.session.id,
            ordered: self.session.rules.ordered,
            first_lease: self.progress.first_lease,
            source,
        }
    }

    /// Moves the lane's mark to the first row that is still in it, and reserves memory for the heavy ones.
    pub fn note_scan(&mut self, scan: &Scan, rows: &[Met]) {
        let left = rows.iter().find(|row| matches!(row.finding, Finding::Heavy { .. } | Finding::Later));
        let past =
            rows.last().filter(|_| rows.len() == scan.most).map(|last| Mark { seq: last.mark.seq + 1, ..last.mark });
        self.progress.marks[scan.lane] = left.map(|row| row.mark).or(past);
        let heavy = rows.iter().filter_map(|row| match row.finding {
            Finding::Heavy { message_id, weight } => Some((message_id, weight)),
            Finding::Claimed(_) | Finding::Blocked(_) | Finding::Later | Finding::Orphan => None,
        });
        for (place, (message_id, weight)) in heavy.enumerate() {
            let Some(reservation) = self.memory.reserve(weight) else {
                if place == 0 {
                    self.progress.not_before[scan.lane] = self.now + MEMORY_RETRY;
                }
                break;
            };
            self.reserved.insert(message_id, reservation);
        }
    }

    /// A row that cannot be sent must not use up a permit. Without limits its body is left to the call.
    pub fn check(&self, claim: &mut Claim) -> Result<Option<Box<Draft>>, Failure> {
        if let Some(mistake) = &claim.mistake {
            return Err(Failure::new("validation_error", mistake));
        }
        let body = claim.body.take_if(|_| !self.session.rules.limits.is_empty());
        body.map(|body| call::draft(self.session, claim, body).map(Box::new)).transpose()
    }

    pub fn note_permit_times(&mut self) {
        let permit_at = |urgency| {
            self.now + self.budget().wait_for(&self.progress.gate.budget, urgency, 1).min(Duration::from_secs(3600))
        };
        let (urgent, ordinary) = (permit_at(Urgency::Urgent), permit_at(Urgency::Ordinary));
        for (lane, not_before) in self.progress.not_before.iter_mut().enumerate() {
            *not_before = match urgency(lane) {
                Urgency::Urgent => urgent.max(*not_before),
                Urgency::Ordinary => ordinary.max(*not_before),
            };
        }
    }
}

fn urgency(lane: usize) -> Urgency {
    if lane < 2 { Urgency::Urgent } else { Urgency::Ordinary }
}

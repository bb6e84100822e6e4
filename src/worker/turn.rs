//! The turn: one short transaction that locks some sessions' gates, writes the results of their calls, and claims
//! as many messages as can start at once. No call starts before it commits.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;
use tracing::{info, warn};

use super::{
    Context,
    budget::{Budget, Urgency},
    call::{self, Call, Ended, Verdict},
    hold::{self, Opening},
    policy::{self, Policy},
    slots::{Memory, Reservation},
};
use crate::{
    sessions::Session,
    store::{self, Candidate, Change, Claim, Gate, Hold, LANES, Locking, Mark, Next, Scan, Time, Transaction},
    telemetry::SendOutcome,
};

/// Scans in one turn. Each looks at one lane of each session, and more are needed only past blocked rows.
const ROUNDS: usize = 6;
const MEMORY_RETRY: Duration = Duration::from_millis(50);

/// For each lane, the earliest place where a row may be waiting.
pub type Marks = [Option<Mark>; LANES];

pub fn lower(marks: &mut Marks, lane: usize, mark: Mark) {
    if let Some(known) = marks.get_mut(lane) {
        *known = Some(known.map_or(mark, |known| known.min(mark)));
    }
}

/// One session's part in a turn.
pub struct Share {
    pub session: Arc<Session>,
    pub ended: Vec<Ended>,
    pub marks: Marks,
    pub slots: usize,
    pub memory: Memory,
    /// Alternates, so that neither long chats nor fresh messages starve the other.
    pub resumed_first: bool,
    /// Set once the session's gate is locked.
    pub progress: Option<Progress>,
}

pub struct Progress {
    pub calls: Vec<(Call, Option<Reservation>)>,
    pub marks: Marks,
    /// When a permit, or memory for a file, can next be had.
    pub not_before: [Time; LANES],
    pub gate: Gate,
    gate_before: Gate,
    /// What to count and log once it is committed.
    written: Vec<(Change, SendOutcome)>,
}

pub struct Turn {
    pub shares: Vec<Share>,
    pub locking: Locking,
    /// This process will not claim what its results make ready, so others are told.
    pub announces: bool,
    pub began: Instant,
    /// The database's time, once a gate is locked.
    pub now: Option<Time>,
    /// If an error follows, the claims may be in the database all the same.
    pub commit_sent: bool,
}

impl Turn {
    pub async fn run(&mut self, context: &Context) -> store::Result<()> {
        let mut transaction = context.store.begin().await?;
        let session_ids = self.shares.iter().map(|share| share.session.id).collect();
        let (gates, now) = transaction.lock_gates(session_ids, self.locking).await?;
        if gates.is_empty() {
            return transaction.rollback().await;
        }
        self.now = Some(now);
        for gate in gates {
            if let Some(share) = self.shares.iter_mut().find(|share| share.session.id == gate.session_id) {
                let (calls, written, marks, not_before) = (Vec::new(), Vec::new(), share.marks, [now; LANES]);
                share.progress = Some(Progress { calls, marks, not_before, gate_before: gate.clone(), gate, written });
            }
        }
        let mut seats: Vec<_> = self.shares.iter_mut().filter_map(|share| Seat::new(share, now)).collect();
        let mut work =
            Work { transaction, context, now, began: self.began, fence: rand::random(), announces: self.announces };
        work.write_results(&mut seats).await?;
        for _ in 0..ROUNDS {
            if !work.claim_round(&mut seats).await? {
                break;
            }
        }
        seats.iter_mut().for_each(Seat::note_permit_times);
        let gates = seats.iter().filter(|seat| seat.progress.gate != seat.progress.gate_before);
        work.transaction.save_gates(&gates.map(|seat| &seat.progress.gate).collect::<Vec<_>>()).await?;
        self.commit_sent = true;
        work.transaction.commit().await?;
        seats.iter().for_each(Seat::report);
        Ok(())
    }
}

/// A share whose gate is locked.
struct Seat<'a> {
    session: &'a Arc<Session>,
    ended: &'a [Ended],
    slots: usize,
    memory: &'a Memory,
    resumed_first: bool,
    progress: &'a mut Progress,
    now: Time,
}

impl<'a> Seat<'a> {
    fn new(share: &'a mut Share, now: Time) -> Option<Self> {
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

    fn budget(&self) -> Budget<'a> {
        Budget { limits: &self.session.limits, now: self.now }
    }

    fn policy<'s>(&self, context: &'s Context) -> Policy<'s> {
        Policy { settings: &context.settings, repeats_safely: self.session.channel.kind.repeats_safely, now: self.now }
    }

    /// The most urgent lane that has something due and a permit for it.
    fn next_scan(&self) -> Option<Scan> {
        let Progress { gate, calls, marks, not_before, .. } = &*self.progress;
        let room = match hold::opening(gate, self.now) {
            Opening::Open => self.slots - calls.len(),
            Opening::Probe => (self.slots - calls.len()).min(1),
            Opening::ClosedUntil(_) | Opening::Paused => 0,
        };
        (0..LANES).map(|lane| lane ^ usize::from(self.resumed_first)).find_map(|lane| {
            let from = marks[lane].filter(|mark| mark.due_at.max(not_before[lane]) <= self.now)?;
            let most = self.budget().available(&gate.budget, urgency(lane), room);
            (most > 0).then_some(Scan { session_id: self.session.id, lane, from, most, ordered: self.session.ordered })
        })
    }

    /// Decides on each row that a scan met, and moves the lane's mark past them.
    fn sort(&mut self, scan: &Scan, rows: Vec<Candidate>, picks: &mut Picks) {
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

    /// A body that cannot be sent must not use up a permit. Without limits the check is left to the call.
    fn flaw(&self, claim: &Claim) -> Option<Verdict> {
        let body = claim.body.as_ref().filter(|_| !self.session.limits.is_empty())?;
        call::draft(self.session, claim, body.clone()).err().map(Verdict::Invalid)
    }

    fn note_permit_times(&mut self) {
        for lane in 0..LANES {
            let wait = self.budget().wait_for(&self.progress.gate.budget, urgency(lane), 1);
            let permit_at = self.now + wait.min(Duration::from_secs(3600));
            self.progress.not_before[lane] = self.progress.not_before[lane].max(permit_at);
        }
    }

    fn report(&self) {
        let Progress { calls, written, gate, gate_before, .. } = &*self.progress;
        let (session, metrics) = (self.session.name.as_str(), &self.session.metrics);
        for (call, _) in calls.iter().filter(|(call, _)| call.claim.setbacks == 0) {
            metrics.queue_wait.record((self.now - call.claim.since).as_seconds_f64().max(0.0));
        }
        for (change, outcome) in written {
            metrics.count_send(*outcome);
            log_change(session, change);
        }
        match gate.hold {
            Some(hold) if gate.epoch != gate_before.epoch => {
                let seconds = gate.resume_at.map(|at| (at - self.now).as_seconds_f64());
                let what = if hold == Hold::Throttled { "session is throttled" } else { "session is held" };
                warn!(session, hold = hold.as_str(), next_probe_in_seconds = seconds, "{what}");
            }
            None if gate_before.hold.is_some() => info!(session, "session resumed"),
            Some(_) | None => {}
        }
    }
}

/// Logs codes only: a provider's words may quote the message.
pub fn log_change(session: &str, change: &Change) {
    let (outbox_id, status) = (change.message_id, change.next.status().as_str());
    match change.next.failure() {
        None => info!(%outbox_id, session, "message is sent"),
        Some(failure) => {
            let provider_code = failure.provider_code.as_deref();
            warn!(%outbox_id, session, error_code = failure.code, provider_code, "message is {status}");
        }
    }
}

fn urgency(lane: usize) -> Urgency {
    if lane < 2 { Urgency::Urgent } else { Urgency::Ordinary }
}

#[derive(Default)]
struct Picks {
    taken: Vec<Candidate>,
    reservations: Vec<(uuid::Uuid, Reservation)>,
    blocked: Vec<Candidate>,
    changes: Vec<Change>,
}

struct Work<'a> {
    transaction: Transaction,
    context: &'a Context,
    now: Time,
    began: Instant,
    /// Random, so that no other claim can carry it, even if this one is never committed.
    fence: i64,
    announces: bool,
}

impl Work<'_> {
    async fn write_results(&mut self, seats: &mut [Seat<'_>]) -> store::Result<()> {
        let (mut changes, mut origins) = (Vec::new(), Vec::new());
        for (at, seat) in seats.iter_mut().enumerate() {
            for Ended { call, verdict, .. } in seat.ended {
                hold::hear(&mut seat.progress.gate, call.epoch, verdict, &self.context.settings, self.now);
                let (change, outcome) = seat.policy(self.context).decide(&call.claim, verdict);
                changes.push(change);
                origins.push((at, &call.claim, outcome));
            }
        }
        let applied = self.settle(&changes, seats).await?;
        let (mut late, mut late_seats) = (Vec::new(), Vec::new());
        for ((change, (at, claim, outcome)), applied) in changes.into_iter().zip(origins).zip(applied) {
            if applied {
                seats[at].progress.written.push((change, outcome));
                continue;
            }
            // A receipt that overtook the reply has settled the message, but the call still counts.
            if outcome == SendOutcome::Sent {
                seats[at].progress.written.push((change.clone(), outcome));
            }
            late.extend(policy::late(&change, claim));
            late_seats.resize(late.len(), at);
        }
        let applied = self.settle(&late, seats).await?;
        for ((change, at), applied) in late.into_iter().zip(late_seats).zip(applied) {
            if applied && matches!(change.next, Next::Failed(_)) {
                seats[at].progress.written.push((change, SendOutcome::Failed));
            }
        }
        Ok(())
    }

    /// Returns whether there was a lane to scan.
    async fn claim_round(&mut self, seats: &mut [Seat<'_>]) -> store::Result<bool> {
        let (scanning, scans): (Vec<_>, Vec<_>) =
            seats.iter().enumerate().filter_map(|(at, seat)| Some((at, seat.next_scan()?))).unzip();
        if scans.is_empty() {
            return Ok(false);
        }
        let mut met: Vec<_> = scans.iter().map(|_| Vec::new()).collect();
        for row in self.transaction.scan(&scans, self.now).await? {
            met[row.scan].push(row);
        }
        let mut picks = Picks::default();
        for ((at, scan), rows) in scanning.iter().zip(&scans).zip(met) {
            seats[*at].sort(scan, rows, &mut picks);
        }

        // Parking comes before a line's first row can be dropped or ended, which is what unparks the next.
        self.transaction.park(&picks.blocked, self.now).await?;
        let lease = self.context.settings.lease;
        let (lease_until, lease_ends) = (self.now + lease, self.began + lease);
        let claims = self.transaction.claim(&picks.taken, self.fence, lease_until).await?;
        let calls_before: Vec<_> = seats.iter().map(|seat| seat.progress.calls.len()).collect();
        for claim in claims {
            let Some(seat) = seats.iter_mut().find(|seat| seat.session.id == claim.session_id) else { continue };
            if let Some(verdict) = seat.flaw(&claim) {
                let written = seat.policy(self.context).decide(&claim, &verdict);
                picks.changes.push(written.0.clone());
                seat.progress.written.push(written);
                continue;
            }
            let reserved = picks.reservations.iter().position(|(id, _)| *id == claim.message_id);
            let call = Call { session: seat.session.clone(), claim, epoch: seat.progress.gate.epoch, lease_ends };
            seat.progress.calls.push((call, reserved.map(|at| picks.reservations.swap_remove(at).1)));
            hold::let_through(&mut seat.progress.gate, lease_until);
        }
        for (seat, before) in seats.iter_mut().zip(calls_before) {
            seat.budget().take(&mut seat.progress.gate.budget, seat.progress.calls.len() - before);
        }
        self.settle(&picks.changes, seats).await?;
        Ok(true)
    }

    async fn settle(&mut self, changes: &[Change], seats: &mut [Seat<'_>]) -> store::Result<Vec<bool>> {
        let settled = self.transaction.settle(changes, self.now).await?;
        if self.announces && !settled.waiting.is_empty() {
            self.transaction.announce().await?;
        }
        for (session_id, lane, mark) in settled.waiting {
            if let Some(seat) = seats.iter_mut().find(|seat| seat.session.id == session_id) {
                lower(&mut seat.progress.marks, lane, mark);
            }
        }
        Ok(settled.applied)
    }
}

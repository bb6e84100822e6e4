//! The turn: one short transaction that locks some sessions' gates, writes the results of their calls, and claims
//! as many messages as can start at once. No call starts before it commits.

mod seat;
mod work;

use std::sync::Arc;

use tokio::time::Instant;

use self::{seat::Seat, work::Work};
use super::{
    Context,
    call::{Call, Ended},
    slots::{Memory, Reservation},
};
use crate::{
    session::Session,
    store::{self, Change, FirstLease, Gate, LANES, Locking, Mark, Store, Terms, Time},
    telemetry::SendOutcome,
};

/// Scans in one turn. Each looks at one lane of each session, and more are needed only past blocked rows.
const ROUNDS: usize = 6;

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
    pub first_lease: FirstLease,
    pub slots: usize,
    pub memory: Memory,
    /// Alternates, so that neither lane of a priority starves the other.
    pub resumed_first: bool,
    /// Set once the session's gate is locked.
    pub progress: Option<Progress>,
}

pub struct Progress {
    pub calls: Vec<(Call, Option<Reservation>)>,
    pub marks: Marks,
    pub first_lease: FirstLease,
    /// When a permit, or memory for a file, can next be had.
    pub not_before: [Time; LANES],
    pub gate: Gate,
    pub gate_before: Gate,
    pub written: Written,
}

/// What to count and log once it is committed.
pub type Written = Vec<(Change, SendOutcome)>;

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
    pub async fn run(&mut self, context: &Context, store: &Store) -> store::Result<()> {
        let session_ids = self.shares.iter().map(|share| share.session.id).collect();
        let (transaction, gates, now) = store.begin_at_gates(session_ids, self.locking).await?;
        if gates.is_empty() {
            return transaction.rollback().await;
        }
        self.now = Some(now);
        for gate in gates {
            if let Some(share) = self.shares.iter_mut().find(|share| share.session.id == gate.session_id) {
                share.progress = Some(Progress {
                    calls: Vec::new(),
                    marks: share.marks,
                    first_lease: share.first_lease,
                    not_before: [now; LANES],
                    gate_before: gate.clone(),
                    gate,
                    written: Vec::new(),
                });
            }
        }
        let mut seats: Vec<_> = self.shares.iter_mut().filter_map(|share| Seat::new(share, now)).collect();
        let terms = Terms { now, fence: rand::random(), lease_until: now + context.settings.lease };
        let mut work = Work { transaction, context, terms, began: self.began, announces: self.announces };
        work.write_results(&mut seats).await?;
        work.claim_successors(&mut seats).await?;
        for _ in 0..ROUNDS {
            if !work.claim_from_lanes(&mut seats).await? {
                break;
            }
        }
        seats.iter_mut().for_each(Seat::note_permit_times);
        let gates = seats.iter().filter(|seat| seat.progress.gate != seat.progress.gate_before);
        work.transaction.save_gates(&gates.map(|seat| &seat.progress.gate).collect::<Vec<_>>()).await?;
        self.commit_sent = true;
        work.transaction.commit().await?;
        Ok(())
    }
}

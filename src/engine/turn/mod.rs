//! The turn: one short transaction that locks some sessions' gates, writes the results of their calls, and claims
//! as many messages as can start at once. No call starts before it commits.

mod claims;
mod locked;
mod results;

use std::{sync::Arc, time::Instant};

use self::locked::LockedSession;
use super::{
    Context,
    admit::Admitter,
    call::{Call, Ended, Origin},
    file_memory::Reservation,
};
use crate::{
    rules::{
        Time,
        change::Change,
        claim::{FirstLease, Verdict},
        gate::{Gate, Locking},
        hold,
        policy::Decision,
        scan::Scan,
        schedule::{Ending, Part, Plan, Setback},
    },
    session::{Session, Sessions},
    store::{self, LaneEntry, LeaseTerms, Quota, Store, Transaction},
};

/// Scans in one turn. Each looks at one lane of each session, and more are needed only past blocked rows.
const ROUNDS: usize = 6;

pub struct Turn {
    pub sessions: Vec<SessionTurn>,
    locking: Locking,
    began: Instant,
    /// This process will not claim what its results make ready, so others are told.
    announces: bool,
    /// If an error follows, the claims may be in the database all the same.
    commit_sent: bool,
}

pub struct SessionTurn {
    pub part: Part<Ended>,
    /// `None` if it has just left the configuration, and has no result to write.
    pub session: Option<Arc<Session>>,
    /// Set once the session's gate is locked.
    pub result: Option<SessionResult>,
}

/// What a turn has done for one session. It counts only if the turn commits.
#[derive(Default)]
pub struct SessionResult {
    /// When its gate was locked.
    pub now: Time,
    pub calls: Vec<(Call, Option<Reservation>)>,
    scan: Scan,
    first_lease: FirstLease,
    pub gate: Gate,
    pub gate_before: Gate,
    pub written: Vec<Decision>,
    /// Accepted calls whose message a receipt, or the end of its lease, had settled first. They still count.
    pub overtaken: Vec<Decision>,
    /// The messages whose results could not be written, since an app's open transaction has locked them.
    locked_by_apps: Vec<uuid::Uuid>,
    /// The messages that the database would not let it claim.
    pub refused: Vec<uuid::Uuid>,
    pub expired: Vec<uuid::Uuid>,
}

/// A turn whose gates are locked. Each of its statements serves all its sessions at once.
struct OpenTurn<'a> {
    transaction: Transaction,
    sessions: Vec<LockedSession<'a>>,
    quotas: Vec<Quota>,
    context: &'a Context,
    terms: LeaseTerms,
    announces: bool,
}

impl Turn {
    pub fn new(Plan { parts, locking, began }: Plan<Ended>, configured: &Sessions, announces: bool) -> Self {
        let sessions = parts.into_iter().map(|part| {
            let session = configured.by_id(part.session_id).or(part.results.first().map(|ended| &ended.call.session));
            SessionTurn { session: session.cloned(), part, result: None }
        });
        Self { sessions: sessions.collect(), locking, began, announces, commit_sent: false }
    }

    pub async fn run(&mut self, context: &Context, store: &Store) -> store::Result<()> {
        let session_ids = self.sessions.iter().map(|one| one.part.session_id).collect();
        let (transaction, mut gates, now) = store.begin_at_gates(session_ids, self.locking).await?;
        if gates.is_empty() {
            return transaction.rollback().await;
        }
        let (settings, began) = (&context.settings, self.began.into());
        let sessions = self.sessions.iter_mut().filter_map(|SessionTurn { part, session, result }| {
            let gate = gates.swap_remove(gates.iter().position(|gate| gate.session_id == part.session_id)?);
            Some(LockedSession::new(Admitter::of_the_queue(session.as_ref()?, context, now, began), part, gate, result))
        });
        let mut turn = OpenTurn {
            transaction,
            sessions: sessions.collect(),
            quotas: Vec::new(),
            context,
            terms: LeaseTerms { now, fence: rand::random(), until: now + settings.lease, process: context.process },
            announces: self.announces,
        };
        turn.write_results().await?;
        turn.lock_quotas().await?;
        turn.claim_successors().await?;
        for _ in 0..ROUNDS {
            if !turn.claim_from_lanes().await? {
                break;
            }
        }
        turn.save_gates().await?;
        self.commit_sent = true;
        turn.transaction.commit().await
    }

    /// Gives the plan back with each part's ending, and the calls to start.
    pub fn close(self, outcome: &store::Result<()>) -> (Plan<Ended>, Vec<(Call, Option<Reservation>)>) {
        let (mut parts, mut calls) = (Vec::new(), Vec::new());
        for SessionTurn { mut part, session, result } in self.sessions {
            match (outcome, result) {
                // A turn that waits passes over no gate that exists.
                (Ok(()), None) if self.locking == Locking::Wait && session.is_some() => part.ending = Ending::GateGone,
                (Ok(()), None) => part.ending = Ending::Undone(Setback::GateTaken),
                (Ok(()), Some(result)) => {
                    part.ending = Ending::Committed {
                        at: result.now,
                        calls: result.calls.len(),
                        gate_opens_at: hold::opens_at(&result.gate, result.now),
                        met_refused_rows: !result.refused.is_empty(),
                    };
                    (part.scan, part.first_lease) = (result.scan, result.first_lease);
                    part.results.retain(|ended| result.locked_by_apps.contains(&ended.call.claim.message_id));
                    part.results.iter_mut().for_each(|ended| ended.origin = Origin::PutOff);
                    calls.extend(result.calls);
                }
                (Err(error), result) => {
                    part.ending = Ending::Undone(setback(error));
                    // If the commit did go through, its claims are `sending` with nobody to call. The fence makes it
                    // harmless to hand them back either way.
                    let claimed = result.filter(|_| self.commit_sent).into_iter().flat_map(|result| result.calls);
                    let hand_back = |(call, _)| Ended { call, verdict: Verdict::NotStarted, origin: Origin::Returned };
                    part.results.extend(claimed.map(hand_back));
                }
            }
            parts.push(part);
        }
        (Plan { parts, locking: self.locking, began: self.began }, calls)
    }
}

fn setback(error: &store::Error) -> Setback {
    match error {
        store::Error::Unavailable(_) => Setback::DatabaseAway,
        store::Error::Busy(_) => Setback::Busy,
        store::Error::TooSlow(_) => Setback::TooSlow,
        store::Error::Refused(_) => Setback::Refused,
        store::Error::Other(_) => Setback::Failed,
    }
}

impl<'a> OpenTurn<'a> {
    /// Returns for each change whether it applied.
    async fn settle(&mut self, changes: &[Change]) -> store::Result<Vec<bool>> {
        let settled = self.transaction.settle(changes, self.terms.now).await?;
        for freed in settled.freed {
            if let Some(locked) = self.session(freed.session_id) {
                locked.freed.push(freed);
            }
        }
        self.note_lane_entries(settled.put_back).await?;
        Ok(settled.applied)
    }

    async fn note_lane_entries(&mut self, entries: Vec<LaneEntry>) -> store::Result<()> {
        if self.announces && !entries.is_empty() {
            self.transaction.announce().await?;
        }
        for entry in entries {
            if let Some(locked) = self.session(entry.session_id) {
                locked.result.scan.move_back(entry.lane, entry.position);
            }
        }
        Ok(())
    }

    async fn save_gates(&mut self) -> store::Result<()> {
        for LockedSession { admitter, result, .. } in &mut self.sessions {
            result.scan.wait_for_permits(admitter.rules(), &result.gate);
        }
        let changed = self.sessions.iter().filter(|locked| locked.result.gate != locked.result.gate_before);
        self.transaction.save_gates(&changed.map(|locked| &locked.result.gate).collect::<Vec<_>>()).await
    }

    fn session(&mut self, session_id: i32) -> Option<&mut LockedSession<'a>> {
        self.sessions.iter_mut().find(|locked| locked.part.session_id == session_id)
    }
}

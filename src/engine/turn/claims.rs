//! The second half of a turn: claiming messages, and making a call or an ending of each.

use std::{collections::HashMap, time::Duration};

use uuid::Uuid;

use super::{LockedSession, OpenTurn};
use crate::{
    engine::{
        admit::Ruling,
        call::{Call, Content},
    },
    rules::{change::Change, claim::Verdict, hold::Charge, scan::Source, withdrawal::Withdrawal},
    store::{self, Finding, FoundRow, RowAddress, WaitingRun},
};

/// How soon a message is looked at again that an app has locked, or that the database would not let us claim.
const LOCKED_RETRY: Duration = Duration::from_secs(1);
const REFUSED_RETRY: Duration = Duration::from_secs(5);
/// Waiting rows that one statement passes over, so that a gate is never held for long.
const MOST_SKIPPED: i64 = 5000;

/// What one session is about to claim from.
struct Wish {
    /// The index of the session in the turn.
    session: usize,
    source: Source,
}

/// The rows of a claim that start no call.
#[derive(Default)]
struct Leftovers {
    blocked: Vec<RowAddress>,
    locked: Vec<RowAddress>,
    refused: Vec<RowAddress>,
    /// With their sessions.
    lapsed: HashMap<Uuid, i32>,
    endings: Vec<Change>,
}

impl<'a> OpenTurn<'a> {
    pub(super) async fn lock_quotas(&mut self) -> store::Result<()> {
        let claiming = self.sessions.iter().filter(|locked| locked.free_slots() > 0);
        self.transaction.lock_caps(claiming.clone().filter_map(|locked| locked.admitter.caps()).collect()).await?;
        let ids: Vec<_> = claiming.filter_map(|locked| locked.result.gate.restrictions.quota).collect();
        self.quotas = self.transaction.lock_quotas(&ids).await?;
        Ok(())
    }

    /// Goes on with the chats that the results have freed.
    pub(super) async fn claim_successors(&mut self) -> store::Result<()> {
        let wishes = self.wishes(LockedSession::successors);
        let mut leftovers = self.claim(&wishes).await?;
        // The line of a blocked one stays freed, so it is unparked, and a scan looks at it again.
        leftovers.blocked.clear();
        self.deal_with(leftovers).await
    }

    /// Returns whether there was a lane to scan.
    pub(super) async fn claim_from_lanes(&mut self) -> store::Result<bool> {
        let mut wishes = self.wishes(LockedSession::next_lane);
        if wishes.is_empty() {
            return Ok(false);
        }
        for wish in &mut wishes {
            self.skip_waiting_rows(wish).await?;
        }
        let leftovers = self.claim(&wishes).await?;
        self.deal_with(leftovers).await?;
        Ok(true)
    }

    fn wishes(&self, of: impl Fn(&LockedSession<'a>) -> Option<Source>) -> Vec<Wish> {
        let sessions = self.sessions.iter().enumerate();
        sessions.filter_map(|(session, locked)| Some(Wish { session, source: of(locked)? })).collect()
    }

    async fn skip_waiting_rows(&mut self, wish: &mut Wish) -> store::Result<()> {
        let locked = &self.sessions[wish.session];
        if let (true, Source::Lane { lane, from, .. }) = (locked.meets_waiting_rows, &mut wish.source) {
            let (session_id, closed) = (locked.part.session_id, &locked.result.gate.restrictions.closed);
            let run = WaitingRun {
                session_id,
                lane: *lane,
                from: *from,
                closed,
                spent_quota: locked.spent_quota(&self.quotas),
            };
            *from = self.transaction.skip_waiting(&run, self.terms.now, MOST_SKIPPED).await?;
        }
        Ok(())
    }

    async fn claim(&mut self, wishes: &[Wish]) -> store::Result<Leftovers> {
        let mut leftovers = Leftovers::default();
        if wishes.is_empty() {
            return Ok(leftovers);
        }
        let requests = wishes.iter().map(|wish| self.sessions[wish.session].request(&wish.source, &self.quotas));
        let requests: Vec<_> = requests.collect();
        let reserved: Vec<_> = self.sessions.iter().flat_map(|locked| locked.reserved.keys().copied()).collect();
        let found = self.transaction.claim(&self.terms, &requests, &reserved).await?;
        for (wish, rows) in wishes.iter().zip(found) {
            let locked = &mut self.sessions[wish.session];
            if let Source::Lane { lane, most, .. } = wish.source {
                locked.note_scan(lane, most, &rows, &self.context.file_memory);
            }
            let calls = sort_out(locked, rows, &mut leftovers);
            let (gate, asked) = (&mut locked.result.gate, (wish.source.urgency(), calls.len()));
            let quota = self.quotas.iter_mut().find(|quota| Some(quota.id) == gate.restrictions.quota);
            for (call, ruling) in locked.admitter.admit(&mut self.transaction, (gate, quota), asked, calls).await? {
                leftovers.endings.extend(carry_out(locked, call, ruling));
            }
        }
        Ok(leftovers)
    }

    async fn deal_with(&mut self, leftovers: Leftovers) -> store::Result<()> {
        let (Leftovers { blocked, locked, refused, lapsed, mut endings }, now) = (leftovers, self.terms.now);
        let mut entries = self.transaction.postpone(&locked, now + LOCKED_RETRY).await?;
        entries.extend(self.transaction.postpone(&refused, now + REFUSED_RETRY).await?);
        // Parking comes before a line's first row is ended, which is what unparks the next.
        self.transaction.park(&blocked, now).await?;
        endings
            .extend(self.transaction.withdrawals(&Vec::from_iter(lapsed.keys().copied()), Withdrawal::Expiry).await?);
        if self.sessions.iter().any(|locked| locked.part.is_careful) {
            self.transaction.drop_refused(&mut endings).await?;
        }
        for (change, _) in endings.iter().zip(self.settle(&endings).await?).filter(|(_, applied)| *applied) {
            if let Some(locked) = lapsed.get(&change.message_id).and_then(|session_id| self.session(*session_id)) {
                locked.result.expired.push(change.message_id);
            }
        }
        entries.extend(self.transaction.unpark().await?);
        self.note_lane_entries(entries).await
    }
}

/// Returns a call for each row that was claimed.
fn sort_out(locked: &mut LockedSession<'_>, rows: Vec<FoundRow>, leftovers: &mut Leftovers) -> Vec<Call> {
    let (result, mut calls) = (&mut *locked.result, Vec::with_capacity(rows.len()));
    for row in rows {
        result.first_lease = row.first_lease.unwrap_or(result.first_lease);
        match row.finding {
            Finding::Claimed(claim) => calls.push(locked.admitter.call(&result.gate, *claim, Content::Stored)),
            Finding::Blocked(address) => leftovers.blocked.push(address),
            Finding::Locked(address) => leftovers.locked.push(address),
            Finding::Refused(address) => {
                result.refused.push(row.message_id);
                leftovers.refused.push(address);
            }
            Finding::Lapsed(address) => {
                leftovers.lapsed.insert(row.message_id, locked.part.session_id);
                // In case an app has locked it, and it cannot be ended now.
                leftovers.locked.push(address);
            }
            Finding::Waits | Finding::Heavy { .. } | Finding::Later | Finding::Orphan => {}
        }
    }
    calls
}

/// Keeps a call that goes, and gives the ending of any other.
fn carry_out(locked: &mut LockedSession<'_>, call: Call, ruling: Ruling) -> Option<Change> {
    let policy = locked.policy(locked.admitter.session, false);
    match ruling {
        Ruling::Goes => {
            let reservation = locked.reserved.remove(&call.claim.message_id);
            locked.result.calls.push((call, reservation));
            None
        }
        Ruling::Invalid(failure) => {
            let decision = policy.decide(&call.claim, &Verdict::Invalid(failure), Charge::Nobody);
            locked.result.written.push(decision.clone());
            Some(decision.change)
        }
        Ruling::NoRoom => Some(policy.decide(&call.claim, &Verdict::NotStarted, Charge::Nobody).change),
        Ruling::OutsideHours(opens_at) => Some(policy.outside_hours(&call.claim, opens_at)),
        Ruling::BehindOtherMarketing => Some(policy.behind_other_marketing(&call.claim)),
        Ruling::OverTheDailyLimit => Some(policy.over_the_limit(&call.claim)),
    }
}

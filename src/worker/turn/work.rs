//! The statements of a turn, each made for all its sessions at once.

use tokio::time::Instant;

use super::{
    lower,
    seat::{Picks, Seat},
};
use crate::{
    store::{self, Change, Next, Time, Transaction},
    telemetry::SendOutcome,
    worker::{
        Context,
        call::{Call, Ended},
        hold, policy,
    },
};

pub struct Work<'a> {
    pub transaction: Transaction,
    pub context: &'a Context,
    pub now: Time,
    pub began: Instant,
    /// Random, so that no other claim can carry it, even if this one is never committed.
    pub fence: i64,
    pub announces: bool,
}

impl Work<'_> {
    pub async fn write_results(&mut self, seats: &mut [Seat<'_>]) -> store::Result<()> {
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
    pub async fn claim_round(&mut self, seats: &mut [Seat<'_>]) -> store::Result<bool> {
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

//! The statements of a turn, each made for all its sessions at once.

use tokio::time::Instant;

use super::{lower, seat::Seat};
use crate::{
    store::{self, Change, Finding, Met, Next, Place, Terms, Transaction, Waiting},
    telemetry::SendOutcome,
    worker::{
        Context,
        call::{Call, Ended, Verdict},
        hold, policy,
    },
};

pub struct Work<'a> {
    pub transaction: Transaction,
    pub context: &'a Context,
    pub terms: Terms,
    pub began: Instant,
    pub announces: bool,
}

impl Work<'_> {
    pub async fn write_results(&mut self, seats: &mut [Seat<'_>]) -> store::Result<()> {
        let (mut changes, mut origins) = (Vec::new(), Vec::new());
        for (at, seat) in seats.iter_mut().enumerate() {
            for Ended { call, verdict, .. } in seat.ended {
                hold::hear(&mut seat.progress.gate, call.epoch, verdict, &self.context.settings, self.terms.now);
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

    /// Goes on with the chats that the results have freed.
    pub async fn claim_successors(&mut self, seats: &mut [Seat<'_>]) -> store::Result<()> {
        let (looking, looks): (Vec<_>, Vec<_>) =
            seats.iter().enumerate().filter_map(|(at, seat)| Some((at, seat.successors()?))).unzip();
        let mut endings = Vec::new();
        if !looks.is_empty() {
            let rows = self.transaction.claim_successors(&self.terms, &looks).await?;
            for (at, rows) in looking.into_iter().zip(by_look(rows, looks.len())) {
                // The line of a blocked one stays freed, so it is unparked, and a scan looks at it again.
                self.take(&mut seats[at], rows, &mut endings);
            }
        }
        self.end_without_calls(&endings, seats).await
    }

    /// Returns whether there was a lane to scan.
    pub async fn claim_from_lanes(&mut self, seats: &mut [Seat<'_>]) -> store::Result<bool> {
        let (looking, looks): (Vec<_>, Vec<_>) =
            seats.iter().enumerate().filter_map(|(at, seat)| Some((at, seat.next_scan()?))).unzip();
        if looks.is_empty() {
            return Ok(false);
        }
        let reserved: Vec<_> = seats.iter().flat_map(|seat| seat.reserved.keys().copied()).collect();
        let rows = self.transaction.claim_from_lanes(&self.terms, &looks, &reserved).await?;
        let (mut blocked, mut endings) = (Vec::new(), Vec::new());
        for ((at, look), rows) in looking.into_iter().zip(&looks).zip(by_look(rows, looks.len())) {
            seats[at].note_scan(&look.source, &rows);
            blocked.extend(self.take(&mut seats[at], rows, &mut endings));
        }
        // Parking comes before a line's first row is ended, which is what unparks the next.
        self.transaction.park(&blocked, self.terms.now).await?;
        self.end_without_calls(&endings, seats).await?;
        Ok(true)
    }

    /// Makes a call or an ending of each claim. Returns the rows that are blocked.
    fn take(&self, seat: &mut Seat<'_>, rows: Vec<Met>, endings: &mut Vec<Change>) -> Vec<Place> {
        let (calls_before, mut blocked) = (seat.progress.calls.len(), Vec::new());
        for row in rows {
            seat.progress.first_lease = row.first_lease.unwrap_or(seat.progress.first_lease);
            match row.finding {
                Finding::Claimed(claim) if claim.expired => endings.push(policy::expired(&claim)),
                Finding::Claimed(mut claim) => match seat.check(&mut claim) {
                    Ok(draft) => {
                        let (reservation, epoch) = (seat.reserved.remove(&claim.message_id), seat.progress.gate.epoch);
                        let lease_ends = self.began + self.context.settings.lease;
                        let call = Call { session: seat.session.clone(), claim, draft, epoch, lease_ends };
                        seat.progress.calls.push((call, reservation));
                        hold::let_through(&mut seat.progress.gate, self.terms.lease_until);
                    }
                    Err(failure) => {
                        let written = seat.policy(self.context).decide(&claim, &Verdict::Invalid(failure));
                        endings.push(written.0.clone());
                        seat.progress.written.push(written);
                    }
                },
                Finding::Blocked(place) => blocked.push(place),
                Finding::Heavy { .. } | Finding::Later | Finding::Orphan => {}
            }
        }
        seat.budget().take(&mut seat.progress.gate.budget, seat.progress.calls.len() - calls_before);
        blocked
    }

    /// Then unparks the first row of every line that is still free.
    async fn end_without_calls(&mut self, endings: &[Change], seats: &mut [Seat<'_>]) -> store::Result<()> {
        self.settle(endings, seats).await?;
        let unparked = self.transaction.unpark().await?;
        self.note_waiting(unparked, seats).await
    }

    async fn settle(&mut self, changes: &[Change], seats: &mut [Seat<'_>]) -> store::Result<Vec<bool>> {
        let settled = self.transaction.settle(changes, self.terms.now).await?;
        for freed in settled.freed {
            if let Some(seat) = seat_of(seats, freed.session_id) {
                seat.freed.push(freed);
            }
        }
        self.note_waiting(settled.put_back, seats).await?;
        Ok(settled.applied)
    }

    async fn note_waiting(&mut self, rows: Vec<Waiting>, seats: &mut [Seat<'_>]) -> store::Result<()> {
        if self.announces && !rows.is_empty() {
            self.transaction.announce().await?;
        }
        for row in rows {
            if let Some(seat) = seat_of(seats, row.session_id) {
                lower(&mut seat.progress.marks, row.lane, row.mark);
            }
        }
        Ok(())
    }
}

fn seat_of<'s, 'a>(seats: &'s mut [Seat<'a>], session_id: i32) -> Option<&'s mut Seat<'a>> {
    seats.iter_mut().find(|seat| seat.session.id == session_id)
}

/// Each look's rows, in the order of their lane.
fn by_look(mut rows: Vec<Met>, looks: usize) -> Vec<Vec<Met>> {
    rows.sort_by_key(|row| row.mark);
    let mut grouped: Vec<_> = (0..looks).map(|_| Vec::new()).collect();
    for row in rows {
        grouped[row.look].push(row);
    }
    grouped
}

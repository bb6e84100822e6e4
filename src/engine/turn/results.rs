//! The first half of a turn: writing the results of the calls that have ended.

use super::{OpenTurn, locked::LockedSession};
use crate::{
    engine::call::{Ended, Origin},
    rules::{
        change::{Change, Next},
        consequences::{Consequences, Refused},
        hold::Charge,
        policy::{self, Decision},
    },
    store,
    telemetry::SendOutcome,
};

/// A result on its way into the database.
struct Pending<'a> {
    /// The index of its session in the turn.
    session: usize,
    ended: &'a Ended,
    decision: Decision,
}

impl<'a> OpenTurn<'a> {
    pub(super) async fn write_results(&mut self) -> store::Result<()> {
        let mut pending = Vec::new();
        for (session, locked) in self.sessions.iter_mut().enumerate() {
            for ended in &locked.part.results {
                pending.push(Pending { session, ended, decision: decide(locked, ended) });
            }
        }
        let mut changes: Vec<_> = pending.iter().map(|result| result.decision.change.clone()).collect();
        // Its lease then makes the message `unknown`.
        if self.sessions.iter().all(|locked| locked.part.has_a_cornered_result)
            && !self.transaction.drop_refused(&mut changes).await?.is_empty()
        {
            return Ok(());
        }
        let applied = self.settle(&changes).await?;
        self.draw_consequences(&pending).await?;
        let accepted = pending.iter().filter_map(|Pending { ended: Ended { call, verdict, .. }, .. }| {
            Some((call.claim.message_id, verdict.outcome()?.acceptance()?, call.session.rules.replies))
        });
        let accepted: Vec<_> = accepted.collect();
        self.transaction.note_acceptances(&accepted).await?;
        let mut overtaken = Vec::new();
        for (result, applied) in pending.into_iter().zip(applied) {
            if applied {
                self.sessions[result.session].result.written.push(result.decision);
            } else {
                overtaken.push(result);
            }
        }
        self.write_late_results(overtaken).await
    }

    /// What a refusal says about its template or its recipient.
    async fn draw_consequences(&mut self, results: &[Pending<'a>]) -> store::Result<()> {
        let mut consequences = Consequences::default();
        for Pending { ended: Ended { call, verdict, .. }, .. } in results {
            let Some(fault) = verdict.fault() else { continue };
            let refused = Refused {
                session_id: call.session.id,
                message_id: call.claim.message_id,
                template: call.claim.template.as_deref(),
                called_at: call.claimed_at,
                names: &[],
            };
            consequences.note(fault.class, refused);
        }
        if consequences.is_empty() {
            return Ok(());
        }
        self.transaction.write_consequences(&consequences, self.terms.now + self.context.settings.retry_min).await?;
        // The gates are ours already. Reading them again shows this turn's claims the closed topics and the opt-outs.
        let session_ids = self.sessions.iter().map(|locked| locked.part.session_id).collect();
        for gate in self.transaction.lock_gates(session_ids).await?.0 {
            if let Some(locked) = self.session(gate.session_id) {
                locked.result.gate.restrictions = gate.restrictions;
            }
        }
        Ok(())
    }

    /// For results whose message is no longer `sending`, or is locked.
    async fn write_late_results(&mut self, overtaken: Vec<Pending<'a>>) -> store::Result<()> {
        let (mut changes, mut owners) = (Vec::new(), Vec::new());
        for (index, result) in overtaken.iter().enumerate() {
            changes.extend(policy::late(&result.decision.change, &result.ended.call.claim));
            owners.resize(changes.len(), index);
        }
        let applied = self.settle(&changes).await?;
        let late = changes.iter().zip(&applied).filter(|(_, applied)| !**applied).map(|(change, _)| change);
        let unwritten: Vec<&Change> = overtaken.iter().map(|result| &result.decision.change).chain(late).collect();
        let locked = self.transaction.locked_by_apps(&unwritten).await?;
        for ((change, owner), applied) in changes.into_iter().zip(owners).zip(applied) {
            if applied && matches!(change.next, Next::Failed(_)) {
                let Pending { session, decision, .. } = &overtaken[owner];
                let decision = Decision { change, outcome: SendOutcome::Failed, charged_to: decision.charged_to };
                self.sessions[*session].result.written.push(decision);
            }
        }
        for Pending { session, decision, .. } in overtaken {
            let result = &mut self.sessions[session].result;
            if locked.contains(&decision.change.message_id) {
                result.locked_by_apps.push(decision.change.message_id);
            } else if decision.outcome == SendOutcome::Sent {
                result.overtaken.push(decision);
            }
        }
        Ok(())
    }
}

fn decide(locked: &mut LockedSession<'_>, Ended { call, verdict, origin }: &Ended) -> Decision {
    let charge = match origin {
        Origin::Queue | Origin::Sync(_) | Origin::Returned => {
            locked.keeper().hear_reply(&call.claim, call.epoch, verdict.outcome())
        }
        Origin::PutOff => Charge::Nobody,
    };
    let may_wait = call.claim.in_batch || locked.result.gate.restrictions.waits_for_templates;
    let waits_for_template = may_wait && call.claim.template.is_some() && !matches!(origin, Origin::Sync(_));
    locked.policy(&call.session, waits_for_template).decide(&call.claim, verdict, charge)
}

//! The sync send: stored and claimed in one transaction, past the queue, then called and settled like any other.

use std::{sync::Arc, time::Duration};

use tokio::{sync::oneshot, time::Instant};
use uuid::Uuid;

use super::{
    Context, Workers,
    budget::{Budget, Urgency},
    call::{Call, Ended, Origin, Verdict},
    dispatcher::Signal,
    hold::{self, Opening},
};
use crate::{
    session::Session,
    store::{self, Claim, Gate, Hold, NewMessage, Store, Time, Transaction},
};

pub enum Admission {
    /// The call is under way. `written` resolves, with an error, once its result is in the database.
    Started {
        id: Uuid,
        written: oneshot::Receiver<()>,
    },
    KeyTaken,
    Refused {
        refusal: Refusal,
        retry_after: Duration,
    },
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    Paused,
    Held { reason: String },
    Throttled,
    NoPermit,
    Stopping,
}

impl Workers {
    /// Runs in a task of its own, so the send goes on if its caller hangs up.
    pub async fn send_now(
        &self,
        store: &Store,
        session: &Arc<Session>,
        message: &Arc<NewMessage>,
    ) -> store::Result<Admission> {
        // Taken before looking, so that a shutdown either waits for this send or is seen by it.
        let _under_way = self.sync_sends.token();
        if self.sync_sends.is_closed() {
            return Ok(Admission::Refused { refusal: Refusal::Stopping, retry_after: Duration::from_secs(1) });
        }
        let (answer, answered) = oneshot::channel();
        let (context, store, session, message) =
            (self.context.clone(), store.clone(), session.clone(), message.clone());
        self.sync_sends.spawn(async move {
            let mut claimed = None;
            let admission = admit(&context, &store, &session, &message, &mut claimed).await;
            let (admission, call) = match (admission, claimed) {
                (Ok(Some(refused)), _) => (Ok(refused), None),
                (Ok(None), Some(call)) => {
                    let (sender, written) = oneshot::channel();
                    let started = Admission::Started { id: call.claim.message_id, written };
                    (Ok(started), Some((call, Origin::Sync { _written: sender })))
                }
                (Ok(None), None) => (Ok(Admission::KeyTaken), None),
                (Err(error), call) => (Err(error), call.map(|call| (call, Origin::Returned))),
            };
            let _ = answer.send(admission);
            let Some((mut call, origin)) = call else { return };
            let verdict = match origin {
                Origin::Returned => Verdict::NotStarted,
                Origin::Queue | Origin::Sync { .. } => call.make(&context).await,
            };
            let _ = context.signals.send(Signal::Ended(Box::new(Ended { call, verdict, origin })));
        });
        answered.await.unwrap_or_else(|_| Err(store::Error::Other("the send ended unexpectedly".into())))
    }
}

/// Returns a refusal, if there is one. `claimed` is set before the commit, whose failure leaves it open whether
/// the message was stored.
async fn admit(
    context: &Context,
    store: &Store,
    session: &Arc<Session>,
    message: &NewMessage,
    claimed: &mut Option<Call>,
) -> store::Result<Option<Admission>> {
    let mut transaction = store.begin().await?;
    // The insert may wait for another transaction with the same key, so it comes before the gate.
    let Some(claim) = transaction.insert_sending(message, rand::random()).await? else {
        return transaction.rollback().await.map(|()| None);
    };
    let began = Instant::now();
    let (mut gates, now) = transaction.lock_gates(vec![session.id]).await?;
    let before = gates.pop().ok_or_else(|| store::Error::Other("the session is not registered".into()))?;
    let budget = Budget { limits: &session.rules.limits, now };
    if let Some((refusal, retry_after)) = refusal(&mut transaction, context, &before, &budget, now).await? {
        return transaction.rollback().await.map(|()| Some(Admission::Refused { refusal, retry_after }));
    }
    let (mut gate, lease) = (before.clone(), context.settings.lease);
    budget.take(&mut gate.budget, 1);
    hold::let_through(&mut gate, now + lease);
    if gate != before {
        transaction.save_gates(&[&gate]).await?;
    }
    transaction.lease(&claim, now + lease).await?;
    let claim = Claim { body: Some(message.body.clone()), ..claim };
    *claimed =
        Some(Call { session: session.clone(), claim, draft: None, epoch: gate.epoch, lease_ends: began + lease });
    transaction.commit().await.map(|()| None)
}

async fn refusal(
    transaction: &mut Transaction,
    context: &Context,
    gate: &Gate,
    budget: &Budget<'_>,
    now: Time,
) -> store::Result<Option<(Refusal, Duration)>> {
    let closed = || {
        let pause_left = gate.resume_at.and_then(|at| (at - now).to_std().ok());
        let refusal = match gate.hold {
            Some(Hold::Throttled) => Refusal::Throttled,
            _ => Refusal::Held { reason: gate.hold_reason.clone().unwrap_or_default() },
        };
        Some((refusal, pause_left.unwrap_or(context.settings.retry_min)))
    };
    Ok(match hold::opening(gate, now) {
        Opening::Paused => Some((Refusal::Paused, Duration::from_secs(30))),
        Opening::ClosedUntil(_) => closed(),
        Opening::Probe if transaction.has_due_messages(gate.session_id, now).await? => closed(),
        Opening::Probe | Opening::Open => {
            let wait = budget.wait_for(&gate.budget, Urgency::Urgent, 1);
            (!wait.is_zero()).then_some((Refusal::NoPermit, wait))
        }
    })
}

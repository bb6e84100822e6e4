//! The sync send: stored and claimed in one transaction, past the queue, then called and settled like any other.

use std::{sync::Arc, time::Duration};

use tokio::{sync::oneshot, time::Instant};
use tokio_util::task::{TaskTracker, task_tracker::TaskTrackerToken};
use uuid::Uuid;

use super::{
    Context, InUse, Workers,
    admit::{Admitter, Ruling},
    call::{Call, Content, Ended, Origin},
    dispatcher::Signal,
    group_commit::{Group, GroupCommit, Groupable},
};
use crate::{
    rules::{
        admission::Refusal,
        claim::Verdict,
        hold::{self, Opening},
        lane::Urgency,
    },
    session::Session,
    store::{self, AtTheGate, LeaseTerms, NewMessage, Progress, Store, Transaction},
};

pub enum SyncStart {
    /// The call is under way. `written` resolves once its result is in the database: with the message if that is
    /// finished, and otherwise with an error.
    Started {
        id: Uuid,
        written: oneshot::Receiver<Progress>,
    },
    KeyTaken,
    Refused {
        refusal: Refusal,
        retry_after: Duration,
    },
}

#[derive(Clone, Default)]
pub(super) struct SyncSends {
    /// A session's sync sends wait here, not at its gate.
    by_session: Arc<InUse<i32, GroupCommit<Request>>>,
    pub under_way: TaskTracker,
}

struct Request {
    session: Arc<Session>,
    message: Arc<NewMessage>,
    context: Arc<Context>,
    /// A shutdown waits for it.
    under_way: TaskTrackerToken,
}

/// What holds for a request once its transaction has committed.
enum Prepared {
    Call(Box<Call>),
    /// It is stored, and ends so without a call.
    End(Box<Call>, Verdict),
    NotStored(SyncStart),
}

impl Workers {
    pub async fn send_now(
        &self,
        store: &Store,
        session: &Arc<Session>,
        message: &Arc<NewMessage>,
    ) -> store::Result<SyncStart> {
        // Taken before looking, so that a shutdown either waits for this send or is seen by it.
        let under_way = self.sync_sends.under_way.token();
        if self.sync_sends.under_way.is_closed() {
            return Ok(SyncStart::Refused { refusal: Refusal::Stopping, retry_after: Duration::from_secs(1) });
        }
        let (session, message, context) = (session.clone(), message.clone(), self.context.clone());
        let group = self.sync_sends.by_session.get(&session.id, || GroupCommit::start(store.clone()));
        group.write_to_the_end(Request { session, message, context, under_way }).await?
    }
}

impl Groupable for Request {
    /// An error here is the commit's, after which the message must not be stored a second time.
    type Written = store::Result<SyncStart>;

    fn goes_alone(&self) -> bool {
        self.message.goes_alone()
    }

    async fn write(store: &Store, group: &mut Group<Self>) -> store::Result<Vec<Self::Written>> {
        let mut transaction = store.begin().await?;
        let requests = group.close();
        let prepared = prepare(&mut transaction, &requests).await?;
        let stores_any = prepared.iter().any(|one| !matches!(one, Prepared::NotStored(_)));
        let committed = if stores_any { transaction.commit().await } else { transaction.rollback().await };
        let carry_out = |(request, prepared): (&Request, _)| match (&committed, prepared) {
            (Ok(()), prepared) => Ok(request.start(prepared)),
            // The message may be stored all the same. The fence makes it harmless to hand it back either way.
            (Err(error), Prepared::Call(call) | Prepared::End(call, _)) => {
                end(&request.context, *call, Verdict::NotStarted, Origin::Returned);
                Err(error.clone())
            }
            (Err(error), Prepared::NotStored(_)) => Err(error.clone()),
        };
        Ok(requests.into_iter().zip(prepared).map(carry_out).collect())
    }
}

/// Stores the messages of one session that may go, and gives them a lease. If none may, a rollback must follow.
async fn prepare(transaction: &mut Transaction, requests: &[&Request]) -> store::Result<Vec<Prepared>> {
    let Some(Request { session, context, .. }) = requests.last() else { return Ok(Vec::new()) };
    let (began, fence) = (Instant::now(), rand::random());
    let mut prepared: Vec<_> = requests.iter().map(|_| Prepared::NotStored(SyncStart::KeyTaken)).collect();
    let messages: Vec<_> = requests.iter().map(|request| &*request.message).collect();
    let inserted = transaction.insert_sending(&messages, fence, Admitter::needs_category(session)).await?;
    let Some(AtTheGate { claims, gate: before, now }) = inserted else {
        return Ok(prepared);
    };
    let (admitter, mut gate) = (Admitter::of_sync_sends(session, context, now, began), before.clone());
    admitter.rules().catch_up(&mut gate);
    // A sync send is a held session's probe only if nothing else is due.
    let yields = hold::opening(&gate, now) == Opening::Probe && transaction.has_due_messages(session.id, now).await?;
    let most = if yields { 0 } else { claims.len() };
    transaction.lock_caps(Vec::from_iter(admitter.caps())).await?;
    let quota_id = gate.restrictions.quota.filter(|_| claims.iter().any(|(_, claim)| claim.recipient.is_some()));
    let mut quota = transaction.lock_quotas(quota_id.as_slice()).await?.pop();
    let content = |index: usize| Content::Request(requests[index].message.clone());
    let (indexes, calls): (Vec<_>, Vec<_>) =
        claims.into_iter().map(|(index, claim)| (index, admitter.call(&gate, claim, content(index)))).unzip();
    let ruled = admitter.admit(transaction, (&mut gate, quota.as_mut()), (Urgency::Urgent, most), calls).await?;

    let room_at = match quota.filter(|_| ruled.iter().any(|(_, ruling)| *ruling == Ruling::OverTheDailyLimit)) {
        Some(quota) => transaction.next_room_at(&quota).await?,
        None => None,
    };
    let room_in = room_at.and_then(|at| (at - now).to_std().ok()).unwrap_or_default();
    let refuse = |(refusal, retry_after)| Prepared::NotStored(SyncStart::Refused { refusal, retry_after });
    let (mut kept, mut refused) = (Vec::new(), Vec::new());
    for (index, (call, ruling)) in indexes.into_iter().zip(ruled) {
        let id = call.claim.message_id;
        prepared[index] = match ruling {
            Ruling::Goes => Prepared::Call(Box::new(call)),
            Ruling::Invalid(failure) => Prepared::End(Box::new(call), Verdict::Invalid(failure)),
            Ruling::NoRoom | Ruling::OutsideHours(_) | Ruling::BehindOtherMarketing => {
                refuse(admitter.rules().refusal(&gate))
            }
            Ruling::OverTheDailyLimit => refuse((Refusal::RecipientLimit, room_in)),
        };
        if matches!(prepared[index], Prepared::NotStored(_)) {
            refused.push(id)
        } else {
            kept.push((id, messages[index]))
        }
    }
    if kept.is_empty() {
        return Ok(prepared);
    }
    transaction.take_back(&refused).await?;
    transaction.replace(&kept).await?;
    let kept: Vec<_> = kept.into_iter().map(|(id, _)| id).collect();
    transaction.save_gates(Some(&gate).filter(|gate| **gate != before).as_slice()).await?;
    let terms = LeaseTerms { now, fence, until: now + context.settings.lease, process: context.process };
    transaction.lease(&kept, &terms, session.channel.key_scope()).await?;
    Ok(prepared)
}

impl Request {
    fn start(&self, prepared: Prepared) -> SyncStart {
        let (sender, written) = oneshot::channel();
        match prepared {
            Prepared::Call(mut call) => {
                let (id, context) = (call.claim.message_id, self.context.clone());
                self.under_way.task_tracker().spawn(async move {
                    let verdict = call.make(&context).await;
                    end(&context, *call, verdict, Origin::Sync(sender));
                });
                SyncStart::Started { id, written }
            }
            Prepared::End(call, verdict) => {
                let id = call.claim.message_id;
                end(&self.context, *call, verdict, Origin::Sync(sender));
                SyncStart::Started { id, written }
            }
            Prepared::NotStored(answer) => answer,
        }
    }
}

fn end(context: &Context, call: Call, verdict: Verdict, origin: Origin) {
    let _ = context.signals.send(Signal::Ended(Box::new(Ended { call, verdict, origin })));
}

//! Does what reviews ask for: finishes apps' cancels, checks scheduled messages, and fires fallbacks at their time.

use std::{sync::Arc, time::Duration};

use uuid::Uuid;

use super::{Chore, Left, Pace, Parts};
use crate::{
    engine::{Context, admit::fault_of, report::log_change},
    message::{ErrorCode, Failure, Status},
    rules::fallback::Step,
    session::Session,
    store::{Change, DueReview, Next, Result, Review, ReviewReason, Time, Transaction, Withdrawal},
    telemetry::SendOutcome,
};

/// For a timer whose session this process does not have, and no other has come to.
const WITHOUT_ITS_SESSION: Duration = Duration::from_secs(10);
/// Looks that come quickly after there was work, since a timer that was just set may be a short one.
const QUICK_LOOKS: u32 = 12;

pub struct Reviews {
    context: Arc<Context>,
    quick_looks_left: u32,
}

impl Chore for Reviews {
    const NAME: &str = "reviews";

    fn pace(&self) -> Pace {
        Pace::every(Duration::from_millis(if self.quick_looks_left > 0 { 200 } else { 700 })).yielding(1)
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        let mut done = 0;
        for due in self.context.store.due_reviews().await?.chunk_by(|one, other| one.session_id == other.session_id) {
            done += match due[0].session_id {
                Some(session_id) => parts.of_session(session_id, self.review(session_id, due).await),
                None => {
                    let gone: Vec<_> = due.iter().map(|review| review.seq).collect();
                    parts.of("deleted messages", self.context.store.drop_reviews(&gone).await)
                }
            };
        }
        self.quick_looks_left = if done > 0 { QUICK_LOOKS } else { self.quick_looks_left.saturating_sub(1) };
        // A few are better left to gather, since each visit takes their session's gate.
        Ok(Left::more_if(done >= 100))
    }
}

impl Reviews {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, quick_looks_left: 0 }
    }

    async fn review(&self, session_id: i32, due: &[DueReview]) -> Result<usize> {
        let session = self.context.sessions.borrow().by_id(session_id).cloned();
        // Only a process that has the session knows what it can carry, and whom it may write to.
        let is_ours = |review: &&DueReview| session.is_some() || review.is_overdue || review.reason.is_cancel();
        let ours: Vec<_> = due.iter().filter(is_ours).map(|review| review.seq).collect();
        if ours.is_empty() {
            return Ok(0);
        }
        let (mut transaction, reviews, now) = self.context.store.begin_reviews(session_id, &ours).await?;
        let session = session.as_deref();
        let failed = self.check(&mut transaction, session, &having(ReviewReason::Check, &reviews), now).await?;
        self.run_timers(&mut transaction, session, &having(ReviewReason::Fallback, &reviews), now).await?;
        transaction.commit().await?;
        for (session, change) in failed.iter().filter_map(|change| Some((session?, change))) {
            session.metrics.count_send(SendOutcome::Failed);
            log_change(&session.name, change, None);
        }
        Ok(reviews.len())
    }

    /// Fails the scheduled messages that have a mistake.
    async fn check(
        &self,
        transaction: &mut Transaction,
        session: Option<&Session>,
        ids: &[Uuid],
        now: Time,
    ) -> Result<Vec<Change>> {
        let mut faults = self.faults(transaction, session, ids).await?;
        // That is no mistake of the message's, and the list may change before it is due.
        faults.retain(|(_, failure)| failure.code != ErrorCode::NotAllowed);
        let fail = |(id, failure)| Change::new(id, Status::Queued, Next::Failed(failure));
        let mut changes: Vec<_> = faults.into_iter().map(fail).collect();
        transaction.drop_refused(&mut changes).await?;
        transaction.settle(&changes, now).await.map(|_| changes)
    }

    /// Those of the queued messages that admission would end.
    async fn faults(
        &self,
        transaction: &mut Transaction,
        session: Option<&Session>,
        ids: &[Uuid],
    ) -> Result<Vec<(Uuid, Failure)>> {
        let faults = transaction.unchecked(ids).await?.into_iter().filter_map(|message| {
            let mistake = message.mistake.map(|mistake| Failure::new(ErrorCode::ValidationError, mistake));
            let fault = || fault_of(&self.context, session?, message.extras.get(), message.body.as_deref());
            let is_stranger = || session?.rules.only_to.as_ref().filter(|list| !list.has(&message.chat_jid));
            let stranger = || is_stranger().map(|_| Failure::not_allowed());
            Some((message.id, mistake.or_else(fault).or_else(stranger)?))
        });
        Ok(faults.collect())
    }

    async fn run_timers(
        &self,
        transaction: &mut Transaction,
        session: Option<&Session>,
        ids: &[Uuid],
        now: Time,
    ) -> Result<()> {
        let (mut later, mut due) = (Vec::new(), Vec::new());
        for original in transaction.originals(ids).await? {
            match original.at_its_review(now) {
                Step::Nothing => {}
                Step::LookAgainAt(time) => later.push((original.id, time)),
                Step::WithdrawAndFire if session.is_none() => later.push((original.id, now + WITHOUT_ITS_SESSION)),
                Step::Fire | Step::WithdrawAndFire => due.push(original),
            }
        }
        transaction.put_off_too_heavy(&mut due).await?;
        let (queued, firing): (Vec<_>, Vec<_>) = due.iter().partition(|original| original.status == Status::Queued);
        let [mut queued, mut firing] =
            [queued, firing].map(|some| Vec::from_iter(some.iter().map(|original| original.id)));
        // A session that is paused or held has not come to them, and another must not send what it would refuse.
        let faults = self.faults(transaction, session, &queued).await?;
        queued.retain(|id| faults.iter().all(|(faulty, _)| faulty != id));
        let mut endings = transaction.withdrawals(&queued, Withdrawal::Fallback).await?;
        transaction.drop_refused(&mut endings).await?;
        let applied = transaction.settle(&endings, now).await?.applied;
        firing.extend(
            endings
                .iter()
                .zip(applied)
                .filter(|(ending, applied)| *applied && !ending.is_cancel)
                .map(|(ending, _)| ending.message_id),
        );
        transaction.fire_fallbacks(&firing).await?;
        transaction.set_timers(&later).await
    }
}

fn having(reason: ReviewReason, reviews: &[Review]) -> Vec<Uuid> {
    reviews.iter().filter(|review| review.reason == reason).map(|review| review.version.message_id).collect()
}

//! Cancel and retry for a whole batch, a slice of its messages at a time.
//!
//! A cancel is recorded first, so that the workers finish it if the process that began it ends.

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use super::BatchName;
use crate::{
    message::{Delivery, Status},
    store::{Action, Error, Result, Store, column},
};

/// Messages a transaction, so that their sessions are never kept waiting for long.
const SLICE: i64 = 250;

/// Which of a batch's messages a retry takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Retried {
    pub failed: bool,
    pub undelivered: bool,
}

/// How far a cancel has got on one way through its batch.
#[derive(Default)]
pub struct CancelPass {
    /// Which of the batch's cancels it began for. It cannot end a later one, since a retry may have come between them.
    cancels: Option<i32>,
    after: Uuid,
    /// For the messages that an app has locked, or will not have canceled.
    needs_another: bool,
}

#[derive(FromRow)]
pub(super) struct Member {
    pub id: Uuid,
    session_id: i32,
    pub status: Status,
    delivery: Option<Delivery>,
    cancel_asked: bool,
}

impl Member {
    /// From the queue, after a call that sent nothing, or by a setting that resends.
    fn may_be_called_unasked(&self) -> bool {
        match self.status {
            Status::Queued => true,
            Status::Sending | Status::Unknown => !self.cancel_asked,
            Status::Sent => !self.cancel_asked && self.delivery < Some(Delivery::Failed),
            Status::Failed | Status::Canceled | Status::Expired => false,
        }
    }
}

pub(super) fn keys<'a>(members: impl Iterator<Item = &'a Member>) -> Vec<(i32, Uuid)> {
    column(members, |member| (member.session_id, member.id))
}

impl Store {
    /// Stops the batch at once, and ends its pause. [`Self::cancel_rest_of_batch`] must follow.
    pub async fn begin_batch_cancel(&self, batch: &BatchName) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.batches SET paused = false, reason = NULL, resumed_at = clock_timestamp(),
                cancels = cancels + 1, cancel_due_at = now() + interval '5 seconds',
                cancel_up_to = (
                    SELECT id FROM wa_outbox.messages WHERE organization = $1 AND batch = $2 ORDER BY id DESC LIMIT 1)
            WHERE organization = $1 AND name = $2",
        );
        let mut transaction = self.begin_on_batch(batch).await?;
        transaction.wait_for_fallbacks(&batch.organization).await?;
        transaction.connection.run(statement.bind(&batch.organization).bind(&batch.name)).await?;
        transaction.follow_pause(batch).await?;
        transaction.commit().await
    }

    /// Does nothing unless a cancel has begun. `progress` is told how many each slice canceled.
    pub async fn cancel_rest_of_batch(&self, batch: &BatchName, progress: impl FnMut(u64)) -> Result<()> {
        self.pass_over_canceled_batch(batch, progress).await.map(drop)
    }

    /// Returns whether it has left nothing for another pass.
    async fn pass_over_canceled_batch(&self, batch: &BatchName, mut progress: impl FnMut(u64)) -> Result<bool> {
        let mut pass = CancelPass::default();
        while let Some(canceled) = self.cancel_slice(batch, &mut pass).await? {
            progress(canceled);
        }
        Ok(!pass.needs_another)
    }

    /// Returns how many messages it has canceled, or `None` at the end of the pass.
    pub async fn cancel_slice(&self, batch: &BatchName, pass: &mut CancelPass) -> Result<Option<u64>> {
        let Some((up_to, cancels)) = self.put_off_takeover(batch, 5.0).await? else {
            pass.needs_another = false;
            return Ok(None);
        };
        let cancels = *pass.cancels.get_or_insert(cancels);
        let members = self.members(batch, pass.after, up_to).await?;
        let Some(last) = members.last() else {
            return match pass.needs_another {
                true => self.put_off_takeover(batch, 0.5).await.map(|_| None),
                false => self.end_batch_cancel(batch, cancels).await.map(|()| None),
            };
        };
        pass.after = last.id;
        let messages = keys(members.iter().filter(|member| member.may_be_called_unasked()));
        if messages.is_empty() {
            return Ok(Some(0));
        }
        let canceled = self.cancel_for_good(&messages).await?;
        pass.needs_another |= !canceled.is_all;
        // So that the counts stay quick where no worker runs.
        self.fold_batch_changes().await?;
        Ok(Some(canceled.withdrawn))
    }

    /// `progress` is told how many are queued again at a time.
    pub async fn retry_batch(&self, batch: &BatchName, which: Retried, mut progress: impl FnMut(u64)) -> Result<()> {
        let (cancels, mut after) = (self.batch_cancels(batch).await?, Uuid::nil());
        // An earlier cancel would take these too.
        if !self.pass_over_canceled_batch(batch, |_| {}).await? {
            return Err(Error::Busy("its cancel waits for a message that an app's lock or constraint holds".into()));
        }
        loop {
            let members = self.members(batch, after, Uuid::max()).await?;
            let Some(last) = members.last() else { return Ok(()) };
            after = last.id;
            let is_undelivered =
                |member: &Member| member.status == Status::Sent && member.delivery == Some(Delivery::Failed);
            let wanted = members.iter().filter(|member| {
                (which.failed && member.status == Status::Failed) || (which.undelivered && is_undelivered(member))
            });
            let retried = self.retry_members(&self.worth_retrying(&keys(wanted)).await?).await?;
            progress(retried);
            if retried > 0 && self.cancel_again_if_canceled_since(batch, cancels).await? {
                return Ok(());
            }
        }
    }

    /// How often it has been canceled.
    pub async fn batch_cancels(&self, batch: &BatchName) -> Result<i32> {
        let statement = query_as("SELECT cancels FROM wa_outbox.batches WHERE organization = $1 AND name = $2");
        let found = self.connection().await?.first(statement.bind(&batch.organization).bind(&batch.name)).await?;
        Ok(found.map_or(0, |(cancels,)| cancels))
    }

    /// For long work that queues messages, which must stop at a cancel and take back its last slice.
    pub async fn cancel_again_if_canceled_since(&self, batch: &BatchName, cancels: i32) -> Result<bool> {
        if self.batch_cancels(batch).await? == cancels {
            return Ok(false);
        }
        self.begin_batch_cancel(batch).await?;
        self.cancel_rest_of_batch(batch, |_| {}).await.map(|()| true)
    }

    /// Returns how many it has queued again.
    async fn retry_members(&self, messages: &[(i32, Uuid)]) -> Result<u64> {
        if messages.is_empty() {
            return Ok(0);
        }
        let retried = match self.act(Action::RetryUndelivered, messages, &[Status::Failed, Status::Sent]).await {
            // A message that an app has locked must not keep the later slices waiting.
            Err(Error::Busy(_)) if messages.len() == 1 => Vec::new(),
            retried => retried?,
        };
        self.fold_batch_changes().await?;
        Ok(retried.len() as u64)
    }

    pub(super) async fn members(&self, batch: &BatchName, after: Uuid, up_to: Uuid) -> Result<Vec<Member>> {
        let statement = query_as(
            "SELECT id, session_id, status, delivery, cancel_asked FROM wa_outbox.messages
            WHERE organization = $1 AND batch = $2 AND id > $3 AND id <= $4 ORDER BY id LIMIT $5",
        );
        let statement = statement.bind(&batch.organization).bind(&batch.name).bind(after).bind(up_to).bind(SLICE);
        let mut transaction = self.begin().await?;
        let members = transaction.connection.all(statement).await?;
        transaction.commit().await.map(|()| members)
    }

    /// Gives the newest message to cancel and the count of cancels, or `None` if no cancel is under way.
    async fn put_off_takeover(&self, batch: &BatchName, seconds: f64) -> Result<Option<(Uuid, i32)>> {
        let statement = query_as(
            "UPDATE wa_outbox.batches SET cancel_due_at = now() + $3 * interval '1 second'
            WHERE organization = $1 AND name = $2 AND cancel_up_to IS NOT NULL RETURNING cancel_up_to, cancels",
        );
        let statement = statement.bind(&batch.organization).bind(&batch.name).bind(seconds);
        self.connection().await?.first(statement).await
    }

    /// Unless a later cancel has begun.
    async fn end_batch_cancel(&self, batch: &BatchName, cancels: i32) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.batches SET cancel_up_to = NULL, cancel_due_at = NULL
            WHERE organization = $1 AND name = $2 AND cancels = $3 AND cancel_up_to IS NOT NULL",
        );
        let mut transaction = self.begin().await?;
        if transaction.connection.run(statement.bind(&batch.organization).bind(&batch.name).bind(cancels)).await? > 0 {
            transaction.follow_pause(batch).await?;
        }
        transaction.commit().await
    }
}

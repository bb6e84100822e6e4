//! Changes that no call brings about: cancel and retry on request, and resends.

use sqlx::query_as;
use uuid::Uuid;

use crate::message::{ErrorCode, Failure, Status};
use crate::store::{
    Error, Result, Store, Time, Transaction, Withdrawal, column, queue::lanes::Entering, transaction::Entry,
};
use crate::view::MessageRecord;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Cancel,
    Retry,
    /// A retry that also takes a `sent` message, if it is undelivered.
    RetryUndelivered,
}

impl Action {
    pub fn verb(self) -> &'static str {
        match self {
            Self::Cancel => "cancel",
            Self::Retry | Self::RetryUndelivered => "retry",
        }
    }

    pub fn done(self) -> &'static str {
        match self {
            Self::Cancel => "canceled",
            Self::Retry | Self::RetryUndelivered => "queued again",
        }
    }

    /// [`Self::applies_to`] in words.
    pub fn rule(self) -> &'static str {
        match self {
            Self::Cancel => "only a queued message can be canceled",
            Self::Retry => {
                "only a failed or unknown message can be retried, and only while its body is kept and it has not fallen back"
            }
            Self::RetryUndelivered => {
                "only a failed, unknown or undelivered message can be retried, and only while its body and files are kept and it has not fallen back"
            }
        }
    }

    /// Why it would send nothing for this message, whatever its status allows.
    pub fn obstacle(self, message: &MessageRecord) -> Option<&'static str> {
        message.no_retry.filter(|_| self != Self::Cancel).map(|found| found.words.meaning)
    }

    pub fn applies_to(self) -> &'static [Status] {
        match self {
            Self::Cancel => &[Status::Queued],
            Self::Retry => &[Status::Failed, Status::Unknown],
            Self::RetryUndelivered => &[Status::Failed, Status::Unknown, Status::Sent],
        }
    }
}

/// Who wants finished messages queued again.
#[derive(Clone, Copy)]
pub(in crate::store) enum Revival {
    /// One of the others, which a failover lost.
    WriteBack,
    Request,
    ResendUnknownAfter,
    ResendUndelivered,
}

impl Revival {
    fn reason(self) -> &'static str {
        match self {
            Self::WriteBack => "queued again before the database failed over",
            Self::Request => "queued again on request",
            Self::ResendUnknownAfter => "no receipt came within resend_unknown_after",
            Self::ResendUndelivered => "it was not delivered, and the session has resend_undelivered",
        }
    }

    /// A setting's resend is not: it stops at a cancel and at the message's expiry.
    fn is_asked_for(self) -> bool {
        match self {
            Self::WriteBack | Self::Request => true,
            Self::ResendUnknownAfter | Self::ResendUndelivered => false,
        }
    }

    fn renews_attempts(self) -> bool {
        match self {
            Self::WriteBack | Self::Request | Self::ResendUnknownAfter => true,
            Self::ResendUndelivered => false,
        }
    }
}

impl Store {
    /// Acts on those of the messages whose status is one of `statuses`, and returns their ids.
    pub async fn act(&self, action: Action, messages: &[(i32, Uuid)], statuses: &[Status]) -> Result<Vec<Uuid>> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        let statuses: Vec<_> = statuses.iter().copied().filter(|status| action.applies_to().contains(status)).collect();
        let changed = match action {
            Action::Cancel => transaction.withdraw(&ids, Withdrawal::Cancel, now).await?,
            Action::Retry | Action::RetryUndelivered => {
                transaction.queue_again(&column(&ids, |id| (*id, now)), &statuses, Revival::Request).await?
            }
        };
        // Among many, a locked one is passed over like one whose status has changed.
        if let ([lone], []) = (ids.as_slice(), changed.as_slice()) {
            transaction.refuse_if_locked(*lone).await?;
        }
        transaction.commit().await?;
        Ok(changed)
    }

    /// Returns the messages that are queued again, and whether an app's lock has kept any from that.
    pub async fn resend_unknown(&self, messages: &[(i32, Uuid)]) -> Result<(Vec<Uuid>, bool)> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        // Another process may have resent one since it was found, and that resend may be `unknown` by now.
        let statement =
            query_as("SELECT id, wa_outbox.try_lock(id) FROM wa_outbox.messages WHERE id = ANY ($1) AND NOT resent");
        let once: Vec<(Uuid, bool)> = transaction.connection.all(statement.bind(ids)).await?;
        let due = column(&once, |(id, _)| (*id, now));
        let changed = transaction.queue_again(&due, &[Status::Unknown], Revival::ResendUnknownAfter).await?;
        transaction.commit().await?;
        Ok((changed, once.iter().any(|(_, is_ours)| !is_ours)))
    }
}

impl Transaction {
    /// Each message is given with the time when it becomes due. Returns those that could be queued again.
    pub async fn resend_undelivered(&mut self, messages: &[(Uuid, Time)]) -> Result<Vec<Uuid>> {
        self.queue_again(messages, &[Status::Sent], Revival::ResendUndelivered).await
    }

    async fn refuse_if_locked(&mut self, id: Uuid) -> Result<()> {
        let statement = query_as("SELECT wa_outbox.try_lock(id) FROM wa_outbox.messages WHERE id = $1");
        match self.connection.first(statement.bind(id)).await? {
            Some((false,)) => Err(Error::Busy("an open transaction has locked the message".into())),
            Some((true,)) | None => Ok(()),
        }
    }

    /// Puts finished messages at the end of their lines. Only a paused template's probe stays before those that waited
    /// with it.
    pub(in crate::store) async fn queue_again(
        &mut self,
        due: &[(Uuid, Time)],
        statuses: &[Status],
        revival: Revival,
    ) -> Result<Vec<Uuid>> {
        if due.is_empty() {
            return Ok(Vec::new());
        }
        // A receipt may have made one of them `sent` in this transaction, and the statement looks for that event.
        self.write_entries().await?;
        let statement = query_as(include_str!("queue_again.sql"))
            .bind(column(due, |(id, _)| *id))
            .bind(column(statuses, |status| status.as_str()))
            .bind(revival.renews_attempts())
            .bind(revival.is_asked_for());
        let mut entering = Vec::new();
        for (message_id, session_id, revision, earlier_id, is_probe) in
            self.connection.all::<(Uuid, i32, i32, Option<String>, bool)>(statement).await?
        {
            let due_at = due.iter().find(|(id, _)| *id == message_id).map(|(_, due_at)| *due_at).unwrap_or_default();
            self.notes.requeue(message_id, session_id, revision);
            entering.push(Entering { message_id, due_at, keeps_place: is_probe, record: None });
            self.entries.push(Entry {
                session_id,
                message_id: Some(message_id),
                status: Some(Status::Queued),
                failure: Some(Failure::new(ErrorCode::Resend, revival.reason())),
                // The earlier call's receipts find the message here.
                lookup: earlier_id,
                ..Entry::default()
            });
        }
        if !self.enter_queue(&entering).await?.is_empty() {
            self.announce().await?;
        }
        Ok(column(&entering, |row| row.message_id))
    }
}

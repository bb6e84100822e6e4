//! Ending queued messages without a call, and keeping a canceled one from any further call. The gates must be locked.

use sqlx::{FromRow, query_as};
use uuid::Uuid;

use super::refused::carefully_if_need_be;
use crate::{
    message::{ErrorCode, Failure, Status},
    rules::{
        change::{Change, Next},
        withdrawal::{self, Past, Withdrawal},
    },
    store::{Result, Store, Time, Transaction, column},
};

/// What [`Store::cancel_for_good`] has done.
pub struct Canceled {
    /// The messages that were queued.
    pub withdrawn: u64,
    /// False if an app's open transaction has locked any of them, or the database refuses to change one.
    pub is_all: bool,
}

#[derive(FromRow)]
struct PastRow {
    message_id: Uuid,
    in_doubt: bool,
    has_attempts: bool,
    cancel_asked: bool,
    earlier_id: Option<String>,
    status: Option<Status>,
    error_code: Option<String>,
    error_message: Option<String>,
    provider_code: Option<String>,
    sent_at: Option<Time>,
}

impl From<PastRow> for Past {
    fn from(row: PastRow) -> Self {
        let PastRow { message_id, in_doubt, has_attempts, cancel_asked, earlier_id, sent_at, .. } = row;
        let message = row.error_message.unwrap_or_else(|| "the provider's words are not kept".into());
        let failure = |code| Failure { code, message, provider_code: row.provider_code };
        let ended_as = match (row.status, row.error_code) {
            (Some(Status::Unknown), code) => {
                let code = code.as_deref().and_then(ErrorCode::parse);
                Some(Next::Unknown(failure(code.unwrap_or(ErrorCode::Ambiguous))))
            }
            // An id without an event is that of a call whose receipt a failover has lost.
            (_, code) if code.is_some() || earlier_id.is_some() => Some(Next::Undelivered {
                wa_message_id: earlier_id,
                sent_at,
                failure: failure(ErrorCode::DeliveryFailed),
            }),
            _ => None,
        };
        Self { message_id, in_doubt, has_attempts, cancel_asked, ended_as }
    }
}

impl Store {
    /// Ends those of the messages that are queued. The others are marked, so that neither a call that comes back
    /// unsent nor a setting that resends puts them into the queue again.
    pub async fn cancel_for_good(&self, messages: &[(i32, Uuid)]) -> Result<Canceled> {
        carefully_if_need_be(|is_careful| self.cancel_some(messages, is_careful)).await
    }

    async fn cancel_some(&self, messages: &[(i32, Uuid)], is_careful: bool) -> Result<Canceled> {
        let (mut transaction, mut ids, now) = self.begin_on(messages).await?;
        // No claim may come to clear the rows whose message an app has deleted.
        transaction.drop_orphans(&ids).await?;
        let withdrawn = transaction.withdraw_some(&ids, Withdrawal::Cancel, now, is_careful).await?;
        ids.retain(|id| !withdrawn.contains(id));
        let marked = transaction.ask_cancel(&ids).await?;
        transaction.commit().await?;
        Ok(Canceled { withdrawn: withdrawn.len() as u64, is_all: marked == ids.len() as u64 })
    }

    /// Ends the messages whose queue rows say that they are past their expiry.
    pub async fn expire(&self, messages: &[(i32, Uuid)]) -> Result<Vec<Uuid>> {
        carefully_if_need_be(|is_careful| self.expire_some(messages, is_careful)).await
    }

    async fn expire_some(&self, messages: &[(i32, Uuid)], is_careful: bool) -> Result<Vec<Uuid>> {
        let (mut transaction, mut ids, now) = self.begin_on(messages).await?;
        transaction.drop_orphans(&ids).await?;
        // An app may have moved the expiry on since the insert.
        let statement = query_as(
            "UPDATE wa_outbox.queue q SET expires_at = m.expires_at FROM wa_outbox.messages m
            WHERE q.message_id = ANY ($1) AND m.id = ANY (ARRAY[q.message_id]) AND (m.expires_at <= $2) IS NOT TRUE
            RETURNING q.message_id",
        );
        let extended: Vec<(Uuid,)> = transaction.connection.all(statement.bind(&ids).bind(now)).await?;
        ids.retain(|id| !extended.contains(&(*id,)));
        let expired = transaction.withdraw_some(&ids, Withdrawal::Expiry, now, is_careful).await?;
        transaction.commit().await.map(|()| expired)
    }
}

impl Transaction {
    /// The changes that would end those of the messages that are queued.
    pub async fn withdrawals(&mut self, ids: &[Uuid], reason: Withdrawal) -> Result<Vec<Change>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let rows: Vec<PastRow> = self.connection.all(query_as(include_str!("pasts.sql")).bind(ids)).await?;
        Ok(column(rows, |row| withdrawal::withdraw(row.into(), reason)))
    }

    /// Returns the messages that it has ended.
    pub async fn withdraw(&mut self, ids: &[Uuid], reason: Withdrawal, now: Time) -> Result<Vec<Uuid>> {
        self.withdraw_some(ids, reason, now, false).await
    }

    async fn withdraw_some(
        &mut self,
        ids: &[Uuid],
        reason: Withdrawal,
        now: Time,
        is_careful: bool,
    ) -> Result<Vec<Uuid>> {
        let mut changes = self.withdrawals(ids, reason).await?;
        if is_careful {
            self.drop_refused(&mut changes).await?;
        }
        let applied = self.settle(&changes, now).await?.applied;
        Ok(column(changes.iter().zip(applied).filter(|(_, applied)| *applied), |(change, _)| change.message_id))
    }

    /// Returns how many it has marked.
    async fn ask_cancel(&mut self, ids: &[Uuid]) -> Result<u64> {
        if ids.is_empty() {
            return Ok(0);
        }
        let statement = query_as(
            "UPDATE wa_outbox.messages m SET cancel_asked = true
            WHERE id = ANY ($1) AND status <> 'queued' AND (m.xmax = 0 OR wa_outbox.try_lock(m.id))
            RETURNING id AS message_id, session_id, revision",
        );
        let marked = self.connection.all(statement.bind(ids)).await?;
        self.notes.changes.cancels.extend_from_slice(&marked);
        Ok(marked.len() as u64)
    }
}

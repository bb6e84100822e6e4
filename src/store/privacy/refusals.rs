//! What a provider tells of by refusing a message: an opt-out, or a paused template.

use sqlx::query_as;
use uuid::Uuid;

use crate::{
    message::Receipt,
    rules::consequences::{Consequences, Refused},
    store::{OptOutReason, OptOutRequest, Result, Store, Time, Transaction, column},
};

impl OptOutRequest {
    pub(super) fn by_refusal(organization: String, names: Vec<String>, at: Time) -> Self {
        Self { organization, names, stop: true, reason: OptOutReason::Refusal, at: Some(at) }
    }
}

impl Transaction {
    /// A template that it pauses is first probed at `probe_at`.
    pub async fn write_consequences(&mut self, consequences: &Consequences<'_>, probe_at: Time) -> Result<()> {
        for (&(session_id, template), &called_at) in &consequences.paused {
            self.pause_template(session_id, template, called_at, probe_at).await?;
        }
        self.opt_out_after_refusals(&consequences.opted_out).await
    }

    async fn opt_out_after_refusals(&mut self, refused: &[Refused<'_>]) -> Result<()> {
        if refused.is_empty() {
            return Ok(());
        }
        let statement = query_as(
            "SELECT id, organization, chat_jid FROM wa_outbox.messages WHERE id = ANY ($1) AND chat_jid IS NOT NULL",
        );
        let mut chats: Vec<(Uuid, String, String)> =
            self.connection.all(statement.bind(column(refused, |one| one.message_id))).await?;
        // In one order, so that two transactions do not each wait for the other's entries.
        chats.sort_unstable_by(|one, other| (&one.1, &one.2).cmp(&(&other.1, &other.2)));
        let requests = chats.into_iter().filter_map(|(id, organization, chat_jid)| {
            let Refused { called_at, names, .. } = refused.iter().find(|one| one.message_id == id)?;
            let names = [chat_jid].into_iter().chain(names.iter().cloned()).collect();
            Some(OptOutRequest::by_refusal(organization, names, *called_at))
        });
        self.record_requests(&requests.collect::<Vec<_>>()).await.map(drop)
    }
}

impl Store {
    /// Takes receipts that tell of an opt-out, each with its session. An erased message no longer says whom it was
    /// for, so there the receipt's own names count, as of the erasure.
    pub async fn opt_out_after_erasure(&self, receipts: &[(i32, &Receipt)]) -> Result<()> {
        if receipts.is_empty() {
            return Ok(());
        }
        let statement = query_as(include_str!("erased_opt_outs.sql"))
            .bind(column(receipts, |(session_id, _)| *session_id))
            .bind(column(receipts, |(_, receipt)| receipt.wa_message_id.as_str()))
            .bind(column(receipts, |(_, receipt)| receipt.recipients.join(" ")));
        let mut transaction = self.begin().await?;
        let erased: Vec<(String, Vec<String>, Time)> = transaction.connection.all(statement).await?;
        let requests = column(erased, |(organization, names, at)| OptOutRequest::by_refusal(organization, names, at));
        transaction.record_requests(&requests).await?;
        transaction.commit().await
    }
}

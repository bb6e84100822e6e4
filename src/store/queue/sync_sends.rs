//! Storing sync sends, which are `sending` from the start and never enter the queue unless a call fails.

use sqlx::{FromRow, query};
use uuid::Uuid;

use crate::store::{
    Claim, Error, Gate, LeaseTerms, NewMessage, Result, Time, Transaction, column, queue::gates::Locked,
};
use crate::{
    db::{Label, Pipelined},
    enqueue::Purpose,
    rules::{claim::StoredExtras, rewind::ClaimNote},
};

/// Sync sends that are stored, and their session's gate, which is locked.
pub struct AtTheGate {
    /// Those whose key was free, in order, each with its index among the messages.
    pub claims: Vec<(usize, Claim)>,
    pub gate: Gate,
    pub now: Time,
}

#[derive(FromRow)]
struct Inserted {
    #[sqlx(try_from = "i64")]
    index: usize,
    id: Uuid,
    created_at: Time,
    #[sqlx(try_from = "i32")]
    weight: usize,
    template: Option<String>,
    recipient: Option<i64>,
    suppressed: bool,
    marketing_template: bool,
    mistake: Option<String>,
    #[sqlx(flatten)]
    note: ClaimNote,
}

impl Transaction {
    /// `None` if every key is taken. Otherwise [`Self::lease`] or [`Self::take_back`] must follow for each claim.
    pub async fn insert_sending(
        &mut self,
        messages: &[&NewMessage],
        fence: i64,
        needs_category: bool,
    ) -> Result<Option<AtTheGate>> {
        let statement = query(include_str!("insert_sending.sql"))
            .bind(fence)
            .bind(column(messages, |message| message.session.as_str()))
            .bind(column(messages, |message| message.key.as_deref()))
            .bind(column(messages, |message| message.body.as_str()))
            .bind(column(messages, |message| message.options.expires_at))
            .bind(column(messages, |message| message.options.priority.as_str()))
            .bind(column(messages, |message| message.options.metadata.as_deref()))
            .bind(column(messages, |message| message.options.batch.as_deref()))
            .bind(column(messages, |message| message.options.purpose.map(Purpose::as_str)))
            .bind(column(messages, |message| message.organization.as_str()))
            .bind(self.era_check.era())
            .bind(NewMessage::extras_of(messages))
            .bind(needs_category);
        self.connection.allow_for(messages.iter().map(|message| message.body.len()).sum());
        let mut claims = Vec::with_capacity(messages.len());
        let rows = self.connection.rows(statement).await?;
        let Some(first) = rows.first() else { return Ok(None) };
        let (mut gates, now) = self.note_locked(vec![Locked::from_row(first)?]);
        for row in &rows {
            let Inserted {
                index,
                id,
                created_at,
                weight,
                template,
                recipient,
                suppressed,
                marketing_template,
                mistake,
                note,
            } = Inserted::from_row(row)?;
            self.notes.claim(note, Some(&messages[index].body));
            let options = &messages[index].options;
            let claim = Claim {
                message_id: id,
                fence,
                attempts: 1,
                since: created_at,
                expires_at: options.expires_at,
                in_batch: options.batch.is_some(),
                weight,
                template,
                recipient,
                suppressed,
                marketing_template,
                mistake,
                extras: StoredExtras::of(&options.extras),
                ..Claim::default()
            };
            claims.push((index, claim));
        }
        claims.sort_by_key(|(index, _)| *index);
        Ok(gates.pop().map(|gate| AtTheGate { claims, gate, now }))
    }

    /// Deletes messages that this transaction has inserted, which leaves their keys free.
    pub async fn take_back(&mut self, message_ids: &[Uuid]) -> Result<()> {
        if message_ids.is_empty() {
            return Ok(());
        }
        self.notes.forget_claims(message_ids);
        let delete = query("DELETE FROM wa_outbox.messages WHERE id = ANY ($1)").bind(message_ids);
        if self.connection.run(delete).await? < message_ids.len() as u64 {
            // Each is then tried alone, where a refusal is a rollback.
            return Err(Error::Refused("an app's trigger keeps a refused send from being deleted".into()));
        }
        Ok(())
    }

    /// The gate must be locked.
    pub async fn lease(&mut self, message_ids: &[Uuid], terms: &LeaseTerms, key_scope: Option<&str>) -> Result<()> {
        if message_ids.is_empty() {
            return Ok(());
        }
        let statement = Pipelined::new(include_str!("lease_sync_sends.sql"))
            .bind(message_ids.to_vec())
            .bind(terms.fence)
            .bind(terms.until)
            .bind(Label(key_scope.unwrap_or_default()))
            .bind(terms.process);
        self.connection.run_soon(statement).await
    }
}

//! Storing sync sends, which are `sending` from the start and never enter the queue unless a call fails.

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use super::{Claim, LeaseTerms, NewMessage, Result, Time, Transaction, column, rewind::ClaimNote};
use crate::enqueue::Purpose;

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
    #[sqlx(flatten)]
    note: ClaimNote,
}

impl Transaction {
    /// `None` for each message whose key is taken. [`Self::lease`] or [`Self::take_back`] must follow for the others.
    pub async fn insert_sending(&mut self, messages: &[&NewMessage], fence: i64) -> Result<Vec<Option<Claim>>> {
        let statement = query_as(include_str!("sql/insert_sending.sql"))
            .bind(fence)
            .bind(column(messages, |message| message.session.as_str()))
            .bind(column(messages, |message| message.key.as_deref()))
            .bind(column(messages, |message| message.body.as_str()))
            .bind(column(messages, |message| message.options.expires_at))
            .bind(column(messages, |message| message.options.priority.as_str()))
            .bind(column(messages, |message| message.options.metadata.as_deref()))
            .bind(column(messages, |message| message.options.batch.as_deref()))
            .bind(column(messages, |message| message.options.purpose.map(Purpose::as_str)))
            .bind(column(messages, |message| message.organization.as_str()));
        self.connection.allow_for(messages.iter().map(|message| message.body.len()).sum());
        let mut claims = vec![None; messages.len()];
        for row in self.connection.all(statement).await? {
            let Inserted { index, id, created_at, weight, template, recipient, suppressed, note } = row;
            self.notes.claim(note, Some(&messages[index].body));
            let options = &messages[index].options;
            claims[index] = Some(Claim {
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
                ..Claim::default()
            });
        }
        Ok(claims)
    }

    /// Deletes messages that this transaction has inserted, which leaves their keys free.
    pub async fn take_back(&mut self, message_ids: &[Uuid]) -> Result<()> {
        if message_ids.is_empty() {
            return Ok(());
        }
        self.notes.forget_claims(message_ids);
        self.connection
            .run(query("DELETE FROM wa_outbox.messages WHERE id = ANY ($1)").bind(message_ids))
            .await
            .map(drop)
    }

    /// The gate must be locked.
    pub async fn lease(&mut self, message_ids: &[Uuid], terms: &LeaseTerms, key_scope: Option<&str>) -> Result<()> {
        if message_ids.is_empty() {
            return Ok(());
        }
        let statement = self
            .saving_gates(concat!(include_str!("sql/save_gates.sql"), include_str!("sql/lease_sync_sends.sql")))
            .bind(message_ids)
            .bind(terms.fence)
            .bind(terms.until)
            .bind(key_scope.unwrap_or_default());
        self.connection.run(statement).await.map(drop)
    }
}

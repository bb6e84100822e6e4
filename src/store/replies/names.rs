//! Learning under which other names a provider knows a person.

use sqlx::query;
use uuid::Uuid;

use crate::{
    message::Receipt,
    provider::Acceptance,
    store::{Result, Store, Transaction, column},
};

impl Store {
    /// Links the names in each receipt, given with its session, to the one that its message was sent to.
    pub async fn learn_names(&self, receipts: &[(i32, &Receipt)]) -> Result<()> {
        if receipts.is_empty() {
            return Ok(());
        }
        let statement = query(include_str!("learn_names.sql"))
            .bind(column(receipts, |(session_id, _)| *session_id))
            .bind(column(receipts, |(_, receipt)| receipt.wa_message_id.as_str()))
            .bind(column(receipts, |(_, receipt)| receipt.outbox_id))
            .bind(column(receipts, |(_, receipt)| receipt.recipients.join(" ")));
        self.run(statement).await.map(drop)
    }
}

impl Transaction {
    pub async fn link_names(&mut self, organization: &str, names: &[String]) -> Result<()> {
        self.connection.run(query("SELECT wa_outbox.link_names($1, $2)").bind(organization).bind(names)).await.map(drop)
    }

    /// Keeps what the calls' answers say besides their ids. Each comes with its message, and with whether its session
    /// has `replies`. Most say nothing more, and cost no statement.
    pub async fn note_acceptances(&mut self, accepted: &[(Uuid, &Acceptance, bool)]) -> Result<()> {
        let held = column(accepted.iter().filter(|(_, acceptance, _)| acceptance.is_held), |(id, ..)| *id);
        if !held.is_empty() {
            let statement = query(
                "UPDATE wa_outbox.messages m SET held_claim = claim
                WHERE id = ANY ($1) AND (m.xmax = 0 OR wa_outbox.try_lock(m.id))",
            );
            self.connection.run(statement.bind(held)).await?;
        }
        let named: Vec<_> =
            accepted.iter().filter(|(_, answer, listens)| *listens && !answer.names.is_empty()).collect();
        if !named.is_empty() {
            let statement = query(
                "SELECT wa_outbox.link_names(organization, string_to_array(names, ' ') || chat_jid)
                FROM unnest($1::uuid[], $2::text[]) AS given (message_id, names), LATERAL (
                    SELECT organization, chat_jid FROM wa_outbox.messages
                    WHERE id = message_id AND NOT wa_outbox.is_erased(body) LIMIT 1) m
                WHERE names <> chat_jid",
            );
            let names = column(&named, |(_, acceptance, _)| acceptance.names.join(" "));
            self.connection.run(statement.bind(column(&named, |(id, ..)| *id)).bind(names)).await?;
        }
        Ok(())
    }
}

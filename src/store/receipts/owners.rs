//! Finding the message that a post speaks of, among those of all the sessions on a number.

use sqlx::query_as;

use crate::{
    message::Receipt,
    store::{Result, Store, Transaction, column},
};

impl Store {
    /// For each receipt, given with the session that it was posted to, the session that has its message by now.
    pub async fn sessions_of_receipts(&self, receipts: &[(i32, &Receipt)]) -> Result<Vec<Option<i32>>> {
        let statement = query_as(
            "SELECT wa_outbox.session_of_receipt(addressed, wa_message_id, outbox_id)
            FROM unnest($1::int[], $2::text[], $3::uuid[]) AS receipt (addressed, wa_message_id, outbox_id)",
        )
        .bind(column(receipts, |(session_id, _)| *session_id))
        .bind(column(receipts, |(_, receipt)| receipt.wa_message_id.as_str()))
        .bind(column(receipts, |(_, receipt)| receipt.outbox_id));
        Ok(column(self.all(statement).await?, |(session_id,)| session_id))
    }
}

impl Transaction {
    /// What the customer saw on a button or a list's row, as long as its message has its body.
    pub async fn title_of_button(&mut self, session_id: i32, wa_message_id: &str, id: &str) -> Result<Option<String>> {
        let statement = query_as(
            "SELECT choice ->> 'title'
            FROM unnest(wa_outbox.sessions_on_number($1)) AS sender, jsonb_path_query((
                SELECT coalesce(slim_body, body) FROM wa_outbox.messages WHERE id = (
                    SELECT message_id FROM wa_outbox.events WHERE lookup = hashtextextended($2, sender) LIMIT 1)
            ), 'strict $.**') AS choice
            WHERE choice ->> 'id' = $3 AND choice ->> 'title' IS NOT NULL
            LIMIT 1",
        );
        let found = self.connection.first(statement.bind(session_id).bind(wa_message_id).bind(id)).await?;
        Ok(found.map(|(title,)| title))
    }
}

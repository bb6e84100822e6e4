//! Cancel and replace by tag. As an app's own SQL does, they take no gate and leave reviews.

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::{
    store::{NewMessage, Result, Store, Transaction, column},
    view::CancelResult,
};

/// Messages a transaction.
const SLICE: i32 = 500;

#[derive(FromRow)]
pub struct Tagged {
    #[sqlx(flatten)]
    pub result: CancelResult,
    /// It had ended before, so the cancel only stops its fallback and any resend.
    pub had_finished: bool,
}

impl Store {
    /// Cancels the tag's next messages after `after`. Also gives where to go on, if there may be more.
    pub async fn cancel_tag(&self, organization: &str, tag: &str, after: Uuid) -> Result<(Vec<Tagged>, Option<Uuid>)> {
        // The outer query's snapshot is from before the cancel.
        let statement = query_as(
            "SELECT c.id AS outbox_id, c.status, c.canceled, c.status NOT IN ('queued', 'sending') AND NOT (c.canceled
                AND (SELECT status FROM wa_outbox.messages WHERE id = c.id) IS DISTINCT FROM 'canceled') AS had_finished
            FROM wa_outbox.cancel_messages($1, $2, NULL, NULL, NULL, $3, $4) c",
        );
        let found: Vec<Tagged> = self.all(statement.bind(organization).bind(tag).bind(after).bind(SLICE)).await?;
        // Any rows past the slice are fallbacks of those in it.
        let next = found.get(SLICE as usize - 1).map(|last| last.result.outbox_id);
        Ok((found, next))
    }

    pub async fn forget_replaced_tags(&self) -> Result<bool> {
        let statement = query(
            "DELETE FROM wa_outbox.replaced_tags WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.replaced_tags WHERE at < now() - interval '1 day'
                ORDER BY at LIMIT 1000 FOR UPDATE SKIP LOCKED))",
        );
        Ok(self.run(statement).await? == 1000)
    }
}

impl Transaction {
    /// For new messages in their order: each that has `replace` cancels the earlier ones with its tag.
    pub async fn replace(&mut self, stored: &[(Uuid, &NewMessage)]) -> Result<()> {
        for (place, (_, message)) in stored.iter().enumerate().filter(|(_, (_, message))| message.options.replace) {
            // An app's open transaction may hold the tag. The caller tries again, and meanwhile keeps nobody waiting.
            let statement = query(
                "SELECT set_config('lock_timeout', '2s', true) FROM (
                    SELECT count(*) FROM wa_outbox.cancel_messages(
                        CASE WHEN set_config('lock_timeout', '100ms', true) IS NOT NULL THEN $1 END, $2, NULL, NULL, $3)
                ) AS done WHERE count >= 0",
            );
            let statement = statement.bind(&message.organization).bind(&message.options.extras.tag);
            self.connection.run(statement.bind(column(&stored[place..], |(id, _)| *id))).await?;
        }
        Ok(())
    }
}

//! The statements that make a message's row what a journal says.

use std::collections::{HashMap, HashSet};

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::{
    message::Status,
    rules::rewind::{Latest, Stored, Version},
    store::{Change, Result, Time, Transaction, column, queue::control::Revival},
};

#[derive(FromRow)]
struct Restored {
    lost_id: Uuid,
    #[sqlx(flatten)]
    version: Version,
}

impl Transaction {
    /// What the database has of each.
    pub(super) async fn stored(&mut self, messages: &[Latest<'_>]) -> Result<Vec<Stored>> {
        let statement = query_as(include_str!("revisions.sql"))
            .bind(column(messages, |message| message.id))
            .bind(column(messages, |message| message.session_id))
            .bind(column(messages, |message| message.result?.change.next.wa_message_id()));
        Ok(column(self.connection.all(statement).await?, |row| match row {
            (Some(revision), _) => Stored::Revision(revision),
            (None, true) => Stored::Deleted,
            (None, false) => Stored::Lost,
        }))
    }

    /// By lost id, the row that stands for it. It comes before the gates, since it may wait for a key.
    pub(super) async fn restore_lost_rows(&mut self, lost: &[Latest<'_>]) -> Result<HashMap<Uuid, Version>> {
        let statement = query_as(include_str!("restore_lost_rows.sql"))
            .bind(column(lost, |message| message.id))
            .bind(column(lost, |message| message.session_id))
            .bind(column(lost, |message| message.claim.map(|claim| &*claim.row)))
            .bind(column(lost, |message| message.body))
            .bind(column(lost, |message| message.metadata))
            .bind(column(lost, |message| message.extras));
        let mut rows: Vec<Restored> = self.connection.all(statement).await?;
        // A fallback is there already if the write-back of its original has fired it again, in any process.
        let fired_again = query_as(
            "SELECT id AS lost_id, id AS message_id, session_id, revision FROM wa_outbox.messages WHERE id = ANY ($1)",
        );
        rows.extend(self.connection.all(fired_again.bind(column(lost, |message| message.id))).await?);
        Ok(rows.into_iter().map(|row| (row.lost_id, row.version)).collect())
    }

    /// A fallback that was called has fired, even if whoever fired it is gone. So its original must not go too.
    async fn replay_fallbacks(&mut self, ids: &[Uuid]) -> Result<()> {
        let statement = query(
            "WITH originals AS (
                UPDATE wa_outbox.messages m SET fallback_id = fallback.id, cancel_asked = true
                FROM wa_outbox.messages fallback
                WHERE fallback.id = ANY ($1) AND m.id = ANY (ARRAY[fallback.fallback_of]) AND m.fallback_id IS NULL
                RETURNING m.id
            )
            INSERT INTO wa_outbox.reviews (reason, message_id, due_at) SELECT 'marked', id, 'epoch' FROM originals",
        );
        self.connection.run(statement.bind(ids)).await.map(drop)
    }

    /// Returns the messages that lacked their claim or its result.
    pub(super) async fn replay_calls(
        &mut self,
        messages: &[Latest<'_>],
        process: i64,
        now: Time,
        lease_until: Time,
    ) -> Result<HashSet<Uuid>> {
        let moves = query_as(include_str!("restore_moves.sql"))
            .bind(column(messages, |message| message.id))
            .bind(column(messages, |message| message.session_id))
            .bind(column(messages, |message| message.call_revision()));
        let left: Vec<(Option<i64>,)> = self.connection.all(moves).await?;
        self.freed_lines.extend(left.into_iter().filter_map(|(line,)| line));
        let statement = query_as(include_str!("reclaim.sql"))
            .bind(column(messages, |message| message.id))
            .bind(column(messages, |message| message.call_revision()))
            .bind(column(messages, |message| message.result.map(|result| result.attempts)))
            .bind(column(messages, |message| message.claim_revision()))
            .bind(column(messages, |message| message.claim.map(|claim| &*claim.row)))
            .bind(column(messages, |message| message.result.map(|result| result.at)))
            .bind(lease_until)
            .bind(process);
        let reclaimed: Vec<(Uuid,)> = self.connection.all(statement).await?;
        let reclaimed: HashSet<_> = reclaimed.into_iter().map(|(id,)| id).collect();
        let results = messages.iter().filter(|message| reclaimed.contains(&message.id));
        let results: Vec<_> = results.filter_map(|message| Some((message.id, message.result?))).collect();
        let changes = column(&results, |(message_id, result)| Change {
            message_id: *message_id,
            from: Status::Sending,
            fence: None,
            refund: false,
            ..result.change.clone()
        });
        self.settle_and_announce(&changes, now).await?;
        let backdate = query(
            "UPDATE wa_outbox.messages m
            SET finished_at = given.at, sent_at = CASE WHEN status = 'sent' THEN least(sent_at, given.at) END
            FROM unnest($1::uuid[], $2::timestamptz[]) AS given (id, at)
            WHERE m.id = ANY (ARRAY[given.id]) AND finished_at IS NOT NULL",
        );
        let backdate = backdate.bind(column(&results, |(id, _)| *id)).bind(column(&results, |(_, result)| result.at));
        self.connection.run(backdate).await?;
        let claimed = messages.iter().filter(|message| reclaimed.contains(&message.id));
        let recount = query(include_str!("recount_recipients.sql"))
            .bind(column(claimed.clone(), |message| message.id))
            .bind(column(claimed, |message| message.claim.map(|claim| &*claim.row)));
        self.connection.run(recount).await?;
        self.replay_fallbacks(&column(messages, |message| message.id)).await?;
        Ok(reclaimed)
    }

    /// Each message is given with the revision that its requeue made.
    pub(super) async fn replay_requeues(&mut self, requeues: &[(Uuid, i32)], now: Time) -> Result<Vec<Uuid>> {
        // Since the row was looked at, another process may have written back the call that followed the requeue.
        let still_lacking = query_as(
            "SELECT m.id FROM unnest($1::uuid[], $2::int[]) AS given (id, revision)
            JOIN wa_outbox.messages m ON m.id = ANY (ARRAY[given.id])
            WHERE m.revision = given.revision - 1",
        );
        let still_lacking = still_lacking.bind(column(requeues, |it| it.0)).bind(column(requeues, |it| it.1));
        let ids: Vec<(Uuid,)> = self.connection.all(still_lacking).await?;
        let ids = &column(&ids, |(id,)| *id);
        // Only an undelivered message is resent, so its receipt was lost too.
        let undelivered = query(
            "UPDATE wa_outbox.messages SET delivery = 'failed', error_code = 'delivery_failed'
            WHERE id = ANY ($1) AND status = 'sent' AND coalesce(delivery, 'sent') = 'sent'",
        );
        self.connection.run(undelivered.bind(ids)).await?;
        let finished = [Status::Failed, Status::Unknown, Status::Sent];
        self.queue_again(&column(ids, |id| (*id, now)), &finished, Revival::WriteBack).await
    }
}

//! When a batch's messages may go, and giving them another start, a slice at a time.

use sqlx::{query, query_as};
use uuid::Uuid;

use super::{BatchName, cancel::keys};
use crate::{
    message::Status,
    store::{Result, Store, Time, column, queue::lanes::Entering},
};

impl Store {
    /// The expiry of the queued message that is due first.
    pub async fn batch_expiry(&self, batch: &BatchName) -> Result<Option<Time>> {
        let statement = query_as(
            "SELECT expires_at FROM wa_outbox.queue WHERE batch = wa_outbox.batch_topic($1, $2) AND waits_for IS NULL
            ORDER BY due_at LIMIT 1",
        );
        Ok(self.all(statement.bind(&batch.organization).bind(&batch.name)).await?.pop().and_then(|(at,)| at))
    }

    /// The hours and zones that its next thousand messages have of their own.
    pub async fn own_hours_in_batch(&self, batch: &BatchName) -> Result<Vec<(String, String)>> {
        let statement = query_as(
            "SELECT DISTINCT own.hours, own.zone FROM (
                SELECT message_id FROM wa_outbox.queue WHERE batch = wa_outbox.batch_topic($1, $2) AND waits_for IS NULL
                ORDER BY due_at LIMIT 1000) next,
                LATERAL (SELECT hours, zone FROM wa_outbox.messages WHERE id = next.message_id LIMIT 1) own
            WHERE own.hours IS NOT NULL AND own.zone IS NOT NULL",
        );
        self.all(statement.bind(&batch.organization).bind(&batch.name)).await
    }

    /// Makes `start` the `send_at` of the queued messages that were due before it, or at the batch's start so far.
    /// Those with a later time of their own keep it. `progress` is told how many at a time.
    pub async fn start_batch_at(&self, batch: &BatchName, start: Time, mut progress: impl FnMut(u64)) -> Result<()> {
        let so_far = self.batch(batch).await?.and_then(|found| found.scheduled_for);
        let (up_to, mut after) = (so_far.map_or(start, |so_far| so_far.max(start)), Uuid::nil());
        loop {
            let members = self.members(batch, after, Uuid::max()).await?;
            let Some(last) = members.last() else { return Ok(()) };
            after = last.id;
            let queued = keys(members.iter().filter(|member| member.status == Status::Queued));
            if !queued.is_empty() {
                progress(self.reschedule(&queued, up_to, start).await?);
            }
        }
    }

    async fn reschedule(&self, messages: &[(i32, Uuid)], up_to: Time, start: Time) -> Result<u64> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        // A message that is due already gains nothing from a start that has come, and keeps its place.
        let take_out = query_as(
            "DELETE FROM wa_outbox.queue q WHERE message_id = ANY ($1) AND (
                SELECT CASE WHEN status = 'queued' AND session_id = q.session_id AND coalesce(send_at, $2) <= $2
                    AND greatest(send_at, $4) <> greatest($3, $4) THEN wa_outbox.try_lock(id) END
                FROM wa_outbox.messages WHERE id = q.message_id)
            RETURNING message_id, line",
        );
        let taken: Vec<(Uuid, i64)> =
            transaction.connection.all(take_out.bind(ids).bind(up_to).bind(start).bind(now)).await?;
        transaction.freed_lines.extend(taken.iter().map(|(_, line)| *line));
        // The new revision takes it past `refuse_move`. A fallback's time counts from the start, so it is looked at anew.
        let change = query(
            "WITH changed AS (
                UPDATE wa_outbox.messages SET send_at = $2, revision = revision + 1 WHERE id = ANY ($1) RETURNING id, fallback)
            INSERT INTO wa_outbox.reviews (reason, message_id, due_at)
            SELECT 'fallback', id, $2 FROM changed WHERE fallback ? 'after'",
        );
        transaction.connection.run(change.bind(column(&taken, |(id, _)| *id)).bind(start)).await?;
        let entering =
            column(&taken, |&(message_id, _)| Entering { message_id, due_at: now, keeps_place: false, record: None });
        if !transaction.enter_queue(&entering).await?.is_empty() {
            transaction.announce().await?;
        }
        transaction.commit().await.map(|()| taken.len() as u64)
    }
}

//! Every change of status out of the queue or back into it. The session's gate must be locked.

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::{
    message::{Delivery, Failure, Status},
    rules::{
        change::{Change, Next},
        claim::Record,
        lane::Lane,
        scan::FreedLine,
        withdrawal::Withdrawal,
    },
    store::{LaneEntry, Result, Time, Transaction, column, queue::lanes::Entering, sparse_column, transaction::Entry},
};

#[derive(Default)]
pub struct Settled {
    /// For each change, whether it applied.
    pub applied: Vec<bool>,
    pub put_back: Vec<LaneEntry>,
    /// The caller may claim their successors. The commit unparks the others.
    pub freed: Vec<FreedLine>,
}

#[derive(FromRow)]
struct Changed {
    #[sqlx(try_from = "i32")]
    index: usize,
    session_id: i32,
    revision: i32,
    attempts: i32,
    fresh_lane: Lane,
    line_with_parked_rows: Option<i64>,
    kept_files: bool,
    is_erased: bool,
    cancel_asked: bool,
    has_fallback: bool,
    hashed_lookup: Option<i64>,
}

impl Transaction {
    pub async fn settle(&mut self, changes: &[Change], now: Time) -> Result<Settled> {
        let (mut settled, canceled) = self.write_changes(changes, now).await?;
        // Before anything can claim them again.
        let withdrawals = self.withdrawals(&canceled, Withdrawal::Cancel).await?;
        settled.freed.extend(self.write_changes(&withdrawals, now).await?.0.freed);
        Ok(settled)
    }

    /// Also returns the messages that are back in the queue although a cancel reached them during their call.
    async fn write_changes(&mut self, changes: &[Change], now: Time) -> Result<(Settled, Vec<Uuid>)> {
        let mut settled = Settled { applied: vec![false; changes.len()], ..Settled::default() };
        if changes.is_empty() {
            return Ok((settled, Vec::new()));
        }
        let mut failures = column(changes, |change| change.next.failure());
        let (mut leaving, mut returning, mut canceled, mut with_files) = (vec![], vec![], vec![], vec![]);
        for row in self.update_messages(changes, &failures, now).await? {
            let (change, message_id) = (&changes[row.index], changes[row.index].message_id);
            settled.applied[row.index] = true;
            let noted = Change { is_cancel: row.cancel_asked, ..change.clone() };
            self.notes.result(noted, row.session_id, row.revision, row.attempts, now);
            self.note_events(change, failures[row.index].take(), &row);
            if let Some(line) = row.line_with_parked_rows.filter(|line| self.freed_lines.insert(*line)) {
                settled.freed.push(FreedLine { session_id: row.session_id, fresh_lane: row.fresh_lane, line });
            }
            if let Next::Queued { due_at, .. } = change.next {
                let record = Some(&change.record).filter(|record| **record != Record::default());
                returning.push(Entering { message_id, due_at, keeps_place: !change.steps_out, record });
                canceled.extend(row.cancel_asked.then_some(message_id));
            }
            leaving.extend((change.from == Status::Queued).then_some(message_id));
            self.erased.extend(row.is_erased.then_some(message_id));
            let is_unsent = matches!(change.next, Next::Failed(_) | Next::FellBack);
            self.may_fall_back.extend((row.has_fallback && is_unsent).then_some(message_id));
            with_files.extend(row.kept_files.then_some(message_id));
        }
        self.dequeue(&leaving).await?;
        settled.put_back = self.enter_queue(&returning).await?;
        self.keep_files(&with_files).await?;
        Ok((settled, canceled))
    }

    fn note_events(&mut self, change: &Change, failure: Option<Failure>, row: &Changed) {
        let entry = || Entry { session_id: row.session_id, message_id: Some(change.message_id), ..Entry::default() };
        let (status, lookup, hashed_lookup) = (change.next.status(), change.reserved_id.clone(), row.hashed_lookup);
        let of_status = Entry { attempt: Some(row.attempts), status: Some(status), lookup, hashed_lookup, ..entry() };
        if let Next::Undelivered { .. } = change.next {
            // Readers have heard that it was sent. They hear again that it is undelivered, which is how it ends.
            let of_delivery = Entry { published: true, delivery: Some(Delivery::Failed), failure, ..entry() };
            self.entries.extend([of_status, of_delivery]);
        } else {
            self.entries.push(Entry { published: status.is_finished(), failure, ..of_status });
        }
    }

    async fn update_messages(
        &mut self,
        changes: &[Change],
        failures: &[Option<Failure>],
        now: Time,
    ) -> Result<Vec<Changed>> {
        let statement = query_as(include_str!("settle.sql"))
            .bind(now)
            .bind(column(changes, |change| change.message_id))
            .bind(column(changes, |change| change.fence))
            .bind(column(changes, |change| change.from.as_str()))
            .bind(column(changes, |change| change.next.status().as_str()))
            .bind(column(changes, |change| change.refund))
            .bind(column(changes, |change| matches!(change.next, Next::Queued { in_doubt: true, .. })))
            .bind(column(changes, |change| change.new_key))
            .bind(column(changes, |change| change.keeps_files))
            .bind(column(changes, |change| change.next.wa_message_id()))
            .bind(sparse_column(failures, |failure| failure.as_ref().map(|failure| failure.code.as_str())))
            .bind(sparse_column(failures, |failure| failure.as_ref().map(|failure| failure.message.as_str())))
            .bind(sparse_column(failures, |failure| {
                failure.as_ref().and_then(|failure| failure.provider_code.as_deref())
            }))
            .bind(column(changes, |change| change.in_long_line))
            .bind(sparse_column(changes, |change| change.is_cancel.then_some(true)))
            .bind(sparse_column(changes, |change| match change.next {
                Next::Undelivered { sent_at, .. } => sent_at,
                _ => None,
            }));
        self.connection.all(statement).await
    }

    async fn keep_files(&mut self, message_ids: &[Uuid]) -> Result<()> {
        if message_ids.is_empty() {
            return Ok(());
        }
        let statement = query(
            "INSERT INTO wa_outbox.kept_files SELECT unnest($1::uuid[]), now() + interval '24 hours'
            ON CONFLICT (message_id) DO UPDATE SET until = excluded.until",
        );
        self.connection.run(statement.bind(message_ids)).await.map(drop)
    }

    /// Of changes that did not apply, the messages that they still fit: an app's open transaction has locked those.
    pub async fn locked_by_apps(&mut self, changes: &[&Change]) -> Result<Vec<Uuid>> {
        if changes.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "SELECT m.id FROM unnest($1::uuid[], $2::bigint[], $3::text[]) AS c (id, fence, previous)
            JOIN wa_outbox.messages m ON m.id = ANY (ARRAY[c.id])
            WHERE m.status = c.previous AND (c.fence IS NULL OR m.claim = c.fence)",
        )
        .bind(column(changes, |change| change.message_id))
        .bind(column(changes, |change| change.fence))
        .bind(column(changes, |change| change.from.as_str()));
        let rows: Vec<(Uuid,)> = self.connection.all(statement).await?;
        Ok(column(&rows, |(id,)| *id))
    }

    /// For changes made outside a worker's turn: has the workers look at the rows that are queued again.
    pub(in crate::store) async fn settle_and_announce(&mut self, changes: &[Change], now: Time) -> Result<Vec<bool>> {
        let settled = self.settle(changes, now).await?;
        if !settled.put_back.is_empty() {
            self.announce().await?;
        }
        Ok(settled.applied)
    }

    pub async fn announce(&mut self) -> Result<()> {
        self.connection.script("NOTIFY wa_outbox, 'gates'").await
    }
}

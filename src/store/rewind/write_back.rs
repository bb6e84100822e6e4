//! Writing back what the database lacks of a process's journal.
//!
//! A row takes a change only if its revision is lower, so processes may write back in any order, and again.

use std::{collections::HashSet, fmt::Display, time::Duration};

use sqlx::{query, query_as, types::Json};
use tracing::error;
use uuid::Uuid;

use super::era::WRITE_BACK_TIME;
use crate::{
    rules::rewind::{Changes, Doubtful, Era, EraCheck, EraId, Latest, Need, Stored},
    store::{Error, Result, Store, Transaction, column},
};

/// Messages a look at their revisions, and a transaction that writes.
const LOOK: usize = 5000;
const STEP: usize = 500;

pub struct WriteBack {
    store: Store,
    era: EraId,
    /// These two are for the leases of the calls that are still under way.
    process: i64,
    lease: Duration,
    pub doubtful: Doubtful,
    /// After the first run: the messages that wait for an earlier change, which another process may write back.
    waiting: Option<HashSet<Uuid>>,
    pub written: Written,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Written {
    pub messages: usize,
    /// Those of them whose whole row was lost.
    pub lost_rows: usize,
    pub opt_outs: usize,
    pub refused: usize,
}

type Lacking<'a> = (Latest<'a>, Stored);

impl WriteBack {
    pub fn new(store: Store, era: &Era, process: i64, lease: Duration) -> Self {
        let doubtful = store.journal.doubtful_in(era);
        Self { store, era: era.id, process, lease, doubtful, waiting: None, written: Written::default() }
    }

    pub fn is_done(&self) -> bool {
        self.waiting.as_ref().is_some_and(HashSet::is_empty)
    }

    /// What this process has found or written, others may have to follow up.
    pub async fn close_gates(&self) -> Result<()> {
        self.store.close_gates(self.era).await
    }

    pub async fn run(&mut self) -> Result<()> {
        let changes = column(&self.doubtful.changes, |changes| changes.unpack());
        let contents: Vec<_> = self.doubtful.contents.iter().flat_map(|contents| contents.unpack()).collect();
        let mut messages = Latest::of_each_message(&changes, &contents);
        messages.retain(|message| self.waiting.as_ref().is_none_or(|waiting| waiting.contains(&message.id)));
        let mut waiting = HashSet::new();
        let lacking = self.find_lacking(&messages, &mut waiting).await?;
        if self.waiting.is_none() && !changes.is_empty() {
            self.write_opt_outs(&changes).await?;
            self.write_erasures(&changes).await?;
            self.write_sessions(&changes).await?;
        }
        let mut steps: Vec<_> = lacking.chunks(STEP).rev().collect();
        while let Some(step) = steps.pop() {
            self.close_gates().await?;
            match (self.write(step, &mut waiting).await, step) {
                (Ok(()), _) => {}
                // Its session may have been deleted. No worker will send it, so nothing need wait for it.
                (Err(error @ (Error::Refused(_) | Error::Other(_))), [(message, Stored::Lost)]) => {
                    self.give_up(message, error);
                }
                (Err(Error::Refused(_) | Error::Other(_) | Error::TooSlow(_)), [_, _, ..]) => {
                    let (first, second) = step.split_at(step.len() / 2);
                    steps.extend([second, first]);
                }
                (Err(error), _) => return Err(error),
            }
        }
        self.write_cancels(&messages, &mut waiting).await?;
        self.waiting = Some(waiting);
        Ok(())
    }

    async fn begin(&self) -> Result<Transaction> {
        self.store.begin_in_era(EraCheck::WriteBack(self.era)).await
    }

    /// Looks at the newest first, so that a loss closes the gates at once.
    async fn find_lacking<'a>(&self, messages: &[Latest<'a>], waiting: &mut HashSet<Uuid>) -> Result<Vec<Lacking<'a>>> {
        let mut lacking = Vec::new();
        for messages in messages.rchunks(LOOK) {
            let mut transaction = self.begin().await?;
            let stored = transaction.stored(messages).await?;
            transaction.commit().await?;
            for (message, stored) in messages.iter().zip(stored).rev() {
                match message.need(stored) {
                    Need::Nothing => {}
                    Need::Write => lacking.push((*message, stored)),
                    Need::Wait => _ = waiting.insert(message.id),
                }
            }
            if !lacking.is_empty() {
                self.close_gates().await?;
            }
        }
        lacking.reverse();
        Ok(lacking)
    }

    async fn write(&mut self, step: &[Lacking<'_>], waiting: &mut HashSet<Uuid>) -> Result<()> {
        let mut transaction = self.begin().await?;
        let lost = column(step.iter().filter(|(_, stored)| *stored == Stored::Lost), |(message, _)| *message);
        let restored = transaction.restore_lost_rows(&lost).await?;
        let mut session_ids = transaction.sessions_of(&column(step, |(message, _)| message.id)).await?;
        session_ids.extend(step.iter().map(|(message, _)| message.session_id));
        let (_, now) = transaction.lock_gates(session_ids).await?;
        let (mut called, mut requeues) = (Vec::new(), Vec::new());
        for &(message, stored) in step {
            let (message, revision) = match (stored, restored.get(&message.id)) {
                (Stored::Revision(revision), _) => (message, revision),
                (Stored::Lost, Some(row)) => (Latest { id: row.message_id, ..message }, row.revision),
                (Stored::Lost | Stored::Deleted, _) => continue,
            };
            called.extend(message.call_revision().map(|_| message));
            match message.need_of_requeue(revision) {
                Need::Nothing => {}
                Need::Write => requeues.extend(message.requeue.map(|requeue| (message.id, requeue))),
                Need::Wait => _ = waiting.insert(message.id),
            }
        }
        let mut changed =
            transaction.replay_calls(&called, self.process, now, now + WRITE_BACK_TIME + self.lease).await?;
        changed.extend(transaction.replay_requeues(&requeues, now).await?);
        transaction.commit().await?;
        self.written.messages += changed.len();
        self.written.lost_rows += restored.values().filter(|row| changed.contains(&row.message_id)).count();
        for message in lost.iter().filter(|message| !restored.contains_key(&message.id)) {
            self.give_up(message, "its session was lost too, or another session has taken its key");
        }
        Ok(())
    }

    fn give_up(&mut self, message: &Latest<'_>, error: impl Display) {
        error!(outbox_id = %message.id, %error, "cannot store this lost message again; a retry would send it anew");
        self.written.refused += 1;
    }

    /// Returns `written`.
    async fn commit(&self, transaction: Transaction, written: usize) -> Result<usize> {
        transaction.commit().await?;
        if written > 0 {
            self.close_gates().await?;
        }
        Ok(written)
    }

    async fn write_opt_outs(&mut self, changes: &[Changes]) -> Result<()> {
        for rows in column(changes.iter().flat_map(|changes| &changes.opt_outs), String::as_str).chunks(LOOK) {
            let mut transaction = self.begin().await?;
            let written = transaction.connection.run(query(include_str!("restore_opt_outs.sql")).bind(rows)).await?;
            self.written.opt_outs += self.commit(transaction, written as usize).await?;
        }
        Ok(())
    }

    async fn write_erasures(&mut self, changes: &[Changes]) -> Result<()> {
        for ids in column(changes.iter().flat_map(|changes| &changes.erased), |id| *id).chunks(STEP) {
            let mut transaction = self.begin().await?;
            let erased = transaction.replay_erasures(ids).await?;
            self.written.messages += self.commit(transaction, erased).await?;
        }
        Ok(())
    }

    async fn write_cancels(&mut self, messages: &[Latest<'_>], waiting: &mut HashSet<Uuid>) -> Result<()> {
        for messages in column(messages.iter().filter(|message| message.cancel.is_some()), |it| it).chunks(LOOK) {
            let mut transaction = self.begin().await?;
            transaction.lock_gates(column(messages, |message| message.session_id)).await?;
            let statement = query_as(include_str!("restore_cancels.sql"))
                .bind(column(messages, |message| message.id))
                .bind(column(messages, |message| message.cancel));
            let rows: Vec<(Uuid, bool, bool)> = transaction.connection.all(statement).await?;
            let marked = rows.iter().filter(|(_, is_marked, _)| *is_marked).count();
            self.written.messages += self.commit(transaction, marked).await?;
            waiting.extend(rows.iter().filter(|(.., is_behind)| *is_behind).map(|(id, ..)| id));
        }
        Ok(())
    }

    /// Their budgets, and the cancels that came with deleting them.
    async fn write_sessions(&self, changes: &[Changes]) -> Result<()> {
        let (session_ids, budgets): (Vec<_>, Vec<_>) =
            self.doubtful.budgets.iter().map(|(id, budget)| (*id, Json(budget))).unzip();
        let mut transaction = self.begin().await?;
        transaction.lock_gates(session_ids.clone()).await?;
        let statement = query(include_str!("restore_budgets.sql")).bind(session_ids).bind(budgets);
        transaction.connection.run(statement).await?;
        for (session_id, at) in changes.iter().flat_map(|changes| &changes.session_cancels) {
            let statement = query(
                "INSERT INTO wa_outbox.session_cancels AS old VALUES ($1, $2)
                ON CONFLICT (session_id) DO UPDATE SET canceled_at = greatest(old.canceled_at, $2)",
            );
            transaction.connection.run(statement.bind(session_id).bind(at)).await?;
        }
        transaction.commit().await
    }
}

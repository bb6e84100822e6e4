//! Finding and mending what breaks the queue's invariants. Only a change by hand, or a fault of ours, can.

use sqlx::{FromRow, query_as};
use uuid::Uuid;

use crate::message::{ErrorCode, Failure, Status};
use crate::store::{Change, Locking, Next, Result, Store, queue::lanes::Entering};

/// Lines or messages a step.
const STEP: i64 = 1000;

/// A line that has parked rows.
#[derive(Debug, Clone, Copy, Default, FromRow)]
pub struct ParkedLine {
    pub session_id: i32,
    line: i64,
    /// Its first row is parked although it has no call under way, so nothing would ever unpark it.
    pub is_stranded: bool,
    /// The next step goes on from here.
    pub is_last: bool,
}

#[derive(Debug, Clone, Copy, FromRow)]
pub struct Checked {
    pub id: Uuid,
    pub session_id: i32,
    pub status: Status,
    /// It is `queued` without a row in the queue, or `sending` without a lease.
    pub is_stuck: bool,
    /// The next step goes on from here.
    pub is_last: bool,
}

impl Store {
    /// Checks the next lines, and returns those that are stranded and the last.
    pub async fn check_lines(&self, after: ParkedLine) -> Result<Vec<ParkedLine>> {
        let statement = query_as(include_str!("check_lines.sql")).bind(after.session_id).bind(after.line).bind(STEP);
        self.all(statement).await
    }

    pub async fn free_line(&self, line: ParkedLine) -> Result<()> {
        let (mut transaction, ..) = self.begin_at_gates(vec![line.session_id], Locking::Wait).await?;
        transaction.freed_lines.insert(line.line);
        transaction.commit().await
    }

    /// Checks the next messages, newest first from `from`, and returns those that are stuck and the last.
    pub async fn check_messages(&self, from: Uuid) -> Result<Vec<Checked>> {
        self.all(check_messages(from, STEP)).await
    }

    /// Queues the message, or makes it `unknown` if a call may have sent it. Returns whether it was still stuck.
    pub async fn mend_message(&self, found: Checked) -> Result<bool> {
        let (mut transaction, _, now) = self.begin_at_gates(vec![found.session_id], Locking::Wait).await?;
        let again = transaction.connection.first(check_messages(found.id, 1)).await?;
        let Some(message) = again.filter(|again| again.id == found.id && again.is_stuck) else {
            return transaction.rollback().await.map(|()| false);
        };
        let is_mended = if message.status == Status::Queued {
            let row = Entering { message_id: message.id, due_at: now, keeps_place: false, record: None };
            let entered = transaction.enter_queue(&[row]).await?;
            transaction.announce().await?;
            !entered.is_empty()
        } else {
            let failure = Failure::new(ErrorCode::LeaseExpired, "it was sending, and no process had a lease on it");
            let change = Change::new(message.id, message.status, Next::Unknown(failure));
            transaction.settle(&[change], now).await?.applied.contains(&true)
        };
        transaction.commit().await.map(|()| is_mended)
    }
}

fn check_messages<'q>(
    from: Uuid,
    most: i64,
) -> sqlx::query::QueryAs<'q, sqlx::Postgres, Checked, sqlx::postgres::PgArguments> {
    query_as(include_str!("check_messages.sql")).bind(from).bind(most)
}

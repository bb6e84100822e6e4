//! Setting rows aside while they must wait, and bringing them back.
//!
//! A claim passes over such rows from the moment that their topic is closed or their pool spent. Moving them, a slice
//! at a time and outside the turns, only spares later claims that walk, and frees the rows parked behind them.

use sqlx::{FromRow, query_as};
use uuid::Uuid;

use super::{Gate, Locking, RecipientPool, Result, Store, Time, Transaction, Urgency};
use crate::message::Failure;

/// Rows a transaction, so that a gate is never held for long.
const SLICE: i64 = 1000;

#[derive(Debug, Clone, Copy, FromRow)]
pub struct WaitingChore {
    pub chore: Chore,
    session_id: i32,
    /// A topic, a pool, or for the daily limit 0 (urgent rows) or 1 (the others).
    topic: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum Chore {
    BatchClosed,
    TemplateClosed,
    LimitSpent,
    TopicOpened,
    LimitHasRoom,
    PoolHasOldRecipients,
    /// Nothing to do yet, but a topic is closed or will be, or there is a daily limit.
    None,
}

enum Cause {
    Batch,
    Template,
    Limit { pool: i64 },
}

impl Store {
    /// Also returns the database's time. Recipients that were counted since `counted_since` free their other messages.
    pub async fn waiting_chores(&self, counted_since: Time) -> Result<(Vec<WaitingChore>, Time)> {
        let mut transaction = self.begin().await?;
        let statement = query_as(include_str!("sql/waiting_chores.sql")).bind(counted_since);
        let chores: Vec<WaitingChore> = transaction.connection.all(statement).await?;
        let now = if chores.is_empty() { counted_since } else { transaction.now().await? };
        transaction.commit().await?;
        Ok((chores, now))
    }

    /// Does one slice of the chore, if it still applies. Returns whether more of it may be left.
    pub async fn do_waiting_chore(&self, chore: WaitingChore, counted_since: Time) -> Result<bool> {
        let WaitingChore { chore, session_id, topic } = chore;
        if chore == Chore::None {
            return Ok(false);
        }
        let (mut transaction, gates, _) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let gate = gates.into_iter().next().unwrap_or_default();
        let is_closed = gate.restrictions.closed.contains(&topic);
        let moved = match chore {
            Chore::BatchClosed if is_closed => transaction.set_aside(session_id, topic, Cause::Batch).await?,
            Chore::TemplateClosed if is_closed => transaction.set_aside(session_id, topic, Cause::Template).await?,
            Chore::TopicOpened if !is_closed => transaction.bring_back(session_id, topic, SLICE, None).await?,
            Chore::LimitSpent => match transaction.pool_of(&gate).await? {
                Some(pool) if pool.room(urgency(topic)) == 0 => {
                    transaction.set_aside(session_id, topic, Cause::Limit { pool: pool.id }).await?
                }
                Some(_) | None => 0,
            },
            Chore::LimitHasRoom => match transaction.pool_of(&gate).await? {
                Some(pool) => transaction.fill_room(session_id, topic, &pool, counted_since).await?,
                None => transaction.bring_back(session_id, topic, SLICE, None).await?,
            },
            Chore::PoolHasOldRecipients => transaction.lock_pools(&[topic]).await.map(|_| 0)?,
            Chore::BatchClosed | Chore::TemplateClosed | Chore::TopicOpened | Chore::None => 0,
        };
        transaction.commit().await?;
        Ok(moved > 0)
    }
}

fn urgency(waits_for: i64) -> Urgency {
    if waits_for == 0 { Urgency::Urgent } else { Urgency::Ordinary }
}

impl Transaction {
    pub(super) async fn now(&mut self) -> Result<Time> {
        self.connection.one(query_as("SELECT clock_timestamp()")).await.map(|(now,)| now)
    }

    async fn pool_of(&mut self, gate: &Gate) -> Result<Option<RecipientPool>> {
        Ok(self.lock_pools(gate.restrictions.pool.as_slice()).await?.pop())
    }

    async fn set_aside(&mut self, session_id: i32, waits_for: i64, cause: Cause) -> Result<usize> {
        let (batch, template, pool, failure) = match cause {
            Cause::Batch => (Some(waits_for), None, None, None),
            Cause::Template => (None, Some(waits_for), None, Some(Failure::template_paused())),
            Cause::Limit { pool } => (None, None, Some(pool), Some(Failure::recipient_limit())),
        };
        let statement = query_as(include_str!("sql/set_aside.sql"))
            .bind(session_id)
            .bind(waits_for)
            .bind(batch)
            .bind(template)
            .bind(pool)
            .bind(SLICE)
            .bind(failure.as_ref().map(|failure| failure.code))
            .bind(failure.as_ref().map(|failure| failure.message.as_str()));
        let lines: Vec<(i64,)> = self.connection.all(statement).await?;
        self.freed_lines.extend(lines.iter().map(|(line,)| *line));
        Ok(lines.len())
    }

    /// Brings back no more than the pool can take beside the templates that are due already.
    async fn fill_room(
        &mut self,
        session_id: i32,
        waits_for: i64,
        pool: &RecipientPool,
        counted_since: Time,
    ) -> Result<usize> {
        let room = pool.room(urgency(waits_for)).min(SLICE);
        let statement = query_as(
            "SELECT count(*) FROM (
                SELECT FROM wa_outbox.queue
                WHERE session_id = $1 AND template IS NOT NULL AND waits_for IS NULL AND due_at <= now()
                    AND least(lane / 2, 1) = $2
                ORDER BY template, due_at LIMIT $3
            ) due",
        );
        let (due,): (i64,) = self.connection.one(statement.bind(session_id).bind(waits_for).bind(room)).await?;
        self.bring_back(session_id, waits_for, room - due, Some((pool.id, counted_since))).await
    }

    async fn bring_back(
        &mut self,
        session_id: i32,
        waits_for: i64,
        most: i64,
        counted: Option<(i64, Time)>,
    ) -> Result<usize> {
        self.return_rows(session_id, waits_for, most, counted, false).await.map(|ids| ids.len())
    }

    /// Brings back the oldest message that waits for a paused template, and lets it pass.
    pub(super) async fn bring_back_probe(&mut self, session_id: i32, topic: i64) -> Result<Option<Uuid>> {
        for waits_for in [topic, topic + 1] {
            if let Some(id) = self.return_rows(session_id, waits_for, 1, None, true).await?.pop() {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    async fn return_rows(
        &mut self,
        session_id: i32,
        waits_for: i64,
        most: i64,
        counted: Option<(i64, Time)>,
        as_probe: bool,
    ) -> Result<Vec<Uuid>> {
        let statement = query_as(include_str!("sql/bring_back.sql"))
            .bind(session_id)
            .bind(waits_for)
            .bind(most)
            .bind(counted.map(|(pool, _)| pool))
            .bind(counted.map(|(_, since)| since))
            .bind(as_probe);
        let rows: Vec<(Uuid,)> = self.connection.all(statement).await?;
        if !rows.is_empty() {
            self.announce().await?;
        }
        Ok(rows.into_iter().map(|(id,)| id).collect())
    }
}

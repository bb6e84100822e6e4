//! Setting rows aside while they must wait, and bringing them back.
//!
//! Claims and polls pass over such rows from the moment that their topic is closed or their quota spent. Moving them,
//! a slice at a time and outside the turns, only spares later polls that walk, and frees the rows parked behind them.

use std::collections::HashMap;

use sqlx::{FromRow, Postgres, postgres::PgArguments, query, query::QueryAs, query_as};
use uuid::Uuid;

use crate::message::Failure;
use crate::rules::waiting::Need;
use crate::store::{Gate, Lane, Locking, Position, Quota, Result, SpentQuota, Store, Time, Transaction, Urgency};

/// Rows a transaction, so that a gate is held for no longer than by a turn.
const SLICE: i64 = 200;

/// A place in a lane, and what makes rows wait there.
pub struct WaitingRun<'a> {
    pub session_id: i32,
    pub lane: Lane,
    pub from: Position,
    pub closed: &'a [i64],
    pub spent_quota: Option<SpentQuota>,
}

#[derive(Debug, Clone, Copy, FromRow)]
pub struct WaitingWork {
    pub need: Need,
    pub session_id: i32,
    /// A topic, a quota, or for the daily limit 0 (urgent rows) or 1 (the others).
    topic: i64,
}

enum Cause {
    Batch(i64),
    Template(i64),
    /// With the addresses of the rows.
    Limit(Vec<String>),
}

/// For each session whose quota is spent, how far its due templates have been looked at.
#[derive(Default)]
pub struct QuotaCursors(HashMap<i32, (i64, Time, i64)>);

#[derive(FromRow)]
struct DueTemplate {
    address: String,
    template: i64,
    due_at: Time,
    seq: i64,
    must_wait: bool,
}

impl Store {
    /// Also returns the database's time. Recipients that were counted since `counted_since` free their other messages.
    pub async fn waiting_work(&self, counted_since: Time) -> Result<(Vec<WaitingWork>, Time)> {
        let mut transaction = self.begin().await?;
        let statement = query_as(include_str!("waiting_work.sql")).bind(counted_since);
        let found: Vec<WaitingWork> = transaction.connection.all(statement).await?;
        let now = if found.is_empty() { counted_since } else { transaction.read_clock().await? };
        transaction.commit().await?;
        Ok((found, now))
    }

    /// Does one slice of the work, if it still applies. Returns whether the next may follow at once.
    pub async fn do_waiting_work(
        &self,
        work: WaitingWork,
        counted_since: Time,
        cursors: &mut QuotaCursors,
    ) -> Result<bool> {
        let WaitingWork { need, session_id, topic } = work;
        let (mut transaction, gates, _) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let gate = gates.into_iter().next().unwrap_or_default();
        let is_closed = gate.restrictions.closed.contains(&topic);
        let moved = match need {
            Need::BatchClosed if is_closed => transaction.set_aside(session_id, Cause::Batch(topic)).await?,
            Need::TemplateClosed if is_closed => transaction.set_aside(session_id, Cause::Template(topic)).await?,
            Need::TopicOpened if !is_closed => transaction.bring_back(session_id, topic, SLICE, None).await?,
            Need::LimitSpent => match transaction.quota_of(&gate).await?.and_then(|quota| quota.spent()) {
                Some(spent) => transaction.set_aside_over_the_limit(session_id, spent, cursors).await?,
                None => 0,
            },
            Need::LimitHasRoom => match transaction.quota_of(&gate).await? {
                Some(quota) => transaction.fill_room(&gate, topic, &quota, counted_since).await?,
                None => transaction.bring_back(session_id, topic, SLICE, None).await?,
            },
            Need::LimitHasOldRecipients => transaction.lock_quotas(&[topic]).await.map(|_| 0)?,
            Need::BatchClosed | Need::TemplateClosed | Need::TopicOpened | Need::Watch | Need::WatchClosely => 0,
        };
        transaction.commit().await?;
        Ok(moved > 0)
    }
}

fn urgency(waits_for: i64) -> Urgency {
    if waits_for == 0 { Urgency::Urgent } else { Urgency::Ordinary }
}

impl Transaction {
    /// Where the lane goes on after the waiting rows, of which it looks at `most`. It needs no gate.
    pub async fn skip_waiting(&mut self, run: &WaitingRun<'_>, now: Time, most: i64) -> Result<Position> {
        let statement = query_as(include_str!("skip_waiting.sql"))
            .bind(now)
            .bind(run.session_id)
            .bind(run.lane)
            .bind(run.from.due_at)
            .bind(run.from.seq)
            .bind(run.closed)
            .bind(run.spent_quota.map(|spent| spent.quota))
            .bind(run.spent_quota.map(|spent| spent.from_lane))
            .bind(most);
        Ok(self.connection.first(statement).await?.unwrap_or(Position { due_at: now, seq: i64::MAX }))
    }

    async fn quota_of(&mut self, gate: &Gate) -> Result<Option<Quota>> {
        Ok(self.lock_quotas(gate.restrictions.quota.as_slice()).await?.pop())
    }

    async fn set_aside(&mut self, session_id: i32, cause: Cause) -> Result<usize> {
        let (batch, template, addresses, failure) = match cause {
            Cause::Batch(topic) => (Some(topic), None, Vec::new(), None),
            Cause::Template(topic) => (None, Some(topic), Vec::new(), Some(Failure::template_paused())),
            Cause::Limit(addresses) => (None, None, addresses, Some(Failure::recipient_limit())),
        };
        let statement = query_as(include_str!("set_aside.sql"))
            .bind(session_id)
            .bind(batch.or(template))
            .bind(batch)
            .bind(template)
            .bind(addresses)
            .bind(SLICE)
            .bind(failure.as_ref().map(|failure| failure.code.as_str()))
            .bind(failure.as_ref().map(|failure| failure.message.as_str()));
        let lines: Vec<(i64,)> = self.connection.all(statement).await?;
        self.freed_lines.extend(lines.iter().map(|(line,)| *line));
        Ok(lines.len())
    }

    async fn set_aside_over_the_limit(
        &mut self,
        session_id: i32,
        spent: SpentQuota,
        cursors: &mut QuotaCursors,
    ) -> Result<usize> {
        let (template, due_at, seq) = cursors.0.remove(&session_id).unwrap_or((i64::MAX, Time::default(), 0));
        let statement = query_as(include_str!("over_the_limit.sql"))
            .bind(session_id)
            .bind(spent.quota)
            .bind(spent.from_lane)
            .bind(template)
            .bind(due_at)
            .bind(seq)
            .bind(SLICE);
        let rows: Vec<DueTemplate> = self.connection.all(statement).await?;
        if let Some(last) = rows.last().filter(|_| rows.len() as i64 == SLICE) {
            cursors.0.insert(session_id, (last.template, last.due_at, last.seq));
        }
        let addresses = rows.into_iter().filter(|row| row.must_wait).map(|row| row.address).collect();
        self.set_aside(session_id, Cause::Limit(addresses)).await
    }

    /// Brings back no more than the quota can take beside the templates that are due already. Those take the room only
    /// once they are claimed, so it counts as moved only the rows that it passed on.
    async fn fill_room(&mut self, gate: &Gate, waits_for: i64, quota: &Quota, counted_since: Time) -> Result<usize> {
        let session_id = gate.session_id;
        let room = quota.room(urgency(waits_for)).min(SLICE);
        // Without room, a probe would pass them straight back.
        let passed_on = match room {
            0 => 0,
            _ => self.connection.all(at_the_front(PASS_ON, gate, vec![waits_for], None)).await?.len(),
        };
        let statement = query_as(include_str!("due_templates.sql")).bind(session_id).bind(waits_for).bind(SLICE);
        let (due,): (i64,) = self.connection.one(statement).await?;
        self.bring_back(session_id, waits_for, (room - due).max(0), Some((quota.id, counted_since))).await?;
        Ok(passed_on)
    }

    async fn bring_back(
        &mut self,
        session_id: i32,
        waits_for: i64,
        most: i64,
        counted: Option<(i64, Time)>,
    ) -> Result<usize> {
        let statement = query(include_str!("bring_back.sql"))
            .bind(session_id)
            .bind(waits_for)
            .bind(most)
            .bind(counted.map(|(quota, _)| quota))
            .bind(counted.map(|(_, since)| since));
        let moved = self.connection.run(statement).await?;
        if moved > 0 {
            self.announce().await?;
        }
        Ok(moved as usize)
    }

    /// Lets a message pass that waits for nothing but this paused template. Also says whether a next try would look
    /// at other messages.
    pub(in crate::store) async fn bring_back_probe(
        &mut self,
        gate: &Gate,
        topics: [i64; 2],
    ) -> Result<(Option<Uuid>, bool)> {
        let spent = self.quota_of(gate).await?.and_then(|quota| quota.spent());
        let passed_on = self.connection.all(at_the_front(PASS_ON, gate, topics.into(), spent)).await?.len();
        let statement = at_the_front(include_str!("bring_back_probe.sql"), gate, topics.into(), spent);
        let probe = self.connection.first(statement).await?;
        if probe.is_some() {
            self.announce().await?;
        }
        Ok((probe.map(|(id,)| id), passed_on > 0))
    }
}

const PASS_ON: &str = include_str!("pass_on.sql");

/// A statement about the oldest rows that wait for these things, which is told what else makes rows wait.
fn at_the_front(
    sql: &'static str,
    gate: &Gate,
    waits_for: Vec<i64>,
    spent: Option<SpentQuota>,
) -> QueryAs<'static, Postgres, (Uuid,), PgArguments> {
    let others: Vec<_> = gate.restrictions.closed.iter().copied().filter(|topic| !waits_for.contains(topic)).collect();
    let statement = query_as(sql).bind(gate.session_id).bind(waits_for).bind(others);
    statement.bind(spent.map(|spent| spent.quota)).bind(spent.map(|spent| spent.from_lane)).bind(SLICE)
}

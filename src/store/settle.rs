//! Every change of status out of the queue or back into it. The session's gate must be locked.

use sqlx::{FromRow, query_as};
use uuid::Uuid;

use super::{Mark, Result, Time, Transaction, column, transaction::Entry};
use crate::message::{Failure, Status};

/// Applies only if the message still has the status `from` and, where one is given, the same fence.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    pub message_id: Uuid,
    pub fence: Option<i64>,
    pub from: Status,
    pub next: Next,
    /// The claim made no call, or one that costs no attempt.
    pub refund: bool,
    /// The provider's id for a message that is not known to be sent, by which a receipt can still find it.
    pub reserved_id: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Next {
    Sent { wa_message_id: Option<String> },
    Failed(Failure),
    Unknown(Failure),
    Canceled,
    Expired,
    Queued { due_at: Time, in_doubt: bool, failure: Failure },
}

impl Next {
    pub fn status(&self) -> Status {
        match self {
            Self::Sent { .. } => Status::Sent,
            Self::Failed(_) => Status::Failed,
            Self::Unknown(_) => Status::Unknown,
            Self::Canceled => Status::Canceled,
            Self::Expired => Status::Expired,
            Self::Queued { .. } => Status::Queued,
        }
    }

    pub fn failure(&self) -> Option<Failure> {
        match self {
            Self::Sent { .. } => None,
            Self::Failed(failure) | Self::Unknown(failure) | Self::Queued { failure, .. } => Some(failure.clone()),
            Self::Canceled => Some(Failure::new("canceled", "canceled before it was sent")),
            Self::Expired => Some(Failure::new("expired", "expired before it could be sent")),
        }
    }

    fn wa_message_id(&self) -> Option<&str> {
        if let Self::Sent { wa_message_id } = self { wa_message_id.as_deref() } else { None }
    }
}

impl Change {
    /// Ends a queued message without a call. `canceled` and `expired` promise that it was never sent, so one that
    /// an earlier call may have sent becomes `unknown` instead.
    pub fn withdraw(message_id: Uuid, in_doubt: bool, next: Next) -> Self {
        let next = match next.failure() {
            Some(Failure { code, .. }) if in_doubt => {
                Next::Unknown(Failure::new(code, format!("{code}, but an earlier call may have sent it")))
            }
            _ => next,
        };
        Self { message_id, fence: None, from: Status::Queued, next, refund: false, reserved_id: None }
    }
}

#[derive(Default)]
pub struct Settled {
    /// For each change, whether it applied.
    pub applied: Vec<bool>,
    /// The rows that are waiting again: session, lane and place.
    pub waiting: Vec<(i32, usize, Mark)>,
}

#[derive(FromRow)]
struct Changed {
    #[sqlx(try_from = "i64")]
    index: usize,
    session_id: i32,
    attempts: i32,
    /// Set if the row left a line that has parked rows.
    line: Option<i64>,
}

#[derive(FromRow)]
struct Waiting {
    session_id: i32,
    #[sqlx(try_from = "i16")]
    lane: usize,
    #[sqlx(flatten)]
    mark: Mark,
}

impl Transaction {
    pub async fn settle(&mut self, changes: &[Change], now: Time) -> Result<Settled> {
        let mut settled = Settled { applied: vec![false; changes.len()], waiting: Vec::new() };
        if changes.is_empty() {
            return Ok(settled);
        }
        let mut failures = column(changes, |change| change.next.failure());
        let (mut lines, mut put_back) = (Vec::new(), Vec::new());
        for row in self.update_messages(changes, &failures, now).await? {
            let change = &changes[row.index];
            settled.applied[row.index] = true;
            lines.extend(row.line);
            if let Next::Queued { due_at, in_doubt, .. } = change.next {
                put_back.push((change, due_at, in_doubt));
            }
            self.entries.push(Entry {
                session_id: row.session_id,
                message_id: Some(change.message_id),
                attempt: Some(row.attempts),
                published: change.next.status().is_finished(),
                status: Some(change.next.status()),
                failure: failures[row.index].take(),
                lookup: change.next.wa_message_id().or(change.reserved_id.as_deref()).map(str::to_owned),
                ..Entry::default()
            });
        }
        let waiting = self.put_back(&put_back).await?.into_iter().chain(self.unpark(&lines).await?);
        settled.waiting = waiting.map(|row| (row.session_id, row.lane, row.mark)).collect();
        Ok(settled)
    }

    async fn update_messages(
        &mut self,
        changes: &[Change],
        failures: &[Option<Failure>],
        now: Time,
    ) -> Result<Vec<Changed>> {
        let statement = query_as(
            "WITH changed AS (
                UPDATE wa_outbox.messages m SET status = c.next, attempts = m.attempts - c.refund::int,
                    wa_message_id = c.wa_message_id, error_code = c.error_code, error_message = c.error_message,
                    provider_code = c.provider_code,
                    sent_at = CASE WHEN c.next = 'sent' THEN $10 END,
                    finished_at = CASE WHEN c.next <> 'queued' THEN $10 END,
                    unsent = CASE WHEN c.next NOT IN ('sent', 'queued') THEN c.next END,
                    body = CASE WHEN c.next = 'sent' AND m.body ?| '{media,medias,headerImage}'
                        THEN wa_outbox.without_media(m.body) ELSE m.body END
                FROM unnest($1::uuid[], $2::bigint[], $3::text[], $4::text[], $5::bool[], $6::text[], $7::text[],
                        $8::text[], $9::text[]) WITH ORDINALITY
                    AS c (id, fence, previous, next, refund, wa_message_id, error_code, error_message, provider_code, n)
                WHERE m.id = c.id AND m.status = c.previous AND (c.fence IS NULL OR m.claim = c.fence)
                RETURNING c.n - 1 AS index, m.id, m.session_id, m.attempts, c.next, c.previous
            ), gone AS (
                DELETE FROM wa_outbox.queue q USING changed WHERE q.message_id = changed.id AND changed.next <> 'queued'
                RETURNING changed.index, changed.session_id, changed.attempts, q.line
            )
            SELECT index, session_id, attempts,
                (SELECT line FROM wa_outbox.queue WHERE state = 'p' AND line = gone.line LIMIT 1) AS line
            FROM gone
            UNION ALL
            SELECT index, session_id, attempts, NULL FROM changed WHERE next = 'queued' OR previous = 'unknown'",
        )
        .bind(column(changes, |change| change.message_id))
        .bind(column(changes, |change| change.fence))
        .bind(column(changes, |change| change.from.as_str()))
        .bind(column(changes, |change| change.next.status().as_str()))
        .bind(column(changes, |change| change.refund))
        .bind(column(changes, |change| change.next.wa_message_id()))
        .bind(column(failures, |failure| failure.as_ref().map(|failure| failure.code)))
        .bind(column(failures, |failure| failure.as_ref().map(|failure| failure.message.as_str())))
        .bind(column(failures, |failure| failure.as_ref().and_then(|failure| failure.provider_code.as_deref())))
        .bind(now);
        self.connection.all(statement).await
    }

    async fn put_back(&mut self, rows: &[(&Change, Time, bool)]) -> Result<Vec<Waiting>> {
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "UPDATE wa_outbox.queue q SET state = 'w', lane = q.lane | 1::smallint, due_at = back.due_at,
                attempts = q.attempts - back.refund::int, setbacks = q.setbacks + 1,
                in_doubt = q.in_doubt OR back.in_doubt
            FROM unnest($1::uuid[], $2::bool[], $3::timestamptz[], $4::bool[]) AS back (id, refund, due_at, in_doubt)
            WHERE q.message_id = back.id
            RETURNING q.session_id, q.lane, q.due_at, q.seq",
        )
        .bind(column(rows, |(change, ..)| change.message_id))
        .bind(column(rows, |(change, ..)| change.refund))
        .bind(column(rows, |(_, due_at, _)| *due_at))
        .bind(column(rows, |(.., in_doubt)| *in_doubt));
        self.connection.all(statement).await
    }

    /// Keeps the rule that the first row of a line is never parked.
    async fn unpark(&mut self, lines: &[i64]) -> Result<Vec<Waiting>> {
        if lines.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "UPDATE wa_outbox.queue SET state = 'w', lane = lane | 1::smallint, due_at = greatest(due_at, now())
            WHERE state::text = 'p' AND ctid = ANY (ARRAY(
                SELECT (SELECT ctid FROM wa_outbox.queue WHERE line = freed.line
                    ORDER BY started DESC, since, seq LIMIT 1)
                FROM unnest($1::bigint[]) AS freed (line)))
            RETURNING session_id, lane, due_at, seq",
        );
        self.connection.all(statement.bind(lines)).await
    }

    /// Removes those of these queue rows whose message was deleted or finished by hand.
    pub(super) async fn drop_orphans(&mut self, message_ids: &[Uuid]) -> Result<()> {
        let statement = query_as(
            "DELETE FROM wa_outbox.queue q WHERE message_id = ANY ($1) AND NOT EXISTS (
                SELECT FROM wa_outbox.messages m
                WHERE m.id = q.message_id AND m.status = CASE WHEN q.state = 's' THEN 'sending' ELSE 'queued' END)
            RETURNING line",
        );
        let lines: Vec<(i64,)> = self.connection.all(statement.bind(message_ids)).await?;
        self.unpark(&column(&lines, |(line,)| *line)).await.map(drop)
    }

    /// For changes made outside a worker's turn: has the workers look at the rows that are waiting again.
    pub(super) async fn settle_and_announce(&mut self, changes: &[Change], now: Time) -> Result<Vec<bool>> {
        let settled = self.settle(changes, now).await?;
        if !settled.waiting.is_empty() {
            self.announce().await?;
        }
        Ok(settled.applied)
    }

    pub async fn announce(&mut self) -> Result<()> {
        self.connection.script("NOTIFY wa_outbox, 'gates'").await
    }
}

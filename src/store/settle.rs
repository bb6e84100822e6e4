//! Every change of status out of the queue or back into it. The session's gate must be locked.

use sqlx::{FromRow, query_as};
use uuid::Uuid;

use super::{Result, Time, Transaction, Waiting, column, transaction::Entry};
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
    /// Its line is taken to have parked rows, which spares a long chat a look at them for each message.
    pub in_long_line: bool,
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
    pub fn new(message_id: Uuid, from: Status, next: Next) -> Self {
        Self { message_id, fence: None, from, next, refund: false, reserved_id: None, in_long_line: false }
    }

    /// Ends a queued message without a call. `canceled` and `expired` promise that it was never sent, so one that
    /// an earlier call may have sent becomes `unknown` instead.
    pub fn withdraw(message_id: Uuid, in_doubt: bool, next: Next) -> Self {
        let next = match next.failure() {
            Some(Failure { code, .. }) if in_doubt => {
                Next::Unknown(Failure::new(code, format!("{code}, but an earlier call may have sent it")))
            }
            _ => next,
        };
        Self::new(message_id, Status::Queued, next)
    }
}

#[derive(Default)]
pub struct Settled {
    /// For each change, whether it applied.
    pub applied: Vec<bool>,
    pub put_back: Vec<Waiting>,
    /// The caller must claim their successors or [`Transaction::unpark`] them.
    pub freed: Vec<FreedLine>,
}

/// A line that a message has left, and that may have parked rows.
pub struct FreedLine {
    pub session_id: i32,
    pub fresh_lane: usize,
    pub line: i64,
}

#[derive(FromRow)]
struct Changed {
    #[sqlx(try_from = "i32")]
    index: usize,
    session_id: i32,
    attempts: i32,
    #[sqlx(try_from = "i16")]
    fresh_lane: usize,
    line_with_parked_rows: Option<i64>,
}

impl Transaction {
    pub async fn settle(&mut self, changes: &[Change], now: Time) -> Result<Settled> {
        let mut settled = Settled { applied: vec![false; changes.len()], ..Settled::default() };
        if changes.is_empty() {
            return Ok(settled);
        }
        let mut failures = column(changes, |change| change.next.failure());
        let (mut leaving, mut returning) = (Vec::new(), Vec::new());
        for row in self.update_messages(changes, &failures, now).await? {
            let Changed { index, session_id, attempts, fresh_lane, line_with_parked_rows } = row;
            let change = &changes[index];
            settled.applied[index] = true;
            if let Some(line) = line_with_parked_rows.filter(|line| self.freed_lines.insert(*line)) {
                settled.freed.push(FreedLine { session_id, fresh_lane, line });
            }
            if change.from == Status::Queued {
                leaving.push(change.message_id);
            }
            if let Next::Queued { due_at, .. } = change.next {
                returning.push((change.message_id, due_at));
            }
            self.entries.push(Entry {
                session_id,
                message_id: Some(change.message_id),
                attempt: Some(attempts),
                published: change.next.status().is_finished(),
                status: Some(change.next.status()),
                failure: failures[index].take(),
                lookup: change.next.wa_message_id().or(change.reserved_id.as_deref()).map(str::to_owned),
                ..Entry::default()
            });
        }
        self.dequeue(&leaving).await?;
        settled.put_back = self.put_back(&returning).await?;
        Ok(settled)
    }

    /// Also takes those that were `sending` out of their leases.
    async fn update_messages(
        &mut self,
        changes: &[Change],
        failures: &[Option<Failure>],
        now: Time,
    ) -> Result<Vec<Changed>> {
        let statement = query_as(
            "WITH changed AS (
                UPDATE wa_outbox.messages m SET status = c.next, attempts = m.attempts - c.refund::int,
                    tries = m.tries - c.refund::int, setbacks = m.setbacks + (c.next = 'queued')::int,
                    in_doubt = m.in_doubt OR c.in_doubt, wa_message_id = c.wa_message_id, error_code = c.error_code,
                    error_message = c.error_message, provider_code = c.provider_code,
                    sent_at = CASE WHEN c.next = 'sent' THEN $11 END,
                    finished_at = CASE WHEN c.next <> 'queued' THEN $11 END,
                    unsent = CASE WHEN c.next NOT IN ('sent', 'queued') THEN c.next END,
                    body = CASE WHEN c.next = 'sent' AND m.body ?| '{media,medias,headerImage}'
                        THEN wa_outbox.without_media(m.body) ELSE m.body END
                FROM (SELECT unnest($1::uuid[]), unnest($2::bigint[]), unnest($3::text[]), unnest($4::text[]),
                        unnest($5::bool[]), unnest($6::bool[]), unnest($7::text[]), unnest($8::text[]),
                        unnest($9::text[]), unnest($10::text[]), generate_series(0, cardinality($1) - 1))
                    AS c (id, fence, previous, next, refund, in_doubt, wa_message_id, error_code, error_message,
                        provider_code, index)
                WHERE m.id = ANY (ARRAY[c.id]) AND m.status = c.previous AND (c.fence IS NULL OR m.claim = c.fence)
                RETURNING c.index, m.id, m.session_id, m.attempts, m.claim, wa_outbox.fresh_lane(m.priority),
                    wa_outbox.line(m.session_id, m.priority, m.chat_jid, m.id), c.previous = 'sending' AS was_leased
            ), released AS MATERIALIZED (
                SELECT lease.ctid AS place, rest.* FROM wa_outbox.leases lease, LATERAL (
                    SELECT array_agg(id) AS message_ids, array_agg(line) AS lines
                    FROM (SELECT unnest(lease.message_ids) AS id, unnest(lease.lines) AS line) AS calls
                    WHERE id NOT IN (SELECT id FROM changed)) rest
                WHERE fence = ANY (ARRAY(SELECT DISTINCT claim FROM changed WHERE was_leased))
                    AND cardinality(rest.lines) IS DISTINCT FROM cardinality(lease.lines)
            ), ended AS (
                DELETE FROM wa_outbox.leases WHERE ctid = ANY (ARRAY(SELECT place FROM released WHERE lines IS NULL))
            ), shrunk AS (
                UPDATE wa_outbox.leases lease SET message_ids = released.message_ids, lines = released.lines
                FROM released WHERE lease.ctid = place AND released.lines IS NOT NULL
            )
            SELECT index, session_id, attempts, fresh_lane,
                CASE WHEN ($12::bool[])[index + 1] THEN line ELSE (
                    SELECT line FROM wa_outbox.queue WHERE parked AND session_id = changed.session_id AND line = changed.line
                    LIMIT 1) END AS line_with_parked_rows
            FROM changed",
        )
        .bind(column(changes, |change| change.message_id))
        .bind(column(changes, |change| change.fence))
        .bind(column(changes, |change| change.from.as_str()))
        .bind(column(changes, |change| change.next.status().as_str()))
        .bind(column(changes, |change| change.refund))
        .bind(column(changes, |change| matches!(change.next, Next::Queued { in_doubt: true, .. })))
        .bind(column(changes, |change| change.next.wa_message_id()))
        .bind(column(failures, |failure| failure.as_ref().map(|failure| failure.code)))
        .bind(column(failures, |failure| failure.as_ref().map(|failure| failure.message.as_str())))
        .bind(column(failures, |failure| failure.as_ref().and_then(|failure| failure.provider_code.as_deref())))
        .bind(now)
        .bind(column(changes, |change| change.in_long_line));
        self.connection.all(statement).await
    }

    /// For changes made outside a worker's turn: has the workers look at the rows that are waiting again.
    pub(super) async fn settle_and_announce(&mut self, changes: &[Change], now: Time) -> Result<Vec<bool>> {
        let settled = self.settle(changes, now).await?;
        let unparked = self.unpark().await?;
        if !(settled.put_back.is_empty() && unparked.is_empty()) {
            self.announce().await?;
        }
        Ok(settled.applied)
    }

    pub async fn announce(&mut self) -> Result<()> {
        self.connection.script("NOTIFY wa_outbox, 'gates'").await
    }
}

//! Changes that no call brings about: cancel and retry on request, expiry and timed resends.

use std::time::Duration;

use sqlx::query_as;
use uuid::Uuid;

use super::{Change, Locking, Next, Result, Store, Time, Transaction, column, transaction::Entry};
use crate::message::{Failure, Status};

/// Rows a transaction, so that a gate is never held for long.
const BATCH: i64 = 500;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Cancel,
    Retry,
}

impl Action {
    pub fn verb(self) -> &'static str {
        match self {
            Self::Cancel => "cancel",
            Self::Retry => "retry",
        }
    }

    pub fn done(self) -> &'static str {
        match self {
            Self::Cancel => "canceled",
            Self::Retry => "queued again",
        }
    }

    /// [`Self::applies_to`] in words.
    pub fn rule(self) -> &'static str {
        match self {
            Self::Cancel => "only a queued message can be canceled",
            Self::Retry => "only a failed or unknown message can be retried",
        }
    }

    pub fn applies_to(self) -> &'static [Status] {
        match self {
            Self::Cancel => &[Status::Queued],
            Self::Retry => &[Status::Failed, Status::Unknown],
        }
    }
}

/// Some of the overdue rows, each as its session and id. They are checked again under the gates.
#[derive(Default)]
pub struct Chores {
    pub sessions_with_lost_leases: Vec<i32>,
    pub expired: Vec<(i32, Uuid)>,
    pub resends: Vec<(i32, Uuid)>,
}

impl Store {
    /// Acts on those of the messages whose status is one of `statuses`, and returns their ids.
    pub async fn act(&self, action: Action, messages: &[(i32, Uuid)], statuses: &[Status]) -> Result<Vec<Uuid>> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        let changed = match action {
            Action::Cancel => transaction.withdraw(&ids, Next::Canceled, now).await?,
            Action::Retry => transaction.queue_again(&ids, statuses, "queued again on request", now).await?,
        };
        transaction.commit().await?;
        Ok(changed)
    }

    /// `resend_after` lists the sessions that resend an `unknown`, with their wait.
    pub async fn chores(&self, resend_after: &[(i32, Duration)]) -> Result<Chores> {
        let statement = query_as(
            "(SELECT DISTINCT ON (session_id) 0, session_id, message_ids[1] FROM wa_outbox.leases
            WHERE until <= now() ORDER BY session_id, seq LIMIT $3)
            UNION ALL
            (SELECT 1, session_id, message_id FROM wa_outbox.queue WHERE expires_at <= now() ORDER BY expires_at LIMIT $3)
            UNION ALL
            (SELECT 2, m.session_id, m.id
            FROM unnest($1::int[], $2::float8[]) AS rule (session_id, seconds), wa_outbox.messages m
            WHERE m.session_id = rule.session_id AND m.unsent = 'unknown' AND NOT m.resent
                AND m.finished_at <= now() - rule.seconds * interval '1 second'
                AND m.error_code NOT IN ('canceled', 'expired') AND (m.expires_at IS NULL OR m.expires_at > now())
            LIMIT $3)",
        )
        .bind(column(resend_after, |(session_id, _)| *session_id))
        .bind(column(resend_after, |(_, wait)| wait.as_secs_f64()))
        .bind(BATCH);
        let mut transaction = self.begin().await?;
        let rows: Vec<(i32, i32, Uuid)> = transaction.connection.all(statement).await?;
        transaction.commit().await?;
        let of_kind = |kind| rows.iter().filter(move |row| row.0 == kind).map(|row| (row.1, row.2));
        Ok(Chores {
            sessions_with_lost_leases: of_kind(0).map(|(session_id, _)| session_id).collect(),
            expired: of_kind(1).collect(),
            resends: of_kind(2).collect(),
        })
    }

    pub async fn expire(&self, messages: &[(i32, Uuid)]) -> Result<Vec<Uuid>> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        transaction.drop_orphans(&ids).await?;
        let changed = transaction.withdraw(&ids, Next::Expired, now).await?;
        transaction.commit().await?;
        Ok(changed)
    }

    pub async fn resend(&self, messages: &[(i32, Uuid)]) -> Result<Vec<Uuid>> {
        let (mut transaction, ids, now) = self.begin_on(messages).await?;
        // Another process may have resent one since it was found, and that resend may be `unknown` by now.
        let statement = query_as("SELECT id FROM wa_outbox.messages WHERE id = ANY ($1) AND NOT resent");
        let once: Vec<(Uuid,)> = transaction.connection.all(statement.bind(ids)).await?;
        let reason = "no receipt came within resend_unknown_after";
        let changed = transaction.queue_again(&column(&once, |(id,)| *id), &[Status::Unknown], reason, now).await?;
        transaction.commit().await?;
        Ok(changed)
    }

    async fn begin_on(&self, messages: &[(i32, Uuid)]) -> Result<(Transaction, Vec<Uuid>, Time)> {
        let (transaction, _, now) =
            self.begin_at_gates(column(messages, |(session_id, _)| *session_id), Locking::Wait).await?;
        Ok((transaction, column(messages, |(_, id)| *id), now))
    }
}

impl Transaction {
    async fn withdraw(&mut self, ids: &[Uuid], next: Next, now: Time) -> Result<Vec<Uuid>> {
        let statement = query_as("SELECT id, in_doubt FROM wa_outbox.messages WHERE id = ANY ($1)");
        let rows: Vec<(Uuid, bool)> = self.connection.all(statement.bind(ids)).await?;
        let changes = column(&rows, |(id, in_doubt)| Change::withdraw(*id, *in_doubt, next.clone()));
        let applied = self.settle_and_announce(&changes, now).await?;
        Ok(rows.iter().zip(applied).filter(|(_, applied)| *applied).map(|((id, _), _)| *id).collect())
    }

    /// Puts `failed` and `unknown` messages at the end of their lines, with a fresh allowance of attempts.
    async fn queue_again(&mut self, ids: &[Uuid], statuses: &[Status], reason: &str, now: Time) -> Result<Vec<Uuid>> {
        let statement = query_as(
            "WITH revived AS (
                UPDATE wa_outbox.messages m SET status = 'queued', finished_at = NULL, unsent = NULL,
                    error_code = NULL, error_message = NULL, provider_code = NULL,
                    tries = 0, setbacks = 0, resent = m.resent OR m.status = 'unknown',
                    in_doubt = m.resent OR m.status = 'unknown',
                    -- While the provider's own verdict is open, its old key is what prevents a duplicate.
                    round = m.round + (m.error_code IN ('provider_refused', 'provider_unknown') IS TRUE)::int
                WHERE m.id = ANY ($1) AND m.status IN ('failed', 'unknown') AND m.status = ANY ($2)
                RETURNING m.id, m.session_id, m.priority, m.chat_jid, m.expires_at, m.weight
            )
            INSERT INTO wa_outbox.queue (message_id, line, since, due_at, expires_at, session_id, weight, lane)
            SELECT id, wa_outbox.line(session_id, priority, chat_jid, id), $3, $3, expires_at, session_id, weight,
                wa_outbox.fresh_lane(priority)
            FROM revived ORDER BY id
            RETURNING session_id, message_id, pg_notify('wa_outbox', 'gates')::text",
        );
        let statement = statement.bind(ids).bind(column(statuses, |status| status.as_str())).bind(now);
        let rows: Vec<(i32, Uuid)> = self.connection.all(statement).await?;
        self.entries.extend(rows.iter().map(|&(session_id, id)| Entry {
            session_id,
            message_id: Some(id),
            status: Some(Status::Queued),
            failure: Some(Failure::new("resend", reason)),
            ..Entry::default()
        }));
        Ok(column(&rows, |(_, id)| *id))
    }
}

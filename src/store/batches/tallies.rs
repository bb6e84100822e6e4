//! Folds what the triggers have appended into each batch's counts, and applies the brake to what that shows.

use sqlx::{FromRow, query, query_as};
use tracing::warn;

use super::BatchName;
use crate::rules::brake::{self, Calls};
use crate::store::{Result, Store, Time, Transaction};

const MOST_CHANGES: i64 = 20_000;
const MOST_FORGOTTEN: i64 = 5000;

/// What is waiting for the workers.
pub struct BatchWork {
    pub has_changes: bool,
    /// Their hours begin or end.
    pub hours: Vec<BatchName>,
    /// A cancel has begun that nobody is at.
    pub cancels: Vec<BatchName>,
}

/// What a fold took of one batch.
#[derive(FromRow)]
struct Taken {
    #[sqlx(flatten)]
    batch: BatchName,
    changes: i64,
    first_failure: Option<Time>,
    last_failure: Option<Time>,
    /// The commonest among those failures.
    code: Option<String>,
    session_id: Option<i32>,
}

impl Store {
    /// One cheap statement, since every worker process keeps asking.
    pub async fn batch_work(&self) -> Result<BatchWork> {
        let statement = query_as(
            "(SELECT 0, organization, batch FROM wa_outbox.batch_changes WHERE organization >= '' ORDER BY 2, 3 LIMIT 1)
            UNION ALL
            (SELECT 1, organization, name FROM wa_outbox.batches WHERE hours_due_at <= now() ORDER BY hours_due_at LIMIT 100)
            UNION ALL
            (SELECT 1, organization, name FROM wa_outbox.batches WHERE weekly_due_at <= now() ORDER BY weekly_due_at LIMIT 100)
            UNION ALL
            (SELECT 2, organization, name FROM wa_outbox.batches
            WHERE cancel_due_at <= now() AND cancel_up_to IS NOT NULL ORDER BY cancel_due_at LIMIT 1)",
        );
        let rows: Vec<(i32, String, String)> = self.connection().await?.all(statement).await?;
        let of_kind = |kind| {
            let found = rows.iter().filter(|row| row.0 == kind).cloned();
            found.map(|(_, organization, name)| BatchName { organization, name }).collect::<Vec<_>>()
        };
        Ok(BatchWork { has_changes: !of_kind(0).is_empty(), hours: of_kind(1), cancels: of_kind(2) })
    }

    /// Tells whether more are waiting. Does nothing while another process is at it.
    pub async fn fold_batch_changes(&self) -> Result<bool> {
        let Some(mut transaction) = self.begin_folding().await? else { return Ok(false) };
        let statement = query_as(include_str!("fold_batch_changes.sql"));
        let taken: Vec<Taken> = transaction.connection.all(statement.bind(MOST_CHANGES)).await?;
        let has_more = taken.iter().map(|taken| taken.changes).sum::<i64>() == MOST_CHANGES;
        let mut braked = Vec::new();
        for taken in taken {
            braked.extend(transaction.brake(&taken).await?.map(|reason| (taken.batch, reason)));
        }
        transaction.commit().await?;
        for (BatchName { organization, name }, reason) in braked {
            warn!(organization, batch = name, reason, "a batch has paused itself");
        }
        Ok(has_more)
    }

    /// Deletes what no batch needs any more: calls of over a week ago, and batches that have long had no message.
    /// Looks at the batches after `after`, and tells where to go on.
    pub async fn forget_old_batches(&self, after: &BatchName) -> Result<Option<BatchName>> {
        let calls = query(
            "DELETE FROM wa_outbox.batch_calls WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.batch_calls WHERE ended_at < now() - interval '7 days' ORDER BY ended_at LIMIT $1))",
        );
        let batches = query_as(include_str!("forget_batches.sql")).bind(&after.organization).bind(&after.name);
        let Some(mut transaction) = self.begin_folding().await? else { return Ok(None) };
        let has_more_calls = transaction.connection.run(calls.bind(MOST_FORGOTTEN)).await? == MOST_FORGOTTEN as u64;
        let next = transaction.connection.first(batches).await?;
        transaction.commit().await?;
        Ok(next.or_else(|| has_more_calls.then(|| after.clone())))
    }

    async fn begin_folding(&self) -> Result<Option<Transaction>> {
        let lock = query_as("SELECT pg_try_advisory_xact_lock(hashtextextended('wa_outbox.batch_tallies', 0))");
        let mut transaction = self.begin().await?;
        match transaction.connection.one(lock).await? {
            (true,) => Ok(Some(transaction)),
            (false,) => transaction.rollback().await.map(|()| None),
        }
    }
}

impl Transaction {
    /// Pauses the batch if too many of the calls around its new failures went wrong, and gives the reason.
    async fn brake(
        &mut self,
        Taken { batch, first_failure, last_failure, code, session_id, .. }: &Taken,
    ) -> Result<Option<String>> {
        let mut failures = None;
        for moment in last_failure.iter().chain(first_failure.iter().filter(|_| first_failure != last_failure)) {
            failures = failures.max(brake::too_many_failures(&self.calls_around(batch, *moment).await?));
        }
        let Some(failures) = failures else { return Ok(None) };
        let provider = query_as("SELECT provider FROM wa_outbox.sessions WHERE id = $1").bind(session_id);
        let provider: Option<(String,)> = self.connection.first(provider).await?;
        let reason = brake::reason(failures, code.as_deref().unwrap_or_default(), &provider.unwrap_or_default().0);
        // It may have been resumed or canceled since its calls were read.
        let statement = query(
            "UPDATE wa_outbox.batches SET paused = true, reason = $3
            WHERE organization = $1 AND name = $2 AND NOT paused AND cancel_up_to IS NULL AND resumed_at < $4",
        );
        let statement = statement.bind(&batch.organization).bind(&batch.name).bind(&reason).bind(last_failure);
        if self.connection.run(statement).await? == 0 {
            return Ok(None);
        }
        self.follow_pause(batch).await.map(|()| Some(reason))
    }

    /// In order, and enough for every run of calls that includes `moment`. None for a batch that is paused.
    async fn calls_around(&mut self, batch: &BatchName, moment: Time) -> Result<Vec<Calls>> {
        let statement = query_as(
            "SELECT calls, failures FROM wa_outbox.batches b, LATERAL (
                (SELECT * FROM wa_outbox.batch_calls
                WHERE topic = wa_outbox.batch_topic($1, $2) AND ended_at > b.resumed_at AND ended_at <= $3
                ORDER BY ended_at DESC LIMIT $4)
                UNION ALL
                (SELECT * FROM wa_outbox.batch_calls
                WHERE topic = wa_outbox.batch_topic($1, $2) AND ended_at > $3 AND $3 > b.resumed_at
                ORDER BY ended_at LIMIT $4)
            ) around
            WHERE b.organization = $1 AND b.name = $2 AND NOT b.paused ORDER BY ended_at",
        );
        let statement = statement.bind(&batch.organization).bind(&batch.name).bind(moment).bind(brake::CALLS);
        self.connection.all(statement).await
    }
}

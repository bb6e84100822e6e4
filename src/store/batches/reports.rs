//! How batches are doing.

use chrono::{DateTime, Utc};
use sqlx::{AssertSqlSafe, FromRow, query_as};
use uuid::Uuid;

use super::BatchName;
use crate::{
    message::{Delivery, Status},
    store::{Result, Store, column, messages::filter::IN_DOUBT},
    view::{BatchFailure, BatchRecord, BatchState},
};

#[derive(FromRow)]
pub struct ExportRow {
    pub id: Uuid,
    pub chat_jid: Option<String>,
    pub status: Status,
    pub delivery: Option<Delivery>,
    pub error_code: Option<String>,
    pub provider_code: Option<String>,
    pub error_message: Option<String>,
    pub sent_at: Option<DateTime<Utc>>,
    pub attempts: i32,
    pub in_doubt: bool,
    pub session: String,
    pub provider: Option<String>,
    pub idempotency_key: Option<String>,
    pub wa_message_id: Option<String>,
    /// What an import put in the metadata.
    pub row: Option<String>,
    pub key: Option<String>,
    pub has_fallen_back: bool,
    /// Its row of the list, as a JSON object.
    pub cells: Option<String>,
}

impl Store {
    /// Newest first, from after the batch `after`. Those whose messages are all deleted have a `total` of 0.
    pub async fn batches(&self, organization: &str, after: Option<&str>, most: u32) -> Result<Vec<BatchRecord>> {
        let statement = query_as(include_str!("batches.sql"));
        let statement = statement.bind(organization).bind(None::<&str>).bind(after).bind(i64::from(most));
        Ok(column(self.all(statement).await?, BatchRecord::with_phase))
    }

    /// With its failures. `None` if it has no message.
    pub async fn batch(&self, BatchName { organization, name }: &BatchName) -> Result<Option<BatchRecord>> {
        let counts = query_as(include_str!("batches.sql"));
        let counts = counts.bind(organization).bind(name).bind(None::<&str>).bind(1_i64);
        let failures = query_as(include_str!("batch_failures.sql")).bind(organization).bind(name);
        let obstacle = query_as(include_str!("batch_obstacle.sql")).bind(organization).bind(name);
        let skipped = query_as(
            "SELECT count(*) FROM (SELECT FROM wa_outbox.skipped_rows WHERE organization = $1 AND batch = $2 LIMIT 100000) rows",
        );
        let mut transaction = self.begin().await?;
        let mut batch: BatchRecord = transaction.connection.one(counts).await?;
        let has_groups = batch.failed + batch.undelivered + batch.unknown + batch.canceled + batch.expired > 0;
        let groups: Vec<BatchFailure> =
            if has_groups { transaction.connection.all(failures).await? } else { Vec::new() };
        let (withdrawn, failures) =
            groups.into_iter().partition(|group| matches!(&*group.outcome, "canceled" | "expired"));
        (batch.withdrawn, batch.failures) = (Some(withdrawn), Some(failures));
        let (skipped_rows,) = transaction.connection.one(skipped.bind(organization).bind(name)).await?;
        batch.skipped_rows = Some(skipped_rows);
        if batch.state == BatchState::Active && batch.reason.is_none() {
            batch.reason = transaction.connection.first(obstacle).await?.map(|(words,): (String,)| words);
        }
        transaction.commit().await?;
        Ok(Some(batch.with_phase()).filter(|batch| batch.total > 0))
    }

    /// In the order in which they were queued.
    pub async fn export_rows(&self, batch: &BatchName, after: Uuid, most: u32) -> Result<Vec<ExportRow>> {
        let statement = query_as(AssertSqlSafe(format!(
            "SELECT id, chat_jid, status, delivery, error_code, provider_code, error_message, sent_at, attempts, session,
                (SELECT provider FROM wa_outbox.sessions s WHERE s.id = m.session_id), idempotency_key, wa_message_id,
                left(metadata ->> 'row', 20) AS row, left(metadata ->> 'key', 255) AS key,
                {IN_DOUBT} AS in_doubt, fallback_id IS NOT NULL AS has_fallen_back,
                (SELECT cells::text FROM wa_outbox.list_cells WHERE message_id = coalesce(m.fallback_of, m.id)) AS cells
            FROM wa_outbox.messages m WHERE organization = $1 AND batch = $2 AND id > $3 ORDER BY id LIMIT $4"
        )));
        let statement = statement.bind(&batch.organization).bind(&batch.name).bind(after).bind(i64::from(most));
        self.all(statement).await
    }

    /// How many batches are paused: on request, and by the brake.
    pub async fn paused_batches(&self) -> Result<(i64, i64)> {
        let statement = query_as("SELECT count(*) - count(reason), count(reason) FROM wa_outbox.batches WHERE paused");
        self.connection().await?.one(statement).await
    }
}

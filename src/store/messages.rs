//! Looking messages up.

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::value::RawValue;
use sqlx::{AssertSqlSafe, FromRow, Postgres, postgres::PgArguments, query::QueryAs, query_as, types::Json};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Result, Store};
use crate::message::{Delivery, Status};

/// What the answer to a send is made from.
#[derive(Debug, Clone, FromRow)]
pub struct Progress {
    pub id: Uuid,
    pub status: Status,
    pub wa_message_id: Option<String>,
    pub sent_at: Option<DateTime<Utc>>,
    pub error_code: Option<String>,
    pub error_message: Option<String>,
    pub provider_code: Option<String>,
}

#[derive(Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
#[schema(as = Message)]
pub struct MessageRecord {
    pub outbox_id: Uuid,
    #[serde(skip)]
    pub session_id: i32,
    pub session: String,
    pub organization: String,
    pub idempotency_key: Option<String>,
    pub chat_jid: Option<String>,
    /// As it was given, with `dataSha256` in place of a file's bytes. Null in a list if it is over 16 KiB.
    #[schema(value_type = Value)]
    pub body: Option<Json<Box<RawValue>>>,
    #[schema(value_type = Value)]
    pub metadata: Option<Json<Box<RawValue>>>,
    pub priority: String,
    pub batch: Option<String>,
    /// `marketing` or `transactional`, if the sender said.
    pub purpose: Option<String>,
    pub status: Status,
    pub delivery: Option<Delivery>,
    pub attempts: i32,
    pub wa_message_id: Option<String>,
    pub error_code: Option<String>,
    pub error_message: Option<String>,
    pub provider_code: Option<String>,
    pub created_at: DateTime<Utc>,
    pub send_at: Option<DateTime<Utc>>,
    pub expires_at: Option<DateTime<Utc>>,
    pub sent_at: Option<DateTime<Utc>>,
    /// Absent in a list.
    #[sqlx(skip)]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<Vec<HistoryEntry>>,
}

#[derive(Serialize, ToSchema)]
pub struct MessagePage {
    pub data: Vec<MessageRecord>,
    /// The `cursor` of the next page; null on the last.
    pub next: Option<Uuid>,
}

impl MessagePage {
    /// `found` is newest first, and has more than `limit` if there is another page.
    pub fn of(mut found: Vec<MessageRecord>, limit: u32) -> Self {
        let more = found.len() > limit as usize;
        found.truncate(limit as usize);
        Self { next: found.last().filter(|_| more).map(|last| last.outbox_id), data: found }
    }
}

/// The end of an attempt or another change of `status`, or a receipt that moved `delivery`.
#[derive(Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct HistoryEntry {
    pub at: DateTime<Utc>,
    pub status: Option<Status>,
    pub delivery: Option<Delivery>,
    /// How many attempts had been used by then.
    pub attempt: Option<i32>,
    pub error_code: Option<String>,
    pub error_message: Option<String>,
    pub provider_code: Option<String>,
}

#[derive(Debug, Clone, Default)]
pub struct Filter {
    pub organization: Option<String>,
    pub session_id: Option<i32>,
    pub status: Option<Status>,
    pub chat_jid: Option<String>,
    pub key: Option<String>,
    pub error_code: Option<String>,
    pub created_since: Option<DateTime<Utc>>,
    pub created_before: Option<DateTime<Utc>>,
}

const RECORD: &str = "id AS outbox_id, session_id, session, organization, idempotency_key, chat_jid, metadata,
    priority, status, delivery, attempts, wa_message_id, error_code, error_message, provider_code, created_at, send_at,
    expires_at, sent_at, batch, purpose";

impl Filter {
    /// Selects `columns` of the matches, followed by `rest`, whose parameters begin at `$9`.
    fn select<T>(&self, columns: &str, rest: &str) -> QueryAs<'_, Postgres, T, PgArguments>
    where
        T: for<'r> FromRow<'r, sqlx::postgres::PgRow>,
    {
        let by_status = match self.status {
            None => "$2::text IS NULL",
            Some(Status::Sent) => "status = $2",
            Some(Status::Queued) => "status = $2 AND id IN (SELECT message_id FROM wa_outbox.queue)",
            Some(Status::Sending) => "status = $2 AND id IN (SELECT unnest(message_ids) FROM wa_outbox.leases)",
            Some(Status::Failed | Status::Unknown | Status::Canceled | Status::Expired) => "unsent = $2",
        };
        let sql = format!(
            "SELECT {columns} FROM wa_outbox.messages
            WHERE ($1::int IS NULL OR session_id = $1) AND {by_status} AND ($3::text IS NULL OR chat_jid = $3)
                AND ($4::text IS NULL OR idempotency_key = $4) AND ($5::text IS NULL OR error_code = $5)
                AND ($6::timestamptz IS NULL OR created_at >= $6) AND ($7::timestamptz IS NULL OR created_at < $7)
                AND ($8::text IS NULL OR organization = $8) {rest}"
        );
        query_as(AssertSqlSafe(sql))
            .bind(self.session_id)
            .bind(self.status.map(Status::as_str))
            .bind(&self.chat_jid)
            .bind(&self.key)
            .bind(&self.error_code)
            .bind(self.created_since)
            .bind(self.created_before)
            .bind(&self.organization)
    }
}

impl Store {
    pub async fn progress(&self, id: Uuid) -> Result<Option<Progress>> {
        let statement = query_as(
            "SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code
            FROM wa_outbox.messages WHERE id = $1",
        );
        self.connection().await?.first(statement.bind(id)).await
    }

    pub async fn progress_by_key(&self, session: &str, key: &str) -> Result<Option<Progress>> {
        let statement = query_as(
            "SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code
            FROM wa_outbox.messages WHERE idempotency_key = $2 AND session = $1",
        );
        self.connection().await?.first(statement.bind(session).bind(key)).await
    }

    /// The message with its history.
    pub async fn message(&self, id: Uuid) -> Result<Option<MessageRecord>> {
        let record = format!(
            "SELECT {RECORD}, coalesce(wa_outbox.without_media(body), body) AS body FROM wa_outbox.messages WHERE id = $1"
        );
        let history = query_as(
            "SELECT e.* FROM wa_outbox.messages m, wa_outbox.history(m.id, m.session_id, m.wa_message_id) e
            WHERE m.id = $1 ORDER BY e.seq",
        );
        let mut connection = self.connection().await?;
        let Some(record) = connection.first(query_as(AssertSqlSafe(record)).bind(id)).await? else { return Ok(None) };
        Ok(Some(MessageRecord { history: Some(connection.all(history.bind(id)).await?), ..record }))
    }

    /// Newest first, from before the message `before`.
    pub async fn messages(&self, filter: &Filter, before: Option<Uuid>, most: u32) -> Result<Vec<MessageRecord>> {
        let columns = format!("{RECORD}, CASE WHEN weight = 0 THEN wa_outbox.without_media(body) END AS body");
        let statement = filter.select(&columns, "AND id < $9 ORDER BY id DESC LIMIT $10");
        let mut connection = self.planning_connection().await?;
        let records = connection.all(statement.bind(before.unwrap_or(Uuid::max())).bind(i64::from(most))).await?;
        connection.commit().await?;
        Ok(records)
    }

    /// How many messages match, and the newest of them.
    pub async fn count(&self, filter: &Filter) -> Result<(u64, Option<Uuid>)> {
        let mut connection = self.planning_connection().await?.patient();
        let statement = filter.select(r#"count(*), max(id::text COLLATE "C")::uuid"#, "");
        let (count, newest): (i64, _) = connection.one(statement).await?;
        connection.commit().await?;
        Ok((count.unsigned_abs(), newest))
    }

    /// Session and id of the matches in a range of ids, oldest first.
    pub async fn matches(&self, filter: &Filter, after: Uuid, up_to: Uuid, most: u32) -> Result<Vec<(i32, Uuid)>> {
        let statement = filter.select("session_id, id", "AND id > $9 AND id <= $10 ORDER BY id LIMIT $11");
        let mut connection = self.planning_connection().await?.patient();
        let matches = connection.all(statement.bind(after).bind(up_to).bind(i64::from(most))).await?;
        connection.commit().await?;
        Ok(matches)
    }

    /// A transaction whose statements are planned for their parameters, since each filter has its own best index.
    async fn planning_connection(&self) -> Result<super::connection::Connection> {
        let mut connection = self.connection().await?;
        connection
            .begin(
                "BEGIN READ ONLY; SET LOCAL plan_cache_mode = force_custom_plan; SET LOCAL jit = off;
            SET LOCAL statement_timeout = '30s'",
            )
            .await?;
        Ok(connection)
    }
}

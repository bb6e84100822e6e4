//! Looking messages up.

use chrono::{DateTime, Utc};
use sqlx::{AssertSqlSafe, FromRow, query_as};
use uuid::Uuid;

use crate::{
    db::Connection,
    message::Status,
    store::{
        Filter, Result, Store,
        messages::filter::{IN_DOUBT, Way},
        tenants::outlook,
    },
    view::{MessagePage, MessageRecord},
};

/// No message that can be sent comes near this once its files are left out.
const LARGEST_BODY_SHOWN: i64 = 1 << 20;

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

const RECORD: &str = "id AS outbox_id, session_id, session, organization, idempotency_key, chat_jid, metadata,
    priority, status, delivery, attempts, wa_message_id, error_code, error_message, provider_code, created_at, send_at,
    expires_at, sent_at, batch, purpose, pricing,
    (held_claim = claim AND status = 'sent' AND delivery IS NULL) IS TRUE AS held_for_quality, tag, cancel_on_reply IS TRUE AS cancel_on_reply, hours, zone,
    fallback_of, fallback_id";

impl Store {
    /// Of those that still exist.
    pub async fn progress_of(&self, ids: &[Uuid]) -> Result<Vec<Progress>> {
        let statement = query_as(
            "SELECT m.* FROM unnest($1::uuid[]) AS wanted, LATERAL (
                SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code
                FROM wa_outbox.messages WHERE id = wanted LIMIT 1) m",
        );
        self.connection().await?.all(statement.bind(ids)).await
    }

    pub async fn progress_by_key(&self, session_id: i32, key: &str) -> Result<Option<Progress>> {
        let statement = query_as(
            "SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code
            FROM wa_outbox.messages WHERE idempotency_key = $2
                AND organization = (SELECT organization FROM wa_outbox.sessions WHERE id = $1)
                AND (session_id + 0 = $1 OR (SELECT name FROM wa_outbox.sessions WHERE id = $1) = ANY (moved_from))",
        );
        self.connection().await?.first(statement.bind(session_id).bind(key)).await
    }

    /// The message with its history.
    pub async fn message(&self, id: Uuid) -> Result<Option<MessageRecord>> {
        let record = format!(
            "SELECT {RECORD}, {IN_DOUBT} AS in_doubt, fallback,
                (SELECT provider FROM wa_outbox.sessions s WHERE s.id = session_id),
                (SELECT shown FROM coalesce(wa_outbox.without_media(body), body) AS shown
                WHERE octet_length(shown::text) <= {LARGEST_BODY_SHOWN}) AS body
            FROM wa_outbox.messages WHERE id = $1"
        );
        let history = query_as(
            "SELECT e.* FROM wa_outbox.messages m, wa_outbox.history(m.id, m.session_id, m.wa_message_id) e
            WHERE m.id = $1 ORDER BY e.seq",
        );
        let mut connection = self.connection().await?;
        let found: Option<MessageRecord> = connection.first(query_as(AssertSqlSafe(record)).bind(id)).await?;
        let Some(record) = found else { return Ok(None) };
        let mut record = record.with_history(connection.all(history.bind(id)).await?);
        outlook::add_to(&mut connection, &mut record).await?;
        Ok(Some(record))
    }

    /// Newest first, from before the message `before`. There are fewer than `most` if they overfill a page.
    pub async fn messages(&self, filter: &Filter, before: Option<Uuid>, most: u32) -> Result<Vec<MessageRecord>> {
        let mut connection = self.planning_connection().await?;
        let ids = match filter.way() {
            Way::ByPrefix => newest_by_prefix(&mut connection, filter, before, most).await?,
            way => newest(&mut connection, filter, way, (None, before), most).await?,
        };
        let records = format!(
            "SELECT * FROM (
                SELECT *, sum(bytes) OVER (ORDER BY outbox_id DESC ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING)
                FROM (
                    SELECT {RECORD}, {IN_DOUBT} AS in_doubt, shown AS body,
                        octet_length(concat(shown::text, metadata::text))::bigint AS bytes
                    FROM wa_outbox.messages,
                        LATERAL (SELECT CASE WHEN weight = 0 THEN wa_outbox.without_media(body) END OFFSET 0) b (shown)
                    WHERE id = ANY ($1)) measured) summed
            WHERE coalesce(sum, 0) < {} ORDER BY outbox_id DESC",
            MessagePage::BYTES
        );
        let records = if ids.is_empty() {
            Vec::new()
        } else {
            connection.all(query_as(AssertSqlSafe(records)).bind(ids)).await?
        };
        connection.commit().await?;
        Ok(records)
    }

    /// How many messages match, and the newest of them.
    pub async fn count(&self, filter: &Filter) -> Result<(u64, Option<Uuid>)> {
        let query = filter.sql();
        let sql = format!(r#"SELECT count(*), max(id::text COLLATE "C")::uuid {}"#, query.matches());
        let mut connection = self.planning_connection().await?.patient();
        let (count, newest): (i64, _) = connection.one(query.prepare(sql)?).await?;
        connection.commit().await?;
        Ok((count.unsigned_abs(), newest))
    }

    /// Session and id of the matches in a range of ids, oldest first.
    pub async fn matches(&self, filter: &Filter, after: Uuid, up_to: Uuid, most: u32) -> Result<Vec<(i32, Uuid)>> {
        let mut query = filter.sql();
        query.require("id > ?", Some(after));
        query.require("id <= ?", Some(up_to));
        let sql = query.oldest(filter.way(), most);
        let mut connection = self.planning_connection().await?.patient();
        let matches = connection.all(query.prepare(sql)?).await?;
        connection.commit().await?;
        Ok(matches)
    }

    /// A transaction whose statements are planned for their parameters, since each filter has its own best index.
    async fn planning_connection(&self) -> Result<Connection> {
        let mut connection = self.connection().await?;
        connection.begin_with(&[
            ("transaction_read_only", "on"),
            ("plan_cache_mode", "force_custom_plan"),
            ("jit", "off"),
            ("max_parallel_workers_per_gather", "0"),
            ("statement_timeout", "30s"),
        ]);
        Ok(connection)
    }
}

/// The ids of the newest matches from the id `from` up to the id `before`.
async fn newest(
    connection: &mut Connection,
    filter: &Filter,
    way: Way,
    (from, before): (Option<Uuid>, Option<Uuid>),
    most: u32,
) -> Result<Vec<Uuid>> {
    let mut query = filter.sql();
    query.require("id >= ?", from);
    query.require("id < ?", before);
    let sql = query.newest(way, most);
    Ok(connection.all(query.prepare(sql)?).await?.into_iter().map(|(id,)| id).collect())
}

/// A prefix that millions of keys have fills a page from the latest messages. Any other is quick in the index of keys.
async fn newest_by_prefix(
    connection: &mut Connection,
    filter: &Filter,
    before: Option<Uuid>,
    most: u32,
) -> Result<Vec<Uuid>> {
    let mut scope = filter.scope();
    scope.require("id < ?", before);
    let sql = scope.start_of_recent();
    let start = connection.first(scope.prepare(sql)?).await?.map(|(id,): (Uuid,)| id);
    let recent = newest(connection, filter, Way::BySession, (start, before), most).await?;
    if start.is_none() || recent.len() == most as usize {
        return Ok(recent);
    }
    newest(connection, filter, Way::Sorted, (None, before), most).await
}

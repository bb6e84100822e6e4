//! What is kept of an imported list for its batch's report: each message's cells, and the rows that were left out.

use sqlx::{FromRow, query, query_as};

use super::BatchName;
use crate::store::{Result, Store, column};

/// Rows that one statement deletes.
const SLICE: i64 = 5000;

/// Why a row became no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Skip {
    Invalid,
    Duplicate,
    Suppressed,
    Hidden,
    /// Its recipient has had the same template lately.
    Recent,
}

#[derive(Debug, Clone, FromRow)]
pub struct SkippedRow {
    /// As a spreadsheet shows it.
    #[sqlx(try_from = "i64")]
    pub row: u64,
    pub chat_jid: Option<String>,
    pub reason: Skip,
    pub problem: Option<String>,
    /// A JSON object of texts, by heading.
    pub cells: String,
    /// The key that its message would have. It is not stored.
    #[sqlx(skip)]
    pub key: Option<String>,
}

impl Skip {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Duplicate => "duplicate",
            Self::Suppressed => "suppressed",
            Self::Hidden => "hidden",
            Self::Recent => "recent",
        }
    }
}

impl Store {
    /// Forgets what the import before left out, since this list may be its mended copy.
    pub async fn begin_list(&self, batch: &BatchName, headings: &[String]) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.batches SET headings = (headings || ARRAY(
                SELECT heading FROM unnest($3::text[]) WITH ORDINALITY AS given (heading, place)
                WHERE heading <> ALL (headings) GROUP BY heading ORDER BY min(place)))[:1000]
            WHERE organization = $1 AND name = $2",
        );
        let headings = column(headings, |heading| heading.replace('\0', " "));
        let mut transaction = self.begin_on_batch(batch).await?;
        transaction.connection.run(statement.bind(&batch.organization).bind(&batch.name).bind(headings)).await?;
        transaction.commit().await?;
        let forget = "DELETE FROM wa_outbox.skipped_rows WHERE ctid = ANY (ARRAY(
            SELECT ctid FROM wa_outbox.skipped_rows WHERE organization = $1 AND batch = $2 LIMIT $3))";
        while self.run(query(forget).bind(&batch.organization).bind(&batch.name).bind(SLICE)).await? > 0 {}
        Ok(())
    }

    /// Each is the key of a message that is stored, with a JSON object of texts by heading.
    pub async fn keep_cells(&self, batch: &BatchName, rows: &[(&str, &str)]) -> Result<()> {
        let statement = query(
            "INSERT INTO wa_outbox.list_cells (message_id, cells)
            SELECT m.id, given.cells::jsonb
            FROM (SELECT unnest($3::text[]), unnest($4::text[])) AS given (key, cells), LATERAL (
                SELECT id, batch, body, weight FROM wa_outbox.messages
                WHERE idempotency_key = given.key AND organization = $1 LIMIT 1) m
            WHERE m.batch = $2 AND (m.weight > 0 OR NOT wa_outbox.is_dropped(m.body))
            ON CONFLICT DO NOTHING",
        )
        .bind(&batch.organization)
        .bind(&batch.name)
        .bind(column(rows, |(key, _)| *key))
        .bind(column(rows, |(_, cells)| without_nul(cells)));
        self.run(statement).await.map(drop)
    }

    /// All but those whose key has a message in the batch, since the report tells of that.
    pub async fn keep_skipped(&self, batch: &BatchName, rows: &[SkippedRow]) -> Result<()> {
        let statement = query(
            "INSERT INTO wa_outbox.skipped_rows (organization, batch, number, chat_jid, reason, problem, cells)
            SELECT $1, $2, number, chat_jid, reason, problem, cells::jsonb
            FROM unnest($3::bigint[], $4::text[], $5::text[], $6::text[], $7::text[], $8::text[])
                AS given (number, chat_jid, reason, problem, cells, key)
            WHERE (SELECT m.batch = $2 FROM wa_outbox.messages m
                WHERE m.idempotency_key = given.key AND m.organization = $1) IS NOT TRUE
            ON CONFLICT DO NOTHING",
        )
        .bind(&batch.organization)
        .bind(&batch.name)
        .bind(column(rows, |row| row.row.cast_signed()))
        .bind(column(rows, |row| row.chat_jid.as_deref()))
        .bind(column(rows, |row| row.reason.as_str()))
        .bind(column(rows, |row| row.problem.as_ref().map(|problem| problem.replace('\0', " "))))
        .bind(column(rows, |row| without_nul(&row.cells)))
        .bind(column(rows, |row| row.key.as_deref()));
        self.run(statement).await.map(drop)
    }

    pub async fn list_headings(&self, batch: &BatchName) -> Result<Vec<String>> {
        let statement = query_as("SELECT headings FROM wa_outbox.batches WHERE organization = $1 AND name = $2");
        let found = self.connection().await?.first(statement.bind(&batch.organization).bind(&batch.name)).await?;
        Ok(found.map(|(headings,)| headings).unwrap_or_default())
    }

    /// In their order, from after the row `after`.
    pub async fn skipped_rows(&self, batch: &BatchName, after: u64, most: u32) -> Result<Vec<SkippedRow>> {
        let statement = query_as(
            "SELECT number AS row, chat_jid, reason, problem, cells::text FROM wa_outbox.skipped_rows
            WHERE organization = $1 AND batch = $2 AND number > $3 ORDER BY number LIMIT $4",
        );
        let statement = statement.bind(&batch.organization).bind(&batch.name);
        self.all(statement.bind(after.cast_signed()).bind(i64::from(most))).await
    }

    /// A row whose number could not be read is taken for the person's if it has the last eight digits of theirs.
    pub async fn erase_skipped_rows(&self, organization: &str, chat_jids: &[String]) -> Result<()> {
        let statement = query(
            r"DELETE FROM wa_outbox.skipped_rows WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM wa_outbox.skipped_rows WHERE organization = $1 AND chat_jid = ANY ($2)
                UNION ALL
                SELECT ctid FROM wa_outbox.skipped_rows WHERE organization = $1 AND chat_jid IS NULL
                    AND regexp_replace(cells::text, '[ ()./-]', '', 'g')
                        LIKE ANY (ARRAY(SELECT '%' || substring(jid FROM '(\d{7,8})@s\.') || '%' FROM unnest($2) AS jid))))",
        );
        self.run(statement.bind(organization).bind(chat_jids)).await.map(drop)
    }
}

/// PostgreSQL stores no NUL, and a row may be left out for just that.
fn without_nul(json: &str) -> String {
    json.split(r"\\").map(|part| part.replace(r"\u0000", " ")).collect::<Vec<_>>().join(r"\\")
}

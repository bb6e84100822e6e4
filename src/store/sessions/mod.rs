//! The sessions that processes have registered.

mod reports;

pub use reports::{Activity, SessionReport, SessionState};
use serde_json::Value;
use sqlx::{FromRow, query, query_as};

use super::{Result, Store, column};

pub struct Registration<'a> {
    pub name: &'a str,
    pub organization: &'a str,
    pub provider: &'a str,
    pub number: Option<&'a str>,
    /// Only shown: each process keeps to the limits in its own file.
    pub limits: Value,
    pub ordered: bool,
}

#[derive(Debug, Clone, FromRow)]
pub struct SessionRecord {
    pub id: i32,
    pub name: String,
    pub organization: String,
}

impl Store {
    /// Returns the stored sessions in the order given. One that has messages keeps its organization.
    pub async fn register(&self, sessions: &[Registration<'_>]) -> Result<Vec<SessionRecord>> {
        let names = column(sessions, |session| session.name);
        let upsert = query(
            "WITH given AS (
                SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::jsonb[], $5::text[], $6::bool[])
                    AS given (name, organization, provider, limits, number, ordered)
            ), changed AS (
                UPDATE wa_outbox.sessions s
                SET organization = given.organization, provider = given.provider, limits = given.limits,
                    number = given.number, ordered = given.ordered
                FROM given
                WHERE s.name = given.name
                    AND (s.organization, s.provider, s.limits, s.number, s.ordered)
                        IS DISTINCT FROM (given.organization, given.provider, given.limits, given.number, given.ordered)
                    AND (s.organization = given.organization
                        OR NOT EXISTS (SELECT FROM wa_outbox.messages WHERE session_id = s.id))
            ), added AS (
                INSERT INTO wa_outbox.sessions (name, organization, provider, limits, number, ordered)
                SELECT * FROM given WHERE NOT EXISTS (SELECT FROM wa_outbox.sessions WHERE name = given.name)
                RETURNING id
            )
            INSERT INTO wa_outbox.gates (session_id) SELECT id FROM added",
        )
        .bind(&names)
        .bind(column(sessions, |session| session.organization))
        .bind(column(sessions, |session| session.provider))
        .bind(column(sessions, |session| &session.limits))
        .bind(column(sessions, |session| session.number))
        .bind(column(sessions, |session| session.ordered));
        let stored = query_as(
            "SELECT s.* FROM unnest($1::text[]) WITH ORDINALITY AS given (name, place)
            JOIN wa_outbox.sessions s USING (name) ORDER BY place",
        );
        let mut connection = self.connection().await?.patient();
        let begin = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '3s';
            SELECT pg_advisory_xact_lock(hashtextextended('wa_outbox.sessions', 0))";
        connection.begin(begin).await?;
        connection.run(upsert).await?;
        let stored = connection.all(stored.bind(&names)).await?;
        connection.commit().await?;
        Ok(stored)
    }

    /// Lets sessions that were held for their credentials or address probe at once, as these may have changed.
    pub async fn end_pauses_for_new_settings(&self, session_ids: &[i32]) -> Result<()> {
        let statement = query(
            "UPDATE wa_outbox.gates SET resume_at = NULL WHERE session_id IN (
                SELECT session_id FROM wa_outbox.gates
                WHERE session_id = ANY ($1) AND hold IN ('blocked', 'unreachable') FOR NO KEY UPDATE SKIP LOCKED)",
        );
        self.connection().await?.run(statement.bind(session_ids)).await.map(drop)
    }

    pub async fn session(&self, name: &str) -> Result<Option<SessionRecord>> {
        self.connection().await?.first(query_as("SELECT * FROM wa_outbox.sessions WHERE name = $1").bind(name)).await
    }

    pub async fn sessions(&self) -> Result<Vec<SessionRecord>> {
        self.connection().await?.all(query_as("SELECT * FROM wa_outbox.sessions ORDER BY name")).await
    }

    /// Whether the number is registered, and to other organizations only.
    pub async fn is_foreign_number(&self, number: &str, organization: &str) -> Result<bool> {
        let statement =
            query_as("SELECT coalesce(bool_and(organization <> $2), false) FROM wa_outbox.sessions WHERE number = $1");
        self.connection().await?.one(statement.bind(number).bind(organization)).await.map(|(foreign,)| foreign)
    }
}

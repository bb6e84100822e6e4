//! Deleted sessions. They give up their name, and keep their id and their messages.

use std::ops::RangeInclusive;

use sqlx::{query, query_as};
use uuid::Uuid;

use super::sessions::Registrar;
use crate::store::{Result, Store};

impl Registrar {
    /// The pause stops even a process that has not heard of the deletion yet.
    pub async fn delete_session(&mut self, session_id: i32) -> Result<()> {
        let statement = query(
            "WITH remembered AS (
                INSERT INTO wa_outbox.deleted_sessions (session_id, organization, name, sender, account)
                SELECT id, organization, name, sender, account
                FROM wa_outbox.sessions LEFT JOIN wa_outbox.identities ON session_id = id WHERE id = $1
            ), unclaimed AS (
                DELETE FROM wa_outbox.identities WHERE session_id = $1
            ), paused AS (
                UPDATE wa_outbox.gates SET paused = true WHERE session_id = $1
            )
            UPDATE wa_outbox.sessions SET name = name || '~' || id, number = NULL WHERE id = $1",
        );
        self.connection.run(statement.bind(session_id)).await?;
        // With the gate locked, so that it covers every message whose call has begun.
        let statement = query_as(
            "INSERT INTO wa_outbox.session_cancels VALUES ($1, clock_timestamp())
            ON CONFLICT (session_id) DO UPDATE SET canceled_at = excluded.canceled_at RETURNING session_id, canceled_at",
        );
        self.notes.changes.session_cancels.push(self.connection.one(statement.bind(session_id)).await?);
        self.drop_recipient_limit(session_id).await
    }

    /// Gives a name that is free back to the organization's deleted session, with its history and its spent limits.
    pub async fn restore_session(&mut self, organization: &str, name: &str) -> Result<()> {
        let statement = query(
            "WITH restored AS (
                DELETE FROM wa_outbox.deleted_sessions WHERE session_id = (
                    SELECT max(session_id) FROM wa_outbox.deleted_sessions WHERE organization = $1 AND name = $2)
                RETURNING session_id
            ), resumed AS (
                UPDATE wa_outbox.gates SET paused = false WHERE session_id = (SELECT session_id FROM restored)
            )
            UPDATE wa_outbox.sessions SET name = $2 WHERE id = (SELECT session_id FROM restored)",
        );
        self.connection.run(statement.bind(organization).bind(name)).await.map(drop)
    }
}

impl Store {
    /// The latest session that the organization had under this name.
    pub async fn deleted_session(&self, organization: &str, name: &str) -> Result<Option<i32>> {
        let statement =
            query_as("SELECT max(session_id) FROM wa_outbox.deleted_sessions WHERE organization = $1 AND name = $2");
        self.connection().await?.one(statement.bind(organization).bind(name)).await.map(|(id,)| id)
    }

    pub async fn has_deleted_sessions(&self, organization: &str) -> Result<bool> {
        let statement = query_as("SELECT EXISTS (SELECT FROM wa_outbox.deleted_sessions WHERE organization = $1)");
        self.connection().await?.one(statement.bind(organization)).await.map(|(any,)| any)
    }

    /// Some of the messages that a cancel has still to reach, of the first deleted session within `ids` that has any.
    pub async fn backlog_of_deleted(&self, ids: RangeInclusive<i32>, most: u32) -> Result<Vec<(i32, Uuid)>> {
        let statement = query_as(
            "SELECT d.session_id, q.message_id FROM wa_outbox.deleted_sessions d, LATERAL (
                (SELECT message_id FROM wa_outbox.queue WHERE parked AND session_id = d.session_id LIMIT $3)
                UNION ALL
                (SELECT message_id FROM wa_outbox.queue WHERE NOT parked AND session_id = d.session_id LIMIT $3)
                UNION ALL
                SELECT id FROM wa_outbox.leases l JOIN wa_outbox.messages ON id = ANY (l.message_ids)
                WHERE l.session_id = d.session_id AND status = 'sending' AND NOT cancel_asked) q
            WHERE d.session_id BETWEEN $1 AND $2 ORDER BY d.session_id LIMIT $3",
        );
        let statement = statement.bind(ids.start()).bind(ids.end()).bind(i64::from(most));
        let queued: Vec<(i32, Uuid)> = self.all(statement).await?;
        Ok(queued.chunk_by(|one, other| one.0 == other.0).next().unwrap_or_default().to_vec())
    }
}

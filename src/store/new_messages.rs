//! New messages from the HTTP API.

use sqlx::{FromRow, query_as};
use uuid::Uuid;

use super::{Progress, Result, Store, column};
use crate::{enqueue::Purpose, message::SendOptions};

pub struct NewMessage {
    pub session: String,
    pub organization: String,
    pub key: Option<String>,
    /// JSON text.
    pub body: String,
    pub options: SendOptions,
}

/// The message that a key already belongs to.
#[derive(FromRow)]
pub struct Known {
    #[sqlx(flatten)]
    pub progress: Progress,
    /// It has another body or session than the request.
    pub mismatch: bool,
}

impl Store {
    /// Queues the messages in one statement and one commit. `None` for each whose key is taken.
    pub async fn enqueue(&self, messages: &[&NewMessage]) -> Result<Vec<Option<Uuid>>> {
        let statement = query_as(
            "WITH given AS MATERIALIZED (
                -- Close together, so that those of two statements at once do not mingle.
                SELECT wa_outbox.id_at(statement_timestamp() + number * interval '1 microsecond') AS id, *
                FROM unnest($1::text[], $2::text[], $3::text[], $4::timestamptz[], $5::timestamptz[], $6::text[],
                    $7::text[], $8::text[], $9::text[], $10::text[]) WITH ORDINALITY AS given (
                        session, key, body, send_at, expires_at, priority, metadata, batch, purpose, organization, number)
                -- A key that an app's open transaction holds must not keep the rest of the group waiting.
                WHERE (SELECT set_config('lock_timeout', '100ms', true) || CASE current_setting('synchronous_commit')
                    WHEN 'off' THEN set_config('synchronous_commit', 'on', true) ELSE '' END) IS NOT NULL
                    -- After a failover, the key's message may be about to be written back.
                    AND (given.key IS NULL OR (SELECT wa_outbox.require_era($11)))
            ), stored AS (
                INSERT INTO wa_outbox.messages
                    (id, session, idempotency_key, body, send_at, expires_at, priority, metadata, batch, purpose,
                    organization)
                SELECT id, session, key, body::jsonb, send_at, expires_at, priority, metadata::jsonb, batch, purpose,
                    organization
                FROM given
                ON CONFLICT ON CONSTRAINT one_message_per_key DO NOTHING
                RETURNING id
            )
            SELECT CASE WHEN id IN (SELECT id FROM stored) THEN id END FROM given
            -- Once every key is ours, the commit waits for whatever it must, such as an app's that notifies.
            WHERE (SELECT set_config('lock_timeout', '0', true) FROM (SELECT count(*) FROM stored) AS done
                WHERE count >= 0) IS NOT NULL",
        )
        .bind(column(messages, |message| message.session.as_str()))
        .bind(column(messages, |message| message.key.as_deref()))
        .bind(column(messages, |message| message.body.as_str()))
        .bind(column(messages, |message| message.options.send_at))
        .bind(column(messages, |message| message.options.expires_at))
        .bind(column(messages, |message| message.options.priority.as_str()))
        .bind(column(messages, |message| message.options.metadata.as_deref()))
        .bind(column(messages, |message| message.options.batch.as_deref()))
        .bind(column(messages, |message| message.options.purpose.map(Purpose::as_str)))
        .bind(column(messages, |message| message.organization.as_str()))
        .bind(self.memory().pass().era());
        let mut connection = self.connection().await?;
        connection.allow_for(messages.iter().map(|message| message.body.len()).sum());
        let rows: Vec<(Option<Uuid>,)> = connection.all(statement).await?;
        Ok(column(&rows, |(id,)| *id))
    }

    pub async fn known(&self, message: &NewMessage) -> Result<Option<Known>> {
        let statement = query_as(
            "SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code,
                session <> $3 OR NOT wa_outbox.same_body(body, $4::text::jsonb) AS mismatch
            FROM wa_outbox.messages WHERE idempotency_key = $1 AND organization = $2",
        );
        let statement =
            statement.bind(&message.key).bind(&message.organization).bind(&message.session).bind(&message.body);
        let mut connection = self.connection().await?;
        connection.allow_for(message.body.len());
        connection.first(statement).await
    }
}

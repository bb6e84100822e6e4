//! Storing new messages, and finding those whose keys they repeat.

use sqlx::{FromRow, query_as, types::Json};
use uuid::Uuid;

use crate::store::{Progress, Result, Store, column, sparse_column};
use crate::{
    enqueue::Purpose,
    message::{Extras, SendOptions},
};

pub struct NewMessage {
    pub session: String,
    pub organization: String,
    pub key: Option<String>,
    /// JSON text.
    pub body: String,
    pub options: SendOptions,
}

impl NewMessage {
    pub(in crate::store) fn extras_of<'a>(messages: &[&'a Self]) -> Vec<Option<Json<&'a Extras>>> {
        sparse_column(messages, |message| Some(&message.options.extras).filter(|extras| !extras.is_empty()).map(Json))
    }
}

/// The message that a key already belongs to.
#[derive(FromRow)]
pub struct Known {
    #[sqlx(flatten)]
    pub progress: Progress,
    /// It has another body or session than the request.
    pub mismatch: bool,
}

#[derive(FromRow)]
struct Found {
    #[sqlx(try_from = "i64")]
    place: usize,
    #[sqlx(flatten)]
    known: Known,
}

impl Store {
    /// Queues the messages in one statement and one commit. `None` for each whose key is taken.
    pub async fn enqueue(&self, messages: &[&NewMessage]) -> Result<Vec<Option<Uuid>>> {
        let statement = query_as(include_str!("enqueue.sql"))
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
            .bind(self.journal.era_check().era())
            .bind(NewMessage::extras_of(messages));
        let bytes = messages.iter().map(|message| message.body.len()).sum();
        if !messages.iter().any(|message| message.options.replace) {
            let mut connection = self.connection().await?;
            connection.allow_for(bytes);
            return Ok(column(connection.all(statement).await?, |(id,): (Option<Uuid>,)| id));
        }
        let mut transaction = self.begin().await?;
        transaction.connection.allow_for(bytes);
        let ids = column(transaction.connection.all(statement).await?, |(id,): (Option<Uuid>,)| id);
        let stored = ids.iter().zip(messages).filter_map(|(id, message)| Some(((*id)?, *message)));
        transaction.replace(&stored.collect::<Vec<_>>()).await?;
        transaction.commit().await.map(|()| ids)
    }

    pub async fn known(&self, message: &NewMessage) -> Result<Option<Known>> {
        let statement = query_as(
            "SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code,
                $3 <> ALL (moved_from || session) OR NOT wa_outbox.same_body(body, $4::text::jsonb) AS mismatch
            FROM wa_outbox.messages WHERE idempotency_key = $1 AND organization = $2",
        );
        let statement =
            statement.bind(&message.key).bind(&message.organization).bind(&message.session).bind(&message.body);
        let mut connection = self.connection().await?;
        connection.allow_for(message.body.len());
        connection.first(statement).await
    }

    /// As [`Self::known`], for each of the messages.
    pub async fn known_of(&self, messages: &[&NewMessage]) -> Result<Vec<Option<Known>>> {
        let mut known = column(messages, |_| None);
        if messages.is_empty() {
            return Ok(known);
        }
        let statement = query_as(
            "SELECT given.number - 1 AS place, m.*
            FROM unnest($1::text[], $2::text[], $3::text[], $4::text[])
                WITH ORDINALITY AS given (key, organization, session, body, number),
            LATERAL (
                SELECT id, status, wa_message_id, sent_at, error_code, error_message, provider_code,
                    given.session <> ALL (m.moved_from || m.session)
                        OR NOT wa_outbox.same_body(m.body, given.body::jsonb) AS mismatch
                FROM wa_outbox.messages m WHERE idempotency_key = given.key AND m.organization = given.organization
                LIMIT 1) m",
        )
        .bind(column(messages, |message| message.key.as_deref()))
        .bind(column(messages, |message| message.organization.as_str()))
        .bind(column(messages, |message| message.session.as_str()))
        .bind(column(messages, |message| message.body.as_str()));
        let mut transaction = self.begin().await?;
        transaction.connection.allow_for(messages.iter().map(|message| message.body.len()).sum());
        for found in transaction.connection.all::<Found>(statement).await? {
            known[found.place] = Some(found.known);
        }
        transaction.commit().await.map(|()| known)
    }
}

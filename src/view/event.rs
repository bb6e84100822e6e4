//! An event of the stream, in the gateway's format.

use std::{fmt, str::FromStr};

use chrono::{DateTime, Utc};
use serde::Serialize;
use serde_json::value::RawValue;
use sqlx::{FromRow, types::Json};
use utoipa::ToSchema;
use uuid::Uuid;

use super::ReplyRecord;
use crate::message::{Delivery, Status};

const STATUS: &str = "message.status";
const RECEIVED: &str = "message.received";
const NOTICE: &str = "provider.event";
const NAMES: [&str; 3] = [STATUS, RECEIVED, NOTICE];

/// Written with a fixed width, so that ids sort as text too.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, sqlx::Type)]
#[sqlx(transparent)]
pub struct EventId(pub i64);

impl fmt::Display for EventId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "evt_{:019}", self.0)
    }
}

impl FromStr for EventId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = text.trim().strip_prefix("evt_").and_then(|digits| digits.parse().ok());
        number
            .filter(|number| *number >= 0)
            .map(Self)
            .ok_or("must be the id of an event, such as evt_0000000000000000001")
    }
}

impl Serialize for EventId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Which of an organization's events a reader wants. By default all.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct EventFilter {
    pub session_id: Option<i32>,
    pub names: EventNames,
}

/// For each name, whether it is left out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct EventNames([bool; NAMES.len()]);

impl EventNames {
    /// `*` stands for all, and a name that no event has for none.
    pub fn among(asked: &[impl AsRef<str>]) -> Self {
        Self(NAMES.map(|name| !asked.iter().any(|asked| [name, "*"].contains(&asked.as_ref()))))
    }

    pub fn wanted(self) -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().zip(self.0).filter(|(_, is_left_out)| !is_left_out).map(|(name, _)| name)
    }
}

impl EventFilter {
    pub fn passes(self, session_id: i32, name: &str) -> bool {
        self.session_id.is_none_or(|wanted| wanted == session_id) && self.names.wanted().any(|wanted| wanted == name)
    }
}

impl FromStr for EventNames {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, Self::Err> {
        let list = list.to_lowercase();
        let asked: Vec<_> = list.split([',', ' ']).filter(|name| !name.is_empty()).collect();
        if asked.is_empty() || asked.iter().any(|name| *name != "*" && !NAMES.contains(name)) {
            return Err(format!("must be one or more of {}, with commas between", NAMES.join(", ")));
        }
        Ok(Self::among(&asked))
    }
}

#[derive(Serialize, ToSchema)]
pub struct Event {
    /// Always `v1`.
    schema: &'static str,
    #[schema(value_type = String)]
    pub id: EventId,
    /// `message.status`, `message.received` or `provider.event`.
    pub event: &'static str,
    #[serde(skip)]
    pub session_id: i32,
    session: String,
    organization: String,
    /// Epoch milliseconds.
    timestamp: i64,
    payload: Payload,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Payload {
    Status(Box<StatusPayload>),
    Reply(Box<ReplyRecord>),
    /// The raw part of what the provider posted.
    #[schema(value_type = Value)]
    Notice(Box<RawValue>),
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct StatusPayload {
    chat_jid: Option<String>,
    message_ids: Vec<String>,
    /// `sent`, `failed`, `unknown`, `delivered`, `read` or `played`.
    status: &'static str,
    timestamp: i64,
    outbox_id: Uuid,
    idempotency_key: Option<String>,
    #[schema(value_type = Value)]
    metadata: Option<Box<RawValue>>,
    #[serde(flatten)]
    links: Links,
    error: Option<EventError>,
}

/// Each is absent unless the message has it.
#[derive(Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
struct Links {
    #[serde(skip_serializing_if = "Option::is_none")]
    tag: Option<String>,
    /// The message that this one stands in for.
    #[serde(skip_serializing_if = "Option::is_none")]
    fallback_of: Option<Uuid>,
    /// The message that is sent in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    fallback_id: Option<Uuid>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct EventError {
    code: String,
    message: Option<String>,
    provider_code: Option<String>,
}

impl Event {
    pub fn chat_of_reply(&self) -> Option<&str> {
        match &self.payload {
            Payload::Reply(reply) => Some(&reply.chat_jid),
            Payload::Status(_) | Payload::Notice(_) => None,
        }
    }

    pub fn message_id(&self) -> Option<Uuid> {
        match &self.payload {
            Payload::Status(status) => Some(status.outbox_id),
            Payload::Reply(_) | Payload::Notice(_) => None,
        }
    }
}

/// What an [`Event`] is made from.
#[derive(FromRow)]
pub struct EventRow {
    seq: EventId,
    at: DateTime<Utc>,
    session_id: i32,
    session: String,
    organization: String,
    message_id: Option<Uuid>,
    status: Option<Status>,
    delivery: Option<Delivery>,
    error_code: Option<String>,
    error_message: Option<String>,
    provider_code: Option<String>,
    payload: Option<Json<Box<RawValue>>>,
    reply: Option<Json<Box<ReplyRecord>>>,
    chat_jid: Option<String>,
    wa_message_id: Option<String>,
    idempotency_key: Option<String>,
    metadata: Option<Json<Box<RawValue>>>,
    #[sqlx(flatten)]
    links: Links,
}

impl From<EventRow> for Event {
    fn from(row: EventRow) -> Self {
        let timestamp = row.at.timestamp_millis();
        let status = match (row.delivery, row.status) {
            (Some(delivery), _) => delivery.as_str(),
            (None, Some(Status::Canceled | Status::Expired) | None) => "failed",
            (None, Some(status)) => status.as_str(),
        };
        // The message may have been sent since; an earlier event still reads as it did.
        let had_id = row.delivery.is_some() || row.status == Some(Status::Sent);
        let (message, provider_code) = (row.error_message, row.provider_code);
        let (event, payload) = match (row.reply, row.payload) {
            (Some(Json(reply)), _) => (RECEIVED, Payload::Reply(reply)),
            (None, Some(Json(raw))) => (NOTICE, Payload::Notice(raw)),
            (None, None) => (
                STATUS,
                Payload::Status(Box::new(StatusPayload {
                    chat_jid: row.chat_jid,
                    message_ids: row.wa_message_id.into_iter().filter(|_| had_id).collect(),
                    status,
                    timestamp,
                    outbox_id: row.message_id.unwrap_or_default(),
                    idempotency_key: row.idempotency_key,
                    metadata: row.metadata.map(|Json(raw)| raw),
                    links: row.links,
                    error: row.error_code.map(|code| EventError { code, message, provider_code }),
                })),
            ),
        };
        Self {
            schema: "v1",
            id: row.seq,
            event,
            session_id: row.session_id,
            session: row.session,
            organization: row.organization,
            timestamp,
            payload,
        }
    }
}

//! What became of messages, and what customers replied.
//!
//! [`verify`] reads an event that was pushed to the app. Those of a page or a stream deserialize to [`Event`] too.
//! A later release's fields are passed over, and its kinds and words are read as `Other`.

mod push;
mod reply;
mod status;

use chrono::{DateTime, Utc};
pub use push::{PushError, verify};
pub use reply::{Attachment, InReplyTo, Place, Reply, ReplyKind};
use serde::{Deserialize, Deserializer, de::Error};
use serde_json::Value;
pub use status::{Failure, Outcome, StatusChange};

/// One entry of an organization's stream.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// Ids grow, and sort as text. An event may be pushed twice, so drop an id that you have seen.
    pub id: String,
    /// The session that it is about.
    pub session: String,
    /// That session's organization.
    pub organization: String,
    /// When it was written.
    pub timestamp: DateTime<Utc>,
    /// What happened.
    pub payload: Payload,
}

/// What happened, by the kind of event.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Payload {
    /// `message.status`: a message has finished, or a receipt has come.
    Status(StatusChange),
    /// `message.received`: a customer has written to a session that has `replies = true`.
    Received(Reply),
    /// `provider.event`: anything else that a provider posted, in its own format.
    Provider(Value),
    /// A kind of a later release.
    Other {
        /// Its name.
        event: String,
        /// Its JSON.
        payload: Value,
    },
}

/// The answer of `GET /api/v1/events`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[non_exhaustive]
pub struct Page {
    /// Oldest first.
    pub data: Vec<Event>,
    /// The `since` of the next request. On an empty page there is none: keep the one that you have.
    pub next: Option<String>,
}

#[derive(Deserialize)]
struct Envelope {
    id: String,
    event: String,
    // A later kind may be about no one session.
    session: Option<String>,
    organization: Option<String>,
    #[serde(with = "chrono::serde::ts_milliseconds")]
    timestamp: DateTime<Utc>,
    #[serde(default)]
    payload: Value,
}

impl<'de> Deserialize<'de> for Event {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let Envelope { id, event, session, organization, timestamp, payload } = Envelope::deserialize(input)?;
        let payload = match event.as_str() {
            "message.status" => Payload::Status(serde_json::from_value(payload).map_err(D::Error::custom)?),
            "message.received" => Payload::Received(serde_json::from_value(payload).map_err(D::Error::custom)?),
            "provider.event" => Payload::Provider(payload),
            _ => Payload::Other { event, payload },
        };
        let (session, organization) = (session.unwrap_or_default(), organization.unwrap_or_default());
        Ok(Self { id, session, organization, timestamp, payload })
    }
}

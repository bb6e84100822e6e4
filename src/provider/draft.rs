//! A message in one provider's format, ready but for its uploads.

use std::time::Duration;

use bytes::Bytes;
use chrono::{DateTime, Utc};
use reqwest::multipart;
use serde_json::Value;
use tokio::time::Instant;
use uuid::Uuid;

use crate::{input::text::excerpt, message::Media};

/// What ties a call to its row.
#[derive(Debug, Clone, Copy, Default)]
pub struct Stamp {
    pub outbox_id: Uuid,
    /// How often the owner asked for a fresh send after the provider had closed the case.
    pub round: i32,
    pub expiry: Option<Expiry>,
    /// It sends a template whose category is marketing.
    pub marketing_template: bool,
}

/// A message's `expires_at`.
#[derive(Debug, Clone, Copy)]
pub struct Expiry {
    /// By the database's clock.
    pub at: DateTime<Utc>,
    /// The same moment by this process's steady clock, since its wall clock may differ from the database's.
    pub instant: Instant,
}

impl Expiry {
    pub fn time_left(self) -> Duration {
        self.instant.saturating_duration_since(Instant::now())
    }
}

pub struct Draft {
    pub payload: Value,
    pub upload: Option<Upload>,
    /// False for a read receipt or a typing call, whose success comes without a message id.
    pub gets_id: bool,
}

pub struct Upload {
    /// Where the uploaded file's id goes in the payload, as a JSON pointer to a placeholder.
    pub pointer: String,
    pub bytes: Bytes,
    pub mimetype: String,
    pub filename: String,
}

/// An upload as a client made it for the provider itself.
pub struct UploadedForm {
    pub content_type: String,
    pub bytes: Bytes,
    pub query: Vec<(String, String)>,
}

impl From<Value> for Draft {
    fn from(payload: Value) -> Self {
        Self { payload, upload: None, gets_id: true }
    }
}

impl Draft {
    /// For a provider with a route for each type of message.
    pub fn routed(route: &str, request: Value) -> Self {
        Value::from_iter([("route", route.into()), ("request", request)]).into()
    }

    /// What [`Self::routed`] was given.
    pub fn route_of(payload: &Value) -> (&str, &Value) {
        (payload["route"].as_str().unwrap_or_default(), &payload["request"])
    }

    /// A payload of `type` and the member named after it, as most providers take it.
    pub fn typed(kind: &str, member: &str, object: Value, upload: Option<Upload>) -> Self {
        Self { upload, ..Value::from_iter([("type", kind.into()), (member, object)]).into() }
    }
}

impl Upload {
    pub fn new(pointer: impl Into<String>, bytes: &Bytes, media: &Media) -> Self {
        Self {
            pointer: pointer.into(),
            bytes: bytes.clone(),
            mimetype: media.mimetype.clone().unwrap_or_default(),
            filename: excerpt(media.filename.as_deref().unwrap_or("file"), 240),
        }
    }

    pub fn into_part(self) -> reqwest::Result<multipart::Part> {
        let length = self.bytes.len() as u64;
        multipart::Part::stream_with_length(self.bytes, length).file_name(self.filename).mime_str(&self.mimetype)
    }
}

/// Adds a field to an object if there is a value for it.
pub fn set(object: &mut Value, name: &str, value: Option<impl Into<Value>>) {
    if let (Some(object), Some(value)) = (object.as_object_mut(), value) {
        object.insert(name.to_owned(), value.into());
    }
}

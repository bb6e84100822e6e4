//! A message with its options, as an app hands it in.

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::{
    Fallback, Invalid,
    body::{self, Body},
};
use crate::{
    enqueue::{Priority, Purpose},
    message::{self, Rejection, SendOptions, check_idempotency_key},
};

/// What [`enqueue`](crate::enqueue()) queues: a body, the session that sends it, and its options.
#[derive(Debug, Clone)]
#[must_use]
pub struct Message {
    pub(super) session: String,
    pub(super) body: Value,
    pub(super) idempotency_key: Option<String>,
    pub(super) send_at: Option<DateTime<Utc>>,
    pub(super) expires_at: Option<DateTime<Utc>>,
    pub(super) priority: Priority,
    pub(super) metadata: Option<Value>,
    pub(super) batch: Option<String>,
    pub(super) purpose: Option<Purpose>,
    pub(super) tag: Option<String>,
    pub(super) replace: bool,
    pub(super) traceparent: Option<String>,
    pub(super) cancel_on_reply: bool,
    pub(super) fallback: Option<Value>,
    pub(super) hours: Option<String>,
    pub(super) zone: Option<String>,
}

impl Message {
    /// `session` is a name from the server's configuration, and `body` has `to`, `type` and that type's fields.
    pub fn new(session: impl Into<String>, body: Value) -> Self {
        Self {
            session: session.into(),
            body,
            idempotency_key: None,
            send_at: None,
            expires_at: None,
            priority: Priority::default(),
            metadata: None,
            batch: None,
            purpose: None,
            tag: None,
            replace: false,
            traceparent: None,
            cancel_on_reply: false,
            fallback: None,
            hours: None,
            zone: None,
        }
    }

    /// The same with a body that has been checked.
    pub fn typed(session: impl Into<String>, body: Body) -> Self {
        Self::new(session, body.into())
    }

    /// One key in one organization is one message, however often it is queued. At most 255 characters.
    pub fn idempotency_key(self, key: impl Into<String>) -> Self {
        Self { idempotency_key: Some(key.into()), ..self }
    }

    /// Not before this time: a `chrono::DateTime` or a `SystemTime`.
    pub fn send_at(self, time: impl Into<DateTime<Utc>>) -> Self {
        Self { send_at: Some(time.into()), ..self }
    }

    /// If it is still queued at this time, it becomes `expired`.
    pub fn expires_at(self, time: impl Into<DateTime<Utc>>) -> Self {
        Self { expires_at: Some(time.into()), ..self }
    }

    /// [`Priority::Normal`] unless this is called.
    pub fn priority(self, priority: Priority) -> Self {
        Self { priority, ..self }
    }

    /// The app's own data, which comes back in the message's events. At most 4 KiB.
    pub fn metadata(self, metadata: Value) -> Self {
        Self { metadata: Some(metadata), ..self }
    }

    /// Messages that share this name are counted, paused and canceled together. At most 100 characters.
    pub fn batch(self, name: impl Into<String>) -> Self {
        Self { batch: Some(name.into()), ..self }
    }

    /// Without it, the template's category decides. Without either, only a batch's messages are marketing.
    pub fn purpose(self, purpose: Purpose) -> Self {
        Self { purpose: Some(purpose), ..self }
    }

    /// What the message is about, by which [`cancel`](crate::cancel()) finds it. Several messages may share it.
    /// At most 255 characters.
    pub fn tag(self, tag: impl Into<String>) -> Self {
        Self { tag: Some(tag.into()), ..self }
    }

    /// Gives it this [`tag`](Self::tag), and cancels the tag's other messages as it is stored. A replay of its key
    /// replaces nothing. The role needs the grant for [`cancel`](crate::cancel()).
    pub fn replacing(self, tag: impl Into<String>) -> Self {
        Self { replace: true, ..self.tag(tag) }
    }

    /// The W3C `traceparent` of the app's span. The spans of its calls join that trace.
    pub fn traceparent(self, traceparent: impl Into<String>) -> Self {
        Self { traceparent: Some(traceparent.into()), ..self }
    }

    /// Cancels it if the recipient writes to the session while it is queued. The session needs `replies = true`.
    pub fn cancel_on_reply(self) -> Self {
        Self { cancel_on_reply: true, ..self }
    }

    /// What to send instead, if it does not arrive.
    pub fn fallback(self, fallback: Fallback) -> Self {
        Self { fallback: Some(fallback.into_json()), ..self }
    }

    /// It waits outside these hours, such as `09:00-20:00` or `Mon-Fri 09:00-12:00,14:00-18:00`, in the recipient's
    /// time zone, such as `Europe/Berlin`.
    pub fn hours(self, hours: impl Into<String>, zone: impl Into<String>) -> Self {
        Self { hours: Some(hours.into()), zone: Some(zone.into()), ..self }
    }

    /// Finds a mistake in the body or the options now. Otherwise the message is stored, and becomes `failed`.
    ///
    /// It runs the server's own checks, except those that need the session's settings or its provider.
    pub fn check(&self) -> Result<(), Invalid> {
        self.check_as_a_request().map_err(Invalid::of)
    }

    fn check_as_a_request(&self) -> Result<(), Rejection> {
        let mut request = body::read(&self.body)?;
        message::Body::parse(&request)?;
        if let Some(key) = &self.idempotency_key {
            check_idempotency_key(key).map_err(|refused| Rejection::invalid("idempotencyKey", refused.problem))?;
        }
        request.extend(body::read(&json!({
            "sendAt": self.send_at, "expiresAt": self.expires_at, "metadata": self.metadata, "batch": self.batch,
            "tag": self.tag, "replace": self.replace, "fallback": self.fallback, "hours": self.hours, "zone": self.zone,
        }))?);
        let options = SendOptions::take(&mut request, "")?;
        options.extras.check(Some(&request), (&self.session, true), |_| Ok(()))
    }
}

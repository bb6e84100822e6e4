//! What a message says. A builder makes each type's JSON, and [`Body::new`] checks it with the server's own code.
//!
//! ```
//! use wa_outbox::body::{Body, Buttons, Template};
//!
//! let reminder = Template::new("reminder", "en_US").param("Ada").param("Monday, 9:30");
//! assert!(Body::new("+15550001111", reminder).is_ok());
//!
//! let question = Buttons::new("Will you come?").reply("yes", "Yes").reply("no", "No, I need another day");
//! let mistake = Body::new("+15550001111", question).unwrap_err();
//! assert_eq!(mistake.to_string(), "buttons[1].title: has 22 characters; the limit is 20");
//! ```

mod media;
mod menu;
mod simple;
mod template;

pub use media::{Album, File, Media};
pub use menu::{Buttons, List};
use serde::Serialize;
use serde_json::{Map, Value, json};
pub use simple::{Contact, Location, Poll, Reaction, Text};
pub use template::Template;

use super::Invalid;
use crate::message::{self, Rejection, json, limits};

/// A recipient and what they get, checked for all that holds at every provider.
///
/// Whether the session's provider can carry it shows only when it is due, as `not_implemented`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(transparent)]
#[must_use]
pub struct Body(Value);

impl Body {
    /// `to` is an international number as people write it, a JID, or a business-scoped user id.
    pub fn new(to: impl Into<String>, content: impl Into<Content>) -> Result<Self, Invalid> {
        Self::try_from(set(content.into().0, "to", to.into()))
    }

    /// Quotes the message that has this id at the provider.
    pub fn reply_to(self, message_id: impl Into<String>) -> Result<Self, Invalid> {
        Self::try_from(set(self.0, "replyTo", message_id.into()))
    }

    /// Mentions a member of the group. A provider without mentions leaves it out.
    pub fn mention(mut self, member: impl Into<String>) -> Result<Self, Invalid> {
        push(&mut self.0["mentions"], member.into());
        Self::try_from(self.0)
    }

    /// Also checks the limits of WhatsApp's business platform, such as 4,096 characters of text and 5 MiB for an
    /// image. They hold at Meta and its partners, but not at a gateway that drives a linked phone.
    pub fn within_business_limits(self) -> Result<Self, Invalid> {
        match read(&self.0).and_then(|object| message::Body::parse(&object)).map_err(Invalid::of)? {
            message::Body::Message(message) => limits::business_platform(&message.content).map_err(Invalid::of)?,
            // Checked when it was read.
            message::Body::Cloud(_) => {}
        }
        Ok(self)
    }

    /// As SQL and the HTTP API take it.
    pub fn as_json(&self) -> &Value {
        &self.0
    }
}

/// Checks a body that was written as JSON, or a Cloud API request.
impl TryFrom<Value> for Body {
    type Error = Invalid;

    fn try_from(body: Value) -> Result<Self, Invalid> {
        read(&body).and_then(|object| message::Body::parse(&object)).map_err(Invalid::of)?;
        Ok(Self(body))
    }
}

impl From<Body> for Value {
    fn from(body: Body) -> Self {
        body.0
    }
}

/// Reads an object as the server reads a request, which refuses what PostgreSQL could not store.
pub(super) fn read(object: &Value) -> Result<Map<String, Value>, Rejection> {
    let text = object.to_string();
    if text.len() > json::MAX_BODY_BYTES {
        return Err(Rejection::too_large("body", "is larger than 24 MiB"));
    }
    json::parse_object(&text)
}

/// A body without its recipient. Each builder of this module converts to it.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Content(pub(super) Value);

impl Content {
    /// The Cloud API's `interactive` object, for a flow, a product or a carousel.
    pub fn interactive(object: Value) -> Self {
        Self(json!({"type": "interactive", "interactive": object}))
    }

    /// The Cloud API's contact objects.
    pub fn contacts(cards: impl IntoIterator<Item = Value>) -> Self {
        Self(json!({"type": "contacts", "contacts": Value::from_iter(cards)}))
    }
}

macro_rules! contents {
    ($($builder:ident),+) => {$(
        impl From<$builder> for Content {
            fn from(builder: $builder) -> Self {
                Self(builder.0)
            }
        }
    )+};
}

contents!(Album, Buttons, Contact, List, Location, Media, Poll, Reaction, Text);

fn set(mut object: Value, name: &str, value: impl Into<Value>) -> Value {
    object[name] = value.into();
    object
}

fn push(list: &mut Value, item: impl Into<Value>) {
    match list {
        Value::Array(items) => items.push(item.into()),
        absent => *absent = Value::Array(vec![item.into()]),
    }
}

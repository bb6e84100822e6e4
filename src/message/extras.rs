//! The options that few messages have. They travel together, as one JSON value, so that the others pay nothing.

use std::time::Duration;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{
    Rejection,
    fallback::{Fallback, Step},
    fields::Fields,
};
use crate::input::hours::Hours;

const MAX_TAG: usize = 255;

/// Each field is named for its column.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Extras {
    pub tag: Option<String>,
    pub traceparent: Option<String>,
    pub cancel_on_reply: bool,
    pub hours: Option<String>,
    pub zone: Option<String>,
    /// As it was given. [`Fallback`] reads it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fallback: Option<Value>,
}

impl Extras {
    pub(super) fn read(fields: &Fields<'_>) -> Result<Self, Rejection> {
        let extras = Self {
            tag: fields.optional_id("tag")?.map(|tag| tag_name(&tag)).transpose()?,
            traceparent: None,
            cancel_on_reply: fields.flag("cancelOnReply")?.unwrap_or(false),
            hours: fields.optional_id("hours")?,
            zone: fields.optional_id("zone")?,
            fallback: fields.get("fallback").cloned(),
        };
        extras.own_hours()?;
        extras.fallback()?;
        Ok(extras)
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// A zone without hours restricts nothing.
    fn own_hours(&self) -> Result<Option<Hours>, Rejection> {
        let Some(hours) = &self.hours else { return Ok(None) };
        let needed =
            || Rejection::invalid("zone", "is required with hours, such as Europe/Berlin; it is never guessed");
        Hours::parse_or_always(hours, self.zone.as_deref().ok_or_else(needed)?)
            .map_err(|(name, problem)| Rejection::invalid(if name == "zone" { name } else { "hours" }, problem))
    }

    /// If the message is outside its own hours at `now`: when they begin.
    pub fn opens_at(&self, now: DateTime<Utc>) -> Option<DateTime<Utc>> {
        let hours = self.own_hours().ok()??;
        (!hours.include(now)).then(|| hours.next_change(now))
    }

    pub fn fallback(&self) -> Result<Option<Fallback>, Rejection> {
        self.fallback.as_ref().map(Fallback::parse).transpose()
    }

    /// A timer that runs out after the body is dropped could never fire.
    pub fn check_against(&self, keep_bodies: Option<Duration>) -> Result<(), Rejection> {
        let wait = self.fallback()?.filter(|fallback| fallback.even_if_sent).and_then(|fallback| fallback.after);
        match wait.zip(keep_bodies) {
            Some((wait, kept)) if wait >= kept => {
                Err(Rejection::invalid("fallback.after", "must be shorter than the session's keep_bodies"))
            }
            Some(_) | None => Ok(()),
        }
    }

    /// What can be checked only with the message's body and its session. `carries` checks each message that a fallback
    /// would send.
    pub fn check(
        &self,
        body: Option<&Map<String, Value>>,
        (session, has_replies): (&str, bool),
        carries: impl FnMut(Step<'_>) -> Result<(), Rejection>,
    ) -> Result<(), Rejection> {
        if self.cancel_on_reply && !has_replies {
            return Err(Rejection::invalid("cancelOnReply", "needs a session with replies = true"));
        }
        self.own_hours()?;
        match (self.fallback()?, body) {
            (Some(fallback), Some(body)) => fallback.check(body, session, carries),
            _ => Ok(()),
        }
    }
}

/// A tag as it is stored.
pub fn tag_name(written: &str) -> Result<String, Rejection> {
    let tag = written.trim_matches([' ', '\t', '\r', '\n']);
    if tag.is_empty() || tag.chars().count() > MAX_TAG || tag.contains(char::is_control) {
        return Err(Rejection::invalid("tag", format_args!("must be 1 to {MAX_TAG} characters on one line")));
    }
    Ok(tag.to_owned())
}

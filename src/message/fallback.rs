//! What to send instead, when a message surely did not arrive.

use std::time::Duration;

use serde_json::{Map, Value};

use super::{Body, Recipient, Rejection, SendOptions, fields::Fields};
use crate::input::text::parse_duration;

const LONGEST_CHAIN: usize = 3;
/// It is read with each claim.
const MAX_BYTES: usize = 64 << 10;

#[derive(Debug, Clone, PartialEq)]
pub struct Fallback {
    /// Where it is in the request, such as `fallback.body.fallback`.
    path: String,
    session: Option<String>,
    /// Without its own fallback. `None` stands for the body of the message before.
    body: Option<Map<String, Value>>,
    pub after: Option<Duration>,
    pub even_if_sent: bool,
    next: Option<Box<Fallback>>,
}

/// A message that a chain of fallbacks would send.
pub struct Step<'a> {
    pub session: &'a str,
    body: Body,
    path: &'a str,
    has_own_body: bool,
}

impl Fallback {
    pub fn parse(value: &Value) -> Result<Self, Rejection> {
        if value.to_string().len() > MAX_BYTES {
            return Err(Rejection::invalid("fallback", "is larger than 64 KiB; give a file by its url or id"));
        }
        Self::read(value, "fallback".into(), LONGEST_CHAIN)
    }

    fn read(value: &Value, path: String, steps_left: usize) -> Result<Self, Rejection> {
        let Some(object) = value.as_object() else { return Err(Rejection::invalid(path, "must be an object")) };
        if steps_left == 0 {
            return Err(Rejection::invalid(path, "is one too many: a chain has three fallbacks at most"));
        }
        let under = |rejection| within(&path, rejection);
        let fields = Fields::root(object).only(&["session", "body", "after", "evenIfSent"]).map_err(under)?;
        let invalid = |name, problem| Err(under(fields.invalid(name, problem)));
        let after = fields.get("after").map(|after| after.as_str().and_then(parse_duration).filter(|it| !it.is_zero()));
        if after == Some(None) {
            return invalid("after", "must be a duration with its unit, such as \"30s\" or \"5m\"");
        }
        let (after, even_if_sent) = (after.flatten(), fields.flag("evenIfSent").map_err(under)?.unwrap_or(false));
        if even_if_sent && after.is_none() {
            return invalid("evenIfSent", "needs after, which says how long to wait for the delivery");
        }
        let mut body = match fields.get("body") {
            Some(Value::Object(body)) => body.clone(),
            Some(_) => return invalid("body", "must be an object"),
            None => Map::new(),
        };
        body.retain(|_, value| !value.is_null());
        let next = body.remove("fallback");
        let next = next.map(|next| Self::read(&next, format!("{path}.body.fallback"), steps_left - 1)).transpose()?;
        if let Some((name, _)) = SendOptions::FIELDS.iter().find(|(name, _)| body.contains_key(*name)) {
            return Err(Rejection::invalid(
                format_args!("{path}.body.{name}"),
                "is an option: give it to the original",
            ));
        }
        let (session, body) = (fields.optional_id("session").map_err(under)?, Some(body).filter(|it| !it.is_empty()));
        if session.is_none() && body.is_none() {
            return Err(Rejection::invalid(path, "needs a session, a body or both"));
        }
        Ok(Self { path, session, body, after, even_if_sent, next: next.map(Box::new) })
    }

    /// Reads each message of the chain, as `wa_outbox.body_of_fallback` would make it, and hands it to `carries`.
    pub fn check(
        &self,
        original: &Map<String, Value>,
        session: &str,
        mut carries: impl FnMut(Step<'_>) -> Result<(), Rejection>,
    ) -> Result<(), Rejection> {
        let nobody = || Rejection::invalid("fallback", "needs a message with a recipient");
        let to = Body::parse(original)?.recipient().cloned().ok_or_else(nobody)?;
        let (mut session, mut own_body) = (session, None);
        for fallback in std::iter::successors(Some(self), |fallback| fallback.next.as_deref()) {
            session = fallback.session.as_deref().unwrap_or(session);
            own_body = fallback.body_to(&to)?.or(own_body);
            let (path, has_own_body) = (&fallback.path, fallback.body.is_some());
            let body = Body::parse(own_body.as_ref().unwrap_or(original));
            let body = body.map_err(|rejection| within(&format!("{path}.body"), rejection))?;
            carries(Step { session, body, path, has_own_body })?;
        }
        Ok(())
    }

    fn body_to(&self, to: &Recipient) -> Result<Option<Map<String, Value>>, Rejection> {
        let Some(mut body) = self.body.clone() else { return Ok(None) };
        let own = body.insert("to".into(), to.written().into());
        let own = own.map(|own| own.as_str().map_or_else(|| own.to_string(), str::to_owned));
        if own.is_some_and(|own| Recipient::parse(&own).as_ref() != Ok(to)) {
            let field = format!("{}.body.to", self.path);
            return Err(Rejection::invalid(field, "must be left out: a fallback goes to the original's recipient"));
        }
        Ok(Some(body))
    }
}

impl Step<'_> {
    /// `encode` is the session's own check, whose refusal gets its place in the request.
    pub fn check<T>(self, encode: impl FnOnce(Body) -> Result<T, Rejection>) -> Result<(), Rejection> {
        encode(self.body).map(drop).map_err(|rejection| match self.has_own_body {
            true => within(&format!("{}.body", self.path), rejection),
            false => {
                let problem = format!("{rejection}; give the fallback a body of its own");
                Rejection { field: format!("{}.session", self.path), problem, ..rejection }
            }
        })
    }

    pub fn unknown_session(&self) -> Rejection {
        Rejection::invalid(format_args!("{}.session", self.path), "is no session of this organization")
    }
}

fn within(path: &str, rejection: Rejection) -> Rejection {
    Rejection { field: format!("{path}.{}", rejection.field), ..rejection }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The sessions of the chain, or the field at fault.
    fn sessions(fallback: Value) -> Result<Vec<String>, String> {
        let (original, mut sessions) = (json!({"to": "+15550001111", "type": "text", "text": "hi"}), Vec::new());
        let note = |step: Step<'_>| {
            sessions.push(step.session.to_owned());
            Ok(())
        };
        let checked = Fallback::parse(&fallback).and_then(|it| it.check(original.as_object().unwrap(), "main", note));
        checked.map(|()| sessions).map_err(|rejection| rejection.field)
    }

    #[test]
    fn each_step_of_a_chain_inherits_from_the_one_before() {
        let last = json!({"body": {"to": "+1 555 000 1111", "type": "text", "text": "last"}});
        let chain =
            json!({"body": {"type": "text", "text": "x", "fallback": {"session": " sms", "body": {"fallback": last}}}});
        assert_eq!(sessions(chain.clone()), Ok(vec!["main".into(), "sms".into(), "sms".into()]));
        let longer = sessions(json!({"session": "a", "body": {"fallback": chain}}));
        assert_eq!(longer, Err("fallback.body.fallback.body.fallback.body.fallback".into()));
    }

    #[test]
    fn a_mistake_is_named_by_its_place() {
        for (fallback, field) in [
            (json!("sms"), "fallback"),
            (json!({"after": "30s"}), "fallback"),
            (json!({"sesion": "sms"}), "fallback.sesion"),
            (json!({"session": "sms", "after": 30}), "fallback.after"),
            (json!({"session": "sms", "evenIfSent": true}), "fallback.evenIfSent"),
            (json!({"body": {"type": "text"}}), "fallback.body.text"),
            (json!({"body": {"type": "text", "text": "x", "to": "+15550002222"}}), "fallback.body.to"),
            (json!({"body": {"type": "text", "text": "x", "priority": "high"}}), "fallback.body.priority"),
            (json!({"body": {"type": "text", "text": "x".repeat(MAX_BYTES)}}), "fallback"),
        ] {
            assert_eq!(sessions(fallback), Err(field.into()));
        }
    }
}

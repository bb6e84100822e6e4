//! The checks on a new message that the HTTP API and the command line share.

use std::sync::Arc;

use serde_json::{Map, Value};
use tokio::sync::watch;

use crate::{
    config::{SendingRules, SessionConfig},
    message::{Body, Recipient, Rejection, SendOptions, Step, check_idempotency_key, ignored_fields, json, loose},
    provider::{Channel, Stamp},
    session::{Session, Sessions},
    store::{NewMessage, SessionRecord},
};

/// A request whose options are sound, and whose message is still to be checked.
pub struct Request {
    pub options: SendOptions,
    object: Map<String, Value>,
}

pub struct Sound {
    /// JSON text, without the options.
    pub body: String,
    pub options: SendOptions,
    /// For a Cloud API request: its recipient, if it has one.
    pub cloud_recipient: Option<Option<Recipient>>,
    /// The fields of another type that are not empty.
    pub ignored: Vec<&'static str>,
}

impl Sound {
    pub fn into_message(self, session: &str, organization: &str, key: Option<String>) -> Arc<NewMessage> {
        let (session, organization) = (session.to_owned(), organization.to_owned());
        Arc::new(NewMessage { session, organization, key, body: self.body, options: self.options })
    }
}

impl Request {
    /// Takes the bytes, so that a large body is not in memory once more than it must be.
    pub fn read(bytes: Vec<u8>) -> Result<Self, Rejection> {
        let text = json::decode(&bytes)?;
        let text = loose::form_as_json(&text).map_or(text, Into::into);
        let mut object = json::parse_object(&text)?;
        if object.contains_key("messaging_product") {
            // Before it is stored, since the database reads a template's name from it.
            loose::tidy_request(&mut object);
            // Meta's clients may repeat their token here, which is the caller's key.
            object.remove("access_token");
        }
        Ok(Self { options: SendOptions::take(&mut object, &text)?, object })
    }

    /// A message of a bulk request carries its key with it.
    pub fn take_key(&mut self) -> Result<Option<String>, Rejection> {
        const NAME: &str = "idempotencyKey";
        let key = match self.object.remove(NAME) {
            None | Some(Value::Null) => return Ok(None),
            Some(Value::String(key)) => key,
            Some(Value::Number(number)) if !number.is_f64() => number.to_string(),
            Some(_) => return Err(Rejection::invalid(NAME, "must be a string")),
        };
        check_idempotency_key(&key).map_err(|rejection| Rejection::invalid(NAME, rejection.problem))?;
        Ok(Some(key))
    }

    /// In a server, which has the settings of every session that it accepts.
    pub fn check_for(self, session: &Session, sessions: &watch::Receiver<Sessions>) -> Result<Sound, Rejection> {
        self.check_all(&session.name, Some((&session.channel, &session.rules)), |step| {
            let other = sessions.borrow().get(step.session).cloned();
            let other = other.filter(|other| other.organization == session.organization);
            let other = other.ok_or_else(|| step.unknown_session())?;
            step.check(|body| other.channel.encode(body, Stamp::default()))
        })
    }

    /// In a command. What depends on a session that is not `configured` is left to the worker.
    pub fn check_offline(
        self,
        session: &SessionRecord,
        configured: &[SessionConfig],
        registered: &[SessionRecord],
    ) -> Result<Sound, Rejection> {
        let find = |name: &str| configured.iter().find(|config| config.name == name);
        self.check_all(&session.name, find(&session.name).map(|own| (&own.channel, &own.rules)), |step| {
            if !registered.iter().any(|other| other.name == step.session && other.organization == session.organization)
            {
                return Err(step.unknown_session());
            }
            find(step.session).map_or(Ok(()), |other| step.check(|body| other.channel.encode(body, Stamp::default())))
        })
    }

    /// `carries` checks each message that a fallback would send.
    fn check_all(
        self,
        session: &str,
        settings: Option<(&Channel, &SendingRules)>,
        carries: impl FnMut(Step<'_>) -> Result<(), Rejection>,
    ) -> Result<Sound, Rejection> {
        let (channel, rules) = settings.unzip();
        self.options.extras.check(Some(&self.object), (session, rules.is_none_or(|rules| rules.replies)), carries)?;
        self.options.extras.check_against(rules.and_then(|rules| rules.keep_bodies))?;
        let body = Body::parse(&self.object)?;
        let cloud_recipient = match &body {
            Body::Cloud(request) => Some(request.to.clone()),
            Body::Message(_) => None,
        };
        channel.map(|channel| channel.encode(body, Stamp::default())).transpose()?;
        let body = serde_json::to_string(&self.object).map_err(|error| Rejection::invalid("body", error))?;
        Ok(Sound { body, options: self.options, cloud_recipient, ignored: ignored_fields(&self.object) })
    }
}

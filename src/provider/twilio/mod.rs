//! Twilio's Messages API, for WhatsApp and for SMS. Each message has a status callback address that holds its outbox id.

mod callbacks;
mod codes;
mod encode;
mod sms;

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, Url};
use secrecy::SecretString;
use serde_json::Value;
pub use sms::{KIND as SMS, form as sms_form};

use self::{callbacks::Callbacks, encode::ContentTemplate};
use super::{
    Access, Basics, Class, Draft, Expiry, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook,
    access::Pair,
    codes::Table,
    draft::set,
    files::{MediaHost, Way, storage_host},
    http::{self, endpoint, scalar},
    live::Inspection,
    sender_number,
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "twilio",
    form: Form { title: "Twilio", required: "account_sid auth_token from", optional: "base_url" },
    // Within Meta's 80 a second, past which Twilio queues for hours.
    default_limits: &[Limit { count: 70, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    codes: Table(&[codes::CODES]),
    configure: |settings, webhook_url| configure(Medium::WhatsApp, settings, webhook_url),
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Medium {
    WhatsApp,
    Sms,
}

struct Twilio {
    medium: Medium,
    basics: Basics,
    messaging_service_sid: Option<String>,
    templates: Vec<ContentTemplate>,
    callbacks: Callbacks,
}

fn configure(
    medium: Medium,
    settings: &mut Settings,
    webhook_url: Option<&str>,
) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://api.twilio.com".into());
    let account_sid = settings.id("account_sid")?;
    let messages_url = endpoint(settings, &base_url, &format!("/2010-04-01/Accounts/{account_sid}/Messages.json"))?;
    let (from, templates) = match medium {
        Medium::WhatsApp => (sender_number(settings)?, settings.tables("templates")?.unwrap_or_default()),
        Medium::Sms => (sms::sender(settings)?, Vec::new()),
    };
    let messaging_service_sid = settings.text("messaging_service_sid")?;
    if from.is_none() && messaging_service_sid.is_none() {
        return Err(settings.error("from", "is required, unless messaging_service_sid is set"));
    }
    let auth_token = settings.secret("auth_token")?.or(settings.secret("token")?);
    let pair = match (Pair::read(settings, "api_key_sid", "api_key_secret")?, auth_token.clone()) {
        (Some(api_key), _) => api_key,
        (None, Some(secret)) => Pair { name: account_sid, secret },
        (None, None) => return Err(settings.missing("auth_token")),
    };
    let keys: Vec<_> = auth_token.into_iter().chain(settings.secret("webhook_secret")?).collect();
    let basics =
        Basics { messages_url, access: Access::Basic(pair), sender: from, webhook_secret: keys.first().cloned() };
    let callbacks = Callbacks::new(webhook_url, keys).map_err(|problem| settings.error("provider", problem))?;
    let templates = templates.into_iter().map(ContentTemplate::read).collect::<Result<_, _>>()?;
    Ok(Box::new(Twilio { medium, basics, messaging_service_sid, templates, callbacks }))
}

impl Provider for Twilio {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        let (mut form, prefix) = match self.medium {
            Medium::WhatsApp => (body.translate(|message| encode::form(message, &self.templates))?, "whatsapp:"),
            Medium::Sms => (body.translate(sms::form)?, ""),
        };
        set(&mut form, "From", self.basics.sender.as_ref().map(|sender| format!("{prefix}{sender}")));
        set(&mut form, "MessagingServiceSid", self.messaging_service_sid.as_deref());
        set(&mut form, "StatusCallback", self.callbacks.address(stamp));
        Ok(form.into())
    }

    fn send_request(&self, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        http::post(&self.basics.messages_url).form(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        if let Some(id) = reply.id("/sid") {
            return Outcome::accepted(id);
        }
        let code = &reply.json["code"];
        // Twilio warns that repeating any 5xx can send twice, so there only a fault of the account is believed.
        let codes = if self.is_sms() { SMS.codes } else { KIND.codes };
        let listed = scalar(code).and_then(|code| codes.class(&code));
        let listed = listed.filter(|class| (400..500).contains(&reply.status) || *class == Class::Blocked);
        let class = Class::of_reply(reply.status, listed, Class::of_status(reply.status));
        reply.fault(class, code, &[&reply.json["message"]]).into()
    }

    fn expiry_field(&self, expiry: Expiry) -> Option<(&'static str, Value)> {
        Some(("ValidityPeriod", expiry.time_left().as_secs().clamp(1, 36_000).into()))
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        // Each message names its own address for receipts, so there is none to look up.
        Box::pin(async move {
            let read = inspection.read_first("the account's messages", "?PageSize=1").await;
            if read.is_some() && inspection.ours.reads_replies {
                inspection.ok(
                    "webhook",
                    "not checked: replies and stop words need the sender's webhook for incoming messages",
                );
            }
        })
    }

    fn acknowledgement(&self) -> (&'static str, &'static str) {
        // Twilio logs an error for any other answer to a customer's message.
        ("text/xml", r#"<?xml version="1.0" encoding="UTF-8"?><Response></Response>"#)
    }

    fn missing_for_receipts(&self) -> Vec<&'static str> {
        self.callbacks.missing_settings()
    }

    fn is_sms(&self) -> bool {
        self.medium == Medium::Sms
    }

    fn has_address_for_number(&self) -> bool {
        false
    }

    fn is_authentic(&self, _first_key: &SecretString, webhook: &Webhook<'_>) -> bool {
        self.callbacks.is_authentic(webhook)
    }

    fn way_to_file(&self, source: &str) -> Option<Way> {
        let url = Url::parse(source).ok()?;
        // Posts name Twilio's usual host, also to a session that reaches it by a region's or through a proxy.
        let below_account = url.path().split_once("/Messages/").filter(|_| url.domain() == Some("api.twilio.com"));
        match below_account {
            Some((_, rest)) => self.basics.url(&format!("Messages/{rest}")).map(Way::Address),
            None => Some(Way::Address(url)),
        }
    }

    fn media_host(&self, host: &str) -> Option<MediaHost> {
        storage_host(host, &["twiliocdn.com"])
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        callbacks::read(self.medium, webhook)
    }
}

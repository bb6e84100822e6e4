//! Twilio's Messages API. Each message has a status callback address that holds its outbox id.

mod callbacks;
mod encode;

use std::time::Duration;

use reqwest::{Client, RequestBuilder, Url};
use serde_json::Value;

use self::{callbacks::Callbacks, encode::ContentTemplate};
use super::{
    Access, Class, Draft, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook,
    access::Pair,
    draft::set,
    http::{endpoint, integer},
    sender_number,
};
use crate::{
    input::table::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "twilio",
    // Within Meta's 80 a second, past which Twilio queues for hours.
    default_limits: &[Limit { count: 70, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    configure,
};

struct Twilio {
    messages_url: Url,
    from: Option<String>,
    messaging_service_sid: Option<String>,
    templates: Vec<ContentTemplate>,
    access: Access,
    callbacks: Callbacks,
}

fn configure(settings: &mut Settings, webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://api.twilio.com".into());
    let account_sid = settings.id("account_sid")?;
    let messages_url = endpoint(settings, &base_url, &format!("/2010-04-01/Accounts/{account_sid}/Messages.json"))?;
    let (from, messaging_service_sid) = (sender_number(settings)?, settings.text("messaging_service_sid")?);
    if from.is_none() && messaging_service_sid.is_none() {
        return Err(settings.error("from", "is required, unless messaging_service_sid is set"));
    }
    let auth_token = settings.secret("auth_token")?.or(settings.secret("token")?);
    let pair = match (Pair::read(settings, "api_key_sid", "api_key_secret")?, auth_token.clone()) {
        (Some(api_key), _) => api_key,
        (None, Some(secret)) => Pair { name: account_sid, secret },
        (None, None) => return Err(settings.missing("auth_token")),
    };
    let keys = auth_token.into_iter().chain(settings.secret("webhook_secret")?).collect();
    let callbacks = Callbacks::new(webhook_url, keys).map_err(|problem| settings.error("provider", problem))?;
    let templates = settings.tables("templates")?.unwrap_or_default();
    let templates = templates.into_iter().map(ContentTemplate::read).collect::<Result<_, _>>()?;
    Ok(Box::new(Twilio {
        messages_url,
        from,
        messaging_service_sid,
        templates,
        access: Access::Basic(pair),
        callbacks,
    }))
}

impl Provider for Twilio {
    fn access(&self) -> &Access {
        &self.access
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        let mut form = body.translate(|message| encode::form(message, &self.templates))?;
        set(&mut form, "From", self.from.as_ref().map(|number| format!("whatsapp:{number}")));
        set(&mut form, "MessagingServiceSid", self.messaging_service_sid.as_deref());
        set(&mut form, "StatusCallback", self.callbacks.address(stamp));
        Ok(form.into())
    }

    fn send_request(&self, client: &Client, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        client.post(self.messages_url.clone()).form(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        if let Some(id) = reply.id("/sid") {
            return Outcome::Accepted(Some(id));
        }
        let code = &reply.json["code"];
        let class = match (integer(code).and_then(class_of), reply.status) {
            (_, 429) => Class::Throttled,
            (Some(class), 400..=499) => class,
            (_, status) => Class::of_status(status),
        };
        reply.fault(class, code, &[&reply.json["message"]]).into()
    }

    fn missing_for_receipts(&self) -> Vec<&'static str> {
        self.callbacks.missing_settings()
    }

    fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        self.callbacks.is_authentic(webhook)
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        callbacks::read(webhook)
    }
}

#[rustfmt::skip]
fn class_of(code: i64) -> Option<Class> {
    Some(match code {
        20429 | 21611 | 30001 | 63017 | 63018 | 63038 => Class::Throttled,
        20003 | 20005 | 20404 | 21212 | 21606 | 21609 | 30002 | 63001 | 63002 | 63007 | 63008 | 63020 => Class::Blocked,
        21211 | 21602 | 21610 | 21617 | 21620 | 21654..=21656 | 21910 | 63003 | 63005 | 63013 | 63015 | 63016 | 63019
        | 63021 | 63024 | 63027 | 63028 | 63032..=63034 | 63041 => Class::Refused,
        20500 | 20503 | 30008 | 63009 | 63010 | 63012 => Class::Ambiguous,
        _ => return None,
    })
}

//! Chirp. It echoes nothing of ours, so its receipts cannot settle a call whose reply was lost.

mod encode;

use std::time::Duration;

use reqwest::{Client, RequestBuilder, Url, multipart::Form};
use secrecy::SecretString;
use serde_json::Value;

use super::{
    Access, Class, Draft, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload, Webhook,
    http::{endpoint, integer, join_words, scalar},
    sender_number,
    webhook::{receipt_or_notice, unset},
};
use crate::{
    input::table::{ConfigError, Settings},
    message::{Body, Delivery, Receipt, Rejection},
};

pub const KIND: Kind = Kind {
    name: "chirp",
    // Chirp gives no figure for WhatsApp; this fits the 100 a minute that it allows for SMS.
    default_limits: &[Limit { count: 90, per: Duration::from_secs(60), burst: 10 }],
    repeats_safely: false,
    configure,
};

struct Chirp {
    messages_url: Url,
    media_url: Url,
    from: String,
    access: Access,
    webhook_secret: Option<SecretString>,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://api.buildwithchirp.com".into());
    Ok(Box::new(Chirp {
        messages_url: endpoint(settings, &base_url, "/v1/whatsapp/messages")?,
        media_url: endpoint(settings, &base_url, "/v1/media")?,
        from: sender_number(settings)?.ok_or_else(|| settings.missing("from"))?,
        access: Access::token(settings)?,
        webhook_secret: settings.secret("webhook_secret")?,
    }))
}

impl Provider for Chirp {
    fn access(&self) -> &Access {
        &self.access
    }

    fn encode(&self, body: Body, _stamp: Stamp) -> Result<Draft, Rejection> {
        body.translate(|message| encode::request(message, &self.from))
    }

    fn send_request(&self, client: &Client, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        client.post(self.messages_url.clone()).json(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        if let Some(id) = reply.id("/id") {
            return Outcome::Accepted(Some(id));
        }
        let error = &reply.json["error"];
        let code = if error["code"].is_null() { &error["provider"]["code"] } else { &error["code"] };
        reply.fault(class(reply.status, error), code, &words(error)).into()
    }

    fn upload_request(&self, client: &Client, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        let form = Form::new().part("file", upload.into_part().ok()?);
        Some((client.post(self.media_url.clone()).multipart(form), "/id"))
    }

    fn missing_for_receipts(&self) -> Vec<&'static str> {
        unset([("webhook_secret", self.webhook_secret.is_some())])
    }

    fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        self.webhook_secret.as_ref().is_some_and(|secret| webhook.shows(secret))
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let post = webhook.json();
        let identified = message_id(&post).is_some();
        receipt_or_notice(receipt(&post), post, identified)
    }
}

fn class(status: u16, error: &Value) -> Class {
    match (error["code"].as_str().unwrap_or_default(), integer(&error["provider"]["code"]), status) {
        (_, Some(131056), _) => Class::PairLimited,
        ("rate_limit_exceeded" | "whatsapp_rate_limited", ..) | (.., 429) => Class::Throttled,
        // Only the recipient's country is barred.
        ("account_restricted", Some(130497), _) => Class::Refused,
        (
            "account_restricted"
            | "display_name_not_approved"
            | "phone_number_not_assigned"
            | "whatsapp_not_configured",
            ..,
        )
        | (_, Some(131005), _)
        | (.., 401) => Class::Blocked,
        ("meta_api_unavailable", Some(2 | 131016), _) => Class::Unavailable,
        ("meta_api_unavailable" | "meta_api_error", ..) | (.., 424) => Class::Ambiguous,
        ("", _, 403) => Class::Blocked,
        (.., 403 | 404) if error.is_object() => Class::Refused,
        _ => Class::of_status(status),
    }
}

/// A 429's `error` can be the words themselves.
fn words(error: &Value) -> [&Value; 3] {
    [error, &error["message"], &error["provider"]["message"]]
}

/// Chirp's pages show two layouts: the message's fields in `data`, or in `data.message`.
fn message_id(post: &Value) -> Option<String> {
    scalar(&post["data"]["message"]["id"]).or_else(|| scalar(&post["data"]["id"]))
}

fn receipt(post: &Value) -> Option<Receipt> {
    let delivery = Delivery::parse(post["event"].as_str()?.strip_prefix("messages.whatsapp.")?)?;
    let data = &post["data"];
    let error = if data["error"].is_null() { &data["message"]["error"] } else { &data["error"] };
    let code = scalar(&error["code"]).or_else(|| scalar(&error["provider"]["code"]));
    Some(Receipt::new(&message_id(post)?, delivery, post.clone()).because(code, &join_words(&words(error))))
}

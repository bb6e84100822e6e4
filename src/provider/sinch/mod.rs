//! Sinch's standalone WhatsApp API, which is retired. Each message has a callback address that holds its outbox id.

mod encode;

use std::time::Duration;

use futures_util::future::BoxFuture;
use secrecy::SecretString;
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    Access, Basics, Class, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook, cloud,
    codes::{Row, Table, cure, meaning, row},
    draft::set,
    files::{MediaHost, storage_host},
    http::{endpoint, join_words, scalar},
    inbound::{Envelope, Said, file_kind, first},
    live::Inspection,
    webhook::{from_sender, items, sign, signed, split_statuses, time},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Delivery, Notice, Receipt, Rejection, Signal},
};

pub const KIND: Kind = Kind {
    name: "sinch",
    form: Form { title: "Sinch WhatsApp API", required: "bot_id token", optional: "webhook_secret base_url" },
    // Sinch gives no figure for sends; it allows its other calls 20 a second.
    default_limits: &[Limit { count: 15, per: Duration::from_secs(1), burst: 5 }],
    repeats_safely: false,
    codes: Table(&[STATES]),
    configure,
};

/// Sinch has no error codes, but a failure has a state.
const STATES: &[Row] = &[
    row("no_capability", Class::Refused, meaning::OUT_OF_REACH, cure::CHECK_NUMBER),
    row("no_opt_in", Class::Refused, "Sinch has no opt-in of this recipient.", "Register it with Sinch, then retry."),
    row("failed", Class::Refused, "WhatsApp refused the message.", "Retry once the cause that Sinch names is gone."),
];

const SIGNATURE: &str = "sinch-whatsapp-callback-signature";
const NONCE: &str = "sinch-whatsapp-callback-signature-nonce";
/// Keeps the proof in a callback address from passing as the signature of a body.
const PROOF_LABEL: &[u8] = b"callback address ";

struct Sinch {
    basics: Basics,
    webhook_url: Option<String>,
    /// Signing is an option of the bot. Without it, each callback address carries a proof of its own.
    signed_callbacks: bool,
}

fn configure(settings: &mut Settings, webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://us1.whatsapp.api.sinch.com".into());
    let bot_id = settings.id("bot_id")?;
    let path = format!("/whatsapp/v1/{bot_id}/messages");
    let basics = Basics {
        messages_url: endpoint(settings, &base_url, &path)?,
        sender: Some(bot_id),
        access: Access::token(settings)?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    let signed_callbacks = settings.flag("signed_callbacks")?.unwrap_or(true);
    Ok(Box::new(Sinch { basics, webhook_url: webhook_url.map(str::to_owned), signed_callbacks }))
}

impl Sinch {
    /// None without a secret: it would divert the receipts from the bot's own address, only to refuse them.
    fn callback(&self, stamp: Stamp) -> Option<String> {
        let (url, secret, id) =
            (self.webhook_url.as_ref()?, self.basics.webhook_secret.as_ref()?, stamp.outbox_id.to_string());
        if self.signed_callbacks {
            return Some(format!("{url}/{id}"));
        }
        Some(format!("{url}/{id}/{}", hex::encode(sign::<Sha256>(secret, &[PROOF_LABEL, id.as_bytes()])?)))
    }
}

impl Provider for Sinch {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        let mut request = body.translate(encode::request)?;
        set(&mut request, "callback", self.callback(stamp));
        Ok(request.into())
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        let (body, status) = (&reply.json, &reply.json["statuses"][0]);
        if reply.is_success() && delivery(status) == Some(Delivery::Failed) {
            let class = status["state"].as_str().and_then(|state| KIND.codes.class(state));
            return reply
                .fault(class.unwrap_or(Class::Unexplained), &status["state"], &[&status["state"], &status["details"]])
                .into();
        }
        if let Some(id) = reply.id("/statuses/0/message_id") {
            return Outcome::accepted(id);
        }
        let words = ["title", "message", "reason", "details"].map(|name| &body[name]);
        let class = match reply.status {
            // Only in Sinch's own words: a proxy's 503 may come after the message has left.
            503 if words.iter().any(|part| part.is_string()) => Class::Unavailable,
            402 => Class::Blocked,
            status => Class::of_status(status),
        };
        reply.fault(class, &Value::Null, &words).into()
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move { inspection.ok("token", "not checked, since this provider has no read to try it with") })
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        let parts = [webhook.body, b".", webhook.header(NONCE).unwrap_or_default().as_bytes()];
        // Sinch does not say how the signature is written.
        let mut signatures = [webhook.base64_header(SIGNATURE), webhook.hex_header(SIGNATURE)].into_iter().flatten();
        let has_proof = |(id, proof): (&str, &str)| {
            hex::decode(proof).is_ok_and(|proof| signed::<Sha256>(secret, &[PROOF_LABEL, id.as_bytes()], &proof))
        };
        signatures.any(|signature| signed::<Sha256>(secret, &parts, &signature))
            || webhook.subpath().split_once('/').is_some_and(has_proof)
            || webhook.shows(secret)
    }

    fn media_host(&self, host: &str) -> Option<MediaHost> {
        storage_host(host, &["sinch.com"])
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let (post, outbox_id) = (webhook.json(), webhook.subpath().split('/').next());
        let identified = post["notifications"][0]["message_id"].is_string();
        let bot_id = scalar(&post["notifications"][0]["to"]);
        let replies: Vec<_> = items(&post["notifications"]).iter().filter_map(|one| reply(one, &post)).collect();
        let posted = split_statuses(Notice::new(post, identified).with(replies), &["type"], |status| {
            let raw = json!({"type": "whatsapp", "statuses": [status]});
            let receipt = Receipt::new(&scalar(&status["message_id"])?, delivery(status)?, raw).echoing(outbox_id);
            let receipt = receipt.about(&[&status["recipient"]]);
            Some(receipt.because(scalar(&status["state"]), &join_words(&[&status["details"]])))
        });
        from_sender(bot_id, posted)
    }
}

fn reply(notification: &Value, post: &Value) -> Option<Signal> {
    let (names, contact) = cloud::with_contact(&[&notification["from"]], post);
    let envelope = Envelope {
        raw: notification,
        id: scalar(&notification["message_id"]),
        names: &names,
        name: &contact["profile"]["name"],
        group: notification["in_group"].as_str(),
        quotes: scalar(&notification["replying_to"]["message_id"]),
        at: time(&notification["timestamp"]),
    };
    envelope.holding(said(&notification["message"]))
}

fn said(message: &Value) -> Option<Said> {
    match message["type"].as_str().unwrap_or("text") {
        "text" => Said::text(first(&[&message["body"], &message["text"]])),
        "button" => Said::tap(&message["payload"], &message["text"]),
        "interactive" => Said::tap(&message["message"]["id"], &message["message"]["title"]),
        "location" => {
            let degrees = [["latitude", "lat"], ["longitude", "lng"]];
            let degrees = degrees.map(|[long, short]| first(&[&message[long], &message[short]]));
            Said::place(degrees, &message["name"], &message["address"])
        }
        kind => file_kind(kind).map(|_| {
            Said::file(kind, scalar(&message["url"]), &message["mime_type"], &message["filename"], &message["caption"])
        }),
    }
}

fn delivery(status: &Value) -> Option<Delivery> {
    match status["state"].as_str().unwrap_or_default() {
        "no_opt_in" | "no_capability" => Some(Delivery::Failed),
        _ if status["status"] == "failure" => Some(Delivery::Failed),
        // Proof enough that Sinch has the message, which is what settles a call in doubt.
        "queued" | "dispatched" => Some(Delivery::Sent),
        other => Delivery::parse(other),
    }
}

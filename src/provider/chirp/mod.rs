//! Chirp. It echoes nothing of ours, so its receipts cannot settle a call whose reply was lost.

mod encode;
mod errors;

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, multipart};
use secrecy::SecretString;
use serde_json::Value;

use self::errors::{class, deciding_code, words};
use super::{
    Access, Basics, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload, Webhook,
    files::{MediaHost, Way, plain_id, storage_host},
    http::{self, endpoint, join_words, scalar},
    inbound::{Envelope, Said, file_kind, first},
    live::{Inspection, Subscriptions},
    sender_number,
    webhook::{from_sender, own_number, receipts_or, time},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Delivery, Notice, Receipt, Rejection, Signal},
};

pub const KIND: Kind = Kind {
    name: "chirp",
    form: Form { title: "Chirp", required: "from token", optional: "webhook_secret base_url" },
    // Chirp gives no figure for WhatsApp; this fits the 100 a minute that it allows for SMS.
    default_limits: &[Limit { count: 90, per: Duration::from_secs(60), burst: 10 }],
    repeats_safely: false,
    codes: errors::TABLE,
    configure,
};

const RECEIVED: &str = "messages.whatsapp.received";
const SUBSCRIPTIONS: Subscriptions = Subscriptions {
    fields: ("url", "events"),
    receipts: &["messages.whatsapp.delivered", "messages.whatsapp.failed"],
    replies: &[RECEIVED],
};

struct Chirp {
    basics: Basics,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://api.buildwithchirp.com".into());
    let basics = Basics {
        messages_url: endpoint(settings, &base_url, "/v1/whatsapp/messages")?,
        sender: Some(sender_number(settings)?.ok_or_else(|| settings.missing("from"))?),
        access: Access::token(settings)?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    Ok(Box::new(Chirp { basics }))
}

impl Provider for Chirp {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, _stamp: Stamp) -> Result<Draft, Rejection> {
        body.translate(|message| encode::request(message, self.basics.sender.as_deref()))
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        if let Some(id) = reply.id("/id") {
            return Outcome::accepted(id);
        }
        let error = &reply.json["error"];
        let code = if error["code"].is_null() { &error["provider"]["code"] } else { &error["code"] };
        reply.fault(class(reply.status, error), code, &words(error)).into()
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        let form = multipart::Form::new().part("file", upload.into_part().ok()?);
        Some((http::post(&self.basics.url("../media")?).multipart(form), "/id"))
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            if let Some(list) = inspection.read_first("the webhooks", "../webhooks").await {
                inspection.subscriptions(&list, SUBSCRIPTIONS);
            }
        })
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        webhook.shows(secret)
    }

    fn way_to_file(&self, source: &str) -> Option<Way> {
        match plain_id(source) {
            Some(id) => self.basics.url(&format!("../media/{id}")).map(Way::LookUp),
            None => source.parse().ok().map(Way::Address),
        }
    }

    fn media_host(&self, host: &str) -> Option<MediaHost> {
        storage_host(host, &["buildwithchirp.com", "r2.cloudflarestorage.com"])
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let post = webhook.json();
        let (message, is_reply) = (message(&post), post["event"] == RECEIVED);
        let sender = message[if is_reply { "to" } else { "from" }].as_str().and_then(own_number);
        let reply = reply(&post).filter(|_| is_reply);
        let (receipt, identified) = (receipt(&post), message_id(&post).is_some());
        from_sender(sender, receipts_or(receipt, Notice::new(post, identified).with(reply)))
    }
}

/// Chirp's pages show two layouts: the message's fields in `data`, or in `data.message`.
fn message(post: &Value) -> &Value {
    if post["data"]["message"].is_object() { &post["data"]["message"] } else { &post["data"] }
}

fn message_id(post: &Value) -> Option<String> {
    scalar(&post["data"]["message"]["id"]).or_else(|| scalar(&post["data"]["id"]))
}

fn reply(post: &Value) -> Option<Signal> {
    let message = message(post);
    let envelope = Envelope {
        raw: post,
        id: message_id(post),
        names: &[&message["from"]],
        name: &message["profileName"],
        group: None,
        quotes: scalar(first(&[&message["replyTo"]["messageId"], &message["replyTo"], &message["context"]["id"]])),
        at: time(&post["timestamp"]),
    };
    envelope.holding(said(message))
}

/// Chirp does not document these in full. They are read as its sends write them, and as Meta does.
fn said(message: &Value) -> Option<Said> {
    let kind = message["type"].as_str().unwrap_or("text");
    let (content, words) = (&message[kind], first(&[&message["text"]["body"], &message["text"], &message["body"]]));
    let file = first(&[&message["media"][0], &message["media"], content]);
    match kind {
        "button" => Said::tap(&content["payload"], first(&[&content["text"], words])),
        "interactive" => {
            let chosen = first(&[&content["button_reply"], &content["list_reply"], content]);
            Said::tap(&chosen["id"], first(&[&chosen["title"], words]))
        }
        "reaction" => Said::reaction(scalar(&content["messageId"]), &content["emoji"]),
        "location" => Said::place([&content["latitude"], &content["longitude"]], &content["name"], &content["address"]),
        _ if file_kind(kind).is_some() || message["media"][0].is_object() => {
            let source = scalar(first(&[&file["mediaId"], &file["id"], &file["url"]]));
            Some(Said::file(kind, source, &file["mimeType"], &file["filename"], first(&[&file["caption"], words])))
        }
        _ => Said::text(words),
    }
}

fn receipt(post: &Value) -> Option<Receipt> {
    let delivery = Delivery::parse(post["event"].as_str()?.strip_prefix("messages.whatsapp.")?)?;
    let data = &post["data"];
    let error = if data["error"].is_null() { &data["message"]["error"] } else { &data["error"] };
    let receipt = Receipt::new(&message_id(post)?, delivery, post.clone()).about(&[&message(post)["to"]]);
    Some(receipt.because(deciding_code(error), &join_words(&words(error))))
}

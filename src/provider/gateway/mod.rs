//! quick-whatsapp-gateway, whose body format is our own. It alone takes an idempotency key.

mod encode;
mod replies;

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::RequestBuilder;
use secrecy::SecretString;
use serde_json::Value;
use sha2::Sha512;

use super::{
    Access, Basics, Draft, Expiry, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook,
    http::{self, endpoint, scalar},
    inbound::{Envelope, Said, file_kind, first, is_broadcast},
    live::{Inspection, Subscriptions},
    webhook::{from_sender, items, receipts_or, signed, time},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Delivery, Notice, Receipt, Rejection, Signal},
};

pub const KIND: Kind = Kind {
    name: "gateway",
    form: Form { title: "Gateway", required: "base_url remote_session token", optional: "webhook_secret" },
    // Count and burst together fit the gateway's fixed windows of 20 a minute and 200 an hour.
    default_limits: &[
        Limit { count: 15, per: Duration::from_secs(60), burst: 5 },
        Limit { count: 150, per: Duration::from_secs(3600), burst: 50 },
    ],
    repeats_safely: true,
    codes: replies::TABLE,
    configure,
};

const REPLIES: &[&str] = &["message", "message.interactive_reply"];
const SUBSCRIPTIONS: Subscriptions =
    Subscriptions { fields: ("url", "events"), receipts: &["message.status"], replies: REPLIES };

struct Gateway {
    basics: Basics,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.ok_or_else(|| settings.missing("base_url"))?;
    let remote_session = settings.id("remote_session")?;
    let path = format!("/api/v1/sessions/{remote_session}/messages");
    let basics = Basics {
        messages_url: endpoint(settings, base_url.trim_end_matches("/api/v1"), &path)?,
        sender: Some(remote_session),
        access: Access::token(settings)?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    Ok(Box::new(Gateway { basics }))
}

impl Provider for Gateway {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, _stamp: Stamp) -> Result<Draft, Rejection> {
        body.translate(encode::request).map(Draft::from)
    }

    fn send_request(&self, payload: &Value, stamp: Stamp) -> RequestBuilder {
        // Under a key that it has closed, the gateway would only replay its verdict.
        let key = match stamp.round {
            0 => stamp.outbox_id.to_string(),
            round => format!("{}-{round}", stamp.outbox_id),
        };
        http::post(&self.basics.messages_url).header("idempotency-key", key).json(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        replies::classify(reply)
    }

    fn expiry_field(&self, expiry: Expiry) -> Option<(&'static str, Value)> {
        Some(("expiresAt", expiry.at.timestamp_millis().into()))
    }

    fn may_lack_expiry(&self, reply: &Reply) -> bool {
        replies::may_lack_expiry(reply)
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            // The one read that `send` allows. No message has this key, so a 404 is the good answer.
            let look_up = format!("outbox/by-idempotency?key={}", uuid::Uuid::now_v7());
            let Some(reply) = inspection.ask(&look_up).await else { return };
            match (reply.status, reply.json["error"]["code"].as_str()) {
                (404, Some("not_found")) => inspection.accepted(),
                (403, _) => inspection.error("token", "the token may not send", "use a key with `send`"),
                _ => drop(inspection.content("token", "the session's outbox", reply)),
            }
            if let Some(list) = inspection.read("webhook", "the webhooks", "../../webhooks").await {
                inspection.subscriptions(&list, SUBSCRIPTIONS);
            }
        })
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        let signature = webhook.hex_header("x-webhook-hmac");
        signature.is_some_and(|signature| signed::<Sha512>(secret, &[webhook.body], &signature))
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let event = webhook.json();
        let (sender, reply, identified) = (scalar(&event["session"]), reply(&event), event["id"].is_string());
        let receipts = receipts(&event).unwrap_or_default();
        let is_echo = event["payload"]["fromMe"] == true;
        from_sender(sender, receipts_or(receipts, Notice::new(event, identified).with(reply).echo_if(is_echo)))
    }
}

fn reply(event: &Value) -> Option<Signal> {
    let (kind, message) = (event["event"].as_str()?, &event["payload"]);
    let chat = message["chatJid"].as_str()?;
    let is_from_customer = REPLIES.contains(&kind) || matches!(kind, "message.reaction" | "poll.vote");
    if !is_from_customer || message["fromMe"] == true || is_broadcast(chat) {
        return None;
    }
    let envelope = Envelope {
        raw: event,
        id: scalar(first(&[&message["waMessageId"], &event["id"]])),
        names: &[&message["chatJid"], &message["senderJid"], &message["senderLid"]],
        name: &message["pushName"],
        group: chat.strip_suffix("@g.us"),
        quotes: scalar(first(&[&message["quotedMessageId"], &message["targetId"]])),
        at: time(&message["timestamp"]).or_else(|| time(&event["timestamp"])),
    };
    envelope.holding(said(kind, message))
}

fn said(event: &str, message: &Value) -> Option<Said> {
    let (chosen, place, file) = (&message["interactiveReply"], &message["location"], &message["media"]);
    let kind = message["type"].as_str().unwrap_or_default();
    if event == "message.reaction" {
        Said::reaction(scalar(&message["targetId"]), &message["reaction"])
    } else if chosen.is_object() {
        Said::tap(&chosen["id"], first(&[&chosen["title"], &message["body"]]))
    } else if place.is_object() {
        Said::place([&place["latitude"], &place["longitude"]], &place["name"], &place["address"])
    } else if message["hasMedia"] == true || file_kind(kind).is_some() {
        Some(Said::file(kind, scalar(&file["url"]), &file["mimetype"], &file["filename"], &message["body"]))
    } else {
        Said::text(&message["body"]).filter(|_| !matches!(kind, "poll" | "contact"))
    }
}

fn receipts(event: &Value) -> Option<Vec<Receipt>> {
    let payload = &event["payload"];
    match event["event"].as_str()? {
        "message.from_me" => Some(vec![Receipt::new(&scalar(&payload["waMessageId"])?, Delivery::Sent, event.clone())]),
        "message.status" => {
            let delivery = Delivery::parse(payload["status"].as_str()?)?;
            // Each receipt keeps the event with its own id alone, or a long list would be stored once for each.
            let mut single = event.clone();
            let ids = single["payload"].get_mut("messageIds")?.take();
            let receipt = |id: &Value| {
                single["payload"]["messageIds"] = vec![id.clone()].into();
                Some(Receipt::new(&scalar(id)?, delivery, single.clone()).about(&[&payload["chatJid"]]))
            };
            Some(items(&ids).iter().filter_map(receipt).collect())
        }
        _ => None,
    }
}

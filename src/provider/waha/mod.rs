//! WAHA, with any of its engines. It echoes nothing of ours, so a call whose reply is lost stays in doubt.

mod encode;
mod errors;
mod ids;
mod posts;

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, Url};
use secrecy::SecretString;
use serde_json::{Value, json};
use sha2::Sha512;

use super::{
    Access, Basics, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook,
    files::Way,
    http::{self, endpoint, segment},
    live::{Inspection, Subscriptions},
    remote_name, sender_at,
    webhook::{from_sender, items, signed},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "waha",
    form: Form { title: "WAHA", required: "base_url remote_session token", optional: "webhook_secret" },
    // It has no limit of its own, and WhatsApp bans a linked device that sends much faster than a person.
    default_limits: &[Limit { count: 15, per: Duration::from_secs(60), burst: 5 }],
    repeats_safely: false,
    codes: errors::TABLE,
    configure,
};

const SUBSCRIPTIONS: Subscriptions =
    Subscriptions { fields: ("url", "events"), receipts: &["message.ack"], replies: &["message"] };

struct Waha {
    /// Its address is that of `/api/`, since each type of message has a route of its own.
    basics: Basics,
    session: String,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.ok_or_else(|| settings.missing("base_url"))?;
    let api = endpoint(
        settings,
        base_url.strip_suffix("/api").filter(|rest| !rest.ends_with('/')).unwrap_or(&base_url),
        "/api/",
    )?;
    let session = remote_name(settings, "remote_session")?;
    let basics = Basics {
        sender: Some(sender_at(&KIND, &api, &session)),
        messages_url: api,
        access: Access::key(settings, "x-api-key")?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    Ok(Box::new(Waha { basics, session }))
}

impl Waha {
    async fn check(&self, inspection: &mut Inspection<'_>) {
        let Some(reply) = inspection.ask(&format!("sessions/{}", segment(&self.session))).await else { return };
        if matches!(reply.status, 404 | 422) {
            return inspection.error("provider", "WAHA has no such session", "check base_url and remote_session");
        }
        let Some(read) = inspection.content("token", "the session", reply) else { return };
        inspection.accepted();
        match read["status"].as_str().unwrap_or("unknown") {
            "WORKING" => inspection.ok("number", "the session is connected"),
            status => {
                inspection.error("number", format_args!("the session's status is {status}"), "start or link it in WAHA")
            }
        }
        let webhooks = items(&read["config"]["webhooks"]);
        if webhooks.is_empty() {
            let problem = "the session has no webhook, so receipts arrive only if WHATSAPP_HOOK_URL leads here";
            return inspection.warning("webhook", problem, "add one for message.ack and message, with an hmac key");
        }
        // `message.any` has all that `message` has.
        let plain = |event: &Value| if event == "message.any" { "message".into() } else { event.clone() };
        let webhook = |given: &Value| json!({"url": given["url"], "events": items(&given["events"]).iter().map(plain).collect::<Value>()});
        inspection.subscriptions(&webhooks.iter().map(webhook).collect(), SUBSCRIPTIONS);
    }

    /// Makes WAHA download the file of this message again. It needs the engine's store.
    fn look_up(&self, id: &str) -> Option<Way> {
        let (session, chat) = (segment(&self.session), segment(ids::chat(id).filter(|chat| chat.contains('@'))?));
        self.basics.url(&format!("{session}/chats/{chat}/messages/{}?downloadMedia=true", segment(id))).map(Way::LookUp)
    }
}

impl Provider for Waha {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, _stamp: Stamp) -> Result<Draft, Rejection> {
        let (route, mut request) = body.translate(encode::request)?;
        request["session"] = self.session.as_str().into();
        Ok(Draft { gets_id: route != encode::REACTION, ..Draft::routed(route, request) })
    }

    fn send_request(&self, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        let (route, request) = Draft::route_of(payload);
        let url = self.basics.url(route).unwrap_or_else(|| self.basics.messages_url.clone());
        if route == encode::REACTION { http::put(&url) } else { http::post(&url) }.json(request)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        if reply.is_success() { Outcome::Accepted(ids::acceptance(&reply.json)) } else { errors::fault(reply).into() }
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(self.check(inspection))
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        let signature = webhook.hex_header("x-webhook-hmac");
        signature.is_some_and(|signature| signed::<Sha512>(secret, &[webhook.body], &signature))
    }

    fn posts_for_whole_server(&self) -> bool {
        true
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let event = webhook.json();
        let sender = event["session"].as_str().map(|name| sender_at(&KIND, &self.basics.messages_url, name));
        from_sender(sender, posts::read(event))
    }

    /// The source is the message's id and, after a space, the file's address if WAHA had downloaded it.
    fn way_to_file(&self, source: &str) -> Option<Way> {
        match source.split_once(' ') {
            Some((_, url)) => Some(Way::Address(self.reroute_file(url.parse().ok()?))),
            None => self.look_up(source),
        }
    }

    /// By default it deletes a file after three minutes.
    fn second_way_to_file(&self, source: &str) -> Option<Way> {
        self.look_up(source.split_once(' ')?.0)
    }

    /// It calls itself `localhost:3000` unless it is told better.
    fn reroute_file(&self, url: Url) -> Url {
        let own = url.path().split_once("/api/files/").and_then(|(_, file)| self.basics.url(&format!("files/{file}")));
        own.unwrap_or(url)
    }
}

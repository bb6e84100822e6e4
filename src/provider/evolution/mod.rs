//! Evolution API v2, with a Baileys instance. It echoes nothing of ours, so a call whose reply is lost stays in doubt.

mod encode;
mod errors;
mod posts;

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, Url};
use secrecy::SecretString;
use serde_json::{Value, json};

use super::{
    Acceptance, Access, Basics, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook,
    files::Way,
    http::{self, endpoint, segment},
    live::{Inspection, Subscriptions},
    remote_name, sender_at,
    webhook::{from_sender, items},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Rejection, chat_jids},
};

pub const KIND: Kind = Kind {
    name: "evolution",
    form: Form { title: "Evolution API", required: "base_url instance token", optional: "webhook_secret" },
    // It has no limit of its own, and WhatsApp bans a linked device that sends much faster than a person.
    default_limits: &[Limit { count: 15, per: Duration::from_secs(60), burst: 5 }],
    repeats_safely: false,
    codes: errors::TABLE,
    configure,
};

const SUBSCRIPTIONS: Subscriptions =
    Subscriptions { fields: ("url", "events"), receipts: &["MESSAGES_UPDATE"], replies: &["MESSAGES_UPSERT"] };

struct Evolution {
    /// Its address is the server's root, since each type of message has a route of its own.
    basics: Basics,
    instance: String,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.ok_or_else(|| settings.missing("base_url"))?;
    // People copy the address of its web page.
    let root = endpoint(settings, base_url.trim_end_matches("/manager"), "/")?;
    let instance = remote_name(settings, "instance")?;
    let basics = Basics {
        sender: Some(sender_at(&KIND, &root, &instance)),
        messages_url: root,
        access: Access::key(settings, "apikey")?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    Ok(Box::new(Evolution { basics, instance }))
}

impl Evolution {
    fn path(&self, route: &str) -> String {
        format!("{route}/{}", segment(&self.instance))
    }

    fn url(&self, route: &str) -> Option<Url> {
        self.basics.url(&self.path(route))
    }

    async fn check(&self, inspection: &mut Inspection<'_>) {
        let Some(reply) = inspection.ask(&self.path("instance/connectionState")).await else { return };
        if let Some(fault) = inspection.fault_in(&reply).filter(|_| matches!(reply.status, 404 | 503)) {
            return inspection.error(
                "provider",
                fault.words,
                "check base_url, and that `instance` is its name, not its id",
            );
        }
        let Some(read) = inspection.content("token", "the instance's state", reply) else { return };
        inspection.accepted();
        match read["instance"]["state"].as_str().unwrap_or("not loaded") {
            "open" => inspection.ok("number", "the instance is connected"),
            state => {
                inspection.error("number", format_args!("the instance's state is: {state}"), "connect it in Evolution")
            }
        }
        let Some(reply) = inspection.ask(&self.path("webhook/find")).await else { return };
        if !reply.is_success() {
            return drop(inspection.content("webhook", "the webhook", reply));
        }
        // It is null if none is set, and one without events gets them all.
        let given = &reply.json;
        let events = Some(&given["events"]).filter(|events| !items(events).is_empty());
        let webhook = json!({"url": given["url"], "active": given["enabled"], "events": events});
        inspection.subscriptions(&webhook, SUBSCRIPTIONS);
    }
}

impl Provider for Evolution {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, _stamp: Stamp) -> Result<Draft, Rejection> {
        body.translate(encode::request).map(|(route, request)| Draft::routed(route, request))
    }

    fn send_request(&self, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        let (route, request) = Draft::route_of(payload);
        http::post(self.url(&format!("message/{route}")).as_ref().unwrap_or(&self.basics.messages_url)).json(request)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        let Some(id) = reply.id("/key/id") else { return errors::fault(reply).into() };
        let key = &reply.json["key"];
        let names = chat_jids(&[&key["remoteJid"], &key["remoteJidAlt"]]);
        Outcome::Accepted(Some(Acceptance { names, ..id.into() }))
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(self.check(inspection))
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        posts::is_authentic(secret, webhook)
    }

    fn posts_for_whole_server(&self) -> bool {
        true
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let post = webhook.json();
        let sender = post["instance"].as_str().map(|name| sender_at(&KIND, &self.basics.messages_url, name));
        from_sender(sender, posts::read(post))
    }

    /// The address in a post leads to an encrypted file, so the source is the message's id.
    fn way_to_file(&self, source: &str) -> Option<Way> {
        Some(Way::Encoded(self.url("chat/getBase64FromMediaMessage")?, json!({"message": {"key": {"id": source}}})))
    }
}

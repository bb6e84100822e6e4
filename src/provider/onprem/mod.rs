//! The WhatsApp On-Premises API, which Meta has retired, and Turn.io, which keeps its format.

mod codes;

use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, header::CONTENT_TYPE};
use secrecy::SecretString;
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    Access, Basics, Class, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload, Webhook,
    access::Scheme,
    cloud,
    draft::set,
    files::{Way, plain_id},
    fingerprint,
    http::{self, endpoint},
    live::{Inspection, objects_with},
    webhook::{from_sender, mark, signed, split_statuses},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Content, Message, Notice, Rejection, limits},
};

pub const KIND: Kind = Kind {
    name: "onprem",
    form: Form { title: "On-Premises API", required: "base_url username password", optional: "webhook_secret" },
    // Turn.io allows 60 a minute, and past that may hold a call open until it ends in doubt.
    default_limits: &[Limit { count: 50, per: Duration::from_secs(60), burst: 10 }],
    repeats_safely: false,
    codes: codes::TABLE,
    configure,
};

const LOGIN: Scheme = Scheme {
    settings: ("username", "password"),
    body: |request| request.json(&json!({})),
    token: "/users/0/token",
    words: &["/errors/0/title", "/errors/0/details"],
    lifetime: |reply| {
        let expiry: DateTime<Utc> = reply["users"][0]["expires_after"].as_str()?.parse().ok()?;
        (expiry - Utc::now()).to_std().ok()
    },
};

struct OnPrem {
    basics: Basics,
    namespace: Option<String>,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.ok_or_else(|| settings.missing("base_url"))?;
    let url = |path| endpoint(settings, base_url.trim_end_matches("/v1"), path);
    let (messages_url, login_url) = (url("/v1/messages")?, url("/v1/users/login")?);
    let access = Access::login_or_token(settings, &LOGIN, login_url)?;
    let webhook_secret = settings.secret("webhook_secret")?;
    // Its posts name no number. A server has only one; Turn.io has many, each with a secret of its own.
    let sender = match messages_url.domain().is_some_and(|host| host.ends_with(".turn.io")) {
        true => webhook_secret.as_ref().and_then(|secret| mark(secret, &KIND)).map(|mark| mark.to_string()),
        false => Some(fingerprint(&KIND, &messages_url)),
    };
    let basics = Basics { messages_url, access, sender, webhook_secret };
    Ok(Box::new(OnPrem { basics, namespace: settings.text("namespace")? }))
}

impl OnPrem {
    fn request(&self, mut message: Message) -> Result<Draft, Rejection> {
        let to = message.phone()?;
        message.refuse_reply()?;
        limits::business_platform(&message.content)?;
        let mut preview = None;
        match &mut message.content {
            Content::Reaction(_) => return Err(message.content.not_implemented()),
            Content::Text { preview_url, .. } => preview = preview_url.take(),
            Content::Template(template) => {
                if template["namespace"].is_null() {
                    set(template, "namespace", self.namespace.as_deref());
                }
                if let Some(language) = template.get_mut("language").and_then(Value::as_object_mut) {
                    language.entry("policy").or_insert("deterministic".into());
                }
            }
            _ => {}
        }
        let mut draft = cloud::content(message.content)?;
        draft.payload["recipient_type"] = "individual".into();
        draft.payload["to"] = to.into();
        set(&mut draft.payload, "preview_url", preview);
        Ok(draft)
    }
}

impl Provider for OnPrem {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, _stamp: Stamp) -> Result<Draft, Rejection> {
        body.translate(|message| self.request(message))
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        if let Some(acceptance) = cloud::acceptance(reply) {
            return Outcome::Accepted(Some(acceptance));
        }
        // Turn.io relays the Cloud API's errors in their own envelope.
        let error = reply.json.pointer("/errors/0").unwrap_or(&reply.json["error"]);
        let otherwise = if reply.status == 402 { Class::Blocked } else { Class::of_status(reply.status) };
        let class = Class::of_reply(reply.status, cloud::class_in(codes::TABLE, reply.status, error), otherwise);
        reply.fault(class, &error["code"], &cloud::error_words(error)).into()
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        let request = http::post(&self.basics.url("media")?).header(CONTENT_TYPE, upload.mimetype).body(upload.bytes);
        Some((request, "/media/0/id"))
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let read = inspection.read_first("the server's health", "health").await.unwrap_or_default();
            let states = objects_with("gateway_status", &read);
            let states: Vec<_> = states.iter().filter_map(|node| node["gateway_status"].as_str()).collect();
            if !states.is_empty() && !states.contains(&"connected") {
                let problem = format!("the server's link to WhatsApp is {}", states.join(", "));
                inspection.error("number", problem, "register the number, or restart the server");
            }
            if let Some(read) = inspection.read("webhook", "the settings", "settings/application").await {
                let address = read["settings"]["application"]["webhooks"]["url"].as_str();
                inspection.webhooks(address.as_slice(), "in the application settings");
            }
        })
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        let signature = webhook.base64_header("x-turn-hook-signature").unwrap_or_default();
        signed::<Sha256>(secret, &[webhook.body], &signature) || webhook.shows(secret)
    }

    fn way_to_file(&self, source: &str) -> Option<Way> {
        self.basics.url(&format!("media/{}", plain_id(source)?)).map(Way::Address)
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let post = webhook.json();
        let (identified, replies) = (post["messages"][0]["id"].is_string(), cloud::replies(&post));
        let receipt = |status: &Value| cloud::receipt(status, json!({"statuses": [status]}));
        from_sender(None, split_statuses(Notice::new(post, identified).with(replies), &["contacts"], receipt))
    }
}

//! Sinch's Conversation API, kept to its WhatsApp channel.

mod encode;
mod errors;

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::Url;
use secrecy::SecretString;
use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    Access, Basics, Draft, Expiry, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Webhook,
    access::Scheme,
    file_types,
    files::{MediaHost, storage_host},
    http::{endpoint, integer, join_words, scalar},
    inbound::{Envelope, Said, first},
    live::{Inspection, Subscriptions},
    webhook::{from_sender, items, receipts_or, signed, time},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Delivery, Notice, Receipt, Rejection, Signal, limits},
};

pub const KIND: Kind = Kind {
    name: "sinch-conversation",
    form: Form {
        title: "Sinch Conversation",
        required: "project_id app_id key_id key_secret",
        optional: "webhook_secret base_url",
    },
    // The rate at which Sinch drains an app's queue; anything faster only waits there, out of our hands.
    default_limits: &[Limit { count: 20, per: Duration::from_secs(1), burst: 20 }],
    repeats_safely: false,
    codes: errors::TABLE,
    configure,
};

const OAUTH: Scheme = Scheme {
    settings: ("key_id", "key_secret"),
    body: |request| request.form(&[("grant_type", "client_credentials")]),
    token: "/access_token",
    words: &["/error", "/error_description"],
    lifetime: |reply| Some(Duration::from_secs(integer(&reply["expires_in"])?.try_into().ok()?)),
};

const SUBSCRIPTIONS: Subscriptions =
    Subscriptions { fields: ("target", "triggers"), receipts: &["MESSAGE_DELIVERY"], replies: &["MESSAGE_INBOUND"] };

struct Conversation {
    /// Its sender is the app's id.
    basics: Basics,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://us.conversation.api.sinch.com".into());
    let path = format!("/v1/projects/{}/messages:send", settings.id("project_id")?);
    let token_url = match settings.url("token_url")? {
        Some(url) => url,
        None => endpoint(settings, token_host(&base_url), "/oauth2/token")?,
    };
    let basics = Basics {
        messages_url: endpoint(settings, &base_url, &path)?,
        sender: Some(settings.id("app_id")?),
        access: Access::login_or_token(settings, &OAUTH, token_url)?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    Ok(Box::new(Conversation { basics }))
}

/// A session that is pointed away from Sinch, at a stand-in or a proxy, must not send its key to Sinch.
fn token_host(base_url: &str) -> &str {
    let is_sinch = Url::parse(base_url).is_ok_and(|url| url.domain().is_some_and(|host| host.ends_with(".sinch.com")));
    if is_sinch { "https://auth.sinch.com" } else { base_url }
}

impl Provider for Conversation {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        body.translate(|message| {
            let identity = json!({"channel": "WHATSAPP", "identity": message.phone_or_user_id("")?});
            message.refuse_reply()?;
            limits::business_platform(&message.content)?;
            Ok(Draft::from(json!({
                "app_id": self.basics.sender,
                "recipient": {"identified_by": {"channel_identities": [identity]}},
                "channel_priority_order": ["WHATSAPP"],
                "message": encode::content(message.content)?,
                "message_metadata": stamp.outbox_id.to_string(),
            })))
        })
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        match reply.id("/message_id") {
            Some(id) => Outcome::accepted(id),
            None => errors::fault(reply).into(),
        }
    }

    fn expiry_field(&self, expiry: Expiry) -> Option<(&'static str, Value)> {
        Some(("ttl", format!("{}s", expiry.time_left().as_secs().max(3)).into()))
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let app = self.basics.sender.as_deref().unwrap_or_default();
            let Some(read) = inspection.read_first("the app", &format!("apps/{app}")).await else { return };
            let channels = &read["channel_credentials"];
            if channels.is_array() && !items(channels).iter().any(|given| given["channel"] == "WHATSAPP") {
                inspection.error("number", "the app has no WhatsApp channel", "add one at Sinch");
            }
            if let Some(list) = inspection.read("webhook", "the webhooks", &format!("apps/{app}/webhooks")).await {
                inspection.subscriptions(&list, SUBSCRIPTIONS);
            }
        })
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        let header = |end| webhook.header(&format!("x-sinch-webhook-signature-{end}")).unwrap_or_default().as_bytes();
        let parts = [webhook.body, b".", header("nonce"), b".", header("timestamp")];
        let signature = webhook.base64_header("x-sinch-webhook-signature");
        signature.is_some_and(|signature| signed::<Sha256>(secret, &parts, &signature))
    }

    fn media_host(&self, host: &str) -> Option<MediaHost> {
        storage_host(host, &["sinch.com"])
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let post = webhook.json();
        let identified = post["message"]["id"].is_string();
        let (app_id, reply) = (scalar(&post["app_id"]), reply(&post["message"]));
        from_sender(app_id, receipts_or(receipt(&post), Notice::new(post, identified).with(reply)))
    }
}

fn reply(message: &Value) -> Option<Signal> {
    let (from, content) = (&message["channel_identity"], &message["contact_message"]);
    // An app's webhook gets the replies on all its channels.
    if from["channel"].as_str().is_some_and(|channel| channel != "WHATSAPP") || message["direction"] == "TO_CONTACT" {
        return None;
    }
    let quoted = [&content["choice_response_message"]["message_id"], &content["reply_to"]["message_id"]];
    let envelope = Envelope {
        raw: message,
        id: scalar(&message["id"]),
        names: &[&from["identity"]],
        name: &Value::Null,
        group: None,
        quotes: scalar(first(&quoted)),
        at: time(&message["accept_time"]),
    };
    envelope.holding(said(content))
}

fn said(content: &Value) -> Option<Said> {
    let (chosen, place) = (&content["choice_response_message"], &content["location_message"]);
    let file = first(&[&content["media_message"], &content["media_card_message"]]);
    if chosen.is_object() {
        // A button that was sent without an id comes back as the message's id, an underscore and its title.
        let start = format!("{}_", chosen["message_id"].as_str().unwrap_or_default());
        let title = Value::from(chosen["postback_data"].as_str().and_then(|data| data.strip_prefix(&start)));
        Said::tap(&chosen["postback_data"], &title)
    } else if let Some(url) = scalar(&file["url"]) {
        // Sinch gives a file no type, so its address is all there is to go by.
        let mimetype = Value::from(file_types::name_in(&url).and_then(|name| file_types::type_of(&name)));
        Some(Said::file("", Some(url), &mimetype, &file["filename_override"], &file["caption"]))
    } else {
        let degrees = [&place["coordinates"]["latitude"], &place["coordinates"]["longitude"]];
        Said::place(degrees, &place["title"], &place["label"]).or_else(|| Said::text(&content["text_message"]["text"]))
    }
}

fn receipt(post: &Value) -> Option<Receipt> {
    let (report, reason) = (&post["message_delivery_report"], &post["message_delivery_report"]["reason"]);
    let delivery = match report["status"].as_str()? {
        "QUEUED_ON_CHANNEL" => Delivery::Sent,
        "DELIVERED" => Delivery::Delivered,
        "READ" => Delivery::Read,
        "FAILED" => Delivery::Failed,
        _ => return None,
    };
    let receipt = Receipt::new(&scalar(&report["message_id"])?, delivery, post.clone());
    let receipt = receipt.about(&[&report["channel_identity"]["identity"]]).echoing(report["metadata"].as_str());
    Some(receipt.because(errors::deciding_code(reason), &join_words(&[&reason["description"]])))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_goes_to_sinch_only_if_the_messages_do() {
        assert_eq!(token_host("https://eu.conversation.api.sinch.com"), "https://auth.sinch.com");
        for elsewhere in ["http://127.0.0.1:9000", "https://proxy.example/a.sinch.com", "https://notsinch.com"] {
            assert_eq!(token_host(elsewhere), elsewhere);
        }
    }
}

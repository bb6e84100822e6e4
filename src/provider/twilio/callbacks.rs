//! Twilio's status callbacks: forms, signed together with the address that they are posted to.

use reqwest::Url;
use secrecy::SecretString;
use serde_json::Value;
use sha1::Sha1;

use super::{KIND, Medium, sms};
use crate::{
    message::{Delivery, Notice, Receipt, Signal, json},
    provider::{
        Part, Stamp, Webhook,
        http::{join_words, scalar},
        inbound::{Envelope, Said, first},
        webhook::{from_sender, own_number, receipts_or, signed, unset},
    },
};

const OUTBOX_ID: &str = "outbox_id";

pub struct Callbacks {
    /// The session's public address, if it has one.
    url: Option<Url>,
    keys: Vec<SecretString>,
}

impl Callbacks {
    pub fn new(webhook_url: Option<&str>, keys: Vec<SecretString>) -> Result<Self, &'static str> {
        let url = webhook_url.and_then(|url| Url::parse(url).ok());
        if url.as_ref().and_then(Url::host_str).is_some_and(|host| host.contains('_')) {
            return Err("Twilio refuses every message while the host name in http.public_url has an underscore");
        }
        Ok(Self { url, keys })
    }

    pub fn missing_settings(&self) -> Vec<&'static str> {
        unset([("auth_token", !self.keys.is_empty()), ("http.public_url", self.url.is_some())])
    }

    pub fn address(&self, stamp: Stamp) -> Option<String> {
        let url = self.url.as_ref().filter(|_| !self.keys.is_empty())?;
        // The fragment asks for five retries on any failure. By default a 503 of ours would lose the receipt.
        Some(format!("{url}?{OUTBOX_ID}={}#rc=5&rp=all", stamp.outbox_id))
    }

    pub fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        let Some(signature) = webhook.base64_header("x-twilio-signature") else { return false };
        let mut fields: Vec<_> = form_urlencoded::parse(webhook.body).collect();
        fields.sort();
        fields.dedup();
        let fields: String = fields.iter().flat_map(|(name, value)| [name.as_ref(), value.as_ref()]).collect();
        self.signed_addresses(webhook).iter().any(|address| {
            self.keys.iter().any(|key| signed::<Sha1>(key, &[address.as_bytes(), fields.as_bytes()], &signature))
        })
    }

    /// The ways that Twilio may have written the address of this request.
    fn signed_addresses(&self, webhook: &Webhook<'_>) -> Vec<String> {
        let Some(url) = &self.url else {
            let host = webhook.header("host").unwrap_or_default();
            return ["https", "http"].map(|scheme| format!("{scheme}://{host}{}", webhook.path_and_query)).into();
        };
        let (scheme, host) = (url.scheme(), url.host_str().unwrap_or_default());
        let port = url.port_or_known_default().map(|port| format!(":{port}")).unwrap_or_default();
        ["", &port].map(|port| format!("{scheme}://{host}{port}{}{}", url.path(), webhook.tail())).into()
    }
}

pub(super) fn read(addressed: Medium, webhook: &Webhook<'_>) -> Vec<Part> {
    let mut post: Value = form_urlencoded::parse(webhook.body).collect();
    json::scrub(&mut post);
    let outbox_id = webhook.query(OUTBOX_ID);
    let receipt = receipt(&post).map(|receipt| receipt.echoing(outbox_id.as_deref()));
    let is_inbound = post["MessageStatus"].as_str().is_none_or(|status| status == "received");
    // The address of one message is its own session's, whichever number Twilio chose to send it from.
    let sender = post[if is_inbound { "To" } else { "From" }].as_str().filter(|_| outbox_id.is_none());
    let sender =
        sender.and_then(|written| if sms::is_short_code(written) { Some(written.into()) } else { own_number(written) });
    let medium = medium(&post).filter(|_| is_inbound).unwrap_or(addressed);
    let other_kind = (medium != addressed).then_some(match medium {
        Medium::WhatsApp => KIND.name,
        Medium::Sms => sms::KIND.name,
    });
    let signals = match medium {
        _ if !is_inbound => [None, None],
        Medium::WhatsApp => [reply(&post), None],
        Medium::Sms => [sms::preference(&post), reply(&post)],
    };
    let identified = post["MessageSid"].is_string();
    let notice = Notice::new(post, identified).with(signals.into_iter().flatten());
    let mut parts = from_sender(sender, receipts_or(receipt, notice));
    parts.iter_mut().for_each(|part| part.addressee.other_kind = other_kind);
    parts
}

/// One number may have both, and post them to one address.
fn medium(post: &Value) -> Option<Medium> {
    let address = first(&[&post["From"], &post["To"]]).as_str()?;
    Some(if address.starts_with("whatsapp:") { Medium::WhatsApp } else { Medium::Sms })
}

fn reply(post: &Value) -> Option<Signal> {
    let envelope = Envelope {
        raw: post,
        id: scalar(&post["MessageSid"]),
        names: &[&post["From"], &post["WaId"], &post["ExternalUserId"]],
        name: &post["ProfileName"],
        group: None,
        quotes: scalar(&post["OriginalRepliedMessageSid"]),
        at: None,
    };
    envelope.holding(said(post))
}

fn said(post: &Value) -> Option<Said> {
    let (kind, words) = (post["MessageType"].as_str().unwrap_or_default(), &post["Body"]);
    let (id, title) =
        (first(&[&post["ButtonPayload"], &post["ListId"]]), first(&[&post["ButtonText"], &post["ListTitle"]]));
    if !id.is_null() || !title.is_null() {
        return Said::tap(id, first(&[title, words]));
    }
    if let Some(url) = scalar(&post["MediaUrl0"]) {
        return Some(Said::file(kind, Some(url), &post["MediaContentType0"], &Value::Null, words));
    }
    let reaction = || Said::reaction(scalar(&post["OriginalRepliedMessageSid"]), words).filter(|_| kind == "reaction");
    Said::place([&post["Latitude"], &post["Longitude"]], &post["Label"], &post["Address"])
        .or_else(reaction)
        .or_else(|| Said::text(words))
}

fn receipt(post: &Value) -> Option<Receipt> {
    let delivery = match post["MessageStatus"].as_str()? {
        // Proof enough that Twilio has the message, which is what settles a call in doubt.
        "accepted" | "queued" | "sending" => Delivery::Sent,
        "undelivered" => Delivery::Failed,
        other => Delivery::parse(other)?,
    };
    let words = join_words(&[&post["ErrorMessage"], &post["ChannelStatusMessage"]]);
    let receipt = Receipt::new(&scalar(&post["MessageSid"])?, delivery, post.clone());
    Some(receipt.about(&[&post["To"], &post["ExternalUserId"]]).because(scalar(&post["ErrorCode"]), &words))
}

#[cfg(test)]
mod tests {
    use reqwest::header::{HeaderMap, HeaderName, HeaderValue};

    use super::*;

    #[test]
    fn the_signature_covers_the_public_address_and_the_sorted_fields() {
        let callbacks =
            Callbacks::new(Some("https://outbox.example/hooks/twilio"), vec!["test-secret".into()]).unwrap();
        let signature = HeaderValue::from_static("/+6j9pJNt1fl2vVyW5wyGqggC9o=");
        let headers = &HeaderMap::from_iter([(HeaderName::from_static("x-twilio-signature"), signature)]);
        let body = b"To=whatsapp%3A%2B15550000002&MessageStatus=delivered&MessageSid=SM1";
        assert!(callbacks.is_authentic(&Webhook { path_and_query: "/webhooks/main?ref=out-1", headers, body }));
        assert!(!callbacks.is_authentic(&Webhook { path_and_query: "/webhooks/main?ref=out-2", headers, body }));
    }
}

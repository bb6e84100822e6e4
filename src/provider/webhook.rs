//! A request to a session's webhook address, and the checks that providers share.

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::{DateTime, Datelike, Utc};
use hmac::{EagerHash, Hmac, KeyInit, Mac};
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, value::RawValue};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{Kind, http::scalar};
use crate::{
    input::text::excerpt,
    message::{Notice, Posted, Receipt, Recipient, json},
};

/// So many levels are kept of a post that cannot be read whole. Every provider's message lies within them.
const LEVELS_KEPT: usize = 16;

pub struct Webhook<'a> {
    /// As received, such as `/webhooks/main?a=b`.
    pub path_and_query: &'a str,
    pub headers: &'a HeaderMap,
    pub body: &'a [u8],
}

/// One receipt or notice of a post.
#[derive(Debug, PartialEq)]
pub struct Part {
    pub addressee: Addressee,
    pub posted: Posted,
}

/// What a part says it is about. One address may serve many numbers.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Addressee {
    /// The sending number, by the name that its session's `Channel::sender` gives.
    pub sender: Option<String>,
    /// Meta's id of the business account.
    pub account: Option<String>,
    /// The provider whose sessions it is for, if not the addressed one's. Twilio has one for each medium.
    pub other_kind: Option<&'static str>,
}

impl Webhook<'_> {
    pub fn header(&self, name: &str) -> Option<&str> {
        Some(self.headers.get(name)?.to_str().ok()?.trim())
    }

    pub fn query(&self, name: &str) -> Option<String> {
        let (_, query) = self.path_and_query.split_once('?')?;
        form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// What follows `/webhooks/{session}`, such as `/a/b?c=d`.
    pub(super) fn tail(&self) -> &str {
        let session = self.path_and_query.split_once("/webhooks/").map_or("", |(_, session)| session);
        session.find(['/', '?']).map_or("", |end| &session[end..])
    }

    /// The path below the session's address, such as `a/b`.
    pub(super) fn subpath(&self) -> &str {
        self.tail().split('?').next().unwrap_or_default().trim_matches('/')
    }

    pub(super) fn base64_header(&self, name: &str) -> Option<Vec<u8>> {
        BASE64_STANDARD.decode(self.header(name)?).ok()
    }

    pub(super) fn hex_header(&self, name: &str) -> Option<Vec<u8>> {
        hex::decode(self.header(name)?).ok()
    }

    /// For a provider that signs nothing: the secret itself is in `X-Webhook-Secret`, `?secret=` or the path.
    pub(super) fn shows(&self, secret: &SecretString) -> bool {
        let decoded = self.query("secret");
        // People paste a secret into an address without escaping its plus signs.
        let pasted = decoded.as_ref().map(|offered| offered.replace(' ', "+"));
        let offers = [self.header("x-webhook-secret"), decoded.as_deref(), pasted.as_deref(), Some(self.subpath())];
        offers.into_iter().flatten().any(|offered| is_secret(secret, offered))
    }

    /// The body as JSON, or what can be read of that, or else as one string, so that even an unreadable post is kept.
    pub fn json(&self) -> Value {
        json::parse_leniently(self.body).unwrap_or_else(|| {
            let text = String::from_utf8_lossy(self.body);
            let readable = serde_json::from_str(&text).ok().map(|raw| upper_levels(raw, LEVELS_KEPT));
            let mut value = readable.filter(Value::is_object).unwrap_or_else(|| text.into());
            json::scrub(&mut value);
            value
        })
    }
}

/// Has null for what lies deeper or cannot be read. A customer can nest quotes past the parser's limit.
fn upper_levels(raw: &RawValue, levels: usize) -> Value {
    let (text, below) = (raw.get(), |inner: &RawValue| upper_levels(inner, levels - 1));
    let read: Option<Value> = match text.as_bytes().first() {
        Some(b'{' | b'[') if levels == 0 => None,
        Some(b'{') => serde_json::from_str::<BTreeMap<String, &RawValue>>(text)
            .ok()
            .map(|fields| fields.into_iter().map(|(name, value)| (name, below(value))).collect()),
        Some(b'[') => {
            serde_json::from_str::<Vec<&RawValue>>(text).ok().map(|items| items.into_iter().map(below).collect())
        }
        _ => json::parse_leniently(text.as_bytes()),
    };
    read.unwrap_or_default()
}

/// The names of those settings that are not set.
pub fn unset<const N: usize>(settings: [(&'static str, bool); N]) -> Vec<&'static str> {
    settings.into_iter().filter(|(_, is_set)| !is_set).map(|(name, _)| name).collect()
}

/// For a post that is about one thing.
pub fn receipts_or(receipts: impl IntoIterator<Item = Receipt>, notice: Notice) -> Vec<Posted> {
    let receipts: Vec<_> = receipts.into_iter().map(Posted::Receipt).collect();
    if receipts.is_empty() { vec![Posted::Notice(notice)] } else { receipts }
}

pub fn from_sender(sender: Option<String>, posted: Vec<Posted>) -> Vec<Part> {
    let addressee = Addressee { sender: sender.as_deref().map(name), ..Addressee::default() };
    posted.into_iter().map(|posted| Part { addressee: addressee.clone(), posted }).collect()
}

/// Splits a post with a top-level `statuses` into its receipts and, if anything but `framing` is left, one notice.
pub fn split_statuses(mut post: Notice, framing: &[&str], read: impl Fn(&Value) -> Option<Receipt>) -> Vec<Posted> {
    let mut posted = Vec::new();
    if let Some(statuses) = post.raw.get_mut("statuses").and_then(Value::as_array_mut) {
        statuses.retain(|status| read(status).map(|receipt| posted.push(Posted::Receipt(receipt))).is_none());
    }
    let is_news = |(name, value): (&String, &Value)| {
        !framing.contains(&name.as_str()) && !value.is_null() && value.as_array().is_none_or(|items| !items.is_empty())
    };
    if posted.is_empty() || post.raw.as_object().is_some_and(|rest| rest.iter().any(is_news)) {
        posted.push(Posted::Notice(post));
    }
    posted
}

/// A sender's or an account's, made fit to be looked up and logged.
pub fn name(given: &str) -> String {
    excerpt(given, 200)
}

/// One of our numbers, as the setting `from` is kept.
pub fn own_number(written: &str) -> Option<String> {
    match Recipient::parse(written) {
        Ok(Recipient::Phone(digits)) => Some(format!("+{digits}")),
        _ => None,
    }
}

/// Epoch seconds or milliseconds, quoted or not, or RFC 3339.
pub fn time(value: &Value) -> Option<DateTime<Utc>> {
    let written = scalar(value)?;
    let time = match written.parse::<f64>() {
        Ok(millis) if millis >= 1e11 => DateTime::from_timestamp_millis(millis as i64)?,
        Ok(seconds) => DateTime::from_timestamp(seconds as i64, 0)?,
        Err(_) => written.parse().ok()?,
    };
    (time.timestamp() > 0 && time.year() < 9999).then_some(time)
}

pub fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// The HMAC of the joined `parts`.
pub fn sign<D: EagerHash>(secret: &SecretString, parts: &[&[u8]]) -> Option<Vec<u8>> {
    let mut mac = Hmac::<D>::new_from_slice(secret.expose_secret().as_bytes()).ok()?;
    parts.iter().for_each(|part| mac.update(part));
    Some(mac.finalize().into_bytes().to_vec())
}

/// Equal for equal secrets at one provider. It may be stored, since the secret cannot be had from it.
pub fn mark(secret: &SecretString, kind: &Kind) -> Option<i64> {
    Some(i64::from_be_bytes(*sign::<Sha256>(secret, &[b"mark of ", kind.name.as_bytes()])?.first_chunk()?))
}

/// Whether `signature` is the HMAC of the joined `parts`, compared in constant time.
pub fn signed<D: EagerHash>(secret: &SecretString, parts: &[&[u8]], signature: &[u8]) -> bool {
    sign::<D>(secret, parts).is_some_and(|ours| ours.ct_eq(signature).into())
}

/// Compares digests, so that the time taken shows neither the secret nor its length.
pub fn is_secret(secret: &SecretString, offered: &str) -> bool {
    Sha256::digest(secret.expose_secret()).as_slice().ct_eq(Sha256::digest(offered).as_slice()).into()
}

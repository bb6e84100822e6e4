//! A request to a session's webhook address, and the checks that providers share.

use hmac::{EagerHash, Hmac, KeyInit, Mac};
use reqwest::header::HeaderMap;
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::message::{Notice, Posted, json};

pub struct Webhook<'a> {
    /// As received, such as `/webhooks/main?a=b`.
    pub path_and_query: &'a str,
    pub headers: &'a HeaderMap,
    pub body: &'a [u8],
}

/// One receipt or notice of a post.
#[derive(Debug, PartialEq)]
pub struct Part {
    /// The sending number it is about, where one address serves several.
    pub number: Option<String>,
    pub posted: Posted,
}

impl From<Posted> for Part {
    fn from(posted: Posted) -> Self {
        Self { number: None, posted }
    }
}

impl Webhook<'_> {
    pub fn header(&self, name: &str) -> Option<&str> {
        Some(self.headers.get(name)?.to_str().ok()?.trim())
    }

    pub fn query(&self, name: &str) -> Option<String> {
        let (_, query) = self.path_and_query.split_once('?')?;
        form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
    }

    /// The body as JSON, or else as one string, so that even an unreadable post is kept.
    pub fn json(&self) -> Value {
        json::parse_leniently(self.body).unwrap_or_else(|| {
            let mut text = String::from_utf8_lossy(self.body).into();
            json::scrub(&mut text);
            text
        })
    }
}

pub fn notice(raw: Value, identified: bool) -> Posted {
    Posted::Notice(Notice { raw, identified })
}

/// Whether `signature` is the HMAC of the joined `parts`, compared in constant time.
pub fn signed<D: EagerHash>(secret: &SecretString, parts: &[&[u8]], signature: &[u8]) -> bool {
    let Ok(mut mac) = Hmac::<D>::new_from_slice(secret.expose_secret().as_bytes()) else { return false };
    parts.iter().for_each(|part| mac.update(part));
    mac.verify_slice(signature).is_ok()
}

/// Compares digests, so that the time taken shows neither the secret nor its length.
pub fn is_secret(secret: &SecretString, offered: &str) -> bool {
    Sha256::digest(secret.expose_secret()).as_slice().ct_eq(Sha256::digest(offered).as_slice()).into()
}

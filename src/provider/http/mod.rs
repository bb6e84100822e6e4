//! HTTP to providers and to webhook addresses: the one caller, and what its replies hold.

mod caller;
mod client;
mod guard;
mod handover;
mod pool;

use std::{io, sync::LazyLock, time::Duration};

use bytes::Bytes;
pub use caller::{Caller, Requests, take_apart};
use chrono::{DateTime, Utc};
pub use client::Policy;
use futures_util::stream::BoxStream;
pub use guard::Guard;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
pub use pool::Route;
use reqwest::{Client, IntoUrl, RequestBuilder, Response, Url, header::HeaderMap};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use super::{Class, Fault};
use crate::{
    input::settings::{ConfigError, Settings},
    message::json,
};

const MAX_REPLY_BYTES: usize = 1 << 20;
/// A provider's mistake must not silence a session for good.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(7 * 86_400);

/// reqwest starts a request only from a client. This one never connects: [`Requests`] chooses the one that does.
static DRAFTER: LazyLock<Client> = LazyLock::new(|| {
    Client::builder().no_proxy().tls_certs_only([]).build().expect("a client without settings or certificates")
});

pub fn get(url: impl IntoUrl) -> RequestBuilder {
    DRAFTER.get(url)
}

pub fn post(url: &Url) -> RequestBuilder {
    DRAFTER.post(url.clone())
}

pub fn put(url: &Url) -> RequestBuilder {
    DRAFTER.put(url.clone())
}

impl Policy {
    /// A session's `http_version`.
    pub fn read(settings: &mut Settings) -> Result<Self, ConfigError> {
        let http1_only = settings.parsed("http_version", "\"1.1\" or \"2\"", |written| {
            match written.to_lowercase().trim_start_matches("http/") {
                "1.1" => Some(true),
                "2" | "2.0" => Some(false),
                _ => None,
            }
        })?;
        Ok(Self { http1_only: http1_only.unwrap_or(false), guard: None })
    }
}

pub fn endpoint(settings: &Settings, base_url: &str, path: &str) -> Result<Url, ConfigError> {
    Url::parse(&format!("{base_url}{path}")).map_err(|problem| settings.error("base_url", problem))
}

/// Text as one segment of a path.
pub fn segment(text: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'@');
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// A reply whose body is still to come.
pub struct Streamed {
    pub status: u16,
    pub headers: HeaderMap,
    pub length: Option<u64>,
    pub bytes: BoxStream<'static, io::Result<Bytes>>,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// Null if the body was no JSON, was cut off or was too long.
    pub json: Value,
}

impl Reply {
    async fn read(mut response: Response, deadline: Instant) -> Self {
        let (status, headers) = (response.status().as_u16(), std::mem::take(response.headers_mut()));
        let body = timeout_at(deadline, read_body(response)).await.ok().flatten();
        Self { status, headers, json: body.and_then(|body| json::parse_leniently(&body)).unwrap_or_default() }
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    /// The id that a successful reply has at this JSON pointer.
    pub fn id(&self, pointer: &str) -> Option<String> {
        self.json.pointer(pointer).filter(|_| self.is_success()).and_then(scalar)
    }

    /// A fault with the provider's code, a string or a number, and those of its `words` that are there.
    pub fn fault(&self, class: Class, code: &Value, words: &[&Value]) -> Fault {
        let words = match join_words(words) {
            words if !words.is_empty() => words,
            _ if self.is_success() => format!("HTTP {} without a message id", self.status),
            _ => format!("HTTP {}", self.status),
        };
        Fault { provider_code: scalar(code), retry_after: self.retry_after(), ..class.fault(words) }
    }

    fn retry_after(&self) -> Option<Duration> {
        let header = self.headers.get("retry-after")?.to_str().ok()?.trim();
        match header.parse() {
            Ok(seconds) => wait(seconds),
            Err(_) => wait((DateTime::parse_from_rfc2822(header).ok()?.to_utc() - Utc::now()).as_seconds_f64()),
        }
    }
}

/// A pause that a provider asks for.
pub fn wait(seconds: f64) -> Option<Duration> {
    Some(Duration::try_from_secs_f64(seconds).ok()?.min(MAX_RETRY_AFTER))
}

/// An error code, which comes as a number or as one in quotes.
pub fn integer(value: &Value) -> Option<i64> {
    scalar(value)?.parse().ok()
}

/// A string that is not empty, or a number, as text.
pub fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) if !text.is_empty() => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

pub fn join_words(words: &[&Value]) -> String {
    let mut words: Vec<_> = words.iter().filter_map(|part| part.as_str()).filter(|part| !part.is_empty()).collect();
    words.dedup();
    words.join(": ")
}

async fn read_body(mut response: Response) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.ok()? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return None;
        }
        body.extend_from_slice(&chunk);
    }
    Some(body)
}

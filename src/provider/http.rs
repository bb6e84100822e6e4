//! The one HTTP caller. It knows which transport failures prove that a request never left.

use std::{error::Error, time::Duration};

use chrono::{DateTime, Utc};
use reqwest::{
    Client, ClientBuilder, NoProxy, Proxy, RequestBuilder, Response, Url, header::HeaderMap, redirect, retry,
};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use super::{Class, Fault};
use crate::{
    input::table::{ConfigError, Settings},
    message::json,
};

const MAX_REPLY_BYTES: usize = 1 << 20;
/// A provider's mistake must not silence a session for good.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(7 * 86_400);

pub fn client(provider_timeout: Duration) -> reqwest::Result<Client> {
    let builder = proxies()?.into_iter().fold(Client::builder().no_proxy(), ClientBuilder::proxy);
    builder
        .user_agent(concat!("wa-outbox/", env!("CARGO_PKG_VERSION")))
        // Either would repeat a request behind our back.
        .retry(retry::never())
        .redirect(redirect::Policy::none())
        // Shorter than the call's own, so that an unreachable host is told apart from a lost reply.
        .connect_timeout((provider_timeout / 2).min(Duration::from_secs(5)))
        // A connection that the other side closed while idle fails ambiguously.
        .pool_idle_timeout(Duration::from_secs(3))
        .build()
}

pub fn endpoint(settings: &Settings, base_url: &str, path: &str) -> Result<Url, ConfigError> {
    Url::parse(&format!("{base_url}{path}")).map_err(|problem| settings.error("base_url", problem))
}

/// The environment's proxies, but never for this machine: no proxy can reach the simulator or a local gateway.
fn proxies() -> reqwest::Result<Vec<Proxy>> {
    let variable = |name: &str| {
        let value = std::env::var(name).or_else(|_| std::env::var(name.to_uppercase())).ok();
        value.filter(|value| !value.trim().is_empty())
    };
    let direct =
        NoProxy::from_string(&format!("localhost,127.0.0.0/8,::1,{}", variable("no_proxy").unwrap_or_default()));
    let proxies = [
        variable("https_proxy").map(Proxy::https),
        variable("http_proxy").map(Proxy::http),
        variable("all_proxy").map(Proxy::all),
    ];
    proxies.into_iter().flatten().map(|proxy| Ok(proxy?.no_proxy(direct.clone()))).collect()
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// Null if the body was no JSON, was cut off or was too long.
    pub json: Value,
}

impl Reply {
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
        Fault {
            class,
            provider_code: scalar(code),
            words,
            retry_after: self.retry_after(),
            reserved_id: None,
            closes_key: false,
        }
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

pub async fn exchange(request: RequestBuilder, deadline: Instant) -> Result<Reply, Fault> {
    if Instant::now() >= deadline {
        return Err(Class::Unavailable.fault("provider_timeout ran out before the request was made"));
    }
    let mut response = match timeout_at(deadline, request.send()).await {
        Ok(Ok(response)) => response,
        Ok(Err(error)) => return Err(transport_fault(error)),
        Err(_) => return Err(Class::Ambiguous.fault("no reply within provider_timeout")),
    };
    let (status, headers) = (response.status().as_u16(), std::mem::take(response.headers_mut()));
    let body = timeout_at(deadline, read_body(response)).await.ok().flatten();
    Ok(Reply { status, headers, json: body.and_then(|body| json::parse_leniently(&body)).unwrap_or_default() })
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

fn transport_fault(error: reqwest::Error) -> Fault {
    let (class, summary) = if error.is_connect() {
        (Class::Unreachable, "could not connect to the provider")
    } else if error.is_builder() {
        (Class::Blocked, "the request could not be made from this session's settings")
    } else {
        (Class::Ambiguous, "the call broke off")
    };
    let error = error.without_url();
    let cause = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source()).last();
    class.fault(format!("{summary}: {}", cause.unwrap_or(&error)))
}

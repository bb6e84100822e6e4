//! What a provider can tell without sending anything: whether the credentials work, and where its receipts go.

use std::{fmt::Display, time::Duration};

use reqwest::{RequestBuilder, Url};
use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::{
    Caller, Class, Fault, Limit, Outcome, Provider, Reply,
    http::{self, Route},
};

const READ_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Ok,
    Warning,
    Error,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Finding {
    /// What was checked, such as `token`, `number`, `limits` or `webhook`.
    pub check: &'static str,
    pub level: Level,
    pub message: String,
    pub fix: Option<String>,
}

/// A session's own settings, to compare with the provider's.
pub(super) struct Ours<'a> {
    pub limits: &'a [Limit],
    /// The `count` of its `recipient_limit`.
    pub recipients: Option<u32>,
}

/// One session's check, as it goes on.
pub(super) struct Inspection<'a> {
    pub ours: Ours<'a>,
    /// Where receipts should go, if `http.public_url` is set.
    pub webhook_url: Option<&'a str>,
    pub provider: &'a dyn Provider,
    pub caller: &'a Caller,
    pub route: &'a Route,
    pub findings: Vec<Finding>,
    /// Nothing more can be asked.
    pub is_shut_out: bool,
}

impl Inspection<'_> {
    pub fn ok(&mut self, check: &'static str, message: impl Display) {
        self.findings.push(Finding { check, level: Level::Ok, message: message.to_string(), fix: None });
    }

    pub fn problem(&mut self, level: Level, check: &'static str, message: impl Display, fix: impl Display) {
        self.findings.push(Finding { check, level, message: message.to_string(), fix: Some(fix.to_string()) });
    }

    pub fn warning(&mut self, check: &'static str, message: impl Display, fix: impl Display) {
        self.problem(Level::Warning, check, message, fix);
    }

    /// A GET of an address relative to `base`. Gives the reply unless the provider is out of reach or refuses the token.
    pub async fn ask(&mut self, base: &Url, relative: &str) -> Option<Reply> {
        self.exchange(http::get(base.join(relative).ok()?)).await
    }

    /// Like [`Self::ask`], for a read that must succeed. If it does not, that is a warning about `what`.
    pub async fn read(&mut self, check: &'static str, what: &str, base: &Url, relative: &str) -> Option<Value> {
        let reply = self.ask(base, relative).await?;
        self.content(check, what, reply)
    }

    pub fn content(&mut self, check: &'static str, what: &str, reply: Reply) -> Option<Value> {
        if reply.is_success() && !reply.json.is_null() {
            return Some(reply.json);
        }
        let words = self.fault_in(&reply).filter(|_| !reply.is_success()).map(|fault| fault.words);
        let fix = match reply.status {
            400..=499 => {
                "check the session's ids; if they are right, the token may not read this, and sending can still work"
            }
            _ => "check base_url, or try again later",
        };
        self.warning(
            check,
            format_args!("cannot read {what}: {}", words.as_deref().unwrap_or("the reply is no JSON")),
            fix,
        );
        None
    }

    /// Like [`Self::read`], for the first one, whose success shows that the credentials work.
    pub async fn read_first(&mut self, what: &str, base: &Url, relative: &str) -> Option<Value> {
        let read = self.read("token", what, base, relative).await?;
        self.accepted();
        Some(read)
    }

    pub fn accepted(&mut self) {
        self.ok("token", "the provider accepts the credentials");
    }

    async fn exchange(&mut self, request: RequestBuilder) -> Option<Reply> {
        if self.is_shut_out {
            return None;
        }
        let errand = self.caller.errand(self.route, Instant::now() + READ_TIMEOUT);
        let fault = match self.provider.access().exchange(errand, request).await {
            Ok(reply) if !self.provider.refuses_credentials(&reply) => return Some(reply),
            Ok(reply) => Fault { class: Class::Blocked, ..self.fault_in(&reply)? },
            Err(fault) => fault,
        };
        self.shut_out(&fault);
        None
    }

    fn shut_out(&mut self, Fault { class, words, .. }: &Fault) {
        self.is_shut_out = true;
        if *class == Class::Blocked {
            let problem = format!("the provider refuses the token or other credentials: {words}");
            self.problem(
                Level::Error,
                "token",
                problem,
                "give the session credentials that are valid for this account",
            );
        } else {
            self.problem(Level::Error, "provider", words, "check base_url, the network and the proxy variables");
        }
    }

    pub fn fault_in(&self, reply: &Reply) -> Option<Fault> {
        match self.provider.classify(reply) {
            Outcome::Fault(fault) => Some(fault),
            Outcome::Accepted(_) => None,
        }
    }

    /// Judges the `addresses` that the provider posts receipts to. `place` is where a user changes them.
    pub fn webhooks(&mut self, addresses: &[&str], place: &str) {
        // A query may hold a secret.
        let addresses: Vec<_> = addresses.iter().filter_map(|address| address.split(['?', '#']).next()).collect();
        let wanted = self.webhook_url.unwrap_or("https://YOUR-HOST/webhooks/SESSION");
        let fix = format!("{place}, set the address {wanted}");
        match addresses.iter().find(|address| self.is_ours(address)) {
            Some(address) if self.webhook_url.is_some() => self.ok("webhook", format_args!("receipts go to {address}")),
            Some(address) => {
                self.ok(
                    "webhook",
                    format_args!("receipts go to {address}; set http.public_url to have its host checked"),
                );
            }
            None if addresses.is_empty() => self.warning("webhook", "no webhook is set, so no receipts arrive", fix),
            None => {
                let problem = format!("receipts go to {}, so none arrive here", addresses.join(" and "));
                self.warning("webhook", problem, fix);
            }
        }
    }

    fn is_ours(&self, address: &str) -> bool {
        // One Meta app has one address for all its numbers, so any session's will do there.
        let is_shared = self.provider.phone_number_id().is_some();
        match self.webhook_url.and_then(|ours| Some((ours, ours.rsplit_once("/webhooks/")?.0))) {
            Some((_, root)) if is_shared => address
                .strip_prefix(root)
                .is_some_and(|path| path.starts_with("/webhooks/") || path.starts_with("/meta-webhooks/")),
            Some((ours, _)) => address.strip_prefix(ours).is_some_and(|rest| rest.is_empty() || rest.starts_with('/')),
            None => address.contains("/webhooks/") || address.contains("/meta-webhooks/"),
        }
    }
}

/// The strings under `name`, at any depth. For a list whose layout the provider does not document.
pub(super) fn strings_named<'a>(name: &str, value: &'a Value) -> Vec<&'a str> {
    let within = |value| strings_named(name, value);
    match value {
        Value::Array(items) => items.iter().flat_map(within).collect(),
        Value::Object(fields) => value[name].as_str().into_iter().chain(fields.values().flat_map(within)).collect(),
        _ => Vec::new(),
    }
}

//! What a provider can tell without sending anything: whether the credentials work, and where its receipts go.

mod webhooks;

use std::{fmt::Display, time::Duration};

use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;
pub(super) use webhooks::{Subscriptions, objects_with};

use super::{
    Caller, Class, Fault, Limit, Provider, Reply,
    http::{self, Route},
};

const READ_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPTED: &str = "the provider accepts the credentials";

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

impl Finding {
    pub fn proves_credentials(&self) -> bool {
        self.message == ACCEPTED
    }
}

/// A session's own settings, to compare with the provider's.
pub struct Ours<'a> {
    pub limits: &'a [Limit],
    /// The `count` of its `recipient_limit`.
    pub recipients: Option<u32>,
    /// Whether it stores the customers' replies, or has stop words or start words.
    pub reads_replies: bool,
    /// The sessions on its number, whose addresses take its receipts too.
    pub same_number: Vec<&'a str>,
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

    pub fn error(&mut self, check: &'static str, message: impl Display, fix: impl Display) {
        self.problem(Level::Error, check, message, fix);
    }

    /// A GET of an address relative to that of sends. Gives the reply unless the provider is out of reach or refuses
    /// the token.
    pub async fn ask(&mut self, relative: &str) -> Option<Reply> {
        let basics = self.provider.basics();
        let request = http::get(basics.url(relative).filter(|_| !self.is_shut_out)?);
        let requests = self.caller.requests(self.route, Instant::now() + READ_TIMEOUT);
        let Fault { class, words, .. } = match basics.access.exchange(requests, request).await {
            Ok(reply) if !self.provider.refuses_credentials(&reply) => return Some(reply),
            Ok(reply) => Fault { class: Class::Blocked, ..self.fault_in(&reply)? },
            Err(fault) => fault,
        };
        self.is_shut_out = true;
        if class == Class::Blocked {
            let problem = format!("the provider refuses the token or other credentials: {words}");
            self.error("token", problem, "give the session credentials that are valid for this account");
        } else {
            self.error("provider", words, "check base_url, the network and the proxy variables");
        }
        None
    }

    /// Like [`Self::ask`], for a read that must succeed. If it does not, that is a warning about `what`.
    pub async fn read(&mut self, check: &'static str, what: &str, relative: &str) -> Option<Value> {
        let reply = self.ask(relative).await?;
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
        let words = words.as_deref().unwrap_or("the reply is no JSON");
        self.warning(check, format_args!("cannot read {what}: {words}"), fix);
        None
    }

    /// Like [`Self::read`], for the first one, whose success shows that the credentials work.
    pub async fn read_first(&mut self, what: &str, relative: &str) -> Option<Value> {
        let read = self.read("token", what, relative).await?;
        self.accepted();
        Some(read)
    }

    pub fn accepted(&mut self) {
        self.ok("token", ACCEPTED);
    }

    pub fn fault_in(&self, reply: &Reply) -> Option<Fault> {
        self.provider.classify(reply).into_fault()
    }
}

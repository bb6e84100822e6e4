//! The sessions that this process serves: those of its file, and those that are stored in the database.

mod deleted;
mod index;
mod registration;
mod registry;
mod sealing;

pub use deleted::cancel_backlog;
pub use index::Sessions;
pub use registration::{record, register, stored_limits};
pub use registry::{Registry, Webhooks};
pub use sealing::{Unsealed, open_session, open_webhook, reseal, unseal};

use crate::{
    config::{SendingRules, SessionConfig},
    provider::Channel,
    store::SessionIdentity,
    telemetry::SessionMetrics,
};

pub struct Session {
    pub id: i32,
    pub name: String,
    pub organization: String,
    pub channel: Channel,
    pub rules: SendingRules,
    pub meta_app: Option<String>,
    pub metrics: SessionMetrics,
}

impl Session {
    pub fn identity(&self) -> SessionIdentity<'_> {
        identity(self.id, &self.organization, &self.channel)
    }

    fn new(id: i32, SessionConfig { name, organization, channel, rules, meta_app }: SessionConfig) -> Self {
        let metrics = SessionMetrics::new(&name, channel.kind.name);
        Self { id, name, organization, channel, rules, meta_app, metrics }
    }
}

fn identity<'a>(session_id: i32, organization: &'a str, channel: &'a Channel) -> SessionIdentity<'a> {
    let (sender, account) = (channel.sender(), channel.business_account());
    SessionIdentity {
        session_id,
        organization,
        provider: channel.kind.name,
        sender,
        account,
        secret_mark: channel.secret_mark(),
    }
}

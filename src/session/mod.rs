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
    fn new(id: i32, SessionConfig { name, organization, channel, rules, meta_app }: SessionConfig) -> Self {
        let metrics = SessionMetrics::new(&name, channel.kind.name);
        Self { id, name, organization, channel, rules, meta_app, metrics }
    }
}

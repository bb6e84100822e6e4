//! The sessions of this process's file, once they are registered in the database.

mod index;

use std::sync::Arc;

pub use index::Sessions;
use serde_json::{Value, json};

use crate::{
    config::{SendingRules, SessionConfig},
    input::table::ConfigError,
    provider::{Channel, Limit},
    store::{Registration, Store},
    telemetry::SessionMetrics,
};

pub struct Session {
    pub id: i32,
    pub name: String,
    pub organization: String,
    pub channel: Channel,
    pub rules: SendingRules,
    pub metrics: SessionMetrics,
}

/// As they are registered and shown.
pub fn stored_limits(limits: &[Limit]) -> Value {
    let per = |limit: &Limit| humantime::format_duration(limit.per).to_string();
    limits.iter().map(|limit| json!({"count": limit.count, "per": per(limit), "burst": limit.burst})).collect()
}

pub async fn register(store: &Store, configs: Vec<SessionConfig>) -> anyhow::Result<Sessions> {
    let registrations = configs.iter().map(|config| Registration {
        name: &config.name,
        organization: &config.organization,
        provider: config.channel.kind.name,
        number: config.channel.phone_number_id(),
        limits: stored_limits(&config.rules.limits),
        ordered: config.rules.ordered,
    });
    let records = store.register(&registrations.collect::<Vec<_>>()).await?;
    let mut sessions = Sessions::default();
    for (config, record) in configs.into_iter().zip(records) {
        let SessionConfig { name, organization, channel, rules } = config;
        if record.organization != organization {
            return Err(ConfigError(format!(
                "sessions.{name}.organization: the session has messages of {:?}, which {organization:?} must not see; \
                 give the session a new name instead",
                record.organization
            ))
            .into());
        }
        let metrics = SessionMetrics::new(&name, channel.kind.name);
        let session = Session { id: record.id, name, organization, channel, rules, metrics };
        sessions.insert(Arc::new(session));
    }
    Ok(sessions)
}

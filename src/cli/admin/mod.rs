//! The operator's commands: `key`, `session`, `webhook` and `secret`.

pub mod key;
pub mod secret;
pub mod session;
mod settings;
pub mod webhook;

use std::collections::BTreeSet;

use super::{
    ConfigFile,
    database::{self, Migrations},
};
use crate::{
    config::{self, Config, NeedsSecretKeys},
    outbox::admin::{Actor, Admin},
    store::Store,
};

struct Operator {
    config: Config,
    store: Store,
    in_the_file: BTreeSet<String>,
}

impl Operator {
    async fn of(file: &ConfigFile, secret_keys: NeedsSecretKeys) -> anyhow::Result<Self> {
        let config = Config::load_offline(file.0.as_deref(), secret_keys)?;
        let store = database::open(&config.database, Migrations::Require).await?;
        let in_the_file = config.sessions.iter().map(|session| session.name.clone()).collect();
        Ok(Self { config, store, in_the_file })
    }

    fn admin(&self) -> Admin<'_> {
        let (store, platform) = (&self.store, &self.config.platform);
        Admin { store, platform, in_the_file: &self.in_the_file, by: Actor::CommandLine }
    }
}

fn organization(name: &str) -> Result<String, &'static str> {
    config::check_name(name.trim()).map(|()| name.trim().to_owned())
}

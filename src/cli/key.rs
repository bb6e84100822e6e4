//! `key create`, `key list` and `key revoke`.

use anyhow::ensure;
use uuid::Uuid;

use super::{
    ConfigFile,
    database::{self, Migrations},
    output,
};
use crate::{config, store::Capability};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a new key, once. Only its hash is stored
    Create {
        /// The organization that it belongs to
        #[arg(long, value_parser = organization)]
        org: String,
        /// What it may do, separated by commas: send, read, events, manage
        #[arg(long, required = true, value_delimiter = ',', value_parser = capability)]
        can: Vec<Capability>,
    },
    /// List the keys, without the keys themselves
    List {
        #[arg(long)]
        json: bool,
    },
    /// Revoke a key by its id. It stops working within seconds, open streams too
    Revoke { id: Uuid },
}

pub async fn run(command: Command, file: &ConfigFile) -> anyhow::Result<()> {
    let config = file.load()?;
    let store = database::open(&config.database, Migrations::Require).await?;
    match command {
        Command::Create { org, mut can } => {
            can.sort_unstable();
            can.dedup();
            if !config.sessions.iter().any(|session| session.organization == org) {
                tracing::warn!(organization = org, "no session in this configuration belongs to the organization");
            }
            output::line(store.create_key(&org, &can).await?.1)
        }
        Command::List { json: true } => output::json(&store.keys().await?),
        Command::List { json: false } => {
            let rows = store.keys().await?.into_iter().map(|key| {
                let can: Vec<_> = key.capabilities.iter().map(|capability| capability.as_str()).collect();
                let revoked = key.revoked_at.map(output::time).unwrap_or_default();
                [key.id.to_string(), key.organization, can.join(","), output::time(key.created_at), revoked]
            });
            output::table(["ID", "ORGANIZATION", "CAN", "CREATED", "REVOKED"], rows)
        }
        Command::Revoke { id } => {
            ensure!(store.revoke_key(id).await?, "no key has the id {id}; `wa-outbox key list` shows them");
            output::line(format_args!("Revoked {id}."))
        }
    }
}

fn organization(name: &str) -> Result<String, &'static str> {
    config::check_name(name.trim()).map(|()| name.trim().to_owned())
}

fn capability(word: &str) -> Result<Capability, &'static str> {
    let found = Capability::ALL.into_iter().find(|capability| capability.as_str().eq_ignore_ascii_case(word.trim()));
    found.ok_or("must be send, read, events or manage")
}

//! `key create`, `key list` and `key revoke`.

use anyhow::bail;
use uuid::Uuid;

use super::{NeedsSecretKeys, Operator, organization};
use crate::{
    cli::{ConfigFile, output, usage},
    outbox::admin,
    store::Capability,
};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print a new key, once. Only its hash is stored
    Create {
        /// The organization that it belongs to. A key with admin alone needs none
        #[arg(long, value_parser = organization)]
        org: Option<String>,
        /// What it may do, separated by commas: send, read, events, manage, admin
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
    let operator = Operator::of(file, NeedsSecretKeys::No).await?;
    let store = &operator.store;
    match command {
        Command::Create { org, can } => {
            let is_the_operators = can.iter().all(|capability| *capability == Capability::Admin);
            let org = org.or_else(|| is_the_operators.then(|| "operator".into()));
            let org = org.ok_or_else(|| usage("name the key's organization with --org"))?;
            let is_in_the_file = operator.config.sessions.iter().any(|session| session.organization == org);
            if !is_the_operators && !is_in_the_file && store.session_names(Some(&org), None, "", 1).await?.is_empty() {
                tracing::warn!(organization = org, "no session in this configuration belongs to the organization");
            }
            output::line(operator.admin().create_key(&org, can).await?.1)
        }
        Command::List { json: true } => output::json(&store.keys(None, None, None).await?),
        Command::List { json: false } => {
            let rows = store.keys(None, None, None).await?.into_iter().map(|key| {
                let can: Vec<_> = key.capabilities.iter().map(|capability| capability.as_str()).collect();
                let revoked = key.revoked_at.map(output::time).unwrap_or_default();
                [key.id.to_string(), key.organization, can.join(","), output::time(key.created_at), revoked]
            });
            output::table(["ID", "ORGANIZATION", "CAN", "CREATED", "REVOKED"], rows)
        }
        Command::Revoke { id } => match operator.admin().revoke_key(id).await {
            Ok(_) => output::line(format_args!("Revoked {id}.")),
            Err(admin::Error::NotFound(_)) => bail!("no key has the id {id}; `wa-outbox key list` shows them"),
            Err(error) => Err(error.into()),
        },
    }
}

fn capability(word: &str) -> Result<Capability, &'static str> {
    Capability::parse(word).ok_or("must be send, read, events, manage or admin")
}

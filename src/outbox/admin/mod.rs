//! What the operator does across organizations: sessions and webhooks at run time.

mod live;
mod rotation;
mod sessions;
mod webhooks;

use std::{collections::BTreeSet, fmt, sync::Arc};

pub use live::check_live;
pub use rotation::Rotated;
use serde_json::{Map, Value};
pub use sessions::{Saved, SessionView};
use uuid::Uuid;
pub use webhooks::WebhookView;

use super::Outbox;
use crate::{
    config::Platform,
    input::settings::ConfigError,
    session::Unsealed,
    store::{self, EntryKind, Store, StoredEntry},
};

pub struct Admin<'a> {
    store: &'a Store,
    platform: &'a Platform,
    /// The names of the sessions in this process's file.
    in_the_file: Arc<BTreeSet<String>>,
    by: Actor,
}

impl Outbox {
    pub fn admin<'a>(&'a self, platform: &'a Platform, in_the_file: Arc<BTreeSet<String>>, by: Actor) -> Admin<'a> {
        Admin { store: &self.store, platform, in_the_file, by }
    }
}

/// Who asks for a change, for the log.
#[derive(Debug, Clone, Copy)]
pub enum Actor {
    Key(Uuid),
    Login,
    CommandLine,
}

impl fmt::Display for Actor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(id) => write!(formatter, "{id}"),
            Self::Login => formatter.write_str("login"),
            Self::CommandLine => formatter.write_str("command-line"),
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] ConfigError),
    #[error("there is no such {0}")]
    NotFound(&'static str),
    #[error("{0}")]
    Conflict(String),
    /// Asking again will help.
    #[error("{0}")]
    NotYet(&'static str),
    #[error(transparent)]
    Store(#[from] store::Error),
}

pub type Result<T> = std::result::Result<T, Error>;

const NO_KEY: &str =
    "nothing is stored without secret_keys: put a key from `wa-outbox secret new` in the configuration";

impl Admin<'_> {
    /// The row for an object of settings that has been checked.
    fn seal(
        &self,
        (kind, name): (EntryKind, &str),
        organization: &str,
        given: Map<String, Value>,
        credential_names: &[&str],
    ) -> Result<StoredEntry> {
        let is_absent = |value: &Value| value.is_null() || value.as_str().is_some_and(|text| text.trim().is_empty());
        let (credentials, settings) = (given.into_iter().filter(|(_, value)| !is_absent(value)))
            .partition(|(name, _)| credential_names.contains(&name.as_str()));
        let unsealed = Unsealed { kind, name: name.into(), organization: organization.into(), settings, credentials };
        unsealed.seal(&self.platform.secret_keys).ok_or_else(|| Error::Conflict(NO_KEY.into()))
    }
}

/// A name that PostgreSQL cannot even be asked about is nobody's.
fn askable(kind: EntryKind, name: &str) -> Result<()> {
    if name.contains(['\0', '~']) { Err(Error::NotFound(kind.as_str())) } else { Ok(()) }
}

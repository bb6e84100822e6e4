//! What the operating commands start from: the database, and its sessions and messages by name.

use std::sync::Arc;

use anyhow::bail;

use super::{ConfigFile, usage};
use crate::{
    config::{Config, NeedsSecretKeys},
    input::text::{excerpt, suggestion},
    outbox::{
        Filter, Outbox, SessionRecord,
        admin::{self, Actor, Admin},
        find::Named,
        setup::Migrations,
    },
    view::MessageRecord,
};

pub struct Context {
    pub config: Config,
    pub outbox: Outbox,
    /// All that are registered, by any process.
    pub sessions: Vec<SessionRecord>,
}

impl Context {
    pub async fn open(file: &ConfigFile) -> anyhow::Result<Self> {
        Self::open_with(file, NeedsSecretKeys::No).await
    }

    pub async fn open_with(file: &ConfigFile, secret_keys: NeedsSecretKeys) -> anyhow::Result<Self> {
        let config = Config::load_offline(file.0.as_deref(), secret_keys)?;
        let outbox = Outbox::open(&config.database, Migrations::Require).await?;
        Ok(Self { sessions: outbox.sessions().await?, config, outbox })
    }

    pub fn admin(&self) -> Admin<'_> {
        let in_the_file = self.config.sessions.iter().map(|session| session.name.clone()).collect();
        self.outbox.admin(&self.config.platform, Arc::new(in_the_file), Actor::CommandLine)
    }

    /// Adds a stored session's settings to the configured ones, if they can be decrypted. Says whether it is stored.
    pub async fn load_stored(&mut self, name: &str) -> anyhow::Result<bool> {
        let opened = self.admin().open_session(name).await;
        match opened {
            Err(admin::Error::Store(error)) => return Err(error.into()),
            Err(admin::Error::NotFound(_)) => return Ok(false),
            opened => self.config.sessions.extend(opened.ok()),
        }
        Ok(true)
    }

    pub fn session(&self, name: &str) -> anyhow::Result<&SessionRecord> {
        if let Some(session) = self.sessions.iter().find(|session| session.name == name) {
            return Ok(session);
        }
        if self.config.sessions.iter().any(|session| session.name == name) {
            bail!("the session {name} is in the configuration but not registered yet; run `wa-outbox migrate`");
        }
        let hint = suggestion(name, self.sessions.iter().map(|session| session.name.as_str()));
        Err(usage(format!("no session is named {name:?}{hint}; `wa-outbox status` lists them")))
    }

    pub fn session_id(&self, name: Option<&str>) -> anyhow::Result<Option<i32>> {
        name.map(|name| self.session(name).map(|session| session.id)).transpose()
    }

    /// The named organization, or the only one that has sessions.
    pub fn organization(&self, name: Option<&str>) -> anyhow::Result<String> {
        let mut known: Vec<_> = self.sessions.iter().map(|session| session.organization.as_str()).collect();
        known.sort_unstable();
        known.dedup();
        match (name, known.as_slice()) {
            (Some(name), _) if !known.contains(&name) => {
                Err(usage(format!("no session belongs to an organization {name:?}{}", suggestion(name, known))))
            }
            (Some(name), _) | (None, &[name]) => Ok(name.to_owned()),
            (None, []) => Err(usage("no session is registered; run `wa-outbox migrate`")),
            (None, _) => Err(usage(format!("name the organization with --org: {}", excerpt(&known.join(", "), 300)))),
        }
    }

    /// An organization, and perhaps one session of it. The session alone names its organization.
    pub async fn scope(
        &self,
        organization: Option<&str>,
        session: Option<&str>,
    ) -> anyhow::Result<(String, Option<i32>)> {
        let Some(name) = session else {
            return match organization {
                // One whose sessions are all deleted still has its messages.
                Some(name) if self.outbox.has_deleted_sessions(name).await? => Ok((name.to_owned(), None)),
                name => Ok((self.organization(name)?, None)),
            };
        };
        let session = self.session(name)?;
        match organization.filter(|named| *named != session.organization) {
            Some(named) => {
                Err(usage(format!("the session {name} belongs to {}, not to {named:?}", session.organization)))
            }
            None => Ok((session.organization.clone(), Some(session.id))),
        }
    }

    /// The named session, or the only one: of the configuration or, if that has none, of the database.
    pub fn named_or_only(&self, name: Option<&str>) -> anyhow::Result<&SessionRecord> {
        // One for SMS stands by for fallbacks, so it does not count beside one for WhatsApp.
        let has_whatsapp = self.config.sessions.iter().any(|session| !session.channel.is_sms());
        let counted = self.config.sessions.iter().filter(|session| !(has_whatsapp && session.channel.is_sms()));
        let mut names: Vec<_> = counted.map(|session| session.name.as_str()).collect();
        if names.is_empty() {
            names.extend(self.sessions.iter().map(|session| session.name.as_str()));
        }
        match (name, names.as_slice()) {
            (Some(name), _) | (None, &[name]) => self.session(name),
            (None, []) => Err(usage("there is no session; add a [sessions.NAME] table to the configuration")),
            (None, _) => Err(usage(format!("name the session with --session: {}", excerpt(&names.join(", "), 300)))),
        }
    }

    /// By outbox id, idempotency key or provider's id, with its history.
    pub async fn message(&self, id_or_key: &str, session_id: Option<i32>) -> anyhow::Result<MessageRecord> {
        match self.outbox.named(id_or_key, session_id).await? {
            Named::One(message) => Ok(*message),
            Named::Several([one, other]) => {
                Err(usage(format!("{one} and {other} both have {id_or_key:?}; add --session")))
            }
            Named::None => {
                let place = if session_id.is_some() { " of this session" } else { "" };
                let alike = Filter { session_id, key_prefix: Some(id_or_key.to_owned()), ..Filter::default() };
                let alike = self.outbox.search(None, &alike, None, 1).await?.data.pop();
                let hint = match alike.and_then(|one| one.idempotency_key) {
                    Some(key) => format!("{key:?} starts so, and `wa-outbox list --prefix` finds all that do"),
                    None => "finished ones are deleted after `retention`".into(),
                };
                bail!("no message{place} has the id or key {id_or_key:?}; {hint}")
            }
        }
    }
}

//! Stored sessions: adding, changing, showing and deleting them.

use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value};
use tracing::info;
use utoipa::ToSchema;

use super::{Admin, Error, Result, askable, live::without_receipts};
use crate::{
    config::{Given, SessionConfig},
    input::settings::ConfigError,
    session::{self, cancel_backlog, open_session, unseal},
    store::{EntryKind::Session, Registrar, StoredEntry},
    view::SessionReport,
};

/// How long a request cancels a deleted session's backlog itself. The workers do the rest.
const CANCEL_PATIENCE: Duration = Duration::from_secs(3);
/// These only check what a provider posts, and are never sent to its address.
const FOR_RECEIPTS: [&str; 3] = ["app_secret", "verify_token", "webhook_secret"];
/// What an answer has beside the settings, so that it can be edited and sent back.
const SHOWN_ONLY: [&str; 6] = ["name", "source", "credentials", "problem", "warning", "report"];

pub struct Saved<T> {
    pub is_new: bool,
    pub view: T,
}

/// A session's settings without its credentials, and how it is doing.
#[derive(Serialize, ToSchema)]
#[schema(as = AdminSession)]
pub struct SessionView {
    pub name: String,
    pub organization: String,
    pub provider: String,
    pub source: Source,
    /// The names of the credentials that are stored.
    pub credentials: Vec<String>,
    /// Why this process cannot send for a stored session.
    pub problem: Option<String>,
    /// What a stored session lacks, though it can send.
    pub warning: Option<String>,
    pub report: SessionReport,
    /// The other settings of a stored session, as they were given.
    #[serde(flatten)]
    #[schema(ignore)]
    pub settings: Map<String, Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = SessionSource)]
pub enum Source {
    File,
    Stored,
}

impl Admin<'_> {
    /// Adds the session, or replaces all its settings. `adopt` takes over one that a file used to have.
    pub async fn put_session(
        &self,
        name: &str,
        settings: Map<String, Value>,
        adopt: bool,
    ) -> Result<Saved<SessionView>> {
        self.refuse_one_of_the_file(name)?;
        let settings = without_what_is_only_shown(name, settings)?;
        let given = self.platform.session(name, &settings)?;
        if let Some(deleted) = self.store.deleted_session(&given.config.organization, name).await?
            && !cancel_backlog(self.store, deleted, CANCEL_PATIENCE).await?.is_all
        {
            return Err(Error::NotYet("the backlog of the deleted session with this name is still being canceled"));
        }
        let mut registrar = self.store.registrar().await?;
        let is_new = registrar.entry(Session, name).await?.is_none();
        if is_new && !adopt && registrar.session(name).await?.is_some() {
            return Err(of_a_file(name));
        }
        self.save(registrar, settings, given).await?;
        Ok(Saved { is_new, view: self.session(name).await? })
    }

    /// Changes the settings that are named. A null takes one out.
    pub async fn patch_session(&self, name: &str, changes: Map<String, Value>) -> Result<SessionView> {
        let changes = without_what_is_only_shown(name, changes)?;
        let (registrar, entry) = self.lock_stored(name).await?;
        let mut settings = unseal(&entry, &self.platform.secret_keys)
            .map_err(|problem| Error::Conflict(format!("{problem}; give all of its settings anew")))?;
        let before = destination(&settings);
        settings.extend(changes.clone());
        let given = self.platform.session(name, &settings)?;
        let is_kept = |name: &&String| !FOR_RECEIPTS.contains(&name.as_str()) && !changes.contains_key(*name);
        if destination(&settings) != before
            && let Some(kept) = entry.credential_names.iter().find(is_kept)
        {
            return Err(
                ConfigError(format!("{kept}: must be given again, since the provider or its address changes")).into()
            );
        }
        self.save(registrar, settings, given).await?;
        self.session(name).await
    }

    /// Returns how many queued messages were canceled so far.
    pub async fn delete_session(&self, name: &str) -> Result<u64> {
        let (mut registrar, entry) = self.lock_stored(name).await?;
        registrar.delete_entry(Session, name).await?;
        if let Some(session_id) = entry.session_id {
            registrar.delete_session(session_id).await?;
        }
        registrar.commit().await?;
        info!(by = %self.by, session = name, organization = entry.organization, "session is deleted");
        // The deletion stands whatever happens here.
        let Some(session_id) = entry.session_id else { return Ok(0) };
        let canceled = cancel_backlog(self.store, session_id, CANCEL_PATIENCE).await;
        Ok(canceled.map_or(0, |canceled| canceled.messages))
    }

    pub async fn session(&self, name: &str) -> Result<SessionView> {
        askable(Session, name)?;
        let view = self.views(&[name]).await?.pop().ok_or(Error::NotFound("session"))?;
        match view.source {
            Source::Stored => Ok(view),
            Source::File => Err(of_a_file(name)),
        }
    }

    /// Those of files too, in the order of their names, from after `after`. `search` is a part of a name or of an
    /// organization.
    pub async fn sessions(
        &self,
        organization: Option<&str>,
        search: Option<&str>,
        after: &str,
        most: u32,
    ) -> Result<Vec<SessionView>> {
        let names = self.store.session_names(organization, search, after, most).await?;
        self.views(&names.iter().map(String::as_str).collect::<Vec<_>>()).await
    }

    /// A stored session, ready for calls.
    pub async fn open_session(&self, name: &str) -> Result<SessionConfig> {
        askable(Session, name)?;
        let entry = self.store.entries_named(Session, &[name]).await?.pop().ok_or(Error::NotFound("session"))?;
        open_session(&entry, self.platform).map(|(_, config)| config).map_err(Error::Conflict)
    }

    async fn views(&self, names: &[&str]) -> Result<Vec<SessionView>> {
        let entries = self.store.entries_named(Session, names).await?;
        let view = |report: SessionReport| {
            let entry = entries.binary_search_by(|entry| entry.name.cmp(&report.session)).ok().map(|at| &entries[at]);
            let mut settings: Map<_, _> =
                entry.and_then(|entry| serde_json::from_str(&entry.settings).ok()).unwrap_or_default();
            settings.retain(|name, _| name != "organization" && name != "provider");
            let opened = entry.map(|entry| open_session(entry, self.platform));
            let lack = opened.iter().flatten().find_map(|(_, config)| without_receipts(&config.channel));
            SessionView {
                name: report.session.clone(),
                organization: report.organization.clone(),
                provider: report.provider.clone(),
                source: if entry.is_some() { Source::Stored } else { Source::File },
                credentials: entry.map(|entry| entry.credential_names.clone()).unwrap_or_default(),
                problem: opened.and_then(|opened| opened.err()),
                warning: lack.map(|finding| format!("{}: {}", finding.message, finding.fix.unwrap_or_default())),
                report,
                settings,
            }
        };
        Ok(self.store.reports(None, Some(names), &[]).await?.into_iter().map(view).collect())
    }

    fn refuse_one_of_the_file(&self, name: &str) -> Result<()> {
        if self.in_the_file.contains(name) {
            return Err(Error::Conflict(format!("the session {name} is in the configuration file; change it there")));
        }
        Ok(())
    }

    async fn lock_stored(&self, name: &str) -> Result<(Registrar, StoredEntry)> {
        askable(Session, name)?;
        self.refuse_one_of_the_file(name)?;
        let mut registrar = self.store.registrar().await?;
        match registrar.entry(Session, name).await? {
            Some(entry) => Ok((registrar, entry)),
            None if registrar.session(name).await?.is_some() => Err(of_a_file(name)),
            None => Err(Error::NotFound("session")),
        }
    }

    async fn save(
        &self,
        mut registrar: Registrar,
        settings: Map<String, Value>,
        given: Given<SessionConfig>,
    ) -> Result<()> {
        let SessionConfig { name, organization, .. } = &given.config;
        let entry = self.seal((Session, name), organization, settings, &given.credential_names)?;
        self.refuse_a_rivals_number(&mut registrar, &given.config).await?;
        match registrar.session(name).await? {
            Some(present) if present.organization == *organization => {}
            Some(present) if registrar.has_messages(present.id).await? => {
                let owner = present.organization;
                let problem =
                    format!("the session has messages of {owner:?}; delete it before its name goes to another");
                return Err(Error::Conflict(problem));
            }
            Some(present) => {
                // A new id all the same, since a message may be on its way in.
                registrar.delete_session(present.id).await?;
                registrar.restore_session(organization, name).await?;
            }
            None => registrar.restore_session(organization, name).await?,
        }
        session::record(&mut registrar, std::slice::from_ref(&given.config)).await?;
        registrar.save_entry(&entry).await?;
        registrar.commit().await?;
        info!(by = %self.by, session = name, organization, "session is stored");
        Ok(())
    }

    /// Within one app a number's posts go by its id alone, so a second session could take another customer's replies.
    async fn refuse_a_rivals_number(&self, registrar: &mut Registrar, config: &SessionConfig) -> Result<()> {
        let (Some(app), Some(number)) = (&config.meta_app, config.channel.phone_number_id()) else { return Ok(()) };
        let rivals = registrar.rivals_for_number(number, &config.organization, app).await?;
        let counts = |(name, is_stored): &(String, bool)| {
            *name != config.name && (*is_stored || self.in_the_file.contains(name))
        };
        match rivals.into_iter().find(counts) {
            Some((rival, _)) => {
                Err(Error::Conflict(format!("the session {rival} of another organization has this phone_number_id")))
            }
            None => Ok(()),
        }
    }
}

fn of_a_file(name: &str) -> Error {
    Error::Conflict(format!(
        "the session {name} was registered from a configuration file; if no file has it any more, adopt it"
    ))
}

fn without_what_is_only_shown(name: &str, mut settings: Map<String, Value>) -> Result<Map<String, Value>> {
    if settings.get("name").is_some_and(|given| !given.is_null() && given != name) {
        return Err(ConfigError("name: cannot be changed".into()).into());
    }
    // Elsewhere a blank is an absent setting. Here that would give a customer's number to the organization `default`.
    if settings.get("organization").and_then(Value::as_str).is_some_and(|given| given.trim().is_empty()) {
        return Err(ConfigError("organization: must not be blank".into()).into());
    }
    settings.retain(|name, _| !SHOWN_ONLY.contains(&name.as_str()));
    Ok(settings)
}

/// The settings that decide where the credentials are sent: the provider, and each `…_url`.
fn destination(settings: &Map<String, Value>) -> Vec<(String, String)> {
    let mut parts: Vec<_> = (settings.iter().filter(|(name, _)| *name == "provider" || name.ends_with("_url")))
        .filter_map(|(name, value)| Some((name.clone(), value.as_str()?.trim().trim_end_matches('/').to_owned())))
        .filter(|(name, value)| !value.is_empty() && (name != "provider" || value != "cloud"))
        .collect();
    parts.sort();
    parts
}

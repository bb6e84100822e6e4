//! Between an object of settings and its row, in which the credentials are encrypted.

use serde_json::{Map, Value, json};
use uuid::Uuid;

use crate::{
    config::{CannotOpen, Platform, SecretKeys, SessionConfig, Subscription},
    store::{EntryKind, StoredEntry},
};

/// A session or a webhook, in the open.
pub struct Unsealed {
    pub kind: EntryKind,
    pub name: String,
    pub organization: String,
    pub settings: Map<String, Value>,
    pub credentials: Map<String, Value>,
}

impl Unsealed {
    /// `None` without a key.
    pub fn seal(self, keys: &SecretKeys) -> Option<StoredEntry> {
        let mut entry = StoredEntry {
            kind: self.kind,
            name: self.name,
            organization: self.organization,
            version: Uuid::now_v7(),
            settings: Value::Object(self.settings).to_string(),
            credential_names: self.credentials.keys().cloned().collect(),
            sealed: Vec::new(),
            key_id: String::new(),
            session_id: None,
        };
        let credentials = Value::Object(self.credentials).to_string();
        (entry.key_id, entry.sealed) = keys.seal(&context(&entry), credentials.into_bytes())?;
        Some(entry)
    }
}

/// The settings and the credentials, in one object as they were given.
pub fn unseal(entry: &StoredEntry, keys: &SecretKeys) -> Result<Map<String, Value>, CannotOpen> {
    let credentials = keys.open(&context(entry), &entry.key_id, &entry.sealed)?;
    let object = |json: &[u8]| serde_json::from_slice::<Map<_, _>>(json).map_err(|_| CannotOpen::Altered);
    let mut settings = object(entry.settings.as_bytes())?;
    settings.extend(object(&credentials)?);
    Ok(settings)
}

/// Its id and its settings, checked anew: the origins and apps of this process may not be those that it was stored under.
pub fn open_session(entry: &StoredEntry, platform: &Platform) -> Result<(i32, SessionConfig), String> {
    let settings = unseal(entry, &platform.secret_keys).map_err(|problem| problem.to_string())?;
    let given = platform.session(&entry.name, &settings).map_err(|problem| problem.to_string())?;
    Ok((entry.session_id.ok_or("it is not registered to its organization; store it anew")?, given.config))
}

pub fn open_webhook(entry: &StoredEntry, platform: &Platform) -> Result<Subscription, String> {
    let settings = unseal(entry, &platform.secret_keys).map_err(|problem| problem.to_string())?;
    Ok(platform.webhook(&entry.name, &settings).map_err(|problem| problem.to_string())?.config)
}

/// The same entry under the first key.
pub fn reseal(entry: StoredEntry, keys: &SecretKeys) -> Result<StoredEntry, CannotOpen> {
    let context = context(&entry);
    let credentials = keys.open(&context, &entry.key_id, &entry.sealed)?;
    let (key_id, sealed) = keys.seal(&context, credentials).ok_or(CannotOpen::NoKey)?;
    Ok(StoredEntry { key_id, sealed, ..entry })
}

/// Whoever can write to the database can neither give credentials to another row, nor send them to another address.
fn context(entry: &StoredEntry) -> Vec<u8> {
    json!([entry.kind.as_str(), entry.name, entry.organization, entry.settings]).to_string().into_bytes()
}

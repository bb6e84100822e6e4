//! Moving everything that is stored to the first of `secret_keys`.

use serde::Serialize;
use tracing::info;

use super::{Admin, Error, NO_KEY, Result};
use crate::{session::reseal, store::EntryKind};

/// Entries a transaction. Each opens under one key or the other at every moment, so a rotation may be killed.
const STEP: u32 = 200;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Rotated {
    pub moved: u64,
    pub already_there: u64,
    /// Such as `session shop`. None of the keys opens them, and they are left as they are.
    pub unreadable: Vec<String>,
}

impl Admin<'_> {
    pub async fn rotate(&self) -> Result<Rotated> {
        let keys = &self.platform.secret_keys;
        let first = keys.first_id().ok_or_else(|| Error::Conflict(NO_KEY.into()))?;
        let mut rotated = Rotated::default();
        for kind in [EntryKind::Session, EntryKind::Webhook] {
            let mut page = self.store.entries(kind, "", STEP).await?;
            while let Some(last) = page.last() {
                // Read again under the lock, so that a change in between is not undone.
                let names: Vec<_> = page.iter().map(|entry| entry.name.as_str()).collect();
                let (mut registrar, mut moved) = (self.store.registrar().await?, Vec::new());
                for entry in registrar.entries_named(kind, &names).await? {
                    let (label, is_there) = (format!("{} {}", kind.as_str(), entry.name), entry.key_id == first);
                    match reseal(entry, keys) {
                        Ok(_) if is_there => rotated.already_there += 1,
                        Ok(entry) => moved.push(entry),
                        Err(_) => rotated.unreadable.push(label),
                    }
                }
                registrar.save_seals(kind, &moved).await?;
                registrar.commit().await?;
                rotated.moved += moved.len() as u64;
                page = self.store.entries(kind, &last.name, STEP).await?;
            }
        }
        info!(by = %self.by, moved = rotated.moved, "credentials are moved to the first secret key");
        Ok(rotated)
    }
}

//! Making and revoking API keys.

use tracing::info;
use uuid::Uuid;

use super::{Admin, Error, Result};
use crate::store::{Capability, Key};

impl Admin<'_> {
    /// Returns the record, and the key itself, which cannot be had again.
    pub async fn create_key(&self, organization: &str, mut can: Vec<Capability>) -> Result<(Key, String)> {
        can.sort_unstable();
        can.dedup();
        let (key, secret) = self.store.create_key(organization, &can).await?;
        let can = can.iter().map(|capability| capability.as_str()).collect::<Vec<_>>().join(",");
        info!(by = %self.by, key = %key.id, organization, can, "key is created");
        Ok((key, secret))
    }

    pub async fn revoke_key(&self, id: Uuid) -> Result<Key> {
        let key = self.store.revoke_key(id).await?.ok_or(Error::NotFound("key"))?;
        info!(by = %self.by, key = %id, organization = key.organization, "key is revoked");
        Ok(key)
    }
}

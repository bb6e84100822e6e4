//! API keys. Only a key's hash is stored.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use sqlx::{FromRow, query, query_as};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Result, Store, Time};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Capability {
    Send,
    Read,
    Events,
    Manage,
}

impl Capability {
    pub const ALL: [Self; 4] = [Self::Send, Self::Read, Self::Events, Self::Manage];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Send => "send",
            Self::Read => "read",
            Self::Events => "events",
            Self::Manage => "manage",
        }
    }
}

#[derive(Debug, Clone, Serialize, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Key {
    pub id: Uuid,
    pub organization: String,
    pub capabilities: Vec<Capability>,
    pub created_at: Time,
    pub revoked_at: Option<Time>,
}

/// 256 random bits after a prefix, too many to guess, so a fast hash is enough.
pub(super) fn new_secret(prefix: &str) -> String {
    format!("{prefix}{}", URL_SAFE_NO_PAD.encode(rand::random::<[u8; 32]>()))
}

pub(super) fn hash(secret: &str) -> [u8; 32] {
    Sha256::digest(secret).into()
}

impl Store {
    /// Returns the record, and the key itself, which cannot be had again.
    pub async fn create_key(&self, organization: &str, capabilities: &[Capability]) -> Result<(Key, String)> {
        let secret = new_secret("wa_");
        let statement = query_as(
            "INSERT INTO wa_outbox.api_keys (hash, organization, capabilities) VALUES ($1, $2, $3) RETURNING *",
        );
        let statement = statement.bind(hash(&secret)).bind(organization).bind(capabilities);
        Ok((self.connection().await?.one(statement).await?, secret))
    }

    pub async fn keys(&self) -> Result<Vec<Key>> {
        self.connection().await?.all(query_as("SELECT * FROM wa_outbox.api_keys ORDER BY id")).await
    }

    /// Whether there is such a key.
    pub async fn revoke_key(&self, id: Uuid) -> Result<bool> {
        let statement = query("UPDATE wa_outbox.api_keys SET revoked_at = coalesce(revoked_at, now()) WHERE id = $1");
        Ok(self.connection().await?.run(statement.bind(id)).await? > 0)
    }

    pub async fn live_key(&self, secret: &str) -> Result<Option<Key>> {
        let statement = query_as("SELECT * FROM wa_outbox.api_keys WHERE hash = $1 AND revoked_at IS NULL");
        self.connection().await?.first(statement.bind(hash(secret))).await
    }

    pub async fn is_key_live(&self, id: Uuid) -> Result<bool> {
        let statement = query_as("SELECT EXISTS (SELECT FROM wa_outbox.api_keys WHERE id = $1 AND revoked_at IS NULL)");
        self.connection().await?.one(statement.bind(id)).await.map(|(live,)| live)
    }
}

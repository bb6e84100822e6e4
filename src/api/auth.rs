//! Who is calling, and what they may do.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use axum::{
    Json,
    extract::FromRequestParts,
    http::{HeaderMap, header, request::Parts},
};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    ApiError, App, Code,
    jwt::{Login, Verifier},
};
use crate::{
    config::Jwt,
    store::{Capability, Store},
};

/// How long a revoked key can still work.
const KEY_TRUST: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Caller {
    /// A login may have none.
    pub organization: Option<String>,
    pub capabilities: Vec<Capability>,
    pub credential: Credential,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Credential {
    Key(Uuid),
    Login { expires_at: i64, super_admin: bool },
}

impl Caller {
    /// The caller's organization, if the caller has `capability` in it.
    pub fn may(&self, capability: Capability) -> Result<&str, ApiError> {
        let Some(organization) = &self.organization else {
            let code = if capability == Capability::Send { Code::Unauthorized } else { Code::Forbidden };
            return Err(ApiError::new(code, "the login has no active organization"));
        };
        if !self.capabilities.contains(&capability) {
            return Err(ApiError::new(Code::Forbidden, format!("this needs the capability `{}`", capability.as_str())));
        }
        Ok(organization)
    }
}

impl From<Login> for Caller {
    fn from(Login { organization, capabilities, expires_at, super_admin }: Login) -> Self {
        Self { organization, capabilities, credential: Credential::Login { expires_at, super_admin } }
    }
}

impl FromRequestParts<Arc<App>> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, ApiError> {
        app.authenticator.caller(&parts.headers).await
    }
}

pub struct Authenticator {
    store: Store,
    logins: Option<Verifier>,
    recent_keys: Mutex<HashMap<String, (Caller, Instant)>>,
}

impl Authenticator {
    pub fn new(store: Store, jwt: Option<Jwt>) -> anyhow::Result<Self> {
        Ok(Self { store, logins: jwt.map(Verifier::new).transpose()?, recent_keys: Mutex::default() })
    }

    pub async fn caller(&self, headers: &HeaderMap) -> Result<Caller, ApiError> {
        let text = |name| headers.get(name).and_then(|value| value.to_str().ok()).map(str::trim);
        let bearer = text(header::AUTHORIZATION.as_str())
            .and_then(|value| value.split_once([' ', '\t']))
            .and_then(|(scheme, token)| scheme.eq_ignore_ascii_case("bearer").then(|| token.trim()));
        let api_key = text("x-api-key").filter(|key| !key.is_empty());
        let unauthorized = |why| ApiError::new(Code::Unauthorized, why);
        if let Some(token) = bearer.filter(|token| token.split('.').count() == 3) {
            let login = match &self.logins {
                Some(verifier) => verifier.verify(token).await.map(Caller::from),
                None => Err(unauthorized("this server takes no JWT; send an API key")),
            };
            if login.is_ok() || api_key.is_none() {
                return login;
            }
        }
        let key = api_key.or(bearer).ok_or_else(|| unauthorized("send Authorization: Bearer <API key or JWT>"))?;
        self.key_holder(key).await?.ok_or_else(|| unauthorized("the API key is unknown or revoked"))
    }

    async fn key_holder(&self, secret: &str) -> Result<Option<Caller>, ApiError> {
        if let Some((caller, checked)) = self.recent_keys().get(secret)
            && checked.elapsed() < KEY_TRUST
        {
            return Ok(Some(caller.clone()));
        }
        let checked = Instant::now();
        let Some(key) = self.store.live_key(secret).await? else { return Ok(None) };
        let credential = Credential::Key(key.id);
        let caller = Caller { organization: Some(key.organization), capabilities: key.capabilities, credential };
        let mut recent = self.recent_keys();
        recent.retain(|_, (_, checked)| checked.elapsed() < KEY_TRUST);
        recent.insert(secret.to_owned(), (caller.clone(), checked));
        Ok(Some(caller))
    }

    fn recent_keys(&self) -> MutexGuard<'_, HashMap<String, (Caller, Instant)>> {
        self.recent_keys.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// With the database away a key counts as good: no events can be read then anyway.
    pub async fn has_lapsed(&self, credential: Credential) -> bool {
        match credential {
            Credential::Key(id) => matches!(self.store.is_key_live(id).await, Ok(false)),
            Credential::Login { expires_at, .. } => chrono::Utc::now().timestamp() > expires_at,
        }
    }
}

impl App {
    /// Resolves when a stream opened with this credential has to end.
    pub(super) async fn stream_ends(self: Arc<Self>, credential: Credential) {
        let lapse = async {
            loop {
                sleep(KEY_TRUST / 2).await;
                // A task of its own: a stream whose reader stalls is no longer polled, and would keep the connection.
                let app = self.clone();
                if tokio::spawn(async move { app.authenticator.has_lapsed(credential).await }).await.unwrap_or(true) {
                    break;
                }
            }
        };
        self.stopping.run_until_cancelled(lapse).await;
    }
}

#[derive(Serialize, ToSchema)]
pub struct Me {
    organization: Option<String>,
    capabilities: Vec<Capability>,
}

/// The organization and capabilities of the credential.
#[utoipa::path(get, path = "/api/v1/me", tag = "sessions", responses((status = 200, description = "The caller", body = Me)))]
pub async fn me(caller: Caller) -> Json<Me> {
    Json(Me { organization: caller.organization, capabilities: caller.capabilities })
}

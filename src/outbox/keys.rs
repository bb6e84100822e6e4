//! API keys: making and revoking them, and telling which are good at a cost that does not grow with their use.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};
use tracing::info;
use uuid::Uuid;

use super::{InUse, Outbox, admin::Actor, shared_lookup::SharedLookup};
use crate::{
    store::{self, Share, Store},
    view::{self, Capability, Key, KeyPage},
};

/// How long a revoked key can still work.
const TRUST: Duration = Duration::from_secs(2);
/// How long it is remembered whose a key is.
const REMEMBERED: Duration = Duration::from_secs(3600);

impl Outbox {
    /// Returns the record, and the key itself, which cannot be had again.
    pub async fn create_key(&self, organization: &str, can: &[Capability], by: Actor) -> store::Result<(Key, String)> {
        let mut can = can.to_vec();
        can.sort_unstable();
        can.dedup();
        let (key, secret) = self.store.create_key(organization, &can).await?;
        info!(%by, key = %key.id, organization, can = key.can(), "key is created");
        Ok((key, secret))
    }

    /// `None` if there is no such key.
    pub async fn revoke_key(&self, id: Uuid, by: Actor) -> store::Result<Option<Key>> {
        let key = self.store.revoke_key(id).await?;
        Ok(key.inspect(|key| info!(%by, key = %id, organization = key.organization, "key is revoked")))
    }

    /// Oldest first.
    pub async fn keys(&self, organization: Option<&str>, cursor: Option<Uuid>, limit: u32) -> store::Result<KeyPage> {
        let mut data = self.store.keys(organization, cursor, limit.saturating_add(1)).await?;
        Ok(KeyPage { next: view::cut_page(&mut data, limit, |key| key.id), data })
    }
}

pub struct LiveKeys {
    store: Store,
    /// For keys that were good before, so that they do not wait behind a flood of wrong ones.
    connections: Share,
    checked: Mutex<HashMap<String, (Key, Instant)>>,
    lookups: SharedLookup<Option<Key>>,
    /// The sender is dropped when the key is revoked.
    watched: InUse<Uuid, watch::Receiver<()>>,
}

impl LiveKeys {
    pub fn new(outbox: &Outbox) -> Self {
        let (checked, lookups, watched) = Default::default();
        Self { store: outbox.store.clone(), connections: outbox.new_share(), checked, lookups, watched }
    }

    pub async fn find(&self, secret: &str) -> store::Result<Option<Key>> {
        match self.checked_within(secret, TRUST) {
            Some(key) => Ok(Some(key)),
            None => self.lookups.get(secret, self.look_up(secret)).await,
        }
    }

    async fn look_up(&self, secret: &str) -> store::Result<Option<Key>> {
        let (began, look_up) = (Instant::now(), self.store.live_key(secret));
        let found = match self.checked_within(secret, REMEMBERED) {
            // Another request has found it while this one waited.
            Some(key) if self.checked_within(secret, TRUST).is_some() => return Ok(Some(key)),
            Some(_) => self.connections.clone().cover(look_up).await?,
            None => look_up.await?,
        };
        let mut checked = self.checked();
        checked.remove(secret);
        if let Some(key) = &found {
            if checked.len() == checked.capacity() {
                checked.retain(|_, (_, at)| at.elapsed() < REMEMBERED);
            }
            checked.insert(secret.to_owned(), (key.clone(), began));
        }
        Ok(found)
    }

    pub fn forget(&self, id: Uuid) {
        self.checked().retain(|_, (key, _)| key.id != id);
    }

    fn checked_within(&self, secret: &str, span: Duration) -> Option<Key> {
        self.checked().get(secret).filter(|(_, at)| at.elapsed() < span).map(|(key, _)| key.clone())
    }

    fn checked(&self) -> MutexGuard<'_, HashMap<String, (Key, Instant)>> {
        self.checked.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// With the database away a key counts as good: no events can be read then anyway.
    pub async fn is_revoked(&self, id: Uuid) -> bool {
        matches!(self.store.is_key_live(id).await, Ok(false))
    }

    /// Resolves when the key is revoked.
    pub fn revocation(&self, id: Uuid) -> impl Future<Output = ()> + use<> {
        let watched = self.watched.get(&id, || {
            let (store, (live, watched)) = (self.store.clone(), watch::channel(()));
            self.connections.spawn(async move {
                sleep(TRUST / 2).await;
                while !live.is_closed() && !matches!(store.is_key_live(id).await, Ok(false)) {
                    sleep(TRUST / 2).await;
                }
            });
            watched
        });
        async move {
            let _ = watch::Receiver::clone(&watched).changed().await;
        }
    }
}

//! Which API keys are good, at a cost that does not grow with the requests and streams that use them.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};
use uuid::Uuid;

use super::admission::{Admission, Who};
use crate::{
    outbox::in_use::InUse,
    store::{self, Key, Store},
};

/// How long a revoked key can still work.
const TRUST: Duration = Duration::from_secs(2);
/// How long it is remembered whose a key is.
const REMEMBERED: Duration = Duration::from_secs(3600);

pub struct LiveKeys {
    store: Store,
    admission: Arc<Admission>,
    checked: Mutex<HashMap<String, (Key, Instant)>>,
    /// Held by the one request that looks a key up for all that came with it.
    looking_up: InUse<String, tokio::sync::Mutex<Option<store::Error>>>,
    /// The sender is dropped when the key is revoked.
    watched: InUse<Uuid, watch::Receiver<()>>,
}

impl LiveKeys {
    pub fn new(store: Store, admission: Arc<Admission>) -> Self {
        Self { store, admission, checked: Mutex::default(), looking_up: InUse::default(), watched: InUse::default() }
    }

    pub async fn find(&self, secret: &str) -> store::Result<Option<Key>> {
        if let Some(key) = self.checked_within(secret, TRUST) {
            return Ok(Some(key));
        }
        let (asked, turn) = (Instant::now(), self.looking_up.get(secret, Default::default));
        let mut failure = turn.lock().await;
        if let Some(key) = self.checked_within(secret, TRUST + asked.elapsed()) {
            return Ok(Some(key));
        }
        // Those who waited for a look-up that failed have waited long enough for their 503.
        if let Some(error) = failure.clone().filter(|_| asked.elapsed() > Duration::from_millis(100)) {
            return Err(error);
        }
        let found = self.look_up(secret).await;
        *failure = found.as_ref().err().cloned();
        found
    }

    async fn look_up(&self, secret: &str) -> store::Result<Option<Key>> {
        let (began, look_up) = (Instant::now(), self.store.live_key(secret));
        // A key that was good before does not wait behind a flood of wrong ones.
        let found = match self.checked_within(secret, REMEMBERED) {
            Some(_) => {
                let party = self.admission.party(&Who::KnownKey);
                party.connections.clone().cover(look_up).await?
            }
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
            let party = self.admission.party(&Who::KnownKey);
            tokio::spawn(party.connections.clone().cover(async move {
                let _party = party;
                sleep(TRUST / 2).await;
                while !live.is_closed() && !matches!(store.is_key_live(id).await, Ok(false)) {
                    sleep(TRUST / 2).await;
                }
            }));
            watched
        });
        async move {
            let _ = watch::Receiver::clone(&watched).changed().await;
        }
    }
}

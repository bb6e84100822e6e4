//! A post to a Meta app's own address. No session is addressed, so a part that names none of the app's is nobody's.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use tracing::warn;

use super::{Owned, Posts, owners::one_for_each_organization};
use crate::{
    provider::{Addressee, Part},
    session::{Registry, Session, Sessions},
    store,
};

pub enum AppPost {
    Stored,
    /// A part is for a session that this process cannot decrypt, so Meta should post it again. The rest is stored.
    PartlyForUnusable,
}

impl Posts {
    /// Stores the parts of a post that is signed with the app's secret.
    pub async fn receive_for_app(&self, registry: &Registry, app: &str, parts: Vec<Part>) -> store::Result<AppPost> {
        if parts.iter().any(|part| owners(&self.sessions.borrow(), app, &part.addressee).is_empty()) {
            // Its session may have been added a moment ago.
            registry.try_to_catch_up().await;
        }
        let (mut by_organization, mut unowned) = (BTreeMap::<_, Owned>::new(), HashMap::new());
        for Part { addressee, posted } in parts {
            let sessions = self.sessions.borrow();
            let owners = owners(&sessions, app, &addressee);
            if owners.is_empty() {
                *unowned.entry(addressee.clone()).or_insert(0) += 1;
            }
            for owner in owners {
                let owned = by_organization.entry(owner.organization.clone()).or_default();
                owned.add(&sessions, owner, &addressee, posted.clone());
            }
        }
        // All are tried, so that one organization's trouble keeps no other's parts waiting.
        let writes = by_organization.into_iter().map(|(name, owned)| async move { self.write(&name, owned).await });
        futures_util::future::join_all(writes).await.into_iter().collect::<store::Result<()>>()?;

        let mut outcome = AppPost::Stored;
        for (Addressee { sender, account: waba_id, .. }, parts) in unowned {
            let claimants = self.store.sessions_at_meta(sender.as_deref(), waba_id.as_deref()).await?;
            if claimants.iter().any(|name| self.sessions.borrow().unusable(name).is_some()) {
                outcome = AppPost::PartlyForUnusable;
            } else {
                let why = "no session with this meta_app has its number or waba_id";
                warn!(app, sender, waba_id, parts, "a post goes to nobody: {why}");
            }
        }
        Ok(outcome)
    }
}

/// The session with the part's number. A part that names only an account goes to one session of each organization
/// that has it.
fn owners(sessions: &Sessions, app: &str, addressee: &Addressee) -> Vec<Arc<Session>> {
    let is_of_the_app = |session: &&Arc<Session>| session.meta_app.as_deref() == Some(app);
    match (&addressee.sender, &addressee.account) {
        (Some(number), _) => sessions.with_phone_number_id(number).filter(is_of_the_app).take(1).cloned().collect(),
        (None, Some(account)) => {
            one_for_each_organization(sessions.with_business_account(account).filter(is_of_the_app))
        }
        (None, None) => Vec::new(),
    }
}

//! Reading events, so that a poll costs only what is new.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

use super::in_use::InUse;
use crate::store::{self, EventId, EventPage, Store};

/// An organization, and the session if its reader wants only one.
type Topic = (String, Option<i32>);

/// No event for the topic has an id above `after` and up to `up_to`.
#[derive(Clone, Copy)]
struct Gap {
    after: EventId,
    up_to: EventId,
}

/// A look at an organization's last event, and when it began.
type Look = Option<(store::Result<EventId>, Instant)>;

pub struct EventReader {
    store: Store,
    /// A poll that finds nothing comes again with the same cursor, and would pass over the same rows again.
    gaps: Mutex<HashMap<Topic, Gap>>,
    looks: InUse<String, tokio::sync::Mutex<Look>>,
}

impl EventReader {
    pub fn new(store: Store) -> Self {
        Self { store, gaps: Mutex::default(), looks: InUse::default() }
    }

    /// Where a stream starts that wants no earlier event. Those that ask together, as after a restart, share a look.
    pub async fn last(&self, organization: &str) -> store::Result<EventId> {
        let (asked, turn) = (Instant::now(), self.looks.get(organization, Default::default));
        let mut look = turn.lock().await;
        match &*look {
            Some((Ok(last), began)) if *began >= asked => Ok(*last),
            // Those who waited for a look that failed have waited long enough for their 503.
            Some((Err(error), _)) if asked.elapsed() > Duration::from_millis(100) => Err(error.clone()),
            _ => {
                let began = Instant::now();
                look.insert((self.store.last_event(organization).await, began)).0.clone()
            }
        }
    }

    pub async fn page(
        &self,
        organization: &str,
        session: Option<i32>,
        after: EventId,
        most: u32,
    ) -> store::Result<EventPage> {
        let topic = (organization.to_owned(), session);
        let known = self.gaps().get(&topic).copied().filter(|gap| gap.after <= after && after <= gap.up_to);
        let Gap { after, up_to } = known.unwrap_or(Gap { after, up_to: after });
        let page = self.store.events(organization, session, up_to, most).await?;
        if page.events.is_empty() && page.resume_after > up_to {
            self.gaps().insert(topic, Gap { after, up_to: page.resume_after });
        }
        Ok(page)
    }

    fn gaps(&self) -> MutexGuard<'_, HashMap<Topic, Gap>> {
        self.gaps.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

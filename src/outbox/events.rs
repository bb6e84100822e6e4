//! Reading events, so that a poll costs only what is new, and the tickets that open a stream of them.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use serde_json::Value;

use super::{Outbox, shared_lookup::SharedLookup};
use crate::{
    store::{EventPage, Result},
    view::{EventFilter, EventId},
};

/// No event for the reader has an id above `after` and up to `up_to`.
#[derive(Clone, Copy)]
struct Gap {
    after: EventId,
    up_to: EventId,
}

#[derive(Default)]
pub(super) struct Positions {
    /// By organization and filter. A poll that finds nothing comes again with the same cursor, and would pass over
    /// the same rows again.
    gaps: Mutex<HashMap<(String, EventFilter), Gap>>,
    last: SharedLookup<EventId>,
}

impl Outbox {
    /// Where a stream starts that wants no earlier event.
    pub async fn last_event(&self, organization: &str) -> Result<EventId> {
        self.caches.events.last.get(organization, self.store.last_event(organization)).await
    }

    pub async fn events(
        &self,
        organization: &str,
        filter: EventFilter,
        after: EventId,
        most: u32,
    ) -> Result<EventPage> {
        let gaps = || self.caches.events.gaps.lock().unwrap_or_else(PoisonError::into_inner);
        let reader = (organization.to_owned(), filter);
        let known = gaps().get(&reader).copied().filter(|gap| gap.after <= after && after <= gap.up_to);
        let Gap { after, up_to } = known.unwrap_or(Gap { after, up_to: after });
        let page = self.store.events(organization, filter, up_to, most).await?;
        if page.events.is_empty() && page.resume_after > up_to {
            gaps().insert(reader, Gap { after, up_to: page.resume_after });
        }
        Ok(page)
    }

    /// For a reader that moves its own cursor past what it has looked at, and so needs no gap kept.
    pub async fn new_events(&self, organization: &str, after: EventId, most: u32) -> Result<EventPage> {
        self.store.events(organization, EventFilter::default(), after, most).await
    }

    pub async fn issue_ticket(&self, terms: &Value, lifetime: Duration) -> Result<String> {
        self.store.issue_ticket(terms, lifetime).await
    }

    /// Its terms, the first time and within its lifetime.
    pub async fn redeem_ticket(&self, ticket: &str) -> Result<Option<Value>> {
        self.store.redeem_ticket(ticket).await
    }
}

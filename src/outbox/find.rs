//! Finding messages by what a person has at hand.

use std::{cmp::Reverse, time::Duration};

use tokio::time::{Instant, sleep};
use uuid::Uuid;

use super::{Outbox, sought};
use crate::{
    message::other_spelling,
    store::{Filter, Result},
    view::{MessagePage, MessageRecord},
};

/// What a name for one message turns out to mean.
pub enum Named {
    None,
    /// With its history.
    One(Box<MessageRecord>),
    /// Two of the sessions that have such a message.
    Several([String; 2]),
}

impl Outbox {
    /// With its history.
    pub async fn message(&self, id: Uuid) -> Result<Option<MessageRecord>> {
        self.store.message(id).await
    }

    /// By outbox id, idempotency key or provider's id, in that order: many apps' keys are UUIDs too.
    pub async fn named(&self, name: &str, session_id: Option<i32>) -> Result<Named> {
        for filter in as_name(name, &Filter { session_id, ..Filter::default() }) {
            match self.only(&filter).await? {
                Named::None => {}
                found => return Ok(found),
            }
        }
        Ok(Named::None)
    }

    /// The one message that matches.
    pub async fn only(&self, filter: &Filter) -> Result<Named> {
        Ok(match self.store.messages(filter, None, 2).await?.as_slice() {
            [] => Named::None,
            [one] => self.store.message(one.outbox_id).await?.map(Box::new).map_or(Named::None, Named::One),
            [one, other, ..] => Named::Several([one.session.clone(), other.session.clone()]),
        })
    }

    /// The messages within `scope`, newest first, from before the message `cursor`. With a `term`, only those that
    /// have it as their name or recipient.
    pub async fn search(
        &self,
        term: Option<&str>,
        scope: &Filter,
        cursor: Option<Uuid>,
        limit: u32,
    ) -> Result<MessagePage> {
        let mut filters = term.map_or_else(|| vec![scope.clone()], |term| as_name(term, scope));
        let jid = term.and_then(|term| sought::recipient(term).ok()).map(|to| to.jid());
        for jid in [jid.as_deref().and_then(other_spelling), jid].into_iter().flatten() {
            if scope.chat_jid.as_ref().is_none_or(|wanted| *wanted == jid) {
                filters.push(Filter { chat_jid: Some(jid), ..scope.clone() });
            }
        }
        let mut found = Vec::new();
        for filter in filters {
            found.extend(self.store.messages(&filter, cursor, limit + 1).await?);
        }
        found.sort_by_key(|message| Reverse(message.outbox_id));
        found.dedup_by_key(|message| message.outbox_id);
        Ok(MessagePage::of(found, limit))
    }

    /// For a process that hears no events. The message is accepted, so trouble with the database only makes it wait on.
    pub async fn poll_until_finished(&self, id: Uuid, patience: Duration) {
        let deadline = Instant::now() + patience;
        while Instant::now() < deadline {
            match self.store.progress_of(&[id]).await {
                Ok(found) if found.iter().all(|progress| progress.status.is_finished()) => return,
                Ok(_) | Err(_) => sleep(Duration::from_millis(100)).await,
            }
        }
    }
}

/// The term as an outbox id, as a key and as a provider's id. A key may have spaces around it.
fn as_name(term: &str, scope: &Filter) -> Vec<Filter> {
    let as_id = term.trim().parse().ok().map(|id| Filter { id: Some(id), ..scope.clone() });
    let mut keys = vec![term, term.trim()];
    keys.dedup();
    let as_key = keys.into_iter().map(|key| Filter { key: Some(key.to_owned()), ..scope.clone() });
    let as_provider_id = Filter { provider_id: Some(term.trim().to_owned()), ..scope.clone() };
    as_id.into_iter().chain(as_key).chain([as_provider_id]).collect()
}

//! Finding messages by what a person has at hand.

use std::cmp::Reverse;

use uuid::Uuid;

use crate::{
    message::Recipient,
    store::{self, Filter, MessagePage, MessageRecord, Store},
};

/// What a name for one message turns out to mean.
pub enum Named {
    None,
    /// With its history.
    One(Box<MessageRecord>),
    /// Two of the sessions that have such a message.
    Several([String; 2]),
}

/// The matches, newest first, from before the message `cursor`.
pub async fn page(store: &Store, filter: &Filter, cursor: Option<Uuid>, limit: u32) -> store::Result<MessagePage> {
    Ok(MessagePage::of(store.messages(filter, cursor, limit + 1).await?, limit))
}

/// A message with its history. One of another session than `session_id` looks the same as none.
pub async fn by_id(store: &Store, id: &str, session_id: Option<i32>) -> store::Result<Option<MessageRecord>> {
    let Ok(id) = id.trim().parse() else { return Ok(None) };
    Ok(store.message(id).await?.filter(|message| session_id.is_none_or(|id| id == message.session_id)))
}

/// By outbox id or idempotency key.
pub async fn named(store: &Store, name: &str, session_id: Option<i32>) -> store::Result<Named> {
    // Many apps' keys are UUIDs too, so one that is no id is tried as a key.
    if let Some(message) = by_id(store, name, session_id).await? {
        return Ok(Named::One(Box::new(message)));
    }
    for filter in as_key(name, &Filter { session_id, ..Filter::default() }) {
        match store.messages(&filter, None, 2).await?.as_slice() {
            [] => {}
            [one] => return Ok(store.message(one.outbox_id).await?.map(Box::new).map_or(Named::None, Named::One)),
            [one, other, ..] => return Ok(Named::Several([one.session.clone(), other.session.clone()])),
        }
    }
    Ok(Named::None)
}

/// The messages within `scope` that have `term` as their outbox id, key or recipient.
pub async fn search(
    store: &Store,
    term: &str,
    scope: &Filter,
    cursor: Option<Uuid>,
    limit: u32,
) -> store::Result<MessagePage> {
    let as_recipient = Recipient::parse(term.trim()).map(|to| Filter { chat_jid: Some(to.jid()), ..scope.clone() });
    let mut found = Vec::new();
    for filter in as_key(term, scope).into_iter().chain(as_recipient) {
        found.extend(store.messages(&filter, cursor, limit + 1).await?);
    }
    if let Some(message) = by_id(store, term, scope.session_id).await?
        && cursor.is_none_or(|cursor| message.outbox_id < cursor)
        && scope.organization.as_ref().is_none_or(|organization| *organization == message.organization)
        && scope.status.is_none_or(|status| status == message.status)
    {
        found.push(MessageRecord { history: None, ..message });
    }
    found.sort_by_key(|message| Reverse(message.outbox_id));
    found.dedup_by_key(|message| message.outbox_id);
    Ok(MessagePage::of(found, limit))
}

/// With the spaces around it, which a key may have, and without.
fn as_key(term: &str, scope: &Filter) -> Vec<Filter> {
    let mut keys = vec![term, term.trim()];
    keys.dedup();
    keys.into_iter().map(|key| Filter { key: Some(key.to_owned()), ..scope.clone() }).collect()
}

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

/// By outbox id, idempotency key or provider's id, in that order: many apps' keys are UUIDs too.
pub async fn named(store: &Store, name: &str, session_id: Option<i32>) -> store::Result<Named> {
    for filter in as_name(name, &Filter { session_id, ..Filter::default() }) {
        match only(store, &filter).await? {
            Named::None => {}
            found => return Ok(found),
        }
    }
    Ok(Named::None)
}

/// The one message that matches.
pub async fn only(store: &Store, filter: &Filter) -> store::Result<Named> {
    Ok(match store.messages(filter, None, 2).await?.as_slice() {
        [] => Named::None,
        [one] => store.message(one.outbox_id).await?.map(Box::new).map_or(Named::None, Named::One),
        [one, other, ..] => Named::Several([one.session.clone(), other.session.clone()]),
    })
}

/// A page of the messages within `scope`; with a `term`, of those that have it as their name or recipient.
pub async fn search(
    store: &Store,
    term: Option<&str>,
    scope: &Filter,
    cursor: Option<Uuid>,
    limit: u32,
) -> store::Result<MessagePage> {
    let Some(term) = term else { return page(store, scope, cursor, limit).await };
    let as_recipient = (Recipient::parse(term.trim()).ok().map(|to| to.jid()))
        .filter(|jid| scope.chat_jid.as_ref().is_none_or(|wanted| wanted == jid))
        .map(|jid| Filter { chat_jid: Some(jid), ..scope.clone() });
    let mut found = Vec::new();
    for filter in as_name(term, scope).into_iter().chain(as_recipient) {
        found.extend(store.messages(&filter, cursor, limit + 1).await?);
    }
    found.sort_by_key(|message| Reverse(message.outbox_id));
    found.dedup_by_key(|message| message.outbox_id);
    Ok(MessagePage::of(found, limit))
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

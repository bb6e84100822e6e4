//! The last that a process knows of each message.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::notes::{Changes, Claimed, Content, Settled, Version};

/// As `wa_outbox.erase_messages` leaves it.
const ERASED_BODY: &str = r#"{"bodyDropped": "erased"}"#;

#[derive(Clone, Copy, Default)]
pub struct Recalled<'a> {
    pub id: Uuid,
    pub session_id: i32,
    pub claim: Option<&'a Claimed>,
    /// Only one that came after that claim.
    pub result: Option<&'a Settled>,
    /// The revision of a retry or resend that came after both.
    pub requeue: Option<i32>,
    pub body: Option<&'a str>,
    pub metadata: Option<&'a str>,
}

impl Recalled<'_> {
    pub fn claim_revision(&self) -> Option<i32> {
        self.claim.map(|claim| claim.version.revision)
    }

    /// That of the result, or else of the claim.
    pub fn call_revision(&self) -> Option<i32> {
        self.result.map(|result| result.version.revision).max(self.claim_revision())
    }

    pub fn last_revision(&self) -> Option<i32> {
        self.requeue.max(self.call_revision())
    }
}

/// By id, which is by age.
pub fn by_message<'a>(changes: &'a [Changes], contents: &'a [Content]) -> Vec<Recalled<'a>> {
    let mut messages = BTreeMap::new();
    for claim in changes.iter().flat_map(|changes| &changes.claims) {
        if let Some(message) = if_later(&mut messages, claim.version) {
            message.claim = Some(claim);
        }
    }
    for result in changes.iter().flat_map(|changes| &changes.results) {
        if let Some(message) = if_later(&mut messages, result.version) {
            message.result = Some(result);
        }
    }
    for requeue in changes.iter().flat_map(|changes| &changes.requeues) {
        if let Some(message) = if_later(&mut messages, *requeue) {
            message.requeue = Some(requeue.revision);
        }
    }
    for content in contents {
        if let Some(message) = messages.get_mut(&content.message_id) {
            message.body = content.body.as_deref().or(message.body);
            message.metadata = content.metadata.as_deref().or(message.metadata);
        }
    }
    for id in changes.iter().flat_map(|changes| &changes.erased) {
        if let Some(message) = messages.get_mut(id) {
            message.body = Some(ERASED_BODY);
            message.metadata = None;
        }
    }
    messages.into_values().collect()
}

fn if_later<'m, 'a>(messages: &'m mut BTreeMap<Uuid, Recalled<'a>>, version: Version) -> Option<&'m mut Recalled<'a>> {
    let Version { message_id: id, session_id, revision } = version;
    let message = messages.entry(id).or_insert(Recalled { id, session_id, ..Recalled::default() });
    (Some(revision) > message.last_revision()).then_some(message)
}

//! What receipts do to one message. They come repeated, out of order, before the reply, and for earlier calls.

use std::collections::{HashMap, hash_map::Entry};

use serde_json::Value;
use sqlx::FromRow;
use uuid::Uuid;

use super::{
    Time, backoff,
    change::{Change, Next},
    hold::Keeper,
    scope::Scope,
};
use crate::{
    config::Worker,
    message::{Delivery, Failure, Receipt, Status},
    provider::Class,
};

/// A receipt, and what matters of its session.
#[derive(Clone, Copy)]
pub struct Addressed<'a> {
    pub session_id: i32,
    pub session: &'a str,
    /// The session has `resend_undelivered`.
    pub resends: bool,
    pub receipt: &'a Receipt,
    /// Of its code, if the provider lists that.
    pub class: Option<Class>,
}

/// The message that a receipt is about.
#[derive(Debug, Clone, FromRow)]
pub struct Subject {
    pub id: Uuid,
    pub status: Status,
    pub delivery: Option<Delivery>,
    pub wa_message_id: Option<String>,
    /// The provider's ids of the calls before a resend of an undelivered message. Once it is erased, only the
    /// receipt's own can be recognized.
    pub earlier_ids: Vec<String>,
    /// It was resent while it was `unknown`, so it may have had a call whose id nobody knows.
    pub resent: bool,
    pub sent_at: Option<Time>,
    pub tries: i32,
    pub template: Option<String>,
    pub has_pricing: bool,
    pub is_erased: bool,
}

/// What receipts have changed on a message that is `sent`.
pub struct DeliveryUpdate<'a> {
    pub message_id: Uuid,
    /// `None` if it has not moved.
    pub delivery: Option<Delivery>,
    pub failure: Option<&'a Failure>,
    pub pricing: Option<&'a Value>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    Nothing,
    /// Which call it is about will be known only once the message has an id.
    TooEarly,
    /// It has moved the message's `delivery`.
    Moved,
}

/// A message, as the receipts heard so far have left it.
pub struct Followed<'a> {
    pub subject: Subject,
    /// Set if a receipt has proved it sent.
    pub settlement: Option<Change>,
    last_move: Option<Addressed<'a>>,
    pricing: Option<&'a Value>,
}

impl<'a> Followed<'a> {
    pub fn new(subject: Subject) -> Self {
        Self { subject, settlement: None, last_move: None, pricing: None }
    }

    /// By id. A message comes once for each receipt that is about it.
    pub fn each(subjects: impl IntoIterator<Item = Subject>) -> HashMap<Uuid, Self> {
        let mut messages = HashMap::<_, Self>::new();
        for subject in subjects {
            match messages.entry(subject.id) {
                Entry::Vacant(entry) => _ = entry.insert(Self::new(subject)),
                Entry::Occupied(entry) => {
                    let ids = &mut entry.into_mut().subject.earlier_ids;
                    ids.extend(subject.earlier_ids);
                    ids.sort_unstable();
                    ids.dedup();
                }
            }
        }
        messages
    }

    pub fn hear(&mut self, addressed: Addressed<'a>, now: Time) -> Effect {
        let (receipt, subject) = (addressed.receipt, &mut self.subject);
        let is_of_the_latest_call = |subject: &Subject| subject.wa_message_id.as_ref() == Some(&receipt.wa_message_id);
        // That call was undelivered and has been resent. Only word that it did arrive is news.
        let is_of_an_undelivered_call =
            !is_of_the_latest_call(subject) && subject.earlier_ids.contains(&receipt.wa_message_id);
        if is_of_an_undelivered_call && receipt.delivery < Delivery::Delivered {
            return Effect::Nothing;
        }
        let has_another_call_coming =
            subject.status == Status::Queued || (subject.resent && subject.status == Status::Sending);
        if has_another_call_coming && receipt.delivery == Delivery::Failed {
            return Effect::TooEarly;
        }
        if subject.status.is_settled_by(receipt.delivery)
            || (is_of_an_undelivered_call && subject.status != Status::Sent)
        {
            let next = Next::Sent { wa_message_id: Some(receipt.wa_message_id.clone()) };
            self.settlement =
                Some(Change { keeps_files: addressed.resends, ..Change::new(subject.id, subject.status, next) });
            subject.status = Status::Sent;
            subject.sent_at = Some(now);
            subject.wa_message_id = Some(receipt.wa_message_id.clone());
        }
        // After a resend, the failure of the earlier call says nothing about the later one.
        if subject.status != Status::Sent || (receipt.delivery == Delivery::Failed && !is_of_the_latest_call(subject)) {
            return Effect::Nothing;
        }
        let moves = Some(receipt.delivery) > subject.delivery;
        if moves || !subject.has_pricing {
            self.pricing = receipt.pricing.as_ref().or(self.pricing);
        }
        if !moves {
            return Effect::Nothing;
        }
        subject.delivery = Some(receipt.delivery);
        self.last_move = Some(addressed);
        Effect::Moved
    }

    pub fn sent_at(&self, now: Time) -> Time {
        self.subject.sent_at.unwrap_or(now)
    }

    /// Tells its session's gate of the move that [`Self::hear`] has just made.
    pub fn tell_gate(&self, mut keeper: Keeper<'_>) {
        let Some(Addressed { receipt, class, .. }) = self.last_move else { return };
        let (id, sent_at) = (self.subject.id, self.sent_at(keeper.now));
        match (receipt.delivery, &receipt.failure) {
            (Delivery::Delivered | Delivery::Read | Delivery::Played, _) => keeper.hear_delivered(id, sent_at),
            (Delivery::Failed, Some(failure)) => keeper.hear_undelivered(id, sent_at, class, failure),
            (Delivery::Sent | Delivery::Failed, _) => {}
        }
    }

    pub fn update(&self) -> Option<DeliveryUpdate<'a>> {
        let receipt = self.last_move.map(|addressed| addressed.receipt);
        (receipt.is_some() || self.pricing.is_some()).then(|| DeliveryUpdate {
            message_id: self.subject.id,
            delivery: receipt.map(|receipt| receipt.delivery),
            failure: receipt.and_then(|receipt| receipt.failure.as_ref()),
            pricing: self.pricing,
        })
    }

    /// The receipt that has just made it undelivered, unless a later one has undone that.
    pub fn undelivered_by(&self) -> Option<Addressed<'a>> {
        self.last_move.filter(|addressed| addressed.receipt.delivery == Delivery::Failed)
    }

    /// When `resend_undelivered` sends it again, unless it is canceled or past its expiry.
    pub fn resend_at(&self, settings: &Worker, now: Time) -> Option<Time> {
        let (addressed, subject) = (self.undelivered_by()?, &self.subject);
        let may_pass = match Scope::of(addressed.class?) {
            Scope::Session(_) | Scope::Chat | Scope::Template => true,
            Scope::Message | Scope::Unclear(_) => false,
        };
        let attempts = subject.tries.unsigned_abs();
        // After a resend of an `unknown`, a call that nobody knows the id of may still arrive.
        let is_resent = addressed.resends && may_pass && !subject.resent && attempts < settings.max_attempts;
        is_resent
            .then(|| now + backoff::delay(settings, attempts.saturating_sub(1), None, backoff::seed_of(subject.id)))
    }
}

#[cfg(test)]
pub(super) mod tests;

//! All the evidence about one message, and the questions that the rules ask of it.

use std::collections::HashMap;

use crate::mixer::evidence::{Act, Arrival, Deed, Event, Evidence, Fallback, Look, Message, Row, Scope};
use crate::mixer::provider::{Behaviour, Fate};

pub struct Story<'a> {
    pub evidence: &'a Evidence,
    pub message: &'a Message,
    pub calls: Vec<&'a Arrival>,
    pub row: Option<&'a Row>,
    pub events: &'a [Event],
}

impl<'a> Story<'a> {
    pub fn all(evidence: &'a Evidence) -> Vec<Self> {
        let mut calls = HashMap::<_, Vec<_>>::new();
        for call in &evidence.calls {
            calls.entry(&call.key).or_default().push(call);
        }
        let story = |message: &'a Message| Self {
            evidence,
            message,
            calls: calls.remove(&message.key).unwrap_or_default(),
            row: evidence.rows.get(&message.key),
            events: evidence.events.get(&message.key).map_or(&[], Vec::as_slice),
        };
        evidence.messages.iter().map(story).collect()
    }

    pub fn calls_in_order(stories: &[Self]) -> Vec<(&Self, &'a Arrival)> {
        let mut calls: Vec<_> = stories.iter().flat_map(|it| it.calls.iter().map(move |call| (it, *call))).collect();
        calls.sort_by_key(|(_, call)| call.at);
        calls
    }

    pub fn key(&self) -> &'a str {
        &self.message.key
    }

    pub fn is(&self, statuses: &[&str]) -> bool {
        self.row.is_some_and(|row| statuses.contains(&row.status.as_str()))
    }

    pub fn was(&self, status: &str) -> bool {
        self.events.iter().any(|event| event.status == status)
    }

    /// Whether the provider behaved so at any of its calls.
    pub fn met(&self, wanted: impl Fn(Behaviour) -> bool) -> bool {
        self.calls.iter().any(|call| wanted(call.behaviour))
    }

    pub fn may_be_lost(&self) -> bool {
        let asked = &self.message.asked;
        self.evidence.lost_spans.iter().any(|span| asked.start < span.end && span.start < asked.end)
    }

    pub fn retries(&self) -> impl Iterator<Item = &'a Act> {
        let acts = self.evidence.deeds.iter().filter(|deed| self.is_older_than(deed)).map(|deed| &deed.act);
        acts.filter(|act| matches!(act, Act::Retry { scope, .. } if scope.has(self.message)))
    }

    pub fn may_be_queued_again(&self) -> bool {
        let is_retried = self.retries().next().is_some();
        let has_bounced = self.met(|it| matches!(it.fate(), Fate::Bounced(_)));
        (is_retried && self.was("failed"))
            || ((is_retried || self.evidence.resends_unknown) && self.was("unknown"))
            || ((is_retried || self.evidence.resends_undelivered) && has_bounced)
    }

    pub fn is_canceled_by(&self, deed: &Deed) -> bool {
        self.is_older_than(deed) && matches!(&deed.act, Act::Cancel(scope) if scope.has(self.message))
    }

    pub fn may_be_canceled(&self) -> bool {
        let may_reach_it = |deed: &Deed| match deed.act {
            Act::CancelOverdue => self.message.has_hours || !super::is_for_tomorrow(self.message),
            Act::Cancel(Scope::Session(_) | Scope::Nudges(_)) => self.message.may_have_moved,
            _ => false,
        };
        self.evidence
            .deeds
            .iter()
            .any(|deed| self.is_canceled_by(deed) || self.is_older_than(deed) && may_reach_it(deed))
    }

    pub fn has_timer(&self) -> bool {
        matches!(self.message.fallback, Some(Fallback::After | Fallback::EvenIfSent))
    }

    pub fn is_to_a_stranger(&self) -> bool {
        self.evidence.first_stranger.is_some_and(|first| self.message.person >= first)
    }

    pub fn erasures(&self) -> impl Iterator<Item = &'a Deed> {
        let cancels = self.evidence.deeds.iter().filter(|deed| self.is_canceled_by(deed));
        cancels.filter(|deed| matches!(deed.act, Act::Cancel(Scope::Person(_))))
    }

    pub fn may_be_erased(&self) -> bool {
        self.erasures().next().is_some()
    }

    pub fn hears_receipts(&self) -> bool {
        !self.evidence.may_miss_receipts && !self.may_be_erased() && !self.message.is_keyed
    }

    /// Whether it was never claimed between a confirmed deed that `forbids` that, and a later act that `ends` the ban.
    pub fn obeys(&self, forbids: impl Fn(&Deed) -> bool, ends: impl Fn(&Act, &Act) -> bool) -> bool {
        let deeds = &self.evidence.deeds;
        deeds.iter().enumerate().filter(|(_, deed)| forbids(deed)).all(|(index, deed)| {
            let Some(look) = &deed.look else { return true };
            let end = deeds[index + 1..].iter().find(|later| ends(&deed.act, &later.act));
            let banned =
                self.calls.iter().filter(|it| it.at > look.span.end && end.is_none_or(|end| it.at < end.began));
            banned.count() <= self.calls_on_their_way(look)
        })
    }

    /// How many calls may have been claimed before the look, and yet arrive after it.
    fn calls_on_their_way(&self, look: &Look) -> usize {
        if self.message.asked.start > look.span.end {
            return 0;
        } else if self.row.is_none() {
            // The events that would tell went with the row.
            return usize::MAX;
        }
        let earlier = || self.calls.iter().filter(|call| call.at < look.span.start);
        let is_unseen = look.shows(self.message, "sending") && !earlier().any(|call| call.answered > look.span.end);
        // A process that was frozen or slow still makes a call that has been given up for `unknown`.
        let given_up = |code| self.events.iter().filter(|it| it.status == "unknown" && it.code == code).count();
        let unclear = self.calls.iter().filter(|call| call.behaviour.is_unclear()).count();
        let strays = given_up("lease_expired") + given_up("ambiguous").saturating_sub(unclear);
        // So it does if an earlier call's receipt has settled the message meanwhile.
        let is_overtaken = self.was("unknown") && earlier().any(|call| call.behaviour.is_accepted());
        // With a key, a call that is given up is repeated, and no event tells of that.
        let is_untold = self.message.is_keyed && !self.is(&["canceled", "expired"]);
        usize::from(is_unseen) + strays + usize::from(is_overtaken) + usize::from(is_untold)
    }

    fn is_older_than(&self, deed: &Deed) -> bool {
        self.message.asked.start < deed.began
    }
}

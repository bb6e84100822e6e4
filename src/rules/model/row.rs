//! A message's row, changed as the statements of `store/queue/` change it.

use super::world::Fault;
use crate::{
    message::{Delivery, ErrorCode, Failure, Status},
    rules::{
        change::{Change, Next},
        claim::{Claim, Record},
        fallback::Original,
        receipts::Subject,
        withdrawal::{self, Past, Withdrawal},
    },
};

pub const ACCOUNT: &str = "account";

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Row {
    pub status: Status,
    pub delivery: Option<Delivery>,
    /// 0 before the first claim, and after the resend of an undelivered message.
    pub fence: i64,
    /// Goes into the idempotency key.
    pub round: i32,
    pub resent: bool,
    pub cancel_asked: bool,
    /// It has a `fallback_id`.
    pub has_fallen_back: bool,
    /// Only until the commit: it is in the transaction's `may_fall_back`.
    pub may_fall_back: bool,
    tries: i32,
    in_doubt: bool,
    is_doubted_at_the_account: bool,
    /// Of a message that is `failed` or `canceled`.
    error_code: Option<&'static str>,
    provider_id: Option<String>,
    earlier_ids: Vec<String>,
    /// From its history: it has been undelivered, and it has been `unknown` later than that.
    was_undelivered: bool,
    was_unknown_since: bool,
}

impl Row {
    pub fn queued() -> Self {
        Self {
            status: Status::Queued,
            delivery: None,
            fence: 0,
            round: 0,
            resent: false,
            cancel_asked: false,
            has_fallen_back: false,
            may_fall_back: false,
            tries: 0,
            in_doubt: false,
            is_doubted_at_the_account: false,
            error_code: None,
            provider_id: None,
            earlier_ids: Vec::new(),
            was_undelivered: false,
            was_unknown_since: false,
        }
    }

    /// `claim.sql`
    pub fn claim(&mut self, fence: i64) {
        (self.status, self.fence, self.tries) = (Status::Sending, fence, self.tries + 1);
    }

    pub fn as_claim(&self) -> Claim {
        let record = Record { doubted_at: self.is_doubted_at_the_account.then(|| ACCOUNT.into()), blame: None };
        let Self { fence, round, in_doubt, resent, .. } = *self;
        Claim { fence, attempts: self.tries, round, in_doubt, resent, record, ..Claim::default() }
    }

    pub fn as_subject(&self) -> Subject {
        Subject {
            id: uuid::Uuid::nil(),
            status: self.status,
            delivery: self.delivery,
            wa_message_id: self.provider_id.clone(),
            earlier_ids: self.earlier_ids.clone(),
            resent: self.resent,
            sent_at: None,
            tries: self.tries,
            template: None,
            has_pricing: false,
            is_erased: false,
        }
    }

    /// `settle.sql`. Returns whether the change applied.
    pub fn settle(&mut self, change: &Change, fault: Option<Fault>) -> bool {
        let has_the_fence = change.fence.is_none_or(|fence| fence == self.fence) || fault == Some(Fault::NoFence);
        if self.status != change.from || !has_the_fence {
            return false;
        }
        self.status = change.next.status();
        self.tries -= i32::from(change.refund);
        self.cancel_asked |= change.is_cancel;
        self.provider_id = change.next.wa_message_id().map(str::to_owned);
        let is_unsent = matches!(change.next, Next::Failed(_) | Next::FellBack);
        self.error_code = change.next.failure().filter(|_| is_unsent).map(|failure| failure.code.as_str());
        self.may_fall_back |= is_unsent;
        self.is_doubted_at_the_account = self.status == Status::Queued && change.record.doubted_at.is_some();
        match change.next {
            Next::Undelivered { .. } => self.deliver(Delivery::Failed),
            Next::Unknown(_) => self.was_unknown_since = true,
            Next::Queued { in_doubt, .. } => self.in_doubt |= in_doubt,
            Next::Sent { .. } | Next::Failed(_) | Next::Canceled | Next::FellBack | Next::Expired => {}
        }
        if self.status == Status::Queued && self.cancel_asked {
            self.withdraw(Withdrawal::Cancel, fault);
        }
        true
    }

    /// `save_deliveries.sql`
    pub fn deliver(&mut self, delivery: Delivery) {
        self.delivery = Some(delivery);
        if delivery == Delivery::Failed {
            (self.was_undelivered, self.was_unknown_since, self.may_fall_back) = (true, false, true);
        }
    }

    /// `pasts.sql`
    pub fn withdraw(&mut self, reason: Withdrawal, fault: Option<Fault>) {
        let failure = Failure::new(ErrorCode::Ambiguous, "");
        let ended_as = if self.in_doubt && self.was_unknown_since {
            Some(Next::Unknown(failure))
        } else {
            let wa_message_id = self.earlier_ids.last().cloned();
            self.was_undelivered.then_some(Next::Undelivered { wa_message_id, sent_at: None, failure })
        };
        let ended_as = ended_as.filter(|_| fault != Some(Fault::ForgetsEarlierCalls));
        let Self { in_doubt, cancel_asked, .. } = *self;
        let past = Past { in_doubt, has_attempts: self.tries > 0, cancel_asked, ended_as, ..Past::default() };
        self.settle(&withdrawal::withdraw(past, reason), fault);
    }

    /// `cancel_messages.sql`
    pub fn cancel_without_a_gate(&mut self, fault: Option<Fault>) {
        let is_surely_unsent =
            !self.in_doubt && self.earlier_ids.is_empty() || fault == Some(Fault::ForgetsEarlierCalls);
        if self.status == Status::Queued && is_surely_unsent {
            self.status = Status::Canceled;
        }
        self.cancel_asked = true;
    }

    /// `originals.sql`
    pub fn as_original(&self, fault: Option<Fault>) -> Original {
        let heeds_doubt = fault != Some(Fault::FallsBackInDoubt);
        Original {
            delivery: self.delivery,
            error_code: self.error_code.map(str::to_owned),
            in_doubt: self.in_doubt && heeds_doubt,
            resent: self.resent && heeds_doubt,
            is_canceled: self.cancel_asked,
            ..Original::with_status(self.status)
        }
    }

    pub fn is_refused(&self) -> bool {
        self.error_code == Some(ErrorCode::ProviderRefused.as_str())
    }

    pub fn is_undelivered(&self) -> bool {
        self.status == Status::Sent && self.delivery == Some(Delivery::Failed)
    }

    /// `queue_again.sql`
    pub fn queue_again(&mut self, renews_attempts: bool) {
        self.resent |= self.status == Status::Unknown;
        self.in_doubt = self.resent;
        self.earlier_ids.extend(self.provider_id.take());
        self.round += i32::from(self.is_refused() || self.is_undelivered());
        self.fence = if self.status == Status::Sent { 0 } else { self.fence };
        self.tries = if renews_attempts { 0 } else { self.tries };
        (self.status, self.delivery, self.cancel_asked, self.error_code) = (Status::Queued, None, false, None);
    }
}

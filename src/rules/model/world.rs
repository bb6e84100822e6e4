//! What processes, the provider, time and a message's owner can do, and what must hold whatever they do.

use std::time::Duration;

use serde_json::Value;

use super::row::{ACCOUNT, Row};
use crate::{
    config::Worker,
    message::{Delivery, Receipt, Status},
    provider::{Class, Outcome},
    rules::{
        Time, admission,
        claim::Verdict,
        fallback::{self, Timer},
        hold::Charge,
        policy::{self, Policy},
        receipts::{Addressed, Followed},
        withdrawal::Withdrawal,
    },
};

const NEVER_TWICE: &str = "a message arrives at most once for each time that its owner asks";
pub const NEVER_SENT: &str = "`canceled` and `expired` mean that no call was accepted";
pub const CANCEL_IS_FINAL: &str = "after a cancel, only its owner's retry queues a message";
const NEVER_ARRIVES: &str = "a failed or undelivered message does not arrive, unless it was resent while unknown";
pub const NEVER_BOTH: &str = "without `evenIfSent`, a message whose fallback has fired does not arrive";
const FALLBACK_IS_FINAL: &str = "a message whose fallback has fired is never queued again";
const FALLBACK_HEEDS_CANCEL: &str = "no fallback fires after a cancel";
const FALLBACK_FIRES: &str = "a message that surely did not arrive falls back";
const SENT_IS_TRUE: &str = "`sent` means that a call was accepted";

#[derive(Debug)]
pub struct Model {
    pub messages: usize,
    /// The most claims, and the most retries by owners, of all messages together.
    pub claims: i64,
    pub retries: u8,
    /// The provider takes idempotency keys.
    pub takes_keys: bool,
    pub fallback: Option<Fallback>,
    pub fault: Option<Fault>,
}

/// Each message has one, with an `after`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fallback {
    Safe,
    EvenIfSent,
}

/// A protocol that is broken on purpose, to see that the check can fail.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    NoFence,
    RetriesAmbiguousCalls,
    CancelLeavesNoMark,
    ForgetsEarlierCalls,
    FallsBackInDoubt,
}

/// A number is that of a message, or with `Call`, `Write` and `Crash` that of a process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Claim(usize),
    Call(usize, Fate, Reply),
    Write(usize),
    Crash(usize),
    /// Or its process is taken for dead, rightly or not.
    LeaseEnds(usize),
    /// Any receipt may come at any time, and again.
    Receipt {
        message: usize,
        call: usize,
        delivery: Delivery,
    },
    Cancel(usize),
    CancelInAppsTransaction(usize),
    /// A worker finishes such a cancel.
    Review(usize),
    FallbackTimer(usize),
    Expire(usize),
    Retry(usize),
    ResendUnknownAfter(usize),
}

/// What the provider does with a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fate {
    Arrives,
    Undelivered,
    Refused,
    Throttled,
    Unavailable,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Reply {
    Comes,
    IsLost,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct World {
    messages: Vec<Message>,
    /// One for each of the two processes, at most.
    attempts: Vec<Attempt>,
    claims: i64,
    retries: u8,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Message {
    row: Row,
    /// The calls that the provider has accepted or refused. Its id for one is its index.
    calls: Vec<Call>,
    /// How often its owner, or `resend_unknown_after`, has asked for it again.
    wish: u8,
    is_canceled: bool,
    fell_back_after_a_cancel: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Call {
    fate: Fate,
    round: i32,
    wish: u8,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Attempt {
    message: usize,
    claimed: Row,
    wish: u8,
    heard: Option<Heard>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Heard {
    Accepted(usize),
    Refused,
    Throttled,
    Unavailable,
    Nothing,
}

impl Message {
    fn accepted(&self) -> impl Iterator<Item = (usize, &Call)> {
        self.calls.iter().enumerate().filter(|(_, call)| call.fate != Fate::Refused)
    }

    fn fall_back(&mut self) {
        (self.row.has_fallen_back, self.fell_back_after_a_cancel) = (true, self.is_canceled);
    }

    /// `Transaction::commit`
    fn commit(&mut self, model: &Model) {
        let is_looked_at = std::mem::take(&mut self.row.may_fall_back) && model.fallback.is_some();
        if is_looked_at && !self.row.has_fallen_back && self.row.as_original(model.fault).fires_at_its_end() {
            self.fall_back();
        }
    }

    fn run_timer(&mut self, model: &Model) {
        let even_if_sent = model.fallback == Some(Fallback::EvenIfSent);
        let timer = Timer { after: Duration::ZERO, even_if_sent, opens_at: None };
        match self.row.as_original(model.fault).at_its_timer(timer, Time::default()) {
            fallback::Step::Nothing | fallback::Step::LookAgainAt(_) => {}
            fallback::Step::Fire => self.fall_back(),
            fallback::Step::WithdrawAndFire => {
                self.row.withdraw(Withdrawal::Fallback, model.fault);
                self.fall_back();
            }
        }
    }

    fn broken_promise(&self, model: &Model) -> Option<&'static str> {
        let arrivals = |wish| self.calls.iter().filter(|call| call.fate == Fate::Arrives && call.wish == wish).count();
        let (row, is_accepted) = (&self.row, self.accepted().next().is_some());
        let arrives = (0..=self.wish).any(|wish| arrivals(wish) > 0);
        let is_surely_lost = (row.is_refused() || row.is_undelivered()) && !row.resent;
        let promises = [
            (NEVER_TWICE, (0..=self.wish).any(|wish| arrivals(wish) > 1)),
            (NEVER_SENT, matches!(row.status, Status::Canceled | Status::Expired) && is_accepted),
            (NEVER_ARRIVES, (row.status == Status::Failed || row.is_undelivered()) && !row.resent && arrives),
            (SENT_IS_TRUE, row.status == Status::Sent && !is_accepted),
            (CANCEL_IS_FINAL, row.status == Status::Queued && self.is_canceled && !row.cancel_asked),
            (NEVER_BOTH, row.has_fallen_back && arrives && model.fallback == Some(Fallback::Safe)),
            (FALLBACK_IS_FINAL, row.has_fallen_back && !row.status.is_finished()),
            (FALLBACK_HEEDS_CANCEL, self.fell_back_after_a_cancel),
            (FALLBACK_FIRES, model.fallback.is_some() && is_surely_lost && !self.is_canceled && !row.has_fallen_back),
        ];
        promises.into_iter().find_map(|(promise, is_broken)| is_broken.then_some(promise))
    }
}

impl World {
    pub fn new(messages: usize) -> Self {
        let message = Message {
            row: Row::queued(),
            calls: Vec::new(),
            wish: 0,
            is_canceled: false,
            fell_back_after_a_cancel: false,
        };
        Self { messages: vec![message; messages], attempts: Vec::new(), claims: 0, retries: 0 }
    }

    pub fn statuses(&self) -> impl Iterator<Item = Status> {
        self.messages.iter().map(|message| message.row.status)
    }

    pub fn broken_promise(&self, model: &Model) -> Option<&'static str> {
        self.messages.iter().find_map(|message| message.broken_promise(model))
    }

    pub fn steps(&self, model: &Model) -> Vec<Step> {
        let mut steps = Vec::new();
        for (index, message) in self.messages.iter().enumerate() {
            let (row, may_claim) = (&message.row, self.attempts.len() < 2 && self.claims < model.claims);
            let may_be_retried = matches!(row.status, Status::Failed | Status::Unknown) || row.is_undelivered();
            let may_be_resent = row.status == Status::Unknown && !row.resent && !row.cancel_asked;
            let possible = [
                (Step::Claim(index), row.status == Status::Queued && !row.cancel_asked && may_claim),
                (Step::Expire(index), row.status == Status::Queued),
                (Step::LeaseEnds(index), row.status == Status::Sending),
                (Step::Cancel(index), !message.is_canceled),
                (Step::CancelInAppsTransaction(index), !message.is_canceled),
                (Step::Review(index), row.status == Status::Queued && row.cancel_asked),
                (Step::FallbackTimer(index), model.fallback.is_some() && !row.has_fallen_back),
                (Step::Retry(index), may_be_retried && !row.has_fallen_back && self.retries < model.retries),
                (Step::ResendUnknownAfter(index), may_be_resent && !row.has_fallen_back),
            ];
            steps.extend(possible.into_iter().filter_map(|(step, is_possible)| is_possible.then_some(step)));
            for (call, Call { fate, .. }) in message.accepted() {
                let last = if *fate == Fate::Arrives { Delivery::Delivered } else { Delivery::Failed };
                steps.extend([Delivery::Sent, last].map(|delivery| Step::Receipt { message: index, call, delivery }));
            }
        }
        for (process, attempt) in self.attempts.iter().enumerate() {
            steps.push(Step::Crash(process));
            if attempt.heard.is_some() {
                steps.push(Step::Write(process));
                continue;
            }
            // A call may reach the provider at any time, even after its lease.
            for fate in [Fate::Arrives, Fate::Undelivered, Fate::Refused, Fate::Throttled, Fate::Unavailable] {
                steps.extend([Reply::Comes, Reply::IsLost].map(|reply| Step::Call(process, fate, reply)));
            }
        }
        steps
    }

    pub fn after(&self, step: Step, model: &Model) -> Self {
        let (mut world, settings) = (self.clone(), Worker { max_attempts: 3, ..Worker::default() });
        let key_scope = model.takes_keys.then_some(ACCOUNT);
        let policy = Policy {
            settings: &settings,
            key_scope,
            waits_for_template: false,
            keeps_files: false,
            now: Time::default(),
        };
        match step {
            Step::Claim(message) => world.claim(message, &policy, model),
            Step::Call(process, fate, reply) => world.call(process, fate, reply, model),
            Step::Write(process) => world.write(process, &policy, model),
            Step::Crash(process) => drop(world.attempts.remove(process)),
            Step::LeaseEnds(message) => {
                let row = &mut world.messages[message].row;
                row.settle(&policy.lost_lease(&row.as_claim()), model.fault);
            }
            Step::Receipt { message, call, delivery } => {
                let receipt = Receipt::new(&call.to_string(), delivery, Value::Null);
                hear(&mut world.messages[message].row, &receipt, &settings, model);
            }
            Step::Cancel(message) => {
                let Message { row, is_canceled, .. } = &mut world.messages[message];
                row.withdraw(Withdrawal::Cancel, model.fault);
                (row.cancel_asked, *is_canceled) = (model.fault != Some(Fault::CancelLeavesNoMark), true);
            }
            Step::CancelInAppsTransaction(message) => {
                world.messages[message].row.cancel_without_a_gate(model.fault);
                world.messages[message].is_canceled = true;
            }
            Step::Review(message) => world.messages[message].row.withdraw(Withdrawal::Cancel, model.fault),
            Step::FallbackTimer(message) => world.messages[message].run_timer(model),
            Step::Expire(message) => world.messages[message].row.withdraw(Withdrawal::Expiry, model.fault),
            Step::Retry(message) | Step::ResendUnknownAfter(message) => {
                let (is_asked, message) = (matches!(step, Step::Retry(_)), &mut world.messages[message]);
                message.row.queue_again(true);
                message.wish += 1;
                message.is_canceled &= !is_asked;
                world.retries += u8::from(is_asked);
            }
        }
        world.messages.iter_mut().for_each(|message| message.commit(model));
        world
    }

    fn claim(&mut self, index: usize, policy: &Policy<'_>, model: &Model) {
        self.claims += 1;
        let Message { row, wish, .. } = &mut self.messages[index];
        row.claim(self.claims);
        if let Some(failure) = admission::objection(&row.as_claim(), policy.key_scope) {
            row.settle(&policy.decide(&row.as_claim(), &Verdict::Invalid(failure), Charge::Nobody).change, model.fault);
        } else {
            self.attempts.push(Attempt { message: index, claimed: row.clone(), wish: *wish, heard: None });
        }
    }

    fn call(&mut self, process: usize, fate: Fate, reply: Reply, model: &Model) {
        let attempt = &mut self.attempts[process];
        let (calls, round) = (&mut self.messages[attempt.message].calls, attempt.claimed.round);
        let heard = match fate {
            Fate::Throttled => Heard::Throttled,
            Fate::Unavailable => Heard::Unavailable,
            Fate::Arrives | Fate::Undelivered | Fate::Refused => {
                // Under a key that it knows, the provider answers as it did the first time.
                let id = calls.iter().position(|call| model.takes_keys && call.round == round).unwrap_or_else(|| {
                    calls.push(Call { fate, round, wish: attempt.wish });
                    calls.len() - 1
                });
                if calls[id].fate == Fate::Refused { Heard::Refused } else { Heard::Accepted(id) }
            }
        };
        attempt.heard = Some(if reply == Reply::Comes { heard } else { Heard::Nothing });
    }

    fn write(&mut self, process: usize, policy: &Policy<'_>, model: &Model) {
        let Attempt { message, claimed, heard, .. } = self.attempts.remove(process);
        let outcome = match heard {
            Some(Heard::Accepted(id)) => Outcome::Accepted(Some(id.to_string().into())),
            Some(Heard::Refused) => Class::Refused.fault("").into(),
            Some(Heard::Throttled) => Class::Throttled.fault("").into(),
            Some(Heard::Unavailable) => Class::Unavailable.fault("").into(),
            _ if model.fault == Some(Fault::RetriesAmbiguousCalls) => Class::Unavailable.fault("").into(),
            Some(Heard::Nothing) | None => Class::Ambiguous.fault("").into(),
        };
        let (row, claim) = (&mut self.messages[message].row, claimed.as_claim());
        let change = policy.decide(&claim, &Verdict::Called(outcome), Charge::Nobody).change;
        if !row.settle(&change, model.fault) {
            policy::late(&change, &claim).iter().any(|late| row.settle(late, model.fault));
        }
    }
}

/// The session has `resend_undelivered`, and a failure's code is one that may pass.
fn hear(row: &mut Row, receipt: &Receipt, settings: &Worker, model: &Model) {
    let (mut followed, now) = (Followed::new(row.as_subject()), Time::default());
    followed.hear(Addressed { session_id: 1, session: "", resends: true, receipt, class: Some(Class::Blocked) }, now);
    if let Some(change) = &followed.settlement {
        row.settle(change, model.fault);
    }
    if let Some(delivery) = followed.update().and_then(|update| update.delivery) {
        row.deliver(delivery);
    }
    if followed.resend_at(settings, now).is_some() && !row.cancel_asked && !row.has_fallen_back {
        row.queue_again(false);
    }
}

//! What the end of a call means for its message.

use std::time::Duration;

use super::{
    Time, backoff,
    change::{Change, Next},
    claim::{BlameStage, Claim, Verdict},
    hold::Charge,
    scope::Scope,
};
use crate::{
    config::Worker,
    message::{ErrorCode, Failure, Status},
    provider::{Class, Fault, Kind, Outcome},
    telemetry::SendOutcome,
};

const CAP_RETRY: Duration = Duration::from_millis(500);

pub struct Policy<'a> {
    pub settings: &'a Worker,
    /// The account at which the call's idempotency key counts, if the provider takes one.
    pub key_scope: Option<&'a str>,
    /// The message waits if its template is paused, instead of failing.
    pub waits_for_template: bool,
    /// Its files' bytes are kept once it is sent.
    pub keeps_files: bool,
    pub now: Time,
}

/// A change to write, and how to count it.
#[derive(Debug, Clone)]
pub struct Decision {
    pub change: Change,
    pub outcome: SendOutcome,
    /// What its fault was charged to, for the log and the metrics.
    pub charged_to: Option<&'static str>,
}

/// Whether a call counts against `max_attempts`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cost {
    Attempt,
    Nothing,
}

type Ruling = (Next, Cost, SendOutcome);

impl Policy<'_> {
    pub fn decide(&self, claim: &Claim, verdict: &Verdict, charge: Charge) -> Decision {
        let (next, cost, outcome) = match verdict {
            Verdict::Called(Outcome::Accepted(acceptance)) => {
                let wa_message_id = acceptance.as_ref().map(|acceptance| acceptance.id.clone());
                (Next::Sent { wa_message_id }, Cost::Attempt, SendOutcome::Sent)
            }
            Verdict::Called(Outcome::Fault(fault)) => self.after_fault(claim, fault, error_code(fault.class), charge),
            // `failed` would promise that it was never sent.
            Verdict::Invalid(failure) if claim.in_doubt => {
                let message = format!("{}; an earlier call may have sent it", failure.message);
                (Next::Unknown(Failure { message, ..failure.clone() }), Cost::Nothing, SendOutcome::Unknown)
            }
            Verdict::Invalid(failure) => (Next::Failed(failure.clone()), Cost::Nothing, SendOutcome::Failed),
            Verdict::NotStarted => {
                let failure =
                    Failure::new(ErrorCode::NotStarted, "the call could not start while enough of its lease was left");
                (Next::Queued { due_at: self.now, in_doubt: false, failure }, Cost::Nothing, SendOutcome::Retry)
            }
        };
        let mut change = self.change(claim, next, cost);
        let fault = verdict.fault();
        if let Some(fault) = fault {
            change.reserved_id = fault.reserved_id.clone();
            change.new_key = fault.closes_key;
        }
        if let Charge::Session { blame: Some(blame), .. } | Charge::Message(blame) = charge {
            change.record.blame = Some(blame);
        }
        Decision { change, outcome, charged_to: fault.map(|fault| charged_to(fault.class, charge)) }
    }

    pub fn lost_lease(&self, claim: &Claim) -> Change {
        let fault = Class::Ambiguous.fault("no result was written before the lease ran out; its process may have died");
        let (next, cost, _) = self.after_fault(claim, &fault, ErrorCode::LeaseExpired, Charge::Nobody);
        self.change(claim, next, cost)
    }

    /// For a message that was claimed when the daily limit had just run out of room.
    pub fn over_the_limit(&self, claim: &Claim) -> Change {
        let next = Next::Queued { due_at: self.now, in_doubt: false, failure: Failure::recipient_limit() };
        self.change(claim, next, Cost::Nothing)
    }

    /// For a message that was claimed outside its own hours. Like a scheduled one, it keeps nobody waiting.
    pub fn outside_hours(&self, claim: &Claim, opens_at: Time) -> Change {
        let words = format!("waits for its hours, until {}", opens_at.format("%Y-%m-%d %H:%M UTC"));
        let next =
            Next::Queued { due_at: opens_at, in_doubt: false, failure: Failure::new(ErrorCode::OutsideHours, words) };
        Change { steps_out: true, ..self.change(claim, next, Cost::Nothing) }
    }

    /// For a message that is within its cap only if another's call is refused.
    pub fn behind_other_marketing(&self, claim: &Claim) -> Change {
        let failure = Failure::new(ErrorCode::NotStarted, "waits for the result of other marketing to this person");
        self.change(claim, Next::Queued { due_at: self.now + CAP_RETRY, in_doubt: false, failure }, Cost::Nothing)
    }

    fn after_fault(&self, claim: &Claim, fault: &Fault, code: ErrorCode, charge: Charge) -> Ruling {
        let failure = Failure { code, message: fault.words.clone(), provider_code: fault.provider_code.clone() };
        // The message that has paused the session lets another one be the probe.
        let not_before = match charge {
            Charge::Session { resume_at, .. } => resume_at + self.settings.retry_min,
            Charge::Nobody | Charge::Message(_) => self.now,
        };
        let after = |setbacks: i32| {
            let seed = backoff::seed_of(claim.message_id);
            not_before.max(self.now + backoff::delay(self.settings, setbacks.unsigned_abs(), fault.retry_after, seed))
        };
        let queued = |due_at, in_doubt| Next::Queued { due_at, in_doubt, failure: failure.clone() };
        let attempts_left = claim.attempts.unsigned_abs() < self.settings.max_attempts;
        let repeats_safely = self.key_scope.is_some();
        let is_repeat = claim.in_doubt && repeats_safely;
        // A proxy refuses without looking at the key, so only the provider's verdict on the key ends a doubt.
        if is_repeat && !fault.closes_key && matches!(fault.class, Class::Refused | Class::Unexplained) {
            let fault = Fault { class: Class::Ambiguous, ..fault.clone() };
            return self.after_fault(claim, &fault, ErrorCode::Ambiguous, charge);
        }
        let unknown = (Next::Unknown(failure.clone()), Cost::Attempt, SendOutcome::Unknown);
        let try_again = || {
            if attempts_left {
                (queued(after(claim.attempts - 1), false), Cost::Attempt, SendOutcome::Retry)
            } else if is_repeat {
                unknown.clone()
            } else {
                let failure = Failure { code: ErrorCode::AttemptsExhausted, ..failure.clone() };
                (Next::Failed(failure), Cost::Attempt, SendOutcome::Failed)
            }
        };
        let wait_for_the_session = |outcome| match charge {
            Charge::Message(blame) if blame.stage == BlameStage::Proven => try_again(),
            Charge::Message(_) => (queued(after(claim.setbacks), false), Cost::Nothing, outcome),
            Charge::Nobody | Charge::Session { .. } => (queued(not_before, false), Cost::Nothing, outcome),
        };
        match fault.class {
            Class::FailedBefore if claim.in_doubt => unknown,
            Class::TemplatePaused if self.waits_for_template => {
                let failure = Failure { code: ErrorCode::TemplatePaused, ..failure };
                (Next::Queued { due_at: self.now, in_doubt: false, failure }, Cost::Nothing, SendOutcome::Held)
            }
            Class::Refused | Class::Unexplained | Class::TemplatePaused | Class::OptedOut | Class::FailedBefore => {
                (Next::Failed(failure), Cost::Attempt, SendOutcome::Failed)
            }
            Class::Throttled => wait_for_the_session(SendOutcome::Throttled),
            Class::Blocked | Class::Unreachable => wait_for_the_session(SendOutcome::Held),
            Class::PairLimited => (queued(after(claim.setbacks), false), Cost::Nothing, SendOutcome::Throttled),
            Class::Unavailable => try_again(),
            Class::Ambiguous | Class::Pending if repeats_safely && attempts_left => {
                (queued(after(claim.attempts - 1), true), Cost::Attempt, SendOutcome::Retry)
            }
            Class::Ambiguous | Class::Pending | Class::Undetermined => unknown,
        }
    }

    fn change(&self, claim: &Claim, next: Next, cost: Cost) -> Change {
        let mut record = claim.record.clone();
        if let Next::Queued { in_doubt: true, .. } = next {
            record.doubted_at = self.key_scope.map(str::to_owned);
        }
        Change {
            fence: Some(claim.fence),
            refund: cost == Cost::Nothing,
            in_long_line: claim.was_parked,
            keeps_files: self.keeps_files,
            record,
            ..Change::new(claim.message_id, Status::Sending, next)
        }
    }
}

/// A message that is still `sending` although its lease has ended.
#[derive(sqlx::FromRow)]
pub struct LostLease {
    #[sqlx(flatten)]
    pub claim: Claim,
    pub session: String,
    pub provider: String,
    /// The account at which the call's idempotency key counts, or empty. Format version 1 did not store it.
    key_scope: Option<String>,
}

impl LostLease {
    pub fn change(&self, settings: &Worker, now: Time) -> Change {
        let policy = |key_scope| Policy { settings, key_scope, waits_for_template: false, keeps_files: false, now };
        if let Some(stored) = &self.key_scope {
            return policy(Some(stored.as_str()).filter(|account| !account.is_empty())).lost_lease(&self.claim);
        }
        // Without the account, its session is taken not to have moved between two of them.
        let takes_keys = Kind::named(&self.provider).is_some_and(|kind| kind.repeats_safely);
        let mut change = policy(takes_keys.then_some("")).lost_lease(&self.claim);
        change.record.doubted_at = None;
        change
    }
}

fn charged_to(class: Class, charge: Charge) -> &'static str {
    match (charge, Scope::of(class)) {
        (Charge::Session { .. }, _) | (Charge::Nobody, Scope::Session(_)) => "session",
        (Charge::Message(_), _) | (Charge::Nobody, Scope::Message | Scope::Unclear(_)) => "message",
        (Charge::Nobody, Scope::Chat) => "chat",
        (Charge::Nobody, Scope::Template) => "template",
    }
}

fn error_code(class: Class) -> ErrorCode {
    match class {
        Class::Refused | Class::Unexplained | Class::TemplatePaused | Class::OptedOut | Class::FailedBefore => {
            ErrorCode::ProviderRefused
        }
        Class::Throttled => ErrorCode::Throttled,
        Class::PairLimited => ErrorCode::PairLimited,
        Class::Blocked => ErrorCode::ProviderBlocked,
        Class::Unreachable => ErrorCode::ProviderUnreachable,
        Class::Unavailable => ErrorCode::ProviderUnavailable,
        Class::Ambiguous => ErrorCode::Ambiguous,
        Class::Pending => ErrorCode::ProviderPending,
        Class::Undetermined => ErrorCode::ProviderUnknown,
    }
}

/// What a result may still do once its lease has run out and the message is no longer `sending`.
pub fn late(result: &Change, claim: &Claim) -> Vec<Change> {
    let from = |from, next| Change { from, next, ..result.clone() };
    match &result.next {
        // If a resend or a repeat is queued, this spares the customer a second copy.
        Next::Sent { .. } => {
            vec![from(Status::Unknown, result.next.clone()), from(Status::Queued, result.next.clone())]
        }
        Next::Failed(_) => vec![from(Status::Unknown, result.next.clone())],
        // Surely not sent. The app was told `unknown` and may have acted on it, so only it may ask for another try.
        Next::Queued { in_doubt: false, failure, .. } if !claim.in_doubt => {
            vec![from(Status::Unknown, Next::Failed(Failure { code: ErrorCode::NotSent, ..failure.clone() }))]
        }
        Next::Queued { .. }
        | Next::Undelivered { .. }
        | Next::Unknown(_)
        | Next::Canceled
        | Next::FellBack
        | Next::Expired => Vec::new(),
    }
}

#[cfg(test)]
mod tests;

//! What the end of a call means for its message.

use super::{backoff, call::Verdict};
use crate::{
    config::Worker,
    message::{Failure, Status},
    provider::{Class, Fault, Outcome},
    store::{Change, Claim, Next, Time},
    telemetry::SendOutcome,
};

pub struct Policy<'a> {
    pub settings: &'a Worker,
    /// The provider takes an idempotency key.
    pub repeats_safely: bool,
    pub now: Time,
}

impl Policy<'_> {
    pub fn decide(&self, claim: &Claim, verdict: &Verdict) -> (Change, SendOutcome) {
        let (next, refund, outcome) = match verdict {
            Verdict::Called(Outcome::Accepted(id)) => {
                (Next::Sent { wa_message_id: id.clone() }, false, SendOutcome::Sent)
            }
            Verdict::Called(Outcome::Fault(fault)) => self.after_fault(claim, fault, error_code(fault.class)),
            Verdict::Invalid(failure) => (Next::Failed(failure.clone()), true, SendOutcome::Failed),
            Verdict::NotStarted => {
                let failure =
                    Failure::new("not_started", "the call could not start while enough of its lease was left");
                (Next::Queued { due_at: self.now, in_doubt: false, failure }, true, SendOutcome::Retry)
            }
        };
        let reserved_id = match verdict {
            Verdict::Called(Outcome::Fault(fault)) => fault.reserved_id.clone(),
            Verdict::Called(Outcome::Accepted(_)) | Verdict::Invalid(_) | Verdict::NotStarted => None,
        };
        (Change { reserved_id, ..change(claim, next, refund) }, outcome)
    }

    pub fn lost_lease(&self, claim: &Claim) -> Change {
        let fault = Class::Ambiguous.fault("no result was written before the lease ran out; its process may have died");
        let (next, refund, _) = self.after_fault(claim, &fault, "lease_expired");
        change(claim, next, refund)
    }

    /// The next status, whether the attempt is given back, and the metric's label.
    fn after_fault(&self, claim: &Claim, fault: &Fault, code: &'static str) -> (Next, bool, SendOutcome) {
        let failure = Failure { code, message: fault.words.clone(), provider_code: fault.provider_code.clone() };
        let after =
            |setbacks: i32| self.now + backoff::delay(self.settings, setbacks.unsigned_abs(), fault.retry_after);
        let queued = |due_at, in_doubt| Next::Queued { due_at, in_doubt, failure: failure.clone() };
        let attempts_left = claim.attempts.unsigned_abs() < self.settings.max_attempts;
        let unknown = (Next::Unknown(failure.clone()), false, SendOutcome::Unknown);
        match fault.class {
            Class::Refused | Class::Unexplained | Class::TemplatePaused | Class::OptedOut | Class::FailedBefore => {
                (Next::Failed(failure), false, SendOutcome::Failed)
            }
            // The gate keeps these waiting.
            Class::Throttled => (queued(self.now, false), true, SendOutcome::Throttled),
            Class::Blocked | Class::Unreachable => (queued(self.now, false), true, SendOutcome::Held),
            Class::PairLimited => (queued(after(claim.setbacks), false), true, SendOutcome::Throttled),
            Class::Unavailable if attempts_left => {
                (queued(after(claim.attempts - 1), false), false, SendOutcome::Retry)
            }
            Class::Unavailable if claim.in_doubt && self.repeats_safely => unknown,
            Class::Unavailable => {
                (Next::Failed(Failure { code: "attempts_exhausted", ..failure }), false, SendOutcome::Failed)
            }
            Class::Ambiguous | Class::Pending if self.repeats_safely && attempts_left => {
                (queued(after(claim.attempts - 1), true), false, SendOutcome::Retry)
            }
            Class::Ambiguous | Class::Pending | Class::Undetermined => unknown,
        }
    }
}

/// For a message that was found expired as it was claimed.
pub fn expired(claim: &Claim) -> Change {
    change(claim, Change::withdraw(claim.message_id, claim.in_doubt, Next::Expired).next, true)
}

fn change(claim: &Claim, next: Next, refund: bool) -> Change {
    let (fence, in_long_line) = (Some(claim.fence), claim.was_parked);
    Change { fence, refund, in_long_line, ..Change::new(claim.message_id, Status::Sending, next) }
}

fn error_code(class: Class) -> &'static str {
    match class {
        Class::Refused | Class::Unexplained | Class::TemplatePaused | Class::OptedOut | Class::FailedBefore => {
            "provider_refused"
        }
        Class::Throttled => "throttled",
        Class::PairLimited => "pair_limited",
        Class::Blocked => "provider_blocked",
        Class::Unreachable => "provider_unreachable",
        Class::Unavailable => "provider_unavailable",
        Class::Ambiguous => "ambiguous",
        Class::Pending => "provider_pending",
        Class::Undetermined => "provider_unknown",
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
            vec![from(Status::Unknown, Next::Failed(Failure { code: "not_sent", ..failure.clone() }))]
        }
        Next::Queued { .. } | Next::Unknown(_) | Next::Canceled | Next::Expired => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const CLASSES: [Class; 9] = [
        Class::Refused,
        Class::Throttled,
        Class::PairLimited,
        Class::Blocked,
        Class::Unreachable,
        Class::Unavailable,
        Class::Ambiguous,
        Class::Pending,
        Class::Undetermined,
    ];

    proptest! {
        #![proptest_config(crate::seeded())]

        /// Drives one message through a run of answers, some of which come after their lease.
        #[test]
        fn a_message_that_may_have_been_sent_is_never_called_again_without_a_key_nor_said_to_be_unsent(
            answers in prop::collection::vec((prop::option::weighted(0.9, prop::sample::select(&CLASSES[..])), prop::bool::weighted(0.2)), 1..30),
            repeats_safely in any::<bool>(),
            max_attempts in 1..6_u32,
        ) {
            let settings = Worker { max_attempts, ..Worker::default() };
            let policy = Policy { settings: &settings, repeats_safely, now: Time::default() };
            let (mut claim, mut may_have_sent) = (Claim::default(), false);
            for (class, is_late) in answers {
                prop_assert!(repeats_safely || !may_have_sent);
                claim.attempts += 1;
                prop_assert!(claim.attempts.unsigned_abs() <= max_attempts);
                may_have_sent |= matches!(class, None | Some(Class::Ambiguous | Class::Pending | Class::Undetermined));
                let outcome = class.map_or(Outcome::Accepted(None), |class| class.fault("").into());
                let (mut change, _) = policy.decide(&claim, &Verdict::Called(outcome));
                if is_late {
                    let lost = policy.lost_lease(&claim);
                    change = late(&change, &claim).into_iter().find(|late| late.from == lost.next.status()).unwrap_or(lost);
                }
                prop_assert_eq!(change.next.status() == Status::Sent, class.is_none());
                claim.attempts -= i32::from(change.refund);
                match change.next {
                    Next::Queued { in_doubt, .. } => claim.in_doubt |= in_doubt,
                    Next::Failed(_) => {
                        // Under its key, the provider's refusal covers the earlier calls too.
                        prop_assert!(!may_have_sent || (repeats_safely && class == Some(Class::Refused)));
                        break;
                    }
                    Next::Sent { .. } | Next::Unknown(_) => break,
                    Next::Canceled | Next::Expired => prop_assert!(false, "no call cancels or expires a message"),
                }
            }
        }
    }
}

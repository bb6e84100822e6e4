//! Ending a queued message without a call.
//!
//! `canceled` and `expired` promise that it was never sent. So one that waits for a resend goes back to what it was.

use uuid::Uuid;

use super::change::{Change, Next};
use crate::message::{ErrorCode, Failure, Status};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Withdrawal {
    Cancel,
    Expiry,
    /// Its fallback is sent instead.
    Fallback,
}

/// A queued message, and what its earlier calls have led to.
#[derive(Debug, Clone, Default)]
pub struct Past {
    pub message_id: Uuid,
    /// An earlier call may have sent it.
    pub in_doubt: bool,
    /// Since its owner last asked for one, a call has cost it an attempt.
    pub has_attempts: bool,
    /// A cancel reached it while its call was under way.
    pub cancel_asked: bool,
    /// The later of the two, if it has been undelivered or `unknown`. The latter counts only while it is in doubt.
    pub ended_as: Option<Next>,
}

pub fn withdraw(past: Past, reason: Withdrawal) -> Change {
    let is_cancel = reason == Withdrawal::Cancel || past.cancel_asked;
    let (never_sent, code) = match if is_cancel { Withdrawal::Cancel } else { reason } {
        Withdrawal::Cancel => (Next::Canceled, ErrorCode::Canceled),
        Withdrawal::Expiry => (Next::Expired, ErrorCode::Expired),
        Withdrawal::Fallback => (Next::FellBack, ErrorCode::FellBack),
    };
    // A provider that takes idempotency keys is called again in doubt, so the resend itself may have sent it.
    let resend_is_in_doubt = past.in_doubt && past.has_attempts;
    let next = match past.ended_as {
        Some(earlier) if earlier.status() == Status::Unknown || !resend_is_in_doubt => earlier,
        _ if past.in_doubt => {
            Next::Unknown(Failure::new(code, format!("{code}, but an earlier call may have sent it")))
        }
        _ => never_sent,
    };
    Change { is_cancel, keeps_files: true, ..Change::new(past.message_id, Status::Queued, next) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn undelivered() -> Next {
        let failure = Failure::new(ErrorCode::DeliveryFailed, "payment issue");
        Next::Undelivered { wa_message_id: Some("first".into()), sent_at: None, failure }
    }

    fn expire(in_doubt: bool, has_attempts: bool, ended_as: Option<Next>) -> Next {
        withdraw(Past { in_doubt, has_attempts, ended_as, ..Past::default() }, Withdrawal::Expiry).next
    }

    #[test]
    fn a_cancel_counts_before_an_expiry() {
        let end = |cancel_asked, reason| {
            let change = withdraw(Past { cancel_asked, ..Past::default() }, reason);
            (change.next, change.is_cancel)
        };
        assert_eq!(end(false, Withdrawal::Cancel), (Next::Canceled, true));
        assert_eq!(end(true, Withdrawal::Expiry), (Next::Canceled, true));
        assert_eq!(end(false, Withdrawal::Expiry), (Next::Expired, false));
        assert_eq!(end(false, Withdrawal::Fallback), (Next::FellBack, false));
        assert_eq!(end(true, Withdrawal::Fallback), (Next::Canceled, true));
    }

    #[test]
    fn a_dropped_resend_goes_back_to_what_it_was_and_keeps_its_files() {
        let unknown = Next::Unknown(Failure::new(ErrorCode::Ambiguous, "timed out"));
        assert_eq!(expire(true, true, Some(unknown.clone())), unknown);
        assert_eq!(expire(false, true, Some(undelivered())), undelivered());
        assert_eq!(undelivered().wa_message_id(), Some("first"));
        assert_eq!(expire(true, false, Some(undelivered())), undelivered());
        assert!(withdraw(Past { ended_as: Some(undelivered()), ..Past::default() }, Withdrawal::Cancel).keeps_files);
    }

    #[test]
    fn one_that_waits_for_a_repeat_under_its_key_becomes_unknown() {
        for ended_as in [None, Some(undelivered())] {
            let next = expire(true, true, ended_as);
            assert_eq!((next.status(), next.failure().unwrap().code), (Status::Unknown, ErrorCode::Expired));
        }
    }
}

//! An account that fails after the 200, as when its card has lapsed: seeing that early, and resending what it lost.

use chrono::TimeDelta;

use super::{Action, Filter, Outbox, act::Selection};
use crate::{
    message::{Delivery, ErrorCode, Status},
    provider::{Class, Kind},
    store::Result,
    view::AccountFault,
};

/// Older messages are left to `retry --delivery failed`, whose user chooses how far it goes back.
const REACH: TimeDelta = TimeDelta::days(7);
/// How long a fault is news, where nothing is left to resend.
const NEWS: TimeDelta = TimeDelta::days(1);

impl Outbox {
    /// From the first such receipt, which is before the session is held, until its messages are sent again.
    pub async fn account_faults(&self, organization: &str) -> Result<Vec<AccountFault>> {
        let (now, mut faults) = (self.store.now().await?, Vec::new());
        for found in self.store.receipt_codes(organization, now - REACH).await? {
            let kind = Kind::named(&found.provider).filter(|kind| kind.class_of_receipt(&found.code) == Class::Blocked);
            let Some(kind) = kind else { continue };
            let Some(fault) = self.store.undelivered_for(&found, now - REACH).await? else { continue };
            if fault.resendable > 0 || (fault.last_at > now - NEWS && (found.is_held || fault.undelivered > 0)) {
                let words = ErrorCode::DeliveryFailed.explain(Status::Sent, false, kind.explain(&found.code));
                faults.push(AccountFault { words, ..fault });
            }
        }
        Ok(faults)
    }

    /// Queues again what [`AccountFault::resendable`] counts, and returns how many those were.
    pub async fn resend_undelivered(&self, session_id: i32, provider_code: &str) -> Result<u64> {
        let filter = Filter {
            session_id: Some(session_id),
            delivery: Some(Delivery::Failed),
            provider_code: Some(provider_code.to_owned()),
            in_doubt: Some(false),
            created_since: Some(self.store.now().await? - REACH),
            ..Filter::default()
        };
        let (mut selection, mut changed) = (Selection::matching(self, Action::RetryUndelivered, filter).await?, 0);
        while let Some(step) = selection.step(self).await? {
            changed += step.changed;
        }
        Ok(changed)
    }
}

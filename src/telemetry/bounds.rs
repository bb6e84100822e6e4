//! The metrics that tell when a bound was reached, or an app keeps the outbox from tidying up.

use metrics::{counter, describe_counter, describe_gauge, gauge};

/// `organization` is empty where the request's is not known.
pub fn count_overload(organization: &str, bound: &'static str) {
    describe_counter!("wa_outbox_overloads_total", "Requests refused, or connections kept waiting, at a bound.");
    counter!("wa_outbox_overloads_total", "organization" => organization.to_owned(), "bound" => bound).increment(1);
}

pub fn set_kept_past_retention(messages: u32) {
    describe_gauge!("wa_outbox_kept_past_retention", "Messages that an app's foreign key, trigger or lock keeps.");
    gauge!("wa_outbox_kept_past_retention").set(messages);
}

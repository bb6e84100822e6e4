//! The metrics that tell when a bound was reached, or an app keeps the outbox from tidying up.

use metrics::{counter, describe_counter, describe_gauge, gauge};

/// At zero, so that an alert on `increase()` sees the first one too.
pub fn register_bounds() {
    describe_counter!("wa_outbox_overloads_total", "Requests refused, or connections kept waiting, at a bound.");
    describe_gauge!("wa_outbox_kept_past_retention", "Messages that an app's foreign key, trigger or lock keeps.");
    counter!("wa_outbox_overloads_total", "organization" => "", "bound" => "connections").increment(0);
    gauge!("wa_outbox_kept_past_retention").increment(0);
}

/// `organization` is empty where the request's is not known.
pub fn count_overload(organization: &str, bound: &'static str) {
    counter!("wa_outbox_overloads_total", "organization" => organization.to_owned(), "bound" => bound).increment(1);
}

pub fn set_kept_past_retention(messages: u32) {
    gauge!("wa_outbox_kept_past_retention").set(messages);
}

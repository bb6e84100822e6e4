//! The metrics that belong to no session. No label holds a recipient, an id, a batch's name or a raw path.

use std::time::Duration;

use metrics::{Counter, Gauge, counter, gauge, histogram};

/// So that an alert on `increase()` sees the first one too.
pub(super) fn start_at_zero() {
    for name in ["wa_outbox_erasures_total", "wa_outbox_dropped_bodies_total", "wa_outbox_rewinds_total"] {
        counter!(name).increment(0);
    }
    counter!("wa_outbox_overloads_total", "organization" => "", "bound" => "connections").increment(0);
    let outcomes = ["queued", "replayed", "duplicate", "suppressed", "hidden", "recent", "invalid"];
    count_imported_rows(outcomes.map(|outcome| (outcome, 0)));
    set_paused_batches(0, 0);
    set_kept_past_retention(0);
    set_kept_by_batches(0);
}

pub struct ChoreMetrics {
    last_success: Gauge,
    pub failures: Counter,
}

impl ChoreMetrics {
    /// Its start counts as a success, so that a chore that never has one grows old too.
    pub fn new(chore: &'static str) -> Self {
        let last_success = gauge!("wa_outbox_chore_last_success_timestamp_seconds", "chore" => chore);
        let metrics = Self { last_success, failures: counter!("wa_outbox_chore_failures_total", "chore" => chore) };
        metrics.note_success();
        metrics
    }

    pub fn note_success(&self) {
        self.last_success.set(chrono::Utc::now().timestamp() as f64);
    }
}

pub fn record_request(route: String, method: &'static str, status: u16, took: Duration) {
    let labels = [("route", route), ("method", method.into()), ("status", status.to_string())];
    counter!("wa_outbox_http_requests_total", &labels).increment(1);
    histogram!("wa_outbox_http_duration_seconds", &labels).record(took);
}

/// `organization` is empty where the request's is not known.
pub fn count_overload(organization: &str, bound: &'static str) {
    counter!("wa_outbox_overloads_total", "organization" => organization.to_owned(), "bound" => bound).increment(1);
}

pub fn count_push(organization: &str, delivered: bool) {
    let outcome = if delivered { "delivered" } else { "failed" };
    counter!("wa_outbox_pushes_total", "organization" => organization.to_owned(), "outcome" => outcome).increment(1);
}

pub fn count_imported_rows(outcomes: impl IntoIterator<Item = (&'static str, u64)>) {
    for (outcome, rows) in outcomes {
        counter!("wa_outbox_imported_rows_total", "outcome" => outcome).increment(rows);
    }
}

/// `kind` is `chat` or `message`.
pub fn count_repairs(kind: &'static str, count: u64) {
    counter!("wa_outbox_repairs_total", "kind" => kind).increment(count);
}

pub fn count_erasure() {
    counter!("wa_outbox_erasures_total").increment(1);
}

pub fn count_dropped_bodies(count: u64) {
    counter!("wa_outbox_dropped_bodies_total").increment(count);
}

pub fn rewinds() -> Counter {
    counter!("wa_outbox_rewinds_total")
}

pub fn set_stored(kind: &'static str, usable: usize, unusable: usize) {
    for (state, count) in [("usable", usable), ("unusable", unusable)] {
        gauge!("wa_outbox_stored", "kind" => kind, "state" => state).set(count as f64);
    }
}

pub fn set_paused_batches(on_request: i64, by_the_brake: i64) {
    gauge!("wa_outbox_batches_paused", "by" => "request").set(on_request as f64);
    gauge!("wa_outbox_batches_paused", "by" => "brake").set(by_the_brake as f64);
}

pub fn set_kept_past_retention(messages: u32) {
    gauge!("wa_outbox_kept_past_retention").set(messages);
}

pub fn set_kept_by_batches(messages: u32) {
    gauge!("wa_outbox_kept_by_batches").set(messages);
}

pub fn set_database_up(up: bool) {
    gauge!("wa_outbox_database_up").set(u8::from(up));
}

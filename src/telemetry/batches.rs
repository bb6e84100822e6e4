//! The metrics of batches. No label holds a batch's name, since there is no end of them.

use metrics::{counter, describe_counter, describe_gauge, gauge};

const ROW_OUTCOMES: [&str; 5] = ["queued", "replayed", "duplicate", "suppressed", "invalid"];

pub(super) fn describe() {
    describe_gauge!("wa_outbox_batches_paused", "Batches that are paused. Every process reports the same: use max.");
    describe_counter!("wa_outbox_imported_rows_total", "Rows of lists that were imported over HTTP, by outcome.");
    set_paused_batches(0, 0);
    count_imported_rows(ROW_OUTCOMES.map(|outcome| (outcome, 0)));
}

pub fn set_paused_batches(on_request: i64, by_the_brake: i64) {
    gauge!("wa_outbox_batches_paused", "by" => "request").set(on_request as f64);
    gauge!("wa_outbox_batches_paused", "by" => "brake").set(by_the_brake as f64);
}

pub fn count_imported_rows(outcomes: impl IntoIterator<Item = (&'static str, u64)>) {
    for (outcome, rows) in outcomes {
        counter!("wa_outbox_imported_rows_total", "outcome" => outcome).increment(rows);
    }
}

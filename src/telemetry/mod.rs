//! Prometheus metrics, logs and traces.

pub mod logging;
mod process;
mod sessions;
pub mod traces;

use std::sync::{Mutex, PoisonError};

use metrics::{describe_counter, describe_gauge, describe_histogram};
use metrics_exporter_prometheus::{BuildError, Matcher, PrometheusBuilder, PrometheusHandle};
pub use process::*;
pub use sessions::*;

const CALL_BUCKETS: &[f64] =
    &[0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0];
const WAIT_BUCKETS: &[f64] = &[0.005, 0.025, 0.1, 0.25, 1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 21_600.0, 86_400.0];

/// A process has one recorder, though an app may start its embedded workers again.
pub fn install() -> Result<PrometheusHandle, BuildError> {
    static INSTALLED: Mutex<Option<PrometheusHandle>> = Mutex::new(None);
    let mut installed = INSTALLED.lock().unwrap_or_else(PoisonError::into_inner);
    let handle = installed.take().map_or_else(install_recorder, Ok)?;
    Ok(installed.insert(handle).clone())
}

fn install_recorder() -> Result<PrometheusHandle, BuildError> {
    let handle = PrometheusBuilder::new()
        .set_buckets(CALL_BUCKETS)?
        .set_buckets_for_metric(Matcher::Full("wa_outbox_queue_wait_seconds".into()), WAIT_BUCKETS)?
        .install_recorder()?;
    describe_counter!("wa_outbox_sends_total", "Attempts that ended, by outcome.");
    describe_counter!("wa_outbox_faults_total", "Calls that ended in a fault, by what it was charged to.");
    describe_counter!("wa_outbox_repairs_total", "Stuck chats and messages that were found and repaired.");
    describe_counter!("wa_outbox_replays_total", "HTTP sends answered from an idempotency key seen before.");
    describe_counter!("wa_outbox_key_mismatches_total", "Known keys that came with another body or session.");
    describe_counter!("wa_outbox_rate_limited_total", "Sync sends refused with 429.");
    describe_counter!("wa_outbox_receipts_total", "Receipts that providers posted, duplicates included.");
    describe_counter!("wa_outbox_opt_outs_total", "Requests of customers to stop marketing.");
    describe_counter!("wa_outbox_opt_ins_total", "Requests of customers to resume marketing.");
    describe_counter!("wa_outbox_replies_total", "Replies of customers that were stored, without duplicates.");
    describe_counter!("wa_outbox_pushes_total", "Tries to push an event to a webhook.");
    describe_counter!("wa_outbox_erasures_total", "Requests to erase a person that came over HTTP.");
    describe_counter!("wa_outbox_dropped_bodies_total", "Bodies that were dropped after keep_bodies.");
    describe_counter!("wa_outbox_http_requests_total", "HTTP requests answered.");
    describe_counter!("wa_outbox_expired_total", "Queued messages that ended because their expiry had passed.");
    describe_counter!("wa_outbox_fallbacks_total", "Messages whose fallback fired.");
    describe_counter!("wa_outbox_moved_total", "Queued messages that were moved to another session over HTTP.");
    describe_counter!("wa_outbox_imported_rows_total", "Rows of lists that were imported over HTTP, by outcome.");
    describe_counter!("wa_outbox_overloads_total", "Requests refused, or connections kept waiting, at a bound.");
    describe_counter!("wa_outbox_rewinds_total", "Times that this process found that the database had lost commits.");
    describe_counter!("wa_outbox_chore_failures_total", "Steps of background work that failed, in whole or in part.");
    describe_gauge!("wa_outbox_chore_last_success_timestamp_seconds", "When a step last went without a failure.");
    describe_gauge!("wa_outbox_batches_paused", "Batches that are paused. Every process reports the same: use max.");
    describe_gauge!("wa_outbox_kept_past_retention", "Messages that an app's foreign key, trigger or lock keeps.");
    describe_gauge!("wa_outbox_kept_by_batches", "Messages past retention whose batches have not finished.");
    describe_gauge!("wa_outbox_database_up", "0 if the gauges could not be read from the database.");
    describe_gauge!("wa_outbox_stored", "Stored sessions and webhooks, and whether this process can use them.");
    describe_histogram!("wa_outbox_queue_wait_seconds", "From when a message became due to its first call.");
    describe_histogram!("wa_outbox_provider_duration_seconds", "A call to a provider, with its upload.");
    describe_histogram!("wa_outbox_http_duration_seconds", "From an HTTP request to the head of its answer.");
    process::start_at_zero();
    Ok(handle)
}

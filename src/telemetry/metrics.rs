//! The Prometheus metrics. No label holds a recipient, an id or a raw path.

use std::time::Duration;

use metrics::{Counter, Histogram, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{BuildError, Matcher, PrometheusBuilder, PrometheusHandle};

use crate::{
    message::Delivery,
    store::{SessionReport, SessionState},
};

const CALL_BUCKETS: &[f64] =
    &[0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0];
const WAIT_BUCKETS: &[f64] = &[0.005, 0.025, 0.1, 0.25, 1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 21_600.0, 86_400.0];

pub fn install() -> Result<PrometheusHandle, BuildError> {
    let handle = PrometheusBuilder::new()
        .set_buckets(CALL_BUCKETS)?
        .set_buckets_for_metric(Matcher::Full("wa_outbox_queue_wait_seconds".into()), WAIT_BUCKETS)?
        .install_recorder()?;
    describe_counter!("wa_outbox_sends_total", "Attempts that ended, by outcome.");
    describe_counter!("wa_outbox_replays_total", "HTTP sends answered from an idempotency key seen before.");
    describe_counter!("wa_outbox_key_mismatches_total", "Known keys that came with another body or session.");
    describe_counter!("wa_outbox_rate_limited_total", "Sync sends refused with 429.");
    describe_counter!("wa_outbox_receipts_total", "Receipts that providers posted, duplicates included.");
    describe_counter!("wa_outbox_pushes_total", "Tries to push an event to a [[webhooks]] address.");
    describe_counter!("wa_outbox_http_requests_total", "HTTP requests answered.");
    describe_gauge!("wa_outbox_messages", "Messages in the database. Every process reports the same: use max.");
    describe_gauge!("wa_outbox_oldest_due_seconds", "How long the oldest queued message has been due.");
    describe_gauge!("wa_outbox_session_up", "0 while the session is held or paused.");
    describe_gauge!("wa_outbox_session_paused", "1 while the session is paused on request.");
    describe_gauge!("wa_outbox_workers", "1 if this process sends the session's queued messages.");
    describe_gauge!("wa_outbox_database_up", "0 if the gauges could not be read from the database.");
    describe_histogram!("wa_outbox_queue_wait_seconds", "From when a message became due to its first call.");
    describe_histogram!("wa_outbox_provider_duration_seconds", "A call to a provider, with its upload.");
    describe_histogram!("wa_outbox_http_duration_seconds", "From an HTTP request to the head of its answer.");
    Ok(handle)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SendOutcome {
    Sent,
    Failed,
    Retry,
    Throttled,
    Held,
    Unknown,
}

impl SendOutcome {
    const ALL: [Self; 6] = [Self::Sent, Self::Failed, Self::Retry, Self::Throttled, Self::Held, Self::Unknown];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Sent => "sent",
            Self::Failed => "failed",
            Self::Retry => "retry",
            Self::Throttled => "throttled",
            Self::Held => "held",
            Self::Unknown => "unknown",
        }
    }

    pub fn counter(self, session: &str, provider: &str) -> Counter {
        let (session, provider) = (session.to_owned(), provider.to_owned());
        counter!("wa_outbox_sends_total", "session" => session, "provider" => provider, "outcome" => self.as_str())
    }
}

/// Registered at zero, so that an alert on `increase()` sees the first failure too.
pub struct SessionMetrics {
    sends: [Counter; 6],
    receipts: [Counter; 5],
    pub replays: Counter,
    pub key_mismatches: Counter,
    pub rate_limited: Counter,
    pub queue_wait: Histogram,
    pub provider_duration: Histogram,
}

impl SessionMetrics {
    pub fn new(session: &str, provider: &'static str) -> Self {
        let of_session = |name: &'static str| counter!(name, "session" => session.to_owned());
        Self {
            sends: SendOutcome::ALL.map(|outcome| outcome.counter(session, provider)),
            receipts: Delivery::ALL.map(|delivery| {
                counter!("wa_outbox_receipts_total", "session" => session.to_owned(), "delivery" => delivery.as_str())
            }),
            replays: of_session("wa_outbox_replays_total"),
            key_mismatches: of_session("wa_outbox_key_mismatches_total"),
            rate_limited: of_session("wa_outbox_rate_limited_total"),
            queue_wait: histogram!("wa_outbox_queue_wait_seconds", "provider" => provider),
            provider_duration: histogram!("wa_outbox_provider_duration_seconds", "provider" => provider),
        }
    }

    pub fn count_send(&self, outcome: SendOutcome) {
        self.sends[outcome as usize].increment(1);
    }

    pub fn count_receipt(&self, delivery: Delivery) {
        self.receipts[delivery as usize].increment(1);
    }
}

pub fn count_push(organization: &str, delivered: bool) {
    let outcome = if delivered { "delivered" } else { "failed" };
    counter!("wa_outbox_pushes_total", "organization" => organization.to_owned(), "outcome" => outcome).increment(1);
}

pub fn record_request(route: String, method: &'static str, status: u16, took: Duration) {
    let labels = [("route", route), ("method", method.into()), ("status", status.to_string())];
    counter!("wa_outbox_http_requests_total", &labels).increment(1);
    histogram!("wa_outbox_http_duration_seconds", &labels).record(took);
}

pub fn set_database_up(up: bool) {
    gauge!("wa_outbox_database_up").set(u8::from(up));
}

pub fn set_session_gauges(report: &SessionReport, sent_from_here: bool) {
    let of_session = |name: &'static str| gauge!(name, "session" => report.session.clone());
    for (status, count) in [("queued", report.backlog), ("sending", report.sending), ("unknown", report.unknown)] {
        gauge!("wa_outbox_messages", "session" => report.session.clone(), "status" => status).set(count as f64);
    }
    let (up, paused) = match report.state {
        SessionState::Active | SessionState::Throttled => (1, 0),
        SessionState::Held => (0, 0),
        SessionState::Paused => (0, 1),
    };
    of_session("wa_outbox_session_up").set(up);
    of_session("wa_outbox_session_paused").set(paused);
    of_session("wa_outbox_oldest_due_seconds").set(report.oldest_due_seconds);
    of_session("wa_outbox_workers").set(u8::from(sent_from_here));
}

//! The Prometheus metrics. No label holds a recipient, an id or a raw path.

use std::{
    sync::{Arc, OnceLock},
    time::Duration,
};

use metrics::{Counter, Histogram, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram};
use metrics_exporter_prometheus::{BuildError, Matcher, PrometheusBuilder, PrometheusHandle};

use crate::{message::Delivery, store::EntryKind};

const CALL_BUCKETS: &[f64] =
    &[0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0];
const WAIT_BUCKETS: &[f64] = &[0.005, 0.025, 0.1, 0.25, 1.0, 5.0, 15.0, 60.0, 300.0, 900.0, 3600.0, 21_600.0, 86_400.0];

pub fn install() -> Result<PrometheusHandle, BuildError> {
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
    describe_counter!("wa_outbox_pushes_total", "Tries to push an event to a webhook.");
    describe_counter!("wa_outbox_erasures_total", "Requests to erase a person that came over HTTP.");
    describe_counter!("wa_outbox_dropped_bodies_total", "Bodies that were dropped after keep_bodies.");
    describe_counter!("wa_outbox_http_requests_total", "HTTP requests answered.");
    describe_gauge!("wa_outbox_database_up", "0 if the gauges could not be read from the database.");
    describe_gauge!("wa_outbox_stored", "Stored sessions and webhooks, and whether this process can use them.");
    describe_histogram!("wa_outbox_queue_wait_seconds", "From when a message became due to its first call.");
    describe_histogram!("wa_outbox_provider_duration_seconds", "A call to a provider, with its upload.");
    describe_histogram!("wa_outbox_http_duration_seconds", "From an HTTP request to the head of its answer.");
    super::batches::describe();
    counter!("wa_outbox_erasures_total").increment(0);
    count_dropped_bodies(0);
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

/// Up to so many sessions, each has all its series. Past that, a series appears when it has something to say.
pub const MANY_SESSIONS: usize = 1000;

/// Each counter is registered when it is first used, or by [`Self::start_at_zero`].
pub struct SessionMetrics {
    session: Arc<str>,
    provider: &'static str,
    sends: [OnceLock<Counter>; 6],
    receipts: [OnceLock<Counter>; 5],
    pub replays: SessionCounter,
    pub key_mismatches: SessionCounter,
    pub rate_limited: SessionCounter,
    pub opt_outs: SessionCounter,
    pub opt_ins: SessionCounter,
    pub queue_wait: Histogram,
    pub provider_duration: Histogram,
}

pub struct SessionCounter {
    name: &'static str,
    session: Arc<str>,
    counter: OnceLock<Counter>,
}

impl SessionCounter {
    pub fn increment(&self, by: u64) {
        self.counter.get_or_init(|| counter!(self.name, "session" => self.session.clone())).increment(by);
    }
}

impl SessionMetrics {
    pub fn new(session: &str, provider: &'static str) -> Self {
        let session = Arc::<str>::from(session);
        let of_session = |name| SessionCounter { name, session: session.clone(), counter: OnceLock::new() };
        Self {
            sends: Default::default(),
            receipts: Default::default(),
            replays: of_session("wa_outbox_replays_total"),
            key_mismatches: of_session("wa_outbox_key_mismatches_total"),
            rate_limited: of_session("wa_outbox_rate_limited_total"),
            opt_outs: of_session("wa_outbox_opt_outs_total"),
            opt_ins: of_session("wa_outbox_opt_ins_total"),
            queue_wait: histogram!("wa_outbox_queue_wait_seconds", "provider" => provider),
            provider_duration: histogram!("wa_outbox_provider_duration_seconds", "provider" => provider),
            session,
            provider,
        }
    }

    /// So that an alert on `increase()` sees the first failure too.
    pub fn start_at_zero(&self) {
        SendOutcome::ALL.into_iter().for_each(|outcome| self.sends(outcome).increment(0));
        Delivery::ALL.into_iter().for_each(|delivery| self.receipts(delivery).increment(0));
        [&self.replays, &self.key_mismatches, &self.rate_limited, &self.opt_outs, &self.opt_ins]
            .into_iter()
            .for_each(|counter| counter.increment(0));
        counter!("wa_outbox_faults_total", "session" => self.session.clone(), "scope" => "session").increment(0);
    }

    pub fn count_send(&self, outcome: SendOutcome) {
        self.sends(outcome).increment(1);
    }

    pub fn count_receipt(&self, delivery: Delivery) {
        self.receipts(delivery).increment(1);
    }

    fn sends(&self, outcome: SendOutcome) -> &Counter {
        self.sends[outcome as usize].get_or_init(|| outcome.counter(&self.session, self.provider))
    }

    fn receipts(&self, delivery: Delivery) -> &Counter {
        self.receipts[delivery as usize].get_or_init(
            || counter!("wa_outbox_receipts_total", "session" => self.session.clone(), "delivery" => delivery.as_str()),
        )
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

pub fn count_erasure() {
    counter!("wa_outbox_erasures_total").increment(1);
}

pub fn count_dropped_bodies(count: u64) {
    counter!("wa_outbox_dropped_bodies_total").increment(count);
}

pub fn set_stored(kind: EntryKind, usable: usize, unusable: usize) {
    for (state, count) in [("usable", usable), ("unusable", unusable)] {
        gauge!("wa_outbox_stored", "kind" => kind.as_str(), "state" => state).set(count as f64);
    }
}

pub fn set_database_up(up: bool) {
    gauge!("wa_outbox_database_up").set(u8::from(up));
}

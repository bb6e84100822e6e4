//! The counters and histograms of a session.

use std::sync::{Arc, OnceLock};

use metrics::{Counter, Histogram, counter, histogram};

use crate::message::Delivery;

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
    pub replies: SessionCounter,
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
            replies: of_session("wa_outbox_replies_total"),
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
        [&self.replays, &self.key_mismatches, &self.rate_limited, &self.opt_outs, &self.opt_ins, &self.replies]
            .into_iter()
            .for_each(|counter| counter.increment(0));
        counter!("wa_outbox_faults_total", "session" => self.session.clone(), "scope" => "session").increment(0);
        count_expired(&self.session, 0);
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

/// `scope` is `message`, `chat`, `template` or `session`.
pub fn count_fault(session: &str, scope: &'static str) {
    counter!("wa_outbox_faults_total", "session" => session.to_owned(), "scope" => scope).increment(1);
}

/// `session` is empty for one that this process does not have.
pub fn count_expired(session: &str, messages: u64) {
    counter!("wa_outbox_expired_total", "session" => session.to_owned()).increment(messages);
}

/// `session` is the original's.
pub fn count_fallback(session: &str) {
    counter!("wa_outbox_fallbacks_total", "session" => session.to_owned()).increment(1);
}

/// `session` is the one that they have left.
pub fn count_moved(session: &str, messages: u64) {
    counter!("wa_outbox_moved_total", "session" => session.to_owned()).increment(messages);
}

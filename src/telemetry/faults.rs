//! The counters of what went wrong, and where.

use metrics::counter;

/// `scope` is `message`, `chat`, `template` or `session`.
pub fn count_fault(session: &str, scope: &'static str) {
    counter!("wa_outbox_faults_total", "session" => session.to_owned(), "scope" => scope).increment(1);
}

/// `kind` is `chat` or `message`.
pub fn count_repairs(kind: &'static str, count: u64) {
    counter!("wa_outbox_repairs_total", "kind" => kind).increment(count);
}

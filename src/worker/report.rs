//! The metrics and log lines for what a turn committed.

use std::sync::Arc;

use tracing::{info, warn};

use super::turn::{Turn, Written};
use crate::{
    session::Session,
    store::{Change, Hold},
    telemetry::logging,
};

/// A line for each message, written off the turns' path.
pub struct Lines(Vec<(Arc<Session>, Written)>);

pub fn count(turn: &mut Turn) -> Lines {
    let mut lines = Vec::new();
    for share in &mut turn.shares {
        let (Some(progress), Some(now)) = (&mut share.progress, turn.now) else { continue };
        let (session, metrics) = (share.session.name.as_str(), &share.session.metrics);
        for (call, _) in progress.calls.iter().filter(|(call, _)| call.claim.setbacks == 0) {
            metrics.queue_wait.record((now - call.claim.since).as_seconds_f64().max(0.0));
        }
        progress.written.iter().for_each(|(_, outcome)| metrics.count_send(*outcome));
        match progress.gate.hold {
            Some(hold) if progress.gate.epoch != progress.gate_before.epoch => {
                let seconds = progress.gate.resume_at.map(|at| (at - now).as_seconds_f64());
                let what = if hold == Hold::Throttled { "session is throttled" } else { "session is held" };
                warn!(session, hold = hold.as_str(), next_probe_in_seconds = seconds, "{what}");
            }
            None if progress.gate_before.hold.is_some() => info!(session, "session resumed"),
            Some(_) | None => {}
        }
        lines.push((share.session.clone(), std::mem::take(&mut progress.written)));
    }
    Lines(lines)
}

impl Lines {
    pub fn write(self) {
        logging::in_one_write(|| {
            for (session, written) in self.0 {
                written.iter().for_each(|(change, _)| log_change(&session.name, change));
            }
        });
    }
}

/// Logs codes only: a provider's words may quote the message.
pub fn log_change(session: &str, change: &Change) {
    let (outbox_id, status) = (change.message_id, change.next.status().as_str());
    match change.next.failure() {
        None => info!(%outbox_id, session, "message is sent"),
        Some(failure) => {
            let provider_code = failure.provider_code.as_deref();
            warn!(%outbox_id, session, error_code = failure.code, provider_code, "message is {status}");
        }
    }
}

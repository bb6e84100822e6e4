//! The gauges that come from the database. They are written anew for each reading, so that a session which is deleted
//! or left out leaves no series behind.

use metrics::{describe_gauge, gauge, with_local_recorder};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::store::{SessionReport, SessionState};

/// In Prometheus's text format. `is_sent_from_here` is asked for each session's name.
pub fn session_gauges(reports: &[SessionReport], is_sent_from_here: impl Fn(&str) -> bool) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    with_local_recorder(&recorder, || {
        describe_gauge!("wa_outbox_messages", "Messages in the database. Every process reports the same: use max.");
        describe_gauge!("wa_outbox_oldest_due_seconds", "How long the oldest queued message has been due.");
        describe_gauge!("wa_outbox_session_up", "0 while the session is held or paused.");
        describe_gauge!("wa_outbox_session_paused", "1 while the session is paused on request.");
        describe_gauge!("wa_outbox_workers", "1 if this process sends the session's queued messages.");
        for report in reports {
            set(report, is_sent_from_here(&report.session));
        }
    });
    recorder.handle().render()
}

fn set(report: &SessionReport, sent_from_here: bool) {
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

//! The gauges that come from the database. They are written anew for each reading, so that a session which is deleted
//! or left out leaves no series behind.

use metrics::{describe_gauge, gauge, with_local_recorder};
use metrics_exporter_prometheus::PrometheusBuilder;

use crate::{
    message::Standing,
    view::{SessionReport, SessionState},
};

/// In Prometheus's text format. `is_sent_from_here` is asked for each session's name.
pub fn session_gauges(reports: &[SessionReport], is_sent_from_here: impl Fn(&str) -> bool) -> String {
    let recorder = PrometheusBuilder::new().build_recorder();
    with_local_recorder(&recorder, || {
        describe_gauge!("wa_outbox_messages", "Messages in the database. Every process reports the same: use max.");
        describe_gauge!("wa_outbox_oldest_due_seconds", "How long the oldest queued message has been due.");
        describe_gauge!("wa_outbox_session_up", "0 while the session is held or paused.");
        describe_gauge!("wa_outbox_session_paused", "1 while the session is paused on request.");
        describe_gauge!("wa_outbox_waiting_messages", "Queued messages that wait for a template or the daily limit.");
        describe_gauge!("wa_outbox_paused_templates", "Templates that Meta has paused.");
        describe_gauge!("wa_outbox_recipients_left", "New recipients that the daily limit takes now.");
        describe_gauge!("wa_outbox_templates_unreadable", "1 if the last try to read the templates failed.");
        describe_gauge!("wa_outbox_receipts_stopped", "1 while no receipt comes for what the session sends.");
        describe_gauge!("wa_outbox_account_limit", "Meta's daily limit of recipients, as its last notice gave it.");
        describe_gauge!("wa_outbox_account_standing", "By Meta's notices: 0 good, 1 warned, 2 restricted, 3 disabled.");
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
    let waits = &report.waits;
    for (reason, count) in [("template_paused", waits.for_templates()), ("recipient_limit", waits.for_the_limit())] {
        gauge!("wa_outbox_waiting_messages", "session" => report.session.clone(), "reason" => reason).set(count as f64);
    }
    of_session("wa_outbox_paused_templates").set(waits.paused_templates.len() as f64);
    of_session("wa_outbox_templates_unreadable").set(u8::from(waits.templates_problem.is_some()));
    if let Some(limit) = &waits.recipient_limit {
        of_session("wa_outbox_recipients_left").set(limit.left);
    }
    of_session("wa_outbox_receipts_stopped").set(u8::from(report.receipts_stopped.is_some()));
    if let Some(limit) = report.account.as_ref().and_then(|account| account.limit.as_ref()) {
        of_session("wa_outbox_account_limit").set(limit.recipients.map_or(f64::INFINITY, |count| count as f64));
    }
    let standing = report.account.as_ref().and_then(|account| account.standing.as_ref());
    of_session("wa_outbox_account_standing").set(match standing.map(|state| state.standing) {
        None | Some(Standing::Good) => 0,
        Some(Standing::Warned) => 1,
        Some(Standing::Restricted) => 2,
        Some(Standing::Disabled) => 3,
    });
    of_session("wa_outbox_session_up").set(up);
    of_session("wa_outbox_session_paused").set(paused);
    of_session("wa_outbox_oldest_due_seconds").set(report.oldest_due_seconds);
    of_session("wa_outbox_workers").set(u8::from(sent_from_here));
}

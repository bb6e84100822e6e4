//! `status`, `pause` and `resume`.

use std::collections::BTreeSet;

use anyhow::Context as _;
use serde_json::{Value, json};

use super::{ConfigFile, arguments, context::Context, output};
use crate::{
    input::text::excerpt,
    message::Standing,
    view::{AccountFault, SessionReport},
};

const NO_WORKER: &str = "No worker is running, so queued messages wait. `wa-outbox serve` starts one.";

#[derive(clap::Args)]
pub struct Args {
    /// The session. Without it, `status` shows all, and `pause` and `resume` take the only one
    #[arg(value_name = "SESSION", value_parser = arguments::word)]
    name: Option<String>,
    /// The same, as the other commands spell it
    #[arg(long, short, conflicts_with = "name", value_parser = arguments::word)]
    session: Option<String>,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    fn session(&self) -> Option<&str> {
        self.name.as_deref().or(self.session.as_deref())
    }
}

pub async fn status(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    context.session_id(args.session())?;
    let reports = context.outbox.reports(None, args.session().as_ref().map(std::slice::from_ref)).await?;
    if args.json {
        return output::json(&json!({ "data": reports }));
    }
    if reports.is_empty() {
        return output::line("No session is registered; `wa-outbox migrate` registers those of the configuration.");
    }
    show(&reports)?;
    let organizations: BTreeSet<_> = reports.iter().map(|report| &report.organization).collect();
    for organization in organizations {
        let faults = context.outbox.account_faults(organization).await?;
        faults
            .iter()
            .filter(|fault| args.session().is_none_or(|name| name == fault.session))
            .try_for_each(show_fault)?;
    }
    Ok(())
}

fn show_fault(
    AccountFault { session, provider_code: code, words, resendable, .. }: &AccountFault,
) -> anyhow::Result<()> {
    output::line(format_args!("\n{session}: {} ({code})\n{}", words.meaning, words.cure))?;
    if *resendable == 0 {
        return Ok(());
    }
    let command = format!("wa-outbox retry --session {session} --delivery failed --provider-code {code} --since 7d");
    output::line(format_args!("`{command}` resends {}.", output::count(resendable.unsigned_abs(), "message")))
}

pub async fn set_paused(paused: bool, args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let context = Context::open(file).await?;
    let session = context.named_or_only(args.session())?;
    context.outbox.set_paused(session.id, paused).await?;
    let report = context.outbox.report(&session.name).await?.context("the session is gone")?;
    output::either(args.json, report, |report| show(&[report]))
}

fn show(reports: &[SessionReport]) -> anyhow::Result<()> {
    let rows = reports.iter().map(|report| {
        [
            report.session.clone(),
            report.organization.clone(),
            report.provider.clone(),
            output::plain(report.state),
            report.backlog.to_string(),
            report.sending.to_string(),
            report.unknown.to_string(),
            if report.oldest_due_seconds > 0.0 { output::span(report.oldest_due_seconds) } else { "-".into() },
            limits(&report.limits),
        ]
    });
    let header =
        ["SESSION", "ORGANIZATION", "PROVIDER", "STATE", "QUEUED", "SENDING", "UNKNOWN", "OLDEST DUE", "LIMIT"];
    output::table(header, rows)?;
    if reports.iter().any(|report| !report.worker_alive) {
        output::line(format_args!("\n{NO_WORKER}"))?;
    }
    for report in reports {
        let remarks = [health(report), waits(report)].concat();
        if !remarks.is_empty() {
            output::line(format_args!("\n{}: {}", report.session, remarks.join("\n  ")))?;
        }
        let Some(reason) = &report.reason else { continue };
        let probe = report.resume_at.map_or("with the next message".into(), |at| format!("from {}", output::time(at)));
        output::line(format_args!("\n{}: {}\nIt tries again {probe}.", report.session, excerpt(reason, 1200)))?;
    }
    Ok(())
}

/// A sentence for each thing that the provider's posts, or their absence, tell of the number.
fn health(SessionReport { receipts_stopped, account, waits, .. }: &SessionReport) -> Vec<String> {
    let silence = receipts_stopped.iter().map(|stopped| {
        let (messages, since) =
            (output::count(stopped.messages.unsigned_abs(), "message"), output::time(stopped.since));
        format!("No receipt has come for the {messages} sent since {since}. Check the provider, and its webhook.")
    });
    let standing =
        account.iter().flat_map(|account| &account.standing).filter(|state| state.standing != Standing::Good);
    let standing = standing.map(|state| {
        let until = state.until.map(|at| format!(" until {}", output::time(at))).unwrap_or_default();
        let detail = state.detail.as_ref().map(|words| format!(": {}", excerpt(words, 300))).unwrap_or_default();
        format!("Meta has {} its account{until}{detail}.", state.standing.as_str())
    });
    let limit = account.iter().flat_map(|account| &account.limit).map(|limit| {
        let ours = waits.recipient_limit.as_ref().map(|ours| i64::from(ours.count));
        match limit.recipients {
            Some(most) if ours.is_none_or(|ours| ours > most) => {
                format!("Meta lets its account write to {most} recipients a day. Set recipient_limit to no more.")
            }
            Some(most) => format!("Meta lets its account write to {most} recipients a day."),
            None => "Meta sets its account no daily limit.".into(),
        }
    });
    silence.chain(standing).chain(limit).collect()
}

/// A sentence for each thing that its messages may wait for.
fn waits(SessionReport { waits, .. }: &SessionReport) -> Vec<String> {
    let waiting = |count: i64| format!("{} waiting", output::count(count.unsigned_abs(), "message"));
    let templates = waits.paused_templates.iter().map(|template| {
        let (name, since) = (excerpt(&template.name, 100), output::time(template.since));
        format!(
            "Meta has paused the template {name} ({}) since {since}; {}.",
            template.language,
            waiting(template.waiting)
        )
    });
    let limit = waits.recipient_limit.iter().map(|limit| {
        let through =
            limit.through_at.map(|at| format!("; {}, through by {}", waiting(limit.waiting), output::time(at)));
        format!(
            "{} of {} recipients are left per {}{}.",
            limit.left,
            limit.count,
            limit.per,
            through.unwrap_or_default()
        )
    });
    let problem =
        waits.templates_problem.iter().map(|words| format!("Its templates cannot be read: {}", excerpt(words, 500)));
    templates.chain(limit).chain(problem).collect()
}

fn limits(limits: &Value) -> String {
    let shown = |limit: &Value| format!("{}/{}", limit["count"], limit["per"].as_str().unwrap_or_default());
    let limits: Vec<_> = limits.as_array().into_iter().flatten().map(shown).collect();
    if limits.is_empty() { "none".into() } else { limits.join(", ") }
}

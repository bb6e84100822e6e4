//! `cancel` and `retry`.

use std::io::{IsTerminal, Write, stderr, stdin};

use anyhow::{Context as _, anyhow, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;

use super::{ConfigFile, context::Context, filter, output, usage};
use crate::{
    message::{Delivery, Status},
    outbox::act::Selection,
    store::{Action, Filter},
};

#[derive(clap::Args)]
pub struct Args {
    /// Outbox ids or idempotency keys
    #[arg(value_name = "ID_OR_KEY")]
    messages: Vec<String>,
    #[command(flatten)]
    filter: filter::Args,
    /// In every session, with no filter
    #[arg(long, conflicts_with = "messages")]
    all: bool,
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
    /// Count, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(action: Action, mut args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let action = widened(action, &mut args)?;
    check_usage(action, &args)?;
    let context = Context::open(file).await?;
    let filter = args.filter.resolve(&context)?;
    let selection = match args.messages.as_slice() {
        [] => matching(action, filter, &context).await?,
        names => named(action, names, filter.session_id, &context).await?,
    };
    let (matched, verb, done) = (selection.count, action.verb(), action.done());
    output::note(format_args!("{} to {verb}.", output::count(matched, "message")));
    if selection.unknown > 0 {
        let unknown = output::count(selection.unknown, "unknown message");
        output::note(format_args!("warning: {unknown} may have been sent already, and would then arrive twice"));
    }
    let mut changed = 0;
    if matched > 0 && !args.dry_run {
        if !args.yes {
            confirm(verb).await?;
        }
        let applied = apply(selection, &context, &mut changed).await;
        applied.with_context(|| format!("stopped after {changed} of {matched}"))?;
    }
    let skipped = if args.dry_run { 0 } else { matched.saturating_sub(changed) };
    if args.json {
        let mut counts = json!({"matched": matched, "changed": changed, "dryRun": args.dry_run});
        if skipped > 0 {
            counts["skipped"] = skipped.into();
        }
        output::json(&counts)?;
    } else if args.dry_run {
        output::line("A dry run: nothing was changed.")?;
    } else {
        output::line(format_args!("{} {done}.", output::count(changed, "message")))?;
    }
    if skipped > 0 {
        let or_gone = if action == Action::Cancel { "" } else { ", or their bodies or files are no longer stored" };
        let moved = format!("the status of {} changed meanwhile{or_gone}", output::count(skipped, "message"));
        ensure!(args.messages.is_empty(), moved);
        output::note(format_args!("Left alone: {moved}."));
    }
    Ok(())
}

/// Only `--delivery failed` makes a retry take messages that were sent. Beside ids it says that, and is no filter.
fn widened(action: Action, args: &mut Args) -> anyhow::Result<Action> {
    match (action, args.filter.delivery) {
        (Action::Retry, Some(Delivery::Failed)) => {
            args.filter.delivery.take_if(|_| !args.messages.is_empty());
            Ok(Action::RetryUndelivered)
        }
        (Action::Retry, Some(_)) => {
            Err(usage("--delivery: of the sent messages, only those with `failed` can be retried"))
        }
        _ => Ok(action),
    }
}

fn check_usage(action: Action, Args { messages, filter, all, .. }: &Args) -> anyhow::Result<()> {
    if messages.is_empty() && !all && filter.session.is_none() && !filter.narrows_a_session() {
        return Err(usage("name the messages by id or key, choose them with a filter such as --session, or say --all"));
    }
    if !messages.is_empty() && filter.narrows_a_session() {
        return Err(usage("give ids or a filter, not both"));
    }
    match filter.status.filter(|status| !action.applies_to().contains(status)) {
        Some(status) => Err(usage(format!("--status {}: {}", status.as_str(), action.rule()))),
        None => Ok(()),
    }
}

async fn named(action: Action, names: &[String], session: Option<i32>, context: &Context) -> anyhow::Result<Selection> {
    let mut messages = Vec::new();
    for name in names {
        messages.push(context.message(name, session).await?);
    }
    let is_undelivered =
        action == Action::Retry && messages.iter().any(|message| message.delivery == Some(Delivery::Failed));
    let hint = if is_undelivered { " (--delivery failed retries undelivered ones)" } else { "" };
    Selection::named(action, &messages).map_err(|forbidden| anyhow!("{forbidden}; nothing was changed{hint}"))
}

async fn matching(action: Action, filter: Filter, context: &Context) -> anyhow::Result<Selection> {
    if action == Action::Retry && filter.status.is_none() {
        let (spared, _) = context.store.count(&Filter { status: Some(Status::Unknown), ..filter.clone() }).await?;
        if spared > 0 {
            let spared = output::count(spared, "unknown message");
            output::note(format_args!("Left out: {spared}, which only --status unknown sends again."));
        }
    }
    Ok(Selection::matching(&context.store, action, filter).await?)
}

pub async fn confirm(verb: &str) -> anyhow::Result<()> {
    if !(stdin().is_terminal() && stderr().is_terminal()) {
        return Err(usage(format!("nothing was changed: there is no terminal to ask on, so add --yes to {verb}")));
    }
    write!(stderr(), "Go on and {verb}? [y/N] ")?;
    let answer = tokio::task::spawn_blocking(|| stdin().lines().next().transpose()).await??.unwrap_or_default();
    ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was changed");
    Ok(())
}

async fn apply(mut selection: Selection, context: &Context, changed: &mut u64) -> anyhow::Result<()> {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len}, {eta} left")?;
    let bar = ProgressBar::new(selection.count).with_style(style).with_finish(ProgressFinish::AndClear);
    while let Some(step) = selection.step(&context.store).await? {
        *changed += step.changed;
        bar.inc(step.looked_at);
    }
    Ok(())
}

//! `cancel` and `retry`.

use std::io::{IsTerminal, Write, stderr, stdin};

use anyhow::{Context as _, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::json;
use uuid::Uuid;

use super::{ConfigFile, context::Context, filter, output, usage};
use crate::{
    message::Status,
    store::{Action, Filter},
};

/// Messages a transaction, so that their sessions are never kept waiting for long.
const BATCH: u32 = 500;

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

struct Selection {
    count: u64,
    /// Those that may arrive twice.
    unknown: u64,
    /// A message that has left these since it was counted is left alone.
    statuses: Vec<Status>,
    source: Source,
}

enum Source {
    Named(Vec<(i32, Uuid)>),
    /// Up to the newest that was counted, so that nothing which comes in meanwhile is touched.
    Matches {
        filter: Filter,
        after: Uuid,
        newest: Uuid,
    },
}

pub async fn run(action: Action, args: Args, file: &ConfigFile) -> anyhow::Result<()> {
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
        let applied = apply(action, selection, &context, &mut changed).await;
        applied.with_context(|| format!("stopped after {changed} of {matched}"))?;
    }
    if args.json {
        output::json(&json!({"matched": matched, "changed": changed, "dryRun": args.dry_run}))?;
    } else if args.dry_run {
        output::line("A dry run: nothing was changed.")?;
    } else {
        output::line(format_args!("{} {done}.", output::count(changed, "message")))?;
    }
    if !args.dry_run && changed < matched {
        let moved = format!("the status of {} changed meanwhile", output::count(matched - changed, "message"));
        ensure!(args.messages.is_empty(), moved);
        output::note(format_args!("Left alone: {moved}."));
    }
    Ok(())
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
    let (mut messages, mut statuses) = (Vec::new(), Vec::new());
    for name in names {
        let message = context.message(name, session).await?;
        let (id, status) = (message.outbox_id, message.status);
        if !action.applies_to().contains(&status) {
            bail!("{id} is {}, and {}; nothing was changed", status.as_str(), action.rule());
        }
        if !messages.contains(&(message.session_id, id)) {
            messages.push((message.session_id, id));
            statuses.push(status);
        }
    }
    let unknown = statuses.iter().filter(|status| **status == Status::Unknown).count() as u64;
    Ok(Selection { count: messages.len() as u64, unknown, statuses, source: Source::Named(messages) })
}

async fn matching(action: Action, filter: Filter, context: &Context) -> anyhow::Result<Selection> {
    if action == Action::Retry && filter.status.is_none() {
        let (spared, _) = context.store.count(&Filter { status: Some(Status::Unknown), ..filter.clone() }).await?;
        if spared > 0 {
            let spared = output::count(spared, "unknown message");
            output::note(format_args!("Left out: {spared}, which only --status unknown sends again."));
        }
    }
    let status = filter.status.unwrap_or(match action {
        Action::Cancel => Status::Queued,
        Action::Retry => Status::Failed,
    });
    let filter = Filter { status: Some(status), ..filter };
    let (count, newest) = context.store.count(&filter).await?;
    Ok(Selection {
        count,
        unknown: if status == Status::Unknown { count } else { 0 },
        statuses: vec![status],
        source: Source::Matches { filter, after: Uuid::nil(), newest: newest.unwrap_or_default() },
    })
}

async fn confirm(verb: &str) -> anyhow::Result<()> {
    if !(stdin().is_terminal() && stderr().is_terminal()) {
        return Err(usage(format!("nothing was changed: there is no terminal to ask on, so add --yes to {verb}")));
    }
    write!(stderr(), "Go on and {verb}? [y/N] ")?;
    let answer = tokio::task::spawn_blocking(|| stdin().lines().next().transpose()).await??.unwrap_or_default();
    ensure!(matches!(answer.trim().to_lowercase().as_str(), "y" | "yes"), "nothing was changed");
    Ok(())
}

async fn apply(action: Action, mut selection: Selection, context: &Context, changed: &mut u64) -> anyhow::Result<()> {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len}, {eta} left")?;
    let bar = ProgressBar::new(selection.count).with_style(style).with_finish(ProgressFinish::AndClear);
    loop {
        let batch: Vec<_> = match &mut selection.source {
            Source::Named(rest) => rest.drain(..rest.len().min(BATCH as usize)).collect(),
            Source::Matches { filter, after, newest } => {
                let batch = context.store.matches(filter, *after, *newest, BATCH).await?;
                *after = batch.last().map_or(*newest, |(_, id)| *id);
                batch
            }
        };
        if batch.is_empty() {
            return Ok(());
        }
        *changed += context.store.act(action, &batch, &selection.statuses).await?.len() as u64;
        bar.inc(batch.len() as u64);
    }
}

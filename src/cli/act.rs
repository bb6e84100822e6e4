//! `cancel` and `retry`.

use anyhow::{Context as _, anyhow, bail, ensure};
use serde_json::json;

use super::{ConfigFile, context::Context, filter, output, prompt::confirm, usage};
use crate::{
    message::{Delivery, Status},
    outbox::{Action, Filter, act::Selection},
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
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Args)]
pub struct Flags {
    /// Do not ask
    #[arg(long, short)]
    pub yes: bool,
    /// Count, and change nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Write JSON
    #[arg(long)]
    pub json: bool,
}

impl Flags {
    pub fn report(&self, matched: u64, changed: u64, skipped: u64, done: &str) -> anyhow::Result<()> {
        let mut counts = json!({"matched": matched, "changed": changed, "dryRun": self.dry_run});
        if skipped > 0 {
            counts["skipped"] = skipped.into();
        }
        output::either(self.json, counts, |_| match self.dry_run {
            true => output::line("A dry run: nothing was changed."),
            false => output::line(format_args!("{} {done}.", output::count(changed, "message"))),
        })
    }
}

pub async fn run(action: Action, mut args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let action = widened(action, &mut args)?;
    check_usage(action, &args)?;
    let context = Context::open(file).await?;
    let filter = args.filter.resolve(&context)?;
    if let (Action::Cancel, Some(tag)) = (action, args.filter.tag_alone()) {
        return cancel_tag(tag, args.filter.session.as_deref(), &args.flags, &context).await;
    }
    let selection = match args.messages.as_slice() {
        [] => matching(action, filter, &context).await?,
        names => named(action, names, filter.session_id, &context).await?,
    };
    let (matched, verb, done) = (selection.count, action.verb(), action.done());
    output::note(format_args!("{} to {verb}.", output::count(matched, "message")));
    if selection.in_doubt > 0 {
        let in_doubt = output::count(selection.in_doubt, "message");
        output::note(format_args!("warning: {in_doubt} may have been sent already, and would then arrive twice"));
    }
    let mut changed = 0;
    if matched > 0 && !args.flags.dry_run {
        if !args.flags.yes {
            confirm(verb).await?;
        }
        let applied = apply(selection, &context, &mut changed).await;
        applied.with_context(|| format!("stopped after {changed} of {matched}"))?;
    }
    let skipped = if args.flags.dry_run { 0 } else { matched.saturating_sub(changed) };
    args.flags.report(matched, changed, skipped, done)?;
    if skipped > 0 {
        let or_gone = if action == Action::Cancel {
            ""
        } else {
            ", their bodies or files are no longer stored, or they are expired, opted out, fallen back or of a deleted session"
        };
        let moved = format!("the status of {} changed meanwhile{or_gone}", output::count(skipped, "message"));
        ensure!(args.messages.is_empty(), moved);
        output::note(format_args!("Left alone: {moved}."));
    }
    Ok(())
}

/// As `wa_outbox.cancel` does it: the session names the organization, and calls under way are not tried again.
async fn cancel_tag(tag: &str, session: Option<&str>, flags: &Flags, context: &Context) -> anyhow::Result<()> {
    let organization = match session {
        Some(session) => context.session(session)?.organization.clone(),
        None => {
            context.organization(None).map_err(|_| usage("name a session of the tag's organization with --session"))?
        }
    };
    let filter = Filter { organization: Some(organization.clone()), tag: Some(tag.into()), ..Filter::default() };
    let matched = Selection::matching(&context.outbox, Action::Cancel, filter).await?.count;
    output::note(format_args!("{} to cancel.", output::count(matched, "message")));
    if flags.dry_run {
        return flags.report(matched, 0, 0, "canceled");
    }
    if matched > 0 && !flags.yes {
        confirm("cancel").await?;
    }
    let answer = context.outbox.cancel_tag(&organization, tag).await?;
    let too_late = answer.data.iter().filter(|message| !message.canceled).count() as u64;
    let matched = answer.data.len() as u64 + answer.omitted.unwrap_or(0);
    flags.report(matched, matched - too_late, too_late, "canceled")?;
    if too_late > 0 {
        output::note(format_args!(
            "{} may have been sent, and will not be tried again.",
            output::count(too_late, "message")
        ));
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
        let message = context.message(name, session).await?;
        if let Some(obstacle) = action.obstacle(&message) {
            bail!("{} cannot be sent again, so nothing was changed. {obstacle}", message.outbox_id);
        }
        messages.push(message);
    }
    let is_undelivered =
        action == Action::Retry && messages.iter().any(|message| message.delivery == Some(Delivery::Failed));
    let hint = if is_undelivered { " (--delivery failed retries undelivered ones)" } else { "" };
    Selection::named(action, &messages).map_err(|forbidden| anyhow!("{forbidden}; nothing was changed{hint}"))
}

async fn matching(action: Action, filter: Filter, context: &Context) -> anyhow::Result<Selection> {
    if action == Action::Retry && filter.status.is_none() {
        let unknown = Filter { status: Some(Status::Unknown), ..filter.clone() };
        let spared = Selection::matching(&context.outbox, action, unknown).await?.count;
        if spared > 0 {
            let spared = output::count(spared, "unknown message");
            output::note(format_args!("Left out: {spared}, which only --status unknown sends again."));
        }
    }
    Ok(Selection::matching(&context.outbox, action, filter).await?)
}

async fn apply(mut selection: Selection, context: &Context, changed: &mut u64) -> anyhow::Result<()> {
    let bar = output::progress_bar("", selection.count)?;
    while let Some(step) = selection.step(&context.outbox).await? {
        *changed += step.changed;
        bar.inc(step.looked_at);
    }
    Ok(())
}

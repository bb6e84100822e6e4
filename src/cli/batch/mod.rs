//! `batch`.

mod import;
mod preview;
mod show;

use std::{
    fs::File,
    io::{ErrorKind, Write, stdout},
    path::PathBuf,
};

use anyhow::{Context as _, anyhow};

use super::{ConfigFile, arguments, context::Context, output, prompt::confirm_at_a_terminal, usage};
use crate::{
    input::hours::Hours,
    message::batch_name,
    outbox::{
        batches::{Batch, Control, Layout, ReportRows, Retried},
        csv::Separator,
    },
    view::{BatchRecord, BatchState},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// The organization, if there are several
    #[arg(long, global = true, alias = "organization", value_parser = arguments::word)]
    org: Option<String>,
    /// The session to send through, or one of the batch's organization. May be left out when there is only one
    #[arg(long, short, global = true, value_parser = arguments::word)]
    session: Option<String>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Clone, Copy, clap::Args)]
struct Flags {
    /// Do not ask
    #[arg(long, short, global = true)]
    yes: bool,
    /// Write JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Check a list, show what it would send, and queue a message for each row
    Import(Box<import::Args>),
    /// List batches, newest first
    List {
        /// At most this many
        #[arg(long, short = 'n', default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..=10_000))]
        limit: u32,
    },
    /// Show a batch's counts, and its failures by reason
    Show {
        name: String,
        /// First follow its progress, until it is done or paused
        #[arg(long, short)]
        watch: bool,
    },
    /// Have its messages wait. Calls under way finish
    Pause { name: String },
    /// End its pause
    Resume { name: String },
    /// Cancel its queued messages
    Cancel { name: String },
    /// Queue its failed messages again
    Retry {
        name: String,
        /// Also those that a receipt said were not delivered
        #[arg(long)]
        undelivered: bool,
        /// Those alone, and not the failed
        #[arg(long, conflicts_with = "undelivered")]
        only_undelivered: bool,
    },
    /// Give its queued messages another start
    Start {
        name: String,
        /// `now`, a duration such as 2h, or a time such as 2030-01-31T09:00
        #[arg(long)]
        at: String,
        /// Such as Europe/Berlin, for a time without an offset
        #[arg(long)]
        zone: Option<String>,
    },
    /// Set the hours outside which it waits
    Hours {
        name: String,
        /// Such as 09:00-20:00 or "Mon-Fri 09:00-12:00,14:00-18:00", or `always`
        #[arg(long)]
        between: String,
        /// Such as Europe/Berlin
        #[arg(long)]
        zone: Option<String>,
    },
    /// Write a report as CSV, a row a message
    Export {
        name: String,
        /// [default: standard output]
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
        /// messages; all, with the list's skipped rows; or unreached, those who surely got nothing
        #[arg(long, default_value = "messages")]
        rows: ReportRows,
        /// comma, or semicolon for Excel where numbers have a decimal comma
        #[arg(long, default_value = "comma")]
        separator: Separator,
    },
}

pub async fn run(Args { command, org, session, flags }: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let (context, json) = (Context::open(file).await?, flags.json);
    let organization = async || {
        let scope = context.scope(org.as_deref(), session.as_deref().filter(|_| org.is_none())).await;
        scope.map(|(organization, _)| organization)
    };
    let named = async |name: &str| anyhow::Ok(context.outbox.batch(organization().await?, batch_name(name)?));
    match command {
        Command::Import(args) => import::run(*args, context, org.as_deref(), session.as_deref(), flags).await,
        Command::List { limit } => {
            output::either(json, context.outbox.batches(&organization().await?, None, limit).await?, show::list)
        }
        Command::Show { name, watch: false } => output::either(json, find(&named(&name).await?).await?, show::one),
        Command::Show { name, watch: true } => {
            output::either(json, show::watch(&named(&name).await?).await?, show::one)
        }
        Command::Pause { name } => control(Control::Pause, named(&name).await?, flags).await,
        Command::Resume { name } => control(Control::Resume, named(&name).await?, flags).await,
        Command::Cancel { name } => control(Control::Cancel, named(&name).await?, flags).await,
        Command::Retry { name, undelivered, only_undelivered } => {
            let which = Retried { failed: !only_undelivered, undelivered: undelivered || only_undelivered };
            control(Control::Retry(which), named(&name).await?, flags).await
        }
        Command::Start { name, at, zone } => {
            let at = arguments::future(&at).map_or(at, |time| time.to_rfc3339());
            let batch = named(&name).await?;
            let start = batch.check_start(&at, zone.as_deref()).await?.map_err(bad_flag)?;
            control(Control::StartAt(start), batch, flags).await
        }
        Command::Hours { name, between, zone } => {
            let hours = Hours::parse_or_always(&between, zone.as_deref().unwrap_or_default()).map_err(bad_flag)?;
            let batch = named(&name).await?;
            let warnings = batch.warnings_about(hours.as_ref()).await?;
            for warning in &warnings {
                output::note(format_args!("warning: {warning}"));
            }
            confirm_at_a_terminal(flags.yes || warnings.is_empty(), "change the hours").await?;
            control(Control::SetHours(hours), batch, flags).await
        }
        Command::Export { name, output, rows, separator } => {
            export(named(&name).await?, Layout { rows, separator }, output).await
        }
    }
}

fn bad_flag((name, problem): (&str, String)) -> anyhow::Error {
    usage(format!("--{name}: {problem}"))
}

async fn find(batch: &Batch) -> anyhow::Result<BatchRecord> {
    let missing = || anyhow!("no batch is named {:?}; `wa-outbox batch list` lists them", batch.id.name);
    batch.report().await?.ok_or_else(missing)
}

async fn control(control: Control, batch: Batch, flags: Flags) -> anyhow::Result<()> {
    let before = find(&batch).await?;
    let (verb, messages) = match control {
        Control::Pause | Control::Resume | Control::SetHours(_) => ("", 0),
        Control::Cancel => ("cancel", before.queued),
        Control::StartAt(_) => ("reschedule", before.queued),
        Control::Retry(Retried { failed, undelivered }) => {
            ("retry", i64::from(failed) * before.failed + i64::from(undelivered) * before.undelivered)
        }
    };
    if let Control::Retry(Retried { failed, undelivered }) = control {
        let mut in_doubt = before.failures.iter().flatten().filter(|group| group.in_doubt);
        if in_doubt
            .any(|group| (failed && group.outcome == "failed") || (undelivered && group.outcome == "undelivered"))
        {
            output::note("warning: the first call of some may have arrived, and they would then arrive twice");
        }
    }
    let what = format!("{verb} {}", output::count(messages.unsigned_abs(), "message"));
    confirm_at_a_terminal(flags.yes || messages == 0, &what).await?;
    batch.begin(&control).await?;
    let bar = output::progress_bar(verb, messages.unsigned_abs())?;
    batch.finish(&control, |changed| bar.inc(changed)).await.context("not all of it is done; repeat the command")?;
    let changed = bar.position();
    drop(bar);
    let after = find(&batch).await?;
    if !verb.is_empty() {
        output::note(format_args!("{} {}.", output::count(changed, "message"), control.done()));
    }
    if matches!(control, Control::Retry(_)) && changed < messages.unsigned_abs() {
        let left = output::count(messages.unsigned_abs() - changed, "message");
        output::note(format_args!("Left alone: {left} that cannot go again. `wa-outbox show` says why for each."));
    }
    if after.state == BatchState::Paused && !matches!(control, Control::Pause | Control::SetHours(_)) {
        output::note("The batch is still paused; `wa-outbox batch resume` ends that.");
    }
    output::either(flags.json, after, show::one)
}

async fn export(batch: Batch, layout: Layout, path: Option<PathBuf>) -> anyhow::Result<()> {
    find(&batch).await?;
    let mut file: Box<dyn Write> = match path.filter(|path| path.as_os_str() != "-") {
        Some(path) => Box::new(File::create(&path).with_context(|| format!("cannot write {}", path.display()))?),
        None => Box::new(stdout()),
    };
    let mut export = batch.export(layout);
    while let Some(part) = export.next().await.context("the report is not whole")? {
        match file.write_all(part.as_bytes()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => return Err(output::ReaderLeft.into()),
            written => written.context("the report is not whole")?,
        }
    }
    Ok(file.flush()?)
}

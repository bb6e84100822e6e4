//! `batch`.

mod import;
mod preview;
mod show;

pub use import::open as open_list;
use std::{
    fs::File,
    io::{ErrorKind, IsTerminal, Write, stderr, stdin, stdout},
    path::PathBuf,
};

use anyhow::{Context as _, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::{ConfigFile, act::confirm, arguments, context::Context, output, usage};
use crate::{
    input::hours::Hours,
    message::batch_name,
    outbox::batches::{self, Control, export::Export},
    store::{BatchName, BatchRecord, BatchState, Store},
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
    },
    /// Set the hours outside which it waits
    Hours {
        name: String,
        /// Such as 09:00-20:00, or `always`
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
    },
}

/// What the flags of every subcommand say about talking to the user.
#[derive(Clone, Copy)]
struct Manner {
    yes: bool,
    json: bool,
}

pub async fn run(Args { command, org, session, yes, json }: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let (context, manner) = (Context::open(file).await?, Manner { yes, json });
    let organization = || match &session {
        Some(name) if org.is_none() => context.session(name).map(|session| session.organization.clone()),
        _ => context.organization(org.as_deref()),
    };
    let named = |name: &str| anyhow::Ok(BatchName { organization: organization()?, name: batch_name(name)? });
    let store = &context.store;
    match command {
        Command::Import(args) => import::run(*args, context, org.as_deref(), session.as_deref(), manner).await,
        Command::List { limit } => show::list(&batches::page(store, &organization()?, None, limit).await?, json),
        Command::Show { name, watch: false } => show::one(&find(store, &named(&name)?).await?, json),
        Command::Show { name, watch: true } => show::one(&show::watch(store, &named(&name)?).await?, json),
        Command::Pause { name } => control(Control::Pause, store, &named(&name)?, manner).await,
        Command::Resume { name } => control(Control::Resume, store, &named(&name)?, manner).await,
        Command::Cancel { name } => control(Control::Cancel, store, &named(&name)?, manner).await,
        Command::Retry { name, undelivered } => {
            control(Control::Retry { undelivered }, store, &named(&name)?, manner).await
        }
        Command::Hours { name, between, zone } => {
            let hours = Hours::parse_or_always(&between, zone.as_deref().unwrap_or_default());
            let hours = hours.map_err(|(name, problem)| usage(format!("--{name}: {problem}")))?;
            let batch = named(&name)?;
            find(store, &batch).await?;
            store.set_batch_hours(&batch, hours.as_ref()).await?;
            show::one(&find(store, &batch).await?, json)
        }
        Command::Export { name, output } => export(store, named(&name)?, output).await,
    }
}

async fn find(store: &Store, batch: &BatchName) -> anyhow::Result<BatchRecord> {
    let missing = || anyhow!("no batch is named {:?}; `wa-outbox batch list` lists them", batch.name);
    batches::find(store, batch).await?.ok_or_else(missing)
}

async fn control(control: Control, store: &Store, batch: &BatchName, manner: Manner) -> anyhow::Result<()> {
    let before = find(store, batch).await?;
    let (verb, messages) = match control {
        Control::Pause | Control::Resume => ("", 0),
        Control::Cancel => ("cancel", before.queued),
        Control::Retry { undelivered } => ("retry", before.failed + if undelivered { before.undelivered } else { 0 }),
    };
    // The batch is named, so a script is taken at its word.
    if messages > 0 && !manner.yes && stdin().is_terminal() && stderr().is_terminal() {
        confirm(&format!("{verb} {}", output::count(messages.unsigned_abs(), "message"))).await?;
    }
    control.begin(store, batch).await?;
    let bar = progress_bar(verb, messages.unsigned_abs())?;
    control
        .finish(store, batch, |changed| bar.inc(changed))
        .await
        .context("not all of it is done; repeat the command")?;
    let changed = bar.position();
    drop(bar);
    let after = find(store, batch).await?;
    if !verb.is_empty() {
        output::note(format_args!("{} {}.", output::count(changed, "message"), control.done()));
    }
    if after.state == BatchState::Paused && control != Control::Pause {
        output::note("The batch is still paused; `wa-outbox batch resume` ends that.");
    }
    show::one(&after, manner.json)
}

async fn export(store: &Store, batch: BatchName, path: Option<PathBuf>) -> anyhow::Result<()> {
    find(store, &batch).await?;
    let mut file: Box<dyn Write> = match path.filter(|path| path.as_os_str() != "-") {
        Some(path) => Box::new(File::create(&path).with_context(|| format!("cannot write {}", path.display()))?),
        None => Box::new(stdout()),
    };
    let mut export = Export::new(batch);
    while let Some(part) = export.next(store).await.context("the report is not whole")? {
        match file.write_all(part.as_bytes()) {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => return Err(output::ReaderLeft.into()),
            written => written.context("the report is not whole")?,
        }
    }
    Ok(file.flush()?)
}

fn progress_bar(doing: &str, total: u64) -> anyhow::Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len}, {eta} left")?;
    Ok(ProgressBar::new(total).with_style(style).with_message(doing.to_owned()).with_finish(ProgressFinish::AndClear))
}

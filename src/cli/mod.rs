//! The command line: a file a command.

mod act;
mod admin;
mod after_restore;
mod arguments;
mod batch;
mod check;
mod context;
mod dev;
mod erase;
mod filter;
mod list;
mod list_file;
mod migrate;
mod move_backlog;
mod output;
mod prompt;
mod replies;
mod send;
mod serve;
mod sessions;
mod show;
mod signals;
mod suppress;
mod templates;
mod usage;

use std::{path::PathBuf, process::ExitCode};

use clap::{CommandFactory, Parser, Subcommand};
use tokio::runtime::{Builder, Runtime};

use crate::{config::Config, input::settings::ConfigError, message::Rejection, outbox::Action, telemetry::logging};

#[derive(Parser)]
#[command(name = "wa-outbox", version, about)]
struct Cli {
    /// The configuration file [default: wa-outbox.toml]
    #[arg(long, global = true, env = "WA_OUTBOX_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// How log lines are written to standard error
    #[arg(long, global = true, env = "WA_OUTBOX_LOG_FORMAT", value_enum, ignore_case = true, default_value_t)]
    log_format: logging::Format,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run everything on this machine: a private PostgreSQL, a simulated provider, the API and the workers
    Dev(dev::Args),
    /// Migrate, register the file's sessions, and run
    Serve(serve::Args),
    /// Migrate, and register the file's sessions
    Migrate(migrate::Args),
    /// Create, list and revoke API keys
    #[command(subcommand)]
    Key(admin::key::Command),
    /// Add, change and delete sessions while the servers run
    Session(admin::session::Args),
    /// Add and delete addresses that events are pushed to, while the servers run
    Webhook(admin::webhook::Args),
    /// Make and rotate the keys that encrypt stored credentials
    #[command(subcommand)]
    Secret(admin::secret::Command),
    /// Queue a message
    Send(send::Args),
    /// Send one message to a list, and follow, pause or cancel it
    Batch(batch::Args),
    /// Show each session's state and backlog
    Status(sessions::Args),
    /// List messages, newest first
    List(list::Args),
    /// Show one message, with its history
    Show(show::Args),
    /// List customers' replies, newest first
    Replies(replies::Args),
    /// Count what was sent, delivered and billable, and estimate its cost
    Usage(usage::Args),
    /// Cancel queued messages
    Cancel(act::Args),
    /// Queue failed or unknown messages again
    Retry(act::Args),
    /// Hand a session's queued messages to another, with their ids, keys and order
    Move(move_backlog::Args),
    /// Cancel a person's queued messages, and remove their number, texts and replies from every table
    Erase(erase::Args),
    /// Stop sending for a session, in every process. Calls under way finish
    Pause(sessions::Args),
    /// End a pause, and have a held session probe at once
    Resume(sessions::Args),
    /// Add, remove, list and import opt-outs: recipients who get no marketing, or nothing at all
    Suppress(suppress::Args),
    /// List a session's templates, as they were read from Meta
    Templates(templates::Args),
    /// After a restore from a backup: make the messages that may have gone out since then unknown
    AfterRestore(after_restore::Args),
    /// Try the configuration, the database and the schema, and say how to mend them. Calls no provider
    Check(check::Args),
    /// Print the completion script for a shell
    Completions {
        #[arg(value_enum, ignore_case = true)]
        shell: clap_complete::Shell,
    },
}

/// A mistake in the arguments that their parser cannot see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Usage(String);

fn usage(problem: impl Into<String>) -> anyhow::Error {
    Usage(problem.into()).into()
}

/// The configuration, read only by the commands that need it.
struct ConfigFile(Option<PathBuf>);

impl ConfigFile {
    fn load(&self) -> Result<Config, ConfigError> {
        Config::load(self.0.as_deref())
    }
}

/// Runs the command line: exit status 0, 1 for a failure, 2 for bad usage or configuration.
pub fn run() -> ExitCode {
    let cli = Cli::parse();
    logging::install(cli.log_format);
    let result = runtime().map_err(anyhow::Error::from).and_then(|runtime| {
        let result = runtime.block_on(dispatch(cli.command, ConfigFile(cli.config)));
        runtime.shutdown_background();
        result
    });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            match cli.log_format {
                logging::Format::Text => output::note(format_args!("error: {error:#}")),
                logging::Format::Json => tracing::error!("{error:#}"),
            }
            let is_misuse = error.is::<ConfigError>()
                || error.is::<Usage>()
                || error.is::<Rejection>()
                || matches!(error.downcast_ref(), Some(crate::outbox::admin::Error::Invalid(_)));
            ExitCode::from(if is_misuse { 2 } else { 1 })
        }
    }
}

/// Leaves a core to the turns, which have a thread of their own.
fn runtime() -> std::io::Result<Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Builder::new_multi_thread().worker_threads(cores.max(2) - 1).enable_all().build()
}

async fn dispatch(command: Command, file: ConfigFile) -> anyhow::Result<()> {
    match command {
        Command::Dev(args) => dev::run(args).await,
        Command::Serve(args) => serve::run(args, &file).await,
        Command::Migrate(args) => migrate::run(args, &file).await,
        Command::Key(command) => admin::key::run(command, &file).await,
        Command::Session(args) => admin::session::run(args, &file).await,
        Command::Webhook(args) => admin::webhook::run(args, &file).await,
        Command::Secret(command) => admin::secret::run(command, &file).await,
        Command::Send(args) => send::run(args, &file).await,
        Command::Batch(args) => batch::run(args, &file).await,
        Command::Status(args) => sessions::status(args, &file).await,
        Command::List(args) => list::run(args, &file).await,
        Command::Replies(args) => replies::run(args, &file).await,
        Command::Usage(args) => usage::run(args, &file).await,
        Command::Show(args) => show::run(args, &file).await,
        Command::Cancel(args) => act::run(Action::Cancel, args, &file).await,
        Command::Retry(args) => act::run(Action::Retry, args, &file).await,
        Command::Move(args) => move_backlog::run(args, &file).await,
        Command::Erase(args) => erase::run(args, &file).await,
        Command::Pause(args) => sessions::set_paused(true, args, &file).await,
        Command::Resume(args) => sessions::set_paused(false, args, &file).await,
        Command::Suppress(args) => suppress::run(args, &file).await,
        Command::Templates(args) => templates::run(args, &file).await,
        Command::AfterRestore(args) => after_restore::run(args, &file).await,
        Command::Check(args) => check::run(args, &file).await,
        Command::Completions { shell } => completions(shell),
    }
}

fn completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // The generator panics if its writer fails, as a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "wa-outbox", &mut script);
    output::line(String::from_utf8_lossy(&script).trim_end())
}

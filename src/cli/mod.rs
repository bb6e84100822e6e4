//! The command line: a file a command.

mod database;
mod dev;
mod key;
mod logging;
mod migrate;
mod output;
mod serve;
mod signals;

use std::{path::PathBuf, process::ExitCode};

use clap::{Parser, Subcommand};

use crate::{config::Config, settings::ConfigError};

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
    Key(key::Command),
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
    let result = tokio::runtime::Runtime::new().map_err(anyhow::Error::from).and_then(|runtime| {
        let result = runtime.block_on(dispatch(cli.command, ConfigFile(cli.config)));
        runtime.shutdown_background();
        result
    });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::ReaderLeft>() => ExitCode::SUCCESS,
        Err(error) => {
            logging::fatal(cli.log_format, &error);
            ExitCode::from(if error.is::<ConfigError>() { 2 } else { 1 })
        }
    }
}

async fn dispatch(command: Command, file: ConfigFile) -> anyhow::Result<()> {
    match command {
        Command::Dev(args) => dev::run(args).await,
        Command::Serve(args) => serve::run(args, &file).await,
        Command::Migrate(args) => migrate::run(args, &file).await,
        Command::Key(command) => key::run(command, &file).await,
    }
}

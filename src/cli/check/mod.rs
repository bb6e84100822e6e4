//! `check`. It changes nothing, and calls no provider unless `--live` says so.

mod database;
mod live;
mod report;
mod sessions;
mod stored;

use anyhow::ensure;

use self::report::Report;
use super::{ConfigFile, output};

#[derive(clap::Args)]
pub struct Args {
    /// Also ask each provider, without sending: whether the token works, and where receipts go
    #[arg(long)]
    live: bool,
    /// Fail for a warning too
    #[arg(long)]
    strict: bool,
    /// Write JSON
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let mut report = Report::default();
    let mut config = match file.load() {
        Ok(config) => config,
        Err(error) => {
            report.error("configuration", &error, "mend that setting; docs/configuration.md lists them all");
            report.print(args.json, args.strict)?;
            return Err(error.into());
        }
    };
    match config.sessions.len() as u64 {
        0 if config.platform.secret_keys.first_id().is_some() => report.ok("configuration", "can store sessions"),
        0 => report.warning(
            "configuration",
            "has no session",
            "add a [sessions.NAME] table, or name the file with --config",
        ),
        count => report.ok("configuration", output::count(count, "session")),
    }
    sessions::receipts(&config, &mut report);
    let store = super::database::store(&config.database)?;
    if database::server(&store, &config.database, &mut report).await && database::schema(&store, &mut report).await {
        // From here on they are checked like the file's.
        match stored::entries(&store, &config, &mut report).await {
            Ok(stored) => config.sessions.extend(stored),
            Err(error) => report.error("stored", error, database::USE_THE_OWNER),
        }
        if let Err(error) = sessions::registered(&store, &config, &mut report).await {
            report.error("sessions", error, database::USE_THE_OWNER);
        }
    }
    if args.live {
        live::providers(&config.sessions, &mut report).await?;
    }
    report.print(args.json, args.strict)?;
    let problems = report.problems(args.strict);
    ensure!(problems == 0, "found {}", output::count(problems, "problem"));
    Ok(())
}

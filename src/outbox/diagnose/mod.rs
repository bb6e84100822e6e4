//! Trying the configuration, the database and the schema, and saying how to mend them. It changes nothing.

mod database;
mod report;
mod sessions;
mod stored;

pub use report::Report;

use super::setup;
use crate::{config::Config, view};

/// Adds what it finds to `report`. It calls the providers only if `live`.
pub async fn run(mut config: Config, live: bool, report: &mut Report) -> anyhow::Result<()> {
    let add_a_session = "add a [sessions.NAME] table, or name the file with --config";
    match config.sessions.len() as u64 {
        0 if config.platform.secret_keys.first_id().is_some() => report.ok("configuration", "can store sessions"),
        0 => report.warning("configuration", "has no session", add_a_session),
        count => report.ok("configuration", view::count(count, "session")),
    }
    sessions::receipts(&config, report);
    let store = setup::store(&config.database)?;
    if database::server(&store, &config.database, report).await && database::schema(&store, report).await {
        database::worker(&store, report).await;
        // From here on they are checked like the file's.
        match stored::entries(&store, &config, report).await {
            Ok(stored) => config.sessions.extend(stored),
            Err(error) => report.error("stored", error, database::USE_THE_OWNER),
        }
        if let Err(error) = sessions::registered(&store, &config, report).await {
            report.error("sessions", error, database::USE_THE_OWNER);
        }
    }
    if live {
        sessions::live(&config.sessions, report).await?;
    }
    Ok(())
}

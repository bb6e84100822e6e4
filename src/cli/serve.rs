//! `serve`.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};
use tracing::{error, info, warn};

use super::{
    ConfigFile,
    database::{self, Migrations},
    signals::{Request, Signals},
};
use crate::{
    config::Database,
    service::{Part, Service},
    store::{self, SchemaState, Store},
};

/// Long enough for a database that starts alongside, short enough that a wrong address is soon an error.
const STARTUP_PATIENCE: Duration = Duration::from_secs(6);
/// An index build waits for every open transaction of the database, so a start does not wait for its end.
const INDEX_PATIENCE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Args {
    /// Run only this part. The API still makes the calls of sync sends
    #[arg(long, value_enum, ignore_case = true)]
    only: Option<Part>,
    /// Fail if the schema is not current, instead of migrating
    #[arg(long)]
    no_migrate: bool,
}

pub async fn run(args: Args, file: &ConfigFile) -> anyhow::Result<()> {
    let mut signals = Signals::catch()?;
    let config = file.load()?;
    let migrations = if args.no_migrate { Migrations::Require } else { Migrations::Apply };
    let store = tokio::select! {
        store = wait_for_database(&config.database, migrations) => store?,
        () = signals.stop() => return Ok(()),
    };
    store.repair_sequences().await?;
    if migrations == Migrations::Apply {
        let building = tokio::spawn(build_indexes(store.clone()));
        let _ = timeout(INDEX_PATIENCE, building).await;
    }
    let mut service = Service::start(config, store, args.only).await?;
    let sessions = service.session_count();
    info!(listen = %service.address, metrics = %service.metrics_address, sessions, "wa-outbox {} is ready", env!("CARGO_PKG_VERSION"));
    loop {
        let request = tokio::select! {
            request = signals.next() => request,
            error = service.failure() => return Err(error),
        };
        match request {
            Request::Stop => break,
            Request::Reload => match async { service.reload(file.load()?).await }.await {
                Ok(()) => info!("reread the sessions"),
                Err(error) => error!("the old sessions keep running: {error:#}"),
            },
        }
    }
    info!("stopping: the calls under way finish first");
    service.stop().await
}

async fn wait_for_database(settings: &Database, migrations: Migrations) -> anyhow::Result<Store> {
    let (deadline, mut warned) = (Instant::now() + STARTUP_PATIENCE, false);
    loop {
        match database::open(settings, migrations).await {
            Err(error)
                if matches!(error.downcast_ref(), Some(store::Error::Unavailable(_))) && Instant::now() < deadline =>
            {
                if !std::mem::replace(&mut warned, true) {
                    warn!("waiting a moment for {error:#}");
                }
                sleep(Duration::from_millis(200)).await;
            }
            result => return result,
        }
    }
}

async fn build_indexes(store: Store) {
    loop {
        let built = match store.schema_state().await {
            Ok(SchemaState::Unindexed) => store.migrate().await,
            other => other.map(drop),
        };
        let Err(error) = built else { return };
        warn!("some indexes may be missing; trying again in a minute: {error}");
        sleep(Duration::from_secs(60)).await;
    }
}

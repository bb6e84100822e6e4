//! The workers inside an app's own process.

use std::{net::SocketAddr, path::PathBuf, thread};

use tokio::{runtime::Builder, sync::oneshot};

use crate::{
    config::{self, Config},
    input::settings::ConfigError,
    outbox::{
        Outbox,
        setup::{self, Migrations},
    },
    service::{Parts, Service},
};

/// What `wa-outbox serve` runs, inside the app's process. It needs the default feature `server`.
///
/// The workers have threads and database connections of their own, so any runtime of the app will do. They catch no
/// signal and install no logger. They listen on no port unless they are asked to.
///
/// ```no_run
/// # async fn app() -> Result<(), wa_outbox::WorkersError> {
/// let workers = wa_outbox::Workers::from_file("wa-outbox.toml").serve_http().start().await?;
/// workers.run_until(async { tokio::signal::ctrl_c().await.ok() }).await
/// # }
/// ```
#[must_use]
pub struct Workers {
    source: Source,
    database_url: Option<String>,
    migrations: Migrations,
    parts: Parts,
}

enum Source {
    File(PathBuf),
    Toml(String),
}

/// Why the workers did not start, or have ended.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WorkersError {
    /// A setting is wrong. The words name it.
    #[error("{0}")]
    Config(String),
    /// The database is away or has another release's schema, a port is taken, or a part of the workers has died.
    #[error("{0}")]
    Failed(String),
}

impl Workers {
    /// With the settings of a file, and the `WA_OUTBOX_…` variables over them.
    pub fn from_file(path: impl Into<PathBuf>) -> Self {
        Self::new(Source::File(path.into()))
    }

    /// With the settings of this text. `${NAME}` in it reads the environment, but no variable overrides it.
    pub fn from_toml(settings: impl Into<String>) -> Self {
        Self::new(Source::Toml(settings.into()))
    }

    fn new(source: Source) -> Self {
        Self { source, database_url: None, migrations: Migrations::Apply, parts: Parts::WORKERS_ALONE }
    }

    /// Takes the place of the settings `database_url` and `database_direct_url`.
    pub fn database_url(self, url: impl Into<String>) -> Self {
        Self { database_url: Some(url.into()), ..self }
    }

    /// Also serves the API, the console and the providers' webhooks on `http.listen`. Receipts and replies need one
    /// process that does.
    pub fn serve_http(self) -> Self {
        Self { parts: Parts { api: true, ..self.parts }, ..self }
    }

    /// Also serves `/metrics` on `http.metrics_listen`, which installs the global recorder of the `metrics` crate.
    pub fn serve_metrics(self) -> Self {
        Self { parts: Parts { metrics: true, ..self.parts }, ..self }
    }

    /// Fails if the schema is not current, instead of migrating.
    pub fn no_migrate(self) -> Self {
        Self { migrations: Migrations::Require, ..self }
    }

    /// Migrates and registers the sessions, as `wa-outbox migrate` does, and starts nothing. A test can then queue
    /// messages that stay queued.
    pub async fn migrate(self) -> Result<(), WorkersError> {
        let migrated = on_its_own_runtime(async move || setup::migrate(self.config()?).await.map(drop));
        outcome(migrated.await)
    }

    /// Migrates, registers the sessions and starts sending. Once it returns, the app can queue messages.
    pub async fn start(self) -> Result<RunningWorkers, WorkersError> {
        let ((stop, stopped), (ready, is_ready)) = (oneshot::channel::<()>(), oneshot::channel());
        let ended = on_its_own_runtime(async move || {
            let config = self.config()?;
            let outbox = Outbox::open_to_serve(&config.database, self.migrations).await?;
            let mut service = Service::start_parts(config, outbox, self.parts).await?;
            let Parts { api, metrics, .. } = self.parts;
            let _ = ready.send((api.then_some(service.address), metrics.then_some(service.metrics_address)));
            let failure = tokio::select! {
                _ = stopped => None,
                failure = service.failure() => Some(failure),
            };
            // The process lives on, so after a failure too the rest must stop claiming.
            let stopped = service.stop().await;
            failure.map_or(stopped, Err)
        });
        match is_ready.await {
            Ok((address, metrics_address)) => Ok(RunningWorkers { address, metrics_address, stop, ended }),
            Err(_) => Err(outcome(ended.await).err().unwrap_or_else(died)),
        }
    }

    fn config(&self) -> Result<Config, ConfigError> {
        let mut table = match &self.source {
            Source::File(path) => config::load_table(Some(path))?,
            Source::Toml(text) => config::parse_file("the settings".as_ref(), text.as_bytes())?,
        };
        if let Some(url) = &self.database_url {
            // The value is meant as it stands.
            table.insert("database_url".into(), url.replace("${", "$${").into());
            table.remove("database_direct_url");
        }
        Config::from_table(table)
    }
}

/// Workers that are sending. Dropping this stops them too, but then nothing waits for the calls under way.
#[derive(Debug)]
#[must_use = "dropping it stops the workers"]
pub struct RunningWorkers {
    address: Option<SocketAddr>,
    metrics_address: Option<SocketAddr>,
    stop: oneshot::Sender<()>,
    ended: Ended,
}

impl RunningWorkers {
    /// Where [`Workers::serve_http`] listens.
    pub fn address(&self) -> Option<SocketAddr> {
        self.address
    }

    /// Where [`Workers::serve_metrics`] listens.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.metrics_address
    }

    /// Waits for `shutdown`, and then [stops](Self::stop). It returns earlier, with an error, if a part has died.
    pub async fn run_until(mut self, shutdown: impl Future) -> Result<(), WorkersError> {
        tokio::select! {
            ended = &mut self.ended => return outcome(ended),
            _ = shutdown => {}
        }
        self.stop().await
    }

    /// Takes no more work, finishes the calls under way, and writes their results.
    pub async fn stop(self) -> Result<(), WorkersError> {
        drop(self.stop);
        outcome(self.ended.await)
    }
}

type Ended = oneshot::Receiver<anyhow::Result<()>>;

/// On the app's runtime, a task of the app that blocks could keep a result unwritten until its lease runs out.
fn on_its_own_runtime(work: impl AsyncFnOnce() -> anyhow::Result<()> + Send + 'static) -> Ended {
    let (result, ended) = oneshot::channel();
    let run = || {
        let runtime = Builder::new_multi_thread().thread_name("wa-outbox").enable_all().build()?;
        let result = runtime.block_on(work());
        runtime.shutdown_background();
        result
    };
    // A thread that does not start drops its sender.
    let _ = thread::Builder::new().name("wa-outbox".into()).spawn(move || drop(result.send(run())));
    ended
}

fn outcome(ended: Result<anyhow::Result<()>, oneshot::error::RecvError>) -> Result<(), WorkersError> {
    ended.map_err(|_| died())?.map_err(|error| {
        let variant = if error.is::<ConfigError>() { WorkersError::Config } else { WorkersError::Failed };
        variant(format!("{error:#}"))
    })
}

fn died() -> WorkersError {
    WorkersError::Failed("the workers' thread has panicked, or could not be started".into())
}

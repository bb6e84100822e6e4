//! A running process: the API, the workers and the metrics, wired together. Signals are the caller's.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::{Context, bail};
use tokio::{
    net::{TcpListener, TcpSocket},
    task::JoinSet,
    time::timeout,
};
use tokio_util::sync::CancellationToken;
use tracing::warn;

use crate::{
    api::{self, App},
    chores::{self, DrainHistograms, FollowRegistry, Runner},
    config::Config,
    engine::Engine,
    outbox::{Outbox, erase::FinishErasures, simulated::SimulatedPosts},
    session::Registry,
    telemetry,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Part {
    Api,
    Worker,
}

/// What a process does.
#[derive(Debug, Clone, Copy)]
pub struct Parts {
    pub queue: bool,
    pub api: bool,
    /// It answers them on `http.listen` even without the API.
    pub probes: bool,
    pub metrics: bool,
}

impl Parts {
    pub const WORKERS_ALONE: Self = Self { queue: true, api: false, probes: false, metrics: false };
}

pub struct Service {
    /// These two mean nothing without the parts that listen there.
    pub address: SocketAddr,
    pub metrics_address: SocketAddr,
    registry: Arc<Registry>,
    engine: Engine,
    engine_has_died: bool,
    /// They go on until the last result is written.
    chores: Runner,
    servers: JoinSet<()>,
    stopping: CancellationToken,
    lease: Duration,
}

impl Service {
    /// For a process that is ours alone.
    pub async fn start(config: Config, outbox: Outbox, only: Option<Part>) -> anyhow::Result<Self> {
        raise_open_file_limit();
        let (queue, api) = match only {
            None => (true, true),
            Some(Part::Api) => (false, true),
            Some(Part::Worker) => (true, false),
        };
        Self::start_parts(config, outbox, Parts { queue, api, probes: true, metrics: true }).await
    }

    pub async fn start_parts(config: Config, outbox: Outbox, parts: Parts) -> anyhow::Result<Self> {
        let store = outbox.clone().into_store();
        let Config { database: _, retention, http, worker, sessions, webhooks, jwt, platform } = config;
        let (listener, address) = listen_if(parts.api || parts.probes, "http.listen", http.listen)?;
        let (metrics_listener, metrics_address) = listen_if(parts.metrics, "http.metrics_listen", http.metrics_listen)?;
        let metrics = parts.metrics.then(telemetry::install).transpose()?;
        telemetry::traces::install();
        if sessions.is_empty() && platform.secret_keys.first_id().is_none() {
            warn!("the configuration has no [sessions.NAME], so nothing can be sent");
        }
        let registry = Registry::start(store.clone(), platform, sessions).await?;
        chores::subscribe(&store, &webhooks).await?;

        let mut chores = Runner::default();
        let process = rand::random();
        // Before it holds any lease, since nobody misses a process that was never heard of.
        store.note_alive(process, parts.queue).await?;
        chores.watch_the_database(&store, process, worker.lease).await?;
        let engine = Engine::start(&store, process, worker, registry.sessions())?;
        let stopping = CancellationToken::new();
        chores.start(SimulatedPosts::new(&outbox, registry.sessions(), worker));
        let app = App::new(outbox, http.clone(), jwt, registry.clone(), engine.workers.clone(), stopping.clone())?;
        chores.start(FollowRegistry(registry.clone()));
        if parts.queue {
            chores.work_the_queue(&engine, &registry, &store, retention, webhooks)?;
            chores.start(FinishErasures(store));
            // After all that can fail, since an app goes on running when its workers did not start.
            engine.start_claiming();
        } else {
            chores.listen_for_events(&engine)?;
        }
        let mut servers = JoinSet::new();
        if let Some(listener) = listener {
            let router = if parts.api { api::router(app.clone()) } else { api::health_router(app.clone()) };
            servers.spawn(api::serve(listener, router, http.clone(), stopping.clone()));
        }
        if let Some((listener, metrics)) = metrics_listener.zip(metrics) {
            chores.start(DrainHistograms(metrics.clone()));
            servers.spawn(api::serve(listener, api::metrics_router(app, metrics, parts.queue), http, stopping.clone()));
        }
        let (engine_has_died, lease) = (false, worker.lease);
        Ok(Self { address, metrics_address, registry, engine, engine_has_died, chores, servers, stopping, lease })
    }

    /// Takes the sessions, and the settings for stored ones. On an error they stay as they were.
    pub async fn reload(&self, config: Config) -> anyhow::Result<()> {
        self.registry.reload(config.platform, config.sessions).await
    }

    pub fn session_count(&self) -> usize {
        self.registry.sessions().borrow().len()
    }

    /// Resolves only if a part has died.
    pub async fn failure(&mut self) -> anyhow::Error {
        tokio::select! {
            () = self.engine.failure() => {
                self.engine_has_died = true;
                anyhow::anyhow!("the engine has died")
            }
            () = self.chores.failure() => anyhow::anyhow!("a chore has died"),
            Some(_) = self.servers.join_next() => anyhow::anyhow!("the HTTP server has died"),
        }
    }

    /// Takes no more work, finishes the calls under way, and writes their results.
    pub async fn stop(self) -> anyhow::Result<()> {
        self.engine.stop_claiming();
        self.stopping.cancel();
        let (mut servers, grace) = (self.servers, Duration::from_secs(2));
        let drained = async {
            // Requests under way may still start a sync send. A reader that has stalled is not waited for.
            let _ = timeout(grace, async { while servers.join_next().await.is_some() {} }).await;
            if !self.engine_has_died {
                self.engine.finish().await;
            }
            let _ = timeout(grace, servers.join_all()).await;
        };
        let drained = timeout(self.lease + 2 * grace, drained).await;
        let _ = timeout(grace, telemetry::traces::flush()).await;
        if drained.is_err() {
            bail!("some results could not be written before their leases ran out; those messages become unknown");
        }
        Ok(())
    }
}

/// With the address that it got, since port 0 stands for any.
fn listen_if(wanted: bool, setting: &str, address: SocketAddr) -> anyhow::Result<(Option<TcpListener>, SocketAddr)> {
    if !wanted {
        return Ok((None, address));
    }
    let listener = bind(address).with_context(|| format!("{setting}: cannot listen on {address}"))?;
    let address = listener.local_addr()?;
    Ok((Some(listener), address))
}

fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    socket.set_reuseaddr(true)?;
    // Accepted connections inherit it, which ends a stream whose reader has vanished.
    socket.set_keepalive(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Each call under way is a socket, and the usual soft limit is 1,024.
fn raise_open_file_limit() {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
    if let Ok((soft, hard)) = getrlimit(RLIMIT_NOFILE) {
        let _ = setrlimit(RLIMIT_NOFILE, hard.min(1 << 17).max(soft), hard);
    }
}

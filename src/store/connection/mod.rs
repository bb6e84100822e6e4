//! From `database_url` to a statement's answer.
//!
//! The pool is deadpool's: sqlx's own pings each returned connection without a time limit, so every connection
//! that went silent would keep its place for good.

mod advice;
mod backend;
mod connect;
mod error;
mod primaries;
mod rider;
mod statement;
mod url;

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

pub use backend::Route;
pub(super) use connect::Link;
use deadpool::managed::{self, Metrics, Pool, PoolError, RecycleError, RecycleResult};
pub use error::{Error, Result};
pub(super) use rider::Rider;
use sqlx::Connection as _;
pub(super) use statement::Connection;
use tokio::time::{timeout, timeout_at};
pub use url::DatabaseUrl;

use super::{Share, rewind::Memory};

// A request meets one wait for a connection or one for a statement, and must be answered within five seconds.
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const PING_PATIENCE: Duration = Duration::from_millis(500);
const TRUSTED_IDLE_TIME: Duration = Duration::from_secs(1);

pub(super) async fn within<T, E: Into<Error>>(
    patience: Duration,
    work: impl Future<Output = std::result::Result<T, E>>,
) -> Result<T> {
    match timeout(patience, work).await {
        Ok(result) => result.map_err(Into::into),
        Err(_) => Err(Error::Unavailable(format!("no answer within {patience:?}"))),
    }
}

#[derive(Clone)]
pub struct Store {
    pool: Pool<Connector>,
    /// For `LISTEN`, which a transaction pooler cannot serve, and for migrations.
    direct: DatabaseUrl,
}

impl Store {
    /// Connects on first use.
    pub fn new(pooled: &DatabaseUrl, direct: &DatabaseUrl, connections: usize) -> Result<Self> {
        let connector = Connector { url: pooled.clone(), last_silence: Mutex::new(None) };
        let pool = Pool::builder(connector).max_size(connections).queue_mode(managed::QueueMode::Lifo);
        Ok(Self { pool: pool.build().map_err(|error| Error::Other(error.to_string()))?, direct: direct.clone() })
    }

    pub(super) async fn connection(&self) -> Result<Connection> {
        let deadline = tokio::time::Instant::now() + CONNECT_PATIENCE;
        let no_turn = |_| Error::Unavailable(format!("no turn at its connections within {CONNECT_PATIENCE:?}"));
        let turn = timeout_at(deadline, Share::wait_for_turn()).await.map_err(no_turn)?;
        match timeout_at(deadline, self.pool.get()).await {
            Ok(Ok(object)) => Ok(Connection::new(object, self.clone(), turn)),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            Ok(Err(error)) => Err(Error::Unavailable(error.to_string())),
            Err(_) => {
                self.close_idle_connections();
                Err(Error::Unavailable(format!("no connection within {CONNECT_PATIENCE:?}")))
            }
        }
    }

    pub fn most_connections(&self) -> usize {
        self.pool.status().max_size
    }

    /// How `database_url` reaches PostgreSQL.
    pub async fn route(&self) -> Result<Route> {
        Ok(self.connection().await?.route())
    }

    /// What this process has committed lately. Its stores share it.
    pub fn memory(&self) -> &Memory {
        &self.pool.manager().url.memory
    }

    pub(super) fn direct_url(&self) -> &DatabaseUrl {
        &self.direct
    }

    pub(super) async fn direct_link(&self) -> Result<Link> {
        within(2 * CONNECT_PATIENCE, self.direct.connect()).await
    }

    /// What broke one connection has most likely broken the others.
    fn close_idle_connections(&self) {
        self.pool.retain(|_, _| false);
    }
}

struct Connector {
    url: DatabaseUrl,
    /// When an idle connection last failed to answer.
    last_silence: Mutex<Option<Instant>>,
}

struct Pooled {
    link: Link,
    /// The statements that are prepared as riders. Each is named by its place here.
    riders: Vec<&'static str>,
    last_answer: Instant,
}

impl managed::Manager for Connector {
    type Type = Pooled;
    type Error = Error;

    async fn create(&self) -> Result<Pooled> {
        Ok(Pooled { link: self.url.connect().await?, riders: Vec::new(), last_answer: Instant::now() })
    }

    async fn recycle(&self, pooled: &mut Pooled, metrics: &Metrics) -> RecycleResult<Error> {
        let last_silence = || self.last_silence.lock().unwrap_or_else(PoisonError::into_inner);
        if !self.url.is_current(pooled.link.host) || self.url.has_retired(metrics.created) {
            return Err(RecycleError::message("another host is the primary now"));
        }
        if pooled.last_answer.elapsed() <= TRUSTED_IDLE_TIME {
            return Ok(());
        }
        // A firewall that forgot one has forgotten the others, and a request has no time to try them all.
        if last_silence().is_some_and(|silence| silence > pooled.last_answer) {
            return Err(RecycleError::message("idle since before another went silent"));
        }
        match timeout(PING_PATIENCE, pooled.link.connection.ping()).await {
            Ok(answer) => answer.map_err(|error| RecycleError::Backend(error.into())),
            Err(_) => {
                *last_silence() = Some(Instant::now());
                Err(RecycleError::message("silent"))
            }
        }
    }
}

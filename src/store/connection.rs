//! The pool, and statements that give up on a silent connection.
//!
//! The pool is deadpool's: sqlx's own pings each returned connection without a time limit, so every connection
//! that went silent would keep its place for good.

use std::{sync::Arc, time::Duration};

use deadpool::managed::{self, Metrics, Object, Pool, PoolError, RecycleError, RecycleResult};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, FromRow, PgConnection, Postgres,
    postgres::{PgArguments, PgConnectOptions, PgRow},
    query::{Query, QueryAs},
};
use tokio::time::timeout;

// A request meets one wait for a connection and one for a statement, and must be answered within five seconds.
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const STATEMENT_PATIENCE: Duration = Duration::from_millis(3500);
const PING_PATIENCE: Duration = Duration::from_millis(500);
const TRUSTED_IDLE_TIME: Duration = Duration::from_secs(1);

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    /// Away, silent, full or shutting down. A commit may or may not have happened.
    #[error("the database is unavailable: {0}")]
    Unavailable(String),
    /// Another transaction holds a lock. Nothing was written.
    #[error("the database is busy: {0}")]
    Busy(String),
    /// The database will not store one of the values, however often it is asked.
    #[error("the database refused the data: {0}")]
    Refused(String),
    #[error("database error: {0}")]
    Other(String),
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match &error {
            sqlx::Error::Database(cause) => {
                let (code, message) = (cause.code().unwrap_or_default(), cause.message().to_owned());
                match (&*code, code.get(..2).unwrap_or_default()) {
                    ("55P03", _) | (_, "40") => Self::Busy(message),
                    (_, "08" | "25" | "28" | "3D" | "53" | "55" | "57" | "58") => Self::Unavailable(message),
                    (_, "22" | "23" | "54" | "P0") => Self::Refused(message),
                    _ => Self::Other(message),
                }
            }
            sqlx::Error::Io(cause) => Self::Unavailable(cause.to_string()),
            sqlx::Error::Tls(_) | sqlx::Error::Protocol(_) | sqlx::Error::PoolTimedOut => {
                Self::Unavailable(error.to_string())
            }
            _ => Self::Other(error.to_string()),
        }
    }
}

pub(super) async fn within<T>(patience: Duration, work: impl Future<Output = sqlx::Result<T>>) -> Result<T> {
    match timeout(patience, work).await {
        Ok(result) => Ok(result?),
        Err(_) => Err(Error::Unavailable(format!("no answer within {patience:?}"))),
    }
}

#[derive(Clone)]
pub struct Store {
    pool: Pool<Connector>,
    /// For `LISTEN` and migrations, which a transaction pooler cannot serve.
    direct: Arc<PgConnectOptions>,
}

impl Store {
    /// Connects on first use.
    pub fn new(pooled: &PgConnectOptions, direct: &PgConnectOptions, connections: usize) -> Result<Self> {
        let prepare = |options: &PgConnectOptions| {
            let name = options.get_application_name().unwrap_or("wa-outbox");
            // PgBouncer refuses the float setting, and statements carry message text.
            options.clone().application_name(name).extra_float_digits(None).disable_statement_logging()
        };
        let pool = Pool::builder(Connector(prepare(pooled))).max_size(connections);
        let pool = pool.queue_mode(managed::QueueMode::Lifo).build().map_err(|e| Error::Other(e.to_string()))?;
        Ok(Self { pool, direct: Arc::new(prepare(direct)) })
    }

    pub(super) async fn connection(&self) -> Result<Connection> {
        let object = match timeout(CONNECT_PATIENCE, self.pool.get()).await {
            Ok(Ok(object)) => object,
            Ok(Err(PoolError::Backend(error))) => return Err(error.into()),
            Ok(Err(error)) => return Err(Error::Unavailable(error.to_string())),
            Err(_) => {
                self.close_idle_connections();
                return Err(Error::Unavailable(format!("no connection within {CONNECT_PATIENCE:?}")));
            }
        };
        let (object, store) = (Some(object), self.clone());
        Ok(Connection { object, store, patience: STATEMENT_PATIENCE, broken: false, in_transaction: false })
    }

    pub(super) fn direct_options(&self) -> &PgConnectOptions {
        &self.direct
    }

    pub(super) async fn direct_connection(&self) -> Result<PgConnection> {
        within(2 * CONNECT_PATIENCE, self.direct.connect()).await
    }

    /// What broke one connection has most likely broken the others.
    fn close_idle_connections(&self) {
        self.pool.retain(|_, _| false);
    }
}

struct Connector(PgConnectOptions);

struct Pooled {
    connection: PgConnection,
    last_answer: std::time::Instant,
}

impl managed::Manager for Connector {
    type Type = Pooled;
    type Error = sqlx::Error;

    async fn create(&self) -> sqlx::Result<Pooled> {
        Ok(Pooled { connection: self.0.connect().await?, last_answer: std::time::Instant::now() })
    }

    async fn recycle(&self, pooled: &mut Pooled, _: &Metrics) -> RecycleResult<sqlx::Error> {
        if pooled.last_answer.elapsed() > TRUSTED_IDLE_TIME {
            timeout(PING_PATIENCE, pooled.connection.ping()).await.map_err(|_| RecycleError::message("silent"))??;
        }
        Ok(())
    }
}

/// Goes back to the pool only if it is known to be idle. Otherwise it is closed, which also rolls back.
pub(super) struct Connection {
    object: Option<Object<Connector>>,
    store: Store,
    patience: Duration,
    broken: bool,
    in_transaction: bool,
}

/// Runs one statement. It is a macro since the statement's future borrows the connection.
macro_rules! statement {
    ($self:ident, $connection:ident => $work:expr) => {{
        let pooled = $self.object.as_mut().ok_or_else(|| Error::Other("the connection is closed".into()))?;
        let $connection = &mut pooled.connection;
        // Stays set if the future is dropped half-way.
        $self.broken = true;
        let result = within($self.patience, $work).await;
        pooled.last_answer = std::time::Instant::now();
        $self.broken = result.is_err();
        if let Err(Error::Unavailable(_)) = result {
            $self.store.close_idle_connections();
        }
        result
    }};
}

impl Connection {
    /// For work that may take long on a healthy database.
    pub fn patient(mut self) -> Self {
        self.patience = Duration::from_secs(30);
        self
    }

    /// Allows for moving this many bytes on top of the usual.
    pub fn allow_for(&mut self, bytes: usize) {
        self.patience = STATEMENT_PATIENCE + Duration::from_secs(bytes as u64 >> 20);
    }

    pub async fn all<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<Vec<T>>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        statement!(self, connection => query.fetch_all(connection))
    }

    pub async fn first<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<Option<T>>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        Ok(self.all(query).await?.into_iter().next())
    }

    pub async fn one<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<T>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        self.first(query).await?.ok_or_else(|| Error::Other("a statement returned no row".into()))
    }

    pub async fn run(&mut self, query: Query<'_, Postgres, PgArguments>) -> Result<u64> {
        statement!(self, connection => query.execute(connection)).map(|done| done.rows_affected())
    }

    pub async fn script(&mut self, sql: &'static str) -> Result<()> {
        statement!(self, connection => sqlx::raw_sql(sql).execute(connection)).map(drop)
    }

    pub async fn begin(&mut self, sql: &'static str) -> Result<()> {
        self.in_transaction = true;
        self.script(sql).await
    }

    /// Begins with a script of our own making that also returns rows, which saves a round trip.
    pub async fn begin_with<T: for<'r> FromRow<'r, PgRow>>(&mut self, sql: String) -> Result<Vec<T>> {
        self.in_transaction = true;
        self.script_rows(sql).await
    }

    pub async fn script_rows<T: for<'r> FromRow<'r, PgRow>>(&mut self, sql: String) -> Result<Vec<T>> {
        let rows = statement!(self, connection => sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(connection))?;
        Ok(rows.iter().map(T::from_row).collect::<sqlx::Result<_>>()?)
    }

    pub async fn commit(self) -> Result<()> {
        self.end("COMMIT").await
    }

    pub async fn rollback(self) -> Result<()> {
        self.end("ROLLBACK").await
    }

    async fn end(mut self, how: &'static str) -> Result<()> {
        self.script(how).await?;
        self.in_transaction = false;
        Ok(())
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        match self.object.take() {
            Some(object) if self.broken || self.in_transaction => drop(Object::take(object)),
            // The buffers would keep the size of the largest file that passed through.
            Some(mut object) if self.patience > STATEMENT_PATIENCE => object.connection.shrink_buffers(),
            _ => {}
        }
    }
}

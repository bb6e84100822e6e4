//! Statements that give up on a silent connection, and are canceled on the server when they overrun.

use std::{
    fmt::Write,
    mem::take,
    pin::pin,
    time::{Duration, Instant},
};

use deadpool::managed::Object;
use futures_util::TryStreamExt;
use sqlx::{
    AssertSqlSafe, Connection as _, Either, FromRow, Postgres,
    postgres::{PgArguments, PgRow},
    query::{Query, QueryAs},
    raw_sql,
};
use tokio::{
    sync::OwnedSemaphorePermit,
    time::{sleep, timeout},
};

use super::{
    CONNECT_PATIENCE, Connector, DatabaseUrl, Error, Result, Route, Store,
    backend::Backend,
    rider::{Arguments, Rider},
    within,
};

/// Our statements are written for this level, whatever the database's default is.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED";

const PATIENCE: Duration = Duration::from_millis(3500);
/// This long before a statement's time is up, the connection that would cancel it is opened.
const CANCEL_LEAD: Duration = Duration::from_secs(1);
/// The server has this long to confirm the cancel. With [`PATIENCE`], it leaves time for a 503 within five seconds.
const CANCEL_PATIENCE: Duration = Duration::from_millis(700);

/// Goes back to the pool only if it is known to be idle. Otherwise it is closed, which also rolls back.
pub struct Connection {
    object: Option<Object<Connector>>,
    store: Store,
    route: Route,
    patience: Duration,
    state: State,
    in_transaction: bool,
    /// Statements that return no rows, and go ahead of whatever is sent next.
    unsent: String,
    _turn: Option<OwnedSemaphorePermit>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Idle,
    /// Stays so if the statement's future is dropped half-way.
    Running,
    Broken,
}

/// Runs one statement. It is a macro since the statement's future borrows the connection.
macro_rules! statement {
    ($self:ident, $connection:ident => $work:expr) => {{
        let pooled = $self.object.as_mut().ok_or_else(|| Error::Other("the connection is closed".into()))?;
        let (link, url) = (&mut pooled.link, &$self.store.pool.manager().url);
        let ($connection, wrapped) = (&mut link.connection, link.needs_begin && !$self.in_transaction);
        let work = async {
            if wrapped {
                raw_sql(BEGIN).execute(&mut *$connection).await?;
            }
            let done = $work.await?;
            if wrapped {
                raw_sql("COMMIT").execute(&mut *$connection).await?;
            }
            Ok(done)
        };
        $self.state = State::Running;
        let result = finish_or_cancel(work, $self.patience, url, &link.backend).await;
        pooled.last_answer = Instant::now();
        $self.state = if result.is_ok() { State::Idle } else { State::Broken };
        if let Err(Error::Unavailable(_)) = result {
            $self.store.close_idle_connections();
        }
        result
    }};
}

impl Connection {
    pub(super) fn new(object: Object<Connector>, store: Store, turn: Option<OwnedSemaphorePermit>) -> Self {
        let route = object.link.route;
        Self {
            object: Some(object),
            store,
            route,
            patience: PATIENCE,
            state: State::Idle,
            in_transaction: false,
            unsent: String::new(),
            _turn: turn,
        }
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub(super) fn route(&self) -> Route {
        self.route
    }

    fn prepares(&self) -> bool {
        self.route != Route::PoolerWithoutPreparedStatements
    }

    /// For work that may take long on a healthy database.
    pub fn patient(mut self) -> Self {
        self.patience = Duration::from_secs(30);
        self
    }

    /// For work that cannot be split, and that all sending waits for.
    pub fn unhurried(mut self) -> Self {
        self.patience = Duration::from_secs(600);
        self
    }

    /// Allows for moving this many bytes on top of the usual.
    pub fn allow_for(&mut self, bytes: usize) {
        self.patience = PATIENCE + Duration::from_secs(bytes as u64 >> 20);
    }

    pub async fn all<T>(&mut self, query: QueryAs<'_, Postgres, T, PgArguments>) -> Result<Vec<T>>
    where
        T: for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        self.send_unsent().await?;
        let query = query.persistent(self.prepares());
        statement!(self, connection => query.fetch_all(&mut *connection))
    }

    pub async fn rows(&mut self, query: Query<'_, Postgres, PgArguments>) -> Result<Vec<PgRow>> {
        self.send_unsent().await?;
        let query = query.persistent(self.prepares());
        statement!(self, connection => query.fetch_all(&mut *connection))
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
        self.send_unsent().await?;
        let query = query.persistent(self.prepares());
        statement!(self, connection => query.execute(&mut *connection)).map(|done| done.rows_affected())
    }

    pub async fn script(&mut self, sql: &'static str) -> Result<()> {
        self.unsent += sql;
        self.send_unsent().await
    }

    async fn send_unsent(&mut self) -> Result<()> {
        if self.unsent.is_empty() {
            return Ok(());
        }
        let sql = AssertSqlSafe(take(&mut self.unsent));
        // Boxed, or the future of every statement would have room for two.
        Box::pin(async { statement!(self, connection => raw_sql(sql).execute(&mut *connection)).map(drop) }).await
    }

    /// `has_words` says that an argument is something that a person or a provider wrote, a provider's id included.
    pub fn rider(&self, sql: &'static str, has_words: bool) -> Rider {
        Rider::new(sql, self.route == Route::Direct && self.in_transaction && !has_words)
    }

    /// Runs a statement that returns no rows, now or along with the next. Its error may thus be the next one's.
    pub async fn run_soon(&mut self, rider: Rider) -> Result<()> {
        match rider.arguments {
            Arguments::Written(arguments) => self.add_to_unsent(rider.sql, &arguments),
            Arguments::Bound(statement) => self.run(statement).await.map(drop),
        }
    }

    pub async fn rows_of<R: for<'r> FromRow<'r, PgRow>>(&mut self, rider: Rider) -> Result<Vec<R>> {
        match rider.arguments {
            Arguments::Written(arguments) => {
                self.add_to_unsent(rider.sql, &arguments)?;
                self.script_rows(String::new()).await
            }
            Arguments::Bound(statement) => decode(&self.rows(statement).await?),
        }
    }

    /// The rows of a script, and those of a rider that follows it.
    pub async fn rows_of_both<S, R>(&mut self, script: &str, rider: Rider) -> Result<(Vec<S>, Vec<R>)>
    where
        S: for<'r> FromRow<'r, PgRow>,
        R: for<'r> FromRow<'r, PgRow>,
    {
        let Arguments::Written(arguments) = &rider.arguments else {
            return Ok((self.script_rows(script.into()).await?, self.rows_of(rider).await?));
        };
        let _ = write!(self.unsent, "{script};");
        self.add_to_unsent(rider.sql, arguments)?;
        let sql = raw_sql(AssertSqlSafe(take(&mut self.unsent)));
        let mut answers: Vec<_> = statement!(self, connection => sql.fetch_many(&mut *connection).try_collect())?;
        // Each statement's rows end with its count.
        answers.pop();
        let of_the_rider = answers.split_off(answers.iter().rposition(Either::is_left).unwrap_or_default());
        let rows = |answers: Vec<Either<_, PgRow>>| answers.into_iter().filter_map(Either::right).collect::<Vec<_>>();
        Ok((decode(&rows(answers))?, decode(&rows(of_the_rider))?))
    }

    fn add_to_unsent(&mut self, sql: &'static str, arguments: &str) -> Result<()> {
        let riders = &mut self.object.as_mut().ok_or_else(|| Error::Other("the connection is closed".into()))?.riders;
        let number = riders.iter().position(|known| *known == sql).unwrap_or(riders.len());
        if number == riders.len() {
            // If this is never sent or fails, the connection is closed.
            riders.push(sql);
            let _ = write!(self.unsent, "PREPARE wa_outbox_{number} AS {sql}\n;");
        }
        let _ = write!(self.unsent, "EXECUTE wa_outbox_{number}({arguments});");
        Ok(())
    }

    /// The `BEGIN` goes along with the first script.
    pub fn begin_soon(&mut self) {
        self.in_transaction = true;
        let _ = write!(self.unsent, "{BEGIN};");
    }

    /// The transaction is `READ COMMITTED` unless `sql` names another level.
    pub async fn begin(&mut self, sql: &'static str) -> Result<()> {
        self.begin_with::<()>(sql.to_owned()).await.map(drop)
    }

    /// Begins with a script of our own making that also returns rows, which saves a round trip.
    pub async fn begin_with<T: for<'r> FromRow<'r, PgRow>>(&mut self, sql: String) -> Result<Vec<T>> {
        self.in_transaction = true;
        let has_level = sql.split(';').next().is_some_and(|begin| begin.contains("ISOLATION LEVEL"));
        self.script_rows(if has_level { sql } else { sql.replacen("BEGIN", BEGIN, 1) }).await
    }

    pub async fn script_rows<T: for<'r> FromRow<'r, PgRow>>(&mut self, sql: String) -> Result<Vec<T>> {
        let sql = AssertSqlSafe(take(&mut self.unsent) + &sql);
        decode(&statement!(self, connection => raw_sql(sql).fetch_all(&mut *connection))?)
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

fn decode<T: for<'r> FromRow<'r, PgRow>>(rows: &[PgRow]) -> Result<Vec<T>> {
    Ok(rows.iter().map(T::from_row).collect::<sqlx::Result<_>>()?)
}

/// Only the server's own word that it canceled the statement proves that nothing was written.
async fn finish_or_cancel<T>(
    work: impl Future<Output = sqlx::Result<T>>,
    patience: Duration,
    url: &DatabaseUrl,
    backend: &Backend,
) -> Result<T> {
    let mut work = pin!(work);
    if let Ok(done) = timeout(patience - CANCEL_LEAD, &mut work).await {
        return Ok(done?);
    }
    let overrun = async {
        // Boxed, so that the future of every statement need not have room for it.
        let (second, ()) = tokio::join!(Box::pin(url.connect()), sleep(CANCEL_LEAD));
        second
    };
    let silent = || Error::Unavailable(format!("no answer within {patience:?}"));
    let outcome = async {
        let mut second = tokio::select! {
            done = &mut work => return Ok(done?),
            Ok(second) = overrun => second,
        };
        let (canceled, done) = tokio::join!(backend.cancel(&mut second.connection), work);
        match (done.map_err(Error::from), canceled) {
            (Err(Error::TooSlow(_)), _) => Err(Error::TooSlow(format!("canceled after {patience:?}"))),
            // The cancel may have cut short a commit's wait for the standby, or may yet hit the next statement.
            (Ok(_), Ok(true) | Err(_)) => Err(silent()),
            (done, _) => done,
        }
    };
    timeout(CANCEL_LEAD + CANCEL_PATIENCE, outcome).await.unwrap_or_else(|_| Err(silent()))
}

impl Drop for Connection {
    fn drop(&mut self) {
        match self.object.take() {
            Some(object) if self.state != State::Idle || self.in_transaction => {
                let link = Object::take(object).link;
                if self.state == State::Running && link.route != Route::Direct {
                    cancel_abandoned(self.store.pool.manager().url.clone(), link.backend);
                }
            }
            // The buffers would keep the size of the largest file that passed through.
            Some(mut object) if self.patience > PATIENCE => object.link.connection.shrink_buffers(),
            _ => {}
        }
    }
}

/// A server process that is ours alone notices the closed connection by itself. One behind a pooler does not.
fn cancel_abandoned(url: DatabaseUrl, backend: Backend) {
    let Ok(runtime) = tokio::runtime::Handle::try_current() else { return };
    runtime.spawn(within(CANCEL_LEAD + CONNECT_PATIENCE, async move {
        // By then the pooler has let go of the process, so the cancel cannot hit another client's statement.
        sleep(CANCEL_LEAD).await;
        Ok::<_, Error>(backend.cancel(&mut url.connect().await?.connection).await?)
    }));
}

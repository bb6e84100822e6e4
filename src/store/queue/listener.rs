//! `LISTEN`. Notifications only hasten: whoever uses them polls as well.

use std::time::Duration;

use sqlx::{
    Connection, Row,
    postgres::{PgListener, PgPoolOptions},
};
use tokio::time::timeout;

use crate::{
    config::DatabaseUrl,
    db::{Link, Route, within},
    store::{Error, Lane, Result, Store, Time},
};

const PATIENCE: Duration = Duration::from_secs(3);
/// After this long without a notification, the connection is asked whether it is alive.
const QUIET: Duration = Duration::from_secs(5);

#[derive(Debug, PartialEq)]
pub enum Notification {
    /// Rows were added to a lane, the first of them due at `due_at`. `now` is the database's time then.
    Due {
        session_id: i32,
        lane: Lane,
        due_at: Time,
        now: Time,
    },
    /// Something else may have made messages ready.
    Gates,
    Events {
        organization: String,
    },
}

pub struct Listener {
    connection: PgListener,
    url: DatabaseUrl,
    host: usize,
    store: Store,
    /// No pooler stands in between, so what is set on it ends with it.
    is_direct: bool,
}

impl Store {
    pub async fn listen(&self) -> Result<Listener> {
        // The driver's listener opens a connection of its own, so this one only finds the primary.
        let Link { connection, host, route, .. } = self.pool.direct_link().await?;
        let _ = timeout(PATIENCE, connection.close()).await;
        let url = self.pool.direct_url().clone();
        let pool = PgPoolOptions::new().max_connections(1).idle_timeout(None).max_lifetime(None);
        let pool = pool.connect_lazy_with(url.options_of(host));
        let mut listener = within(PATIENCE, PgListener::connect_with(&pool)).await?;
        listener.eager_reconnect(false);
        within(PATIENCE, listener.listen("wa_outbox")).await?;
        Ok(Listener { connection: listener, url, host, store: self.clone(), is_direct: route == Route::Direct })
    }

    /// Whether a notification from the pool reaches a listener. A transaction pooler takes `LISTEN` and passes none on.
    pub async fn hears_notifications(&self) -> Result<bool> {
        let mut listener = self.listen().await?;
        self.connection().await?.script("NOTIFY wa_outbox, 'gates'").await?;
        timeout(Duration::from_secs(2), listener.next()).await.map_or(Ok(false), |heard| heard.map(|_| true))
    }
}

impl Listener {
    /// Holds the lock by which `wa_outbox.note_alive` knows that the process is still there.
    pub async fn stand_for(&mut self, process: i64) -> Result<()> {
        if !self.is_direct {
            return Ok(());
        }
        // A frozen process's kernel answers these probes, and a machine that has vanished does not.
        let statement = sqlx::query(
            "SELECT set_config('tcp_keepalives_idle', '1', false), set_config('tcp_keepalives_interval', '1', false),
                set_config('tcp_keepalives_count', '2', false), set_config('tcp_user_timeout', '3000', false),
                pg_advisory_lock_shared($1)",
        );
        within(PATIENCE, statement.bind(process).execute(&mut self.connection)).await.map(drop)
    }

    /// `None` if nothing came for a while. An error means that the connection is lost, and notifications with it.
    pub async fn next(&mut self) -> Result<Option<Notification>> {
        let Ok(received) = timeout(QUIET, self.connection.try_recv()).await else {
            return self.make_sure_of_the_primary().await.map(|()| None);
        };
        let received = received?.ok_or_else(|| Error::Unavailable("the connection was closed".into()))?;
        if let Some(ids) = received.payload().strip_prefix("erased ") {
            self.store.hear_of_erased(ids);
        }
        Ok(parse(received.payload()))
    }

    async fn make_sure_of_the_primary(&mut self) -> Result<()> {
        let writable = sqlx::raw_sql("SELECT NOT current_setting('transaction_read_only')::bool");
        let writable = within(PATIENCE, writable.fetch_one(&mut self.connection)).await?;
        if writable.try_get::<bool, _>(0)? && self.url.is_current(self.host) {
            return Ok(());
        }
        Err(Error::Unavailable("the host is no longer the primary".into()))
    }
}

fn parse(payload: &str) -> Option<Notification> {
    let time = |micros: &str| Time::from_timestamp_micros(micros.parse().ok()?);
    match payload.split_once(' ').unwrap_or((payload, "")) {
        ("gates", _) => Some(Notification::Gates),
        ("events", organization) => Some(Notification::Events { organization: organization.to_owned() }),
        ("due", rest) => {
            let [session_id, lane, due_at, now] = rest.split(' ').collect::<Vec<_>>()[..] else { return None };
            let lane = *Lane::ALL.get(lane.parse::<usize>().ok()?)?;
            Some(Notification::Due {
                session_id: session_id.parse().ok()?,
                lane,
                due_at: time(due_at)?,
                now: time(now)?,
            })
        }
        _ => None,
    }
}

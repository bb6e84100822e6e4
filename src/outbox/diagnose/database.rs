//! The database server and the schema.

use super::Report;
use crate::{
    config::Database,
    db::{Route, SchemaState},
    store::Store,
};

const OLDEST_VERSION: i32 = 14;
pub const USE_THE_OWNER: &str = "connect as the role that owns the schema wa_outbox";

/// Whether the server answers.
pub async fn server(store: &Store, settings: &Database, report: &mut Report) -> bool {
    let address = settings.pooled.address();
    let facts = match store.pool.server_facts().await {
        Ok(facts) => facts,
        Err(error) => {
            let fix = "see that PostgreSQL runs, and that database_url has its host, port, database, user and password";
            report.error("database", format_args!("{address}: {error}"), fix);
            return false;
        }
    };
    let server = format!("PostgreSQL {} at {address}", facts.version);
    if facts.version < OLDEST_VERSION {
        report.error("database", server, format_args!("upgrade to PostgreSQL {OLDEST_VERSION} or later"));
    } else {
        report.ok("database", server);
    }
    route(store, settings, report).await;
    if facts.encoding != "UTF8" {
        let fix = "use a database made by CREATE DATABASE … ENCODING 'UTF8' TEMPLATE template0";
        report.error("encoding", format_args!("{}, which does not suit all message text", facts.encoding), fix);
    }
    report.ok_unless_found("encoding", "UTF8");
    if !facts.fsync {
        let problem = "off: after a power cut, messages may be lost or sent twice";
        report.warning("fsync", problem, "set fsync = on in postgresql.conf");
    }
    report.ok_unless_found("fsync", "on");
    if !facts.autovacuum {
        report.warning("autovacuum", "off: the queue will grow slow", "set autovacuum = on in postgresql.conf");
    }
    report.ok_unless_found("autovacuum", "on");
    if facts.standby {
        report.error("standby", "the server is a standby, which takes no writes", "point database_url at the primary");
    } else {
        report.ok("standby", "no: this is a primary");
        notifications(store, report).await;
    }
    true
}

async fn route(store: &Store, settings: &Database, report: &mut Report) {
    match store.pool.connection().await.map(|connection| connection.route) {
        Ok(Route::Direct) | Err(_) => {}
        Ok(Route::Pooler) => report.ok("pooler", "found, and it keeps prepared statements"),
        Ok(Route::PoolerWithoutPreparedStatements) => report.warning(
            "pooler",
            "keeps no prepared statements, so each is planned anew and sending is slower",
            "use PgBouncer 1.21 or later with max_prepared_statements = 200, or point database_url past the pooler",
        ),
    }
    if settings.pooled.verifies_only_the_authority() {
        let problem = "the host's name is not verified, so a certificate from any public authority passes too";
        report.warning("tls", problem, "use sslmode=verify-full");
    }
}

async fn notifications(store: &Store, report: &mut Report) {
    let fix = "set database_direct_url to the same database, reached without a pooler such as PgBouncer";
    match store.hears_notifications().await {
        Ok(true) => report.ok("listen", "notifications arrive"),
        Ok(false) => report.warning("listen", "notifications do not arrive, so messages wait for the next poll", fix),
        Err(error) => report.error("listen", error, fix),
    }
}

/// Whether the schema is this release's.
pub async fn schema(store: &Store, report: &mut Report) -> bool {
    let migrate = "run `wa-outbox migrate`, or start `wa-outbox serve`";
    let state = store.pool.schema_state().await;
    match &state {
        Ok(SchemaState::Current) => report.ok("schema", "current"),
        Ok(SchemaState::Unindexed) => {
            report.warning("schema", "lacks some indexes, so parts of it are slow", "run `wa-outbox migrate`");
        }
        Ok(SchemaState::Missing) => report.error("schema", "is not in this database", migrate),
        Ok(SchemaState::Behind) => report.error("schema", "is from an earlier release", migrate),
        Ok(SchemaState::Foreign) => report.error("schema", "is from a later release", "upgrade wa-outbox"),
        Err(error) => report.error("schema", error, USE_THE_OWNER),
    }
    matches!(state, Ok(SchemaState::Current | SchemaState::Unindexed))
}

/// A check before the first start finds none, so that is worth a warning only if messages wait.
pub async fn worker(store: &Store, report: &mut Report) {
    match store.has_worker_and_work().await {
        Ok((true, _)) => report.ok("worker", "is running"),
        Ok((false, false)) => report.ok("worker", "none is running, and no message is queued"),
        Ok((false, true)) => {
            report.warning("worker", "none is running, so queued messages wait", "start `wa-outbox serve`")
        }
        Err(error) => report.error("worker", error, USE_THE_OWNER),
    }
}

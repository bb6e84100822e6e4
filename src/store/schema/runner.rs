//! Applies migrations while apps insert and other processes send, migrate or start.

use std::time::Duration;

use crc::{CRC_32_ISO_HDLC, Crc};
use sqlx::{AssertSqlSafe, Connection, PgConnection, Row, migrate::Migration, raw_sql};
use tokio::time::sleep;
use tracing::warn;

use super::{APPLIED, TABLE, indexes, pending, script};
use crate::store::{Error, Result, Store};

const BETWEEN_TRIES: Duration = Duration::from_millis(200);

/// Frees the locks of a migrator that froze, and lifts limits that were meant for the app's statements.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL idle_in_transaction_session_timeout = '30s';
    SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0; SET LOCAL client_min_messages = warning";

/// Not the migrators' lock, and never waited for: a build waits for every running statement, so a statement that
/// waited for the builder would be a deadlock.
const TRY_BUILDERS_LOCK: &str = "SELECT pg_try_advisory_lock(hashtextextended('wa_outbox.indexes', 0))";

const LIFT_TIME_LIMITS: &str = "SET client_min_messages = warning; SELECT set_config(name, '0', false) FROM pg_settings
    WHERE name IN ('statement_timeout', 'lock_timeout', 'transaction_timeout')";

impl Store {
    /// Applies every migration. Safe when many processes start at once.
    pub async fn migrate(&self) -> Result<()> {
        self.migrate_until(<[_]>::is_empty).await
    }

    /// Applies the migrations that a process cannot run without. That leaves the indexes, which may take long.
    pub async fn migrate_tables(&self) -> Result<()> {
        self.migrate_until(|pending| pending.iter().all(|migration| migration.no_tx)).await
    }

    async fn migrate_until(&self, is_done: fn(&[Migration]) -> bool) -> Result<()> {
        loop {
            // A connection for each step, since closing it gives back its locks and settings.
            let mut connection = self.direct_connection().await?;
            let stepped = step(&mut connection, is_done).await;
            let _ = connection.close().await;
            match stepped {
                Ok(Progress::Done) => return Ok(()),
                Ok(Progress::More) => {}
                Err(Error::Busy(reason)) => {
                    warn!("the migration waits, and tries again: {reason}");
                    sleep(BETWEEN_TRIES).await;
                }
                Err(error @ Error::Unavailable(_)) => return Err(error),
                Err(error) => return Err(Error::Other(format!("migration failed: {error}"))),
            }
        }
    }
}

enum Progress {
    Done,
    More,
}

async fn step(connection: &mut PgConnection, is_done: fn(&[Migration]) -> bool) -> Result<Progress> {
    begin_alone(connection).await?;
    let applied = applied(connection).await?;
    let pending = pending(&applied).ok_or_else(|| Error::Other("the schema is from a later release".into()))?;
    if is_done(pending) {
        return Ok(Progress::Done);
    }
    let script = match pending {
        _ if applied.is_empty() => script::installation(),
        [next, ..] if next.no_tx => {
            raw_sql("COMMIT").execute(&mut *connection).await?;
            build_indexes(connection, next).await?;
            return Ok(Progress::More);
        }
        _ => script::upgrade(pending.split(|migration| migration.no_tx).next().unwrap_or_default(), "5 seconds"),
    };
    // In one piece with its commit, so that no table stays locked while the server waits for us.
    raw_sql(AssertSqlSafe(script + "COMMIT")).execute(connection).await?;
    Ok(Progress::More)
}

/// Begins a transaction under the lock that sqlx's migrator takes, which the first release uses.
async fn begin_alone(connection: &mut PgConnection) -> Result<()> {
    let begin = format!("{BEGIN}; SELECT current_database()::text");
    let database: String = raw_sql(AssertSqlSafe(begin)).fetch_one(&mut *connection).await?.try_get(0)?;
    let lock = 0x3d32_ad9e * i64::from(Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(database.as_bytes()));
    raw_sql(AssertSqlSafe(format!("SELECT pg_advisory_xact_lock({lock})"))).execute(connection).await?;
    Ok(())
}

async fn applied(connection: &mut PgConnection) -> Result<Vec<(i64, Vec<u8>)>> {
    // Not to_regclass, whose cache may not know yet what was committed during the wait for the lock.
    let exists = format!("SELECT FROM pg_tables WHERE schemaname || '.' || tablename = '{TABLE}'");
    if raw_sql(AssertSqlSafe(exists)).fetch_all(&mut *connection).await?.is_empty() {
        return Ok(Vec::new());
    }
    let rows = raw_sql(APPLIED).fetch_all(connection).await?;
    rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect()
}

async fn build_indexes(connection: &mut PgConnection, migration: &Migration) -> Result<()> {
    raw_sql(LIFT_TIME_LIMITS).execute(&mut *connection).await?;
    while !raw_sql(TRY_BUILDERS_LOCK).fetch_one(&mut *connection).await?.try_get::<bool, _>(0)? {
        sleep(BETWEEN_TRIES).await;
    }
    if applied(connection).await?.iter().any(|(version, _)| *version == migration.version) {
        return Ok(());
    }
    for index in indexes::of(migration) {
        index.build(connection).await?;
    }
    raw_sql(AssertSqlSafe(script::record(migration))).execute(connection).await?;
    Ok(())
}

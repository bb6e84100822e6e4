//! The embedded migrations, and whether a database has them.

use std::{fmt::Write, time::Duration};

use sqlx::{Connection, migrate::Migrator, query_as};
use tokio::time::timeout;

use super::{Error, Result, Store};

/// Apart from the app's own migrations. Never rename it.
const TABLE: &str = "wa_outbox.migrations";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SchemaState {
    Missing,
    Behind,
    Current,
    /// Made by a later release, or by migrations that differ from ours.
    Foreign,
}

/// What `check` wants to know about the server.
#[derive(Debug, sqlx::FromRow)]
pub struct ServerFacts {
    pub version: i32,
    pub encoding: String,
    pub fsync: bool,
    pub autovacuum: bool,
    pub standby: bool,
}

fn migrator() -> Migrator {
    let mut migrator = sqlx::migrate!();
    migrator.dangerous_set_table_name(TABLE);
    migrator
}

/// The migrations as one script, which also records them, so that `migrate` and `serve` find nothing left to do.
pub fn migration_script() -> String {
    let mut script = format!(
        "CREATE SCHEMA IF NOT EXISTS wa_outbox;\n\nCREATE TABLE IF NOT EXISTS {TABLE} (
    version bigint PRIMARY KEY,
    description text NOT NULL,
    installed_on timestamptz NOT NULL DEFAULT now(),
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);\n"
    );
    for migration in migrator().iter() {
        let (version, name, checksum) = (migration.version, &migration.description, hex::encode(&migration.checksum));
        let _ = write!(
            script,
            "\n-- wa-outbox migration {version}: {name}\n\n{}\nINSERT INTO {TABLE} (version, description, success, \
             checksum, execution_time)\nVALUES ({version}, '{name}', true, decode('{checksum}', 'hex'), 0);\n",
            migration.sql.as_str()
        );
    }
    script
}

impl Store {
    pub async fn schema_state(&self) -> Result<SchemaState> {
        let mut connection = self.connection().await?;
        let (exists,): (bool,) = connection.one(query_as("SELECT to_regclass($1) IS NOT NULL").bind(TABLE)).await?;
        if !exists {
            return Ok(SchemaState::Missing);
        }
        let applied = query_as("SELECT version, checksum FROM wa_outbox.migrations ORDER BY version");
        let applied: Vec<(i64, Vec<u8>)> = connection.all(applied).await?;
        let ours: Vec<_> =
            migrator().iter().map(|migration| (migration.version, migration.checksum.to_vec())).collect();
        Ok(match ours.strip_prefix(applied.as_slice()) {
            Some([]) => SchemaState::Current,
            Some(_) => SchemaState::Behind,
            None => SchemaState::Foreign,
        })
    }

    /// Safe when many processes start at once. The connection is its own, since a failure leaves its lock held.
    pub async fn migrate(&self) -> Result<()> {
        let mut connection = self.direct_connection().await?;
        let mut migrator = migrator();
        // `CREATE SCHEMA IF NOT EXISTS` needs the right to create one even if it exists.
        let exists = query_as("SELECT to_regnamespace('wa_outbox') IS NOT NULL");
        if let (false,) = exists.fetch_one(&mut connection).await? {
            migrator.create_schema("wa_outbox");
        }
        migrator.run(&mut connection).await.map_err(|error| Error::Other(format!("migration failed: {error}")))?;
        Ok(connection.close().await?)
    }

    pub async fn server_facts(&self) -> Result<ServerFacts> {
        let statement = query_as(
            "SELECT current_setting('server_version_num')::int / 10000 AS version,
                current_setting('server_encoding') AS encoding, current_setting('fsync')::bool AS fsync,
                current_setting('autovacuum')::bool AS autovacuum, pg_is_in_recovery() AS standby",
        );
        self.connection().await?.one(statement).await
    }

    /// Whether a notification from the pool reaches a listener. A transaction pooler takes `LISTEN` and passes none on.
    pub async fn hears_notifications(&self) -> Result<bool> {
        let mut listener = self.listen().await?;
        self.connection().await?.script("NOTIFY wa_outbox, 'gates'").await?;
        timeout(Duration::from_secs(2), listener.next()).await.map_or(Ok(false), |heard| heard.map(|_| true))
    }
}

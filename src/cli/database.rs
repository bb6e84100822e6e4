//! Opening the database for a command.

use anyhow::{Context, bail};

use crate::{
    config::Database,
    store::{SchemaState, Store},
};

pub fn store(database: &Database) -> anyhow::Result<Store> {
    Ok(Store::new(&database.pooled, &database.direct, database.connections)?)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Migrations {
    Apply,
    Require,
}

/// A store whose database has this release's schema, though perhaps not all its indexes.
pub async fn open(database: &Database, migrations: Migrations) -> anyhow::Result<Store> {
    let store = store(database)?;
    let state = store.schema_state().await.context("database_url")?;
    match (state, migrations) {
        (SchemaState::Current | SchemaState::Unindexed, _) => {}
        (SchemaState::Missing | SchemaState::Behind, Migrations::Apply) => store.migrate_tables().await?,
        (SchemaState::Missing | SchemaState::Behind, Migrations::Require) => {
            bail!("the database lacks this release's schema; run `wa-outbox migrate`")
        }
        (SchemaState::Foreign, _) => bail!("the database's schema is from a later release; upgrade wa-outbox"),
    }
    store.wait_for_write_backs().await?;
    Ok(store)
}

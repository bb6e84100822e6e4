//! A short transaction that changes messages, and writes their events last.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Instant,
};

use futures_util::future::join;
use sqlx::{
    FromRow, Postgres,
    postgres::{PgArguments, PgRow},
    query::{Query, QueryAs},
    query_as,
};
use uuid::Uuid;

use super::{Error, Result, Store, Time, Withdrawal, column, fallbacks::Fired, sparse_column};
use crate::{
    db::{Connection, Label, Pipelined},
    message::{Delivery, Failure, Status},
    rules::rewind::{EraCheck, Journal, Notes},
};

/// Gives a transaction its time limits and its kinds of plan. Locking a gate does that too.
pub(super) const PREPARE: &str = "SELECT WHERE wa_outbox.prepare_transaction() IS NULL";

pub struct Transaction {
    pub(super) connection: Connection,
    pub(super) entries: Vec<Entry>,
    /// Of the sessions whose gates are locked.
    pub(super) organizations: HashMap<i32, String>,
    /// Lines whose first row may be parked for no reason. The commit unparks it.
    pub(super) freed_lines: HashSet<i64>,
    /// Erased messages that a call or a receipt has changed. The commit erases them again.
    pub(super) erased: Vec<Uuid>,
    /// Messages that have ended in a way that may fire a fallback. The commit decides.
    pub(super) may_fall_back: Vec<Uuid>,
    pub(super) fired: Vec<Fired>,
    /// Of its claims, those that go. A cap counts them.
    pub(super) admitted: Vec<Uuid>,
    /// When its gates were locked.
    pub(super) now: Time,
    pub(super) era_check: EraCheck,
    /// For the journal, from which they are written back if a failover loses this commit.
    pub(super) notes: Notes,
    journal: Arc<Journal>,
}

/// A row for `wa_outbox.events`.
#[derive(Default)]
pub(super) struct Entry {
    pub session_id: i32,
    pub message_id: Option<Uuid>,
    pub attempt: Option<i32>,
    pub published: bool,
    pub status: Option<Status>,
    pub delivery: Option<Delivery>,
    pub failure: Option<Failure>,
    /// The text whose hash finds this row again.
    pub lookup: Option<String>,
    /// That hash, where the database has told it already.
    pub hashed_lookup: Option<i64>,
    pub payload: Option<String>,
}

impl Store {
    pub async fn begin(&self) -> Result<Transaction> {
        let mut transaction = self.begin_soon().await?;
        transaction.connection.script(PREPARE).await?;
        Ok(transaction)
    }

    /// One statement, with a transaction's time limits and kinds of plan.
    pub(super) async fn all<T: for<'r> FromRow<'r, PgRow> + Send>(
        &self,
        statement: QueryAs<'_, Postgres, T, PgArguments>,
    ) -> Result<Vec<T>> {
        let mut transaction = self.begin().await?;
        let rows = transaction.connection.all(statement).await?;
        transaction.commit().await.map(|()| rows)
    }

    /// The same, for a statement that always gives a row.
    pub(super) async fn one<T: for<'r> FromRow<'r, PgRow> + Send>(
        &self,
        statement: QueryAs<'_, Postgres, T, PgArguments>,
    ) -> Result<T> {
        self.all(statement).await?.pop().ok_or_else(|| Error::Other("a statement returned no row".into()))
    }

    /// The same. Returns how many rows it changed.
    pub(super) async fn run(&self, statement: Query<'_, Postgres, PgArguments>) -> Result<u64> {
        let mut transaction = self.begin().await?;
        let changed = transaction.connection.run(statement).await?;
        transaction.commit().await.map(|()| changed)
    }

    /// For a transaction whose first step prepares it, and takes the `BEGIN` along.
    pub async fn begin_soon(&self) -> Result<Transaction> {
        let mut connection = self.connection().await?;
        connection.begin();
        Ok(Transaction {
            connection,
            entries: Vec::new(),
            organizations: HashMap::new(),
            freed_lines: HashSet::new(),
            erased: Vec::new(),
            may_fall_back: Vec::new(),
            fired: Vec::new(),
            admitted: Vec::new(),
            now: Time::default(),
            era_check: self.journal.era_check(),
            notes: Notes::default(),
            journal: self.journal.clone(),
        })
    }
}

impl Transaction {
    pub async fn commit(mut self) -> Result<()> {
        if !self.erased.is_empty() {
            // Boxed, or every commit would carry the room for it.
            Box::pin(self.erase_again()).await?;
        }
        self.note_undelivered();
        if !self.may_fall_back.is_empty() {
            Box::pin(self.fall_back()).await?;
        }
        if !self.unpark().await?.is_empty() {
            self.announce().await?;
        }
        self.write_entries().await?;
        // The notes are packed while the database commits.
        let (committed, notes) = join(self.connection.commit(), async { self.notes.pack() }).await;
        committed?;
        self.journal.add(self.era_check, notes, Instant::now());
        self.fired.iter().for_each(Fired::report);
        Ok(())
    }

    pub async fn rollback(self) -> Result<()> {
        self.connection.rollback().await
    }

    pub(super) async fn read_clock(&mut self) -> Result<Time> {
        self.connection.one(query_as("SELECT clock_timestamp()")).await.map(|(now,)| now)
    }

    /// Writes the events so far, which may have the provider's words, and then erases. The gates must be locked.
    pub(super) async fn erase(&mut self, ids: &[Uuid]) -> Result<u64> {
        self.write_entries().await?;
        self.note_erased(ids).await?;
        let statement = query_as("SELECT wa_outbox.erase_messages($1)");
        self.connection.one(statement.bind(ids)).await.map(|(erased,): (i32,)| erased.unsigned_abs().into())
    }

    /// A call or a receipt has just changed erased messages. None is sent again, and none keeps what that brought.
    async fn erase_again(&mut self) -> Result<()> {
        let ids = std::mem::take(&mut self.erased);
        self.withdraw(&ids, Withdrawal::Cancel, self.now).await?;
        self.erase(&ids).await.map(drop)
    }

    fn note_undelivered(&mut self) {
        let undelivered = self.entries.iter().filter(|entry| entry.delivery == Some(Delivery::Failed));
        self.may_fall_back.extend(undelivered.filter_map(|entry| entry.message_id));
    }

    pub(super) async fn write_entries(&mut self) -> Result<()> {
        if self.entries.is_empty() {
            return Ok(());
        }
        self.note_undelivered();
        let entries = &std::mem::take(&mut self.entries);
        let organizations = column(entries, |entry| self.organizations.get(&entry.session_id).map(|name| Label(name)));
        let mut distinct = organizations.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let statement = Pipelined::new(include_str!("write_events.sql"))
            .bind(distinct)
            .bind(organizations)
            .bind(column(entries, |entry| entry.session_id))
            .bind(column(entries, |entry| entry.message_id))
            .bind(column(entries, |entry| entry.attempt))
            .bind(column(entries, |entry| entry.published))
            .bind(column(entries, |entry| entry.status.map(Status::as_str).map(Label)))
            .bind(sparse_column(entries, |entry| entry.delivery.map(Delivery::as_str).map(Label)))
            .bind(sparse_column(entries, |entry| entry.failure.as_ref().map(|failure| failure.code.as_str())))
            .bind(sparse_column(entries, |entry| entry.failure.as_ref().map(|failure| failure.message.as_str())))
            .bind(sparse_column(entries, |entry| {
                entry.failure.as_ref().and_then(|failure| failure.provider_code.as_deref())
            }))
            .bind(sparse_column(entries, |entry| entry.lookup.as_deref()))
            .bind(sparse_column(entries, |entry| entry.payload.as_deref()))
            .bind(sparse_column(entries, |entry| entry.hashed_lookup));
        self.connection.run_soon(statement).await
    }
}

//! All SQL.
//!
//! Locks are taken in one order: a new message's key, then gates by session id, then caps, then quotas,
//! then the rows of those sessions, then the organizations' event locks.
//!
//! On the path of every send, arrays are unnested in a select list, where PostgreSQL does not copy each one first.
//!
//! A join to a large table is written `id = ANY (ARRAY[wanted])`. With a plain `=`, a plan made while the table was
//! empty may read its whole index.

mod batches;
mod events;
mod fallbacks;
mod messages;
mod privacy;
mod queue;
mod receipts;
mod replies;
mod reviews;
mod rewind;
mod tenants;
mod transaction;
mod usage;
mod waiting;

use std::{sync::Arc, time::Instant};

use sqlx::query_as;

pub use batches::{Allowance, BatchName, CancelPass, ExportRow, Lately, Retried, RowFate, Skip, SkippedRow, Standing};
pub use events::stream::EventPage;
pub use messages::filter::Filter;
pub use messages::insert::{Known, NewMessage};
pub use messages::lookup::Progress;
pub use privacy::erasure::Erasure;
pub use privacy::opt_outs::{OptOut, OptOutFilter, OptOutReason, OptOutRequest};
pub use privacy::retention::{Deletion, SWEEP_BATCH};
pub use queue::claim::{ClaimRequest, Finding, FoundRow, LeaseTerms};
pub use queue::control::Action;
pub use queue::lanes::LaneEntry;
pub use queue::lines::RowAddress;
pub use queue::listener::{Listener, Notification};
pub use queue::overdue::ResendRule;
pub use queue::poll::Poll;
pub use queue::repairs::ParkedLine;
pub use queue::sync_sends::AtTheGate;
pub use receipts::subjects::{EarlyReceipt, Subjects};
pub use replies::{
    intake::{Fate, NewReply, StoredReply},
    lookup::Replies,
};
pub use reviews::{DueReview, Reason as ReviewReason, Review};
pub use rewind::{WriteBack, WriteBackLock};
pub use tenants::identities::SessionIdentity;
pub use tenants::{
    entries::{EntryChange, EntryKind, StoredEntry},
    sessions::{Registrar, Registration, SessionRecord},
};
pub use transaction::Transaction;
pub use usage::UsageFilter;
pub use waiting::aside::{QuotaCursors, WaitingRun};
pub use waiting::quotas::WaitRules;
pub use waiting::templates::{Catalog, CatalogRead};
pub use waiting::topics::BatchWait;

pub use crate::db::{Error, Result, Share};
pub use crate::rules::quota::{Quota, SpentQuota};
use crate::{
    db::{Connection, Pool},
    rules::rewind::Journal,
};

pub use crate::rules::{
    Time,
    change::{Change, Next},
    claim::Claim,
    gate::{Gate, Hold, Locking},
    lane::{Lane, Position, Urgency},
    withdrawal::Withdrawal,
};

#[derive(Clone)]
pub struct Store {
    pub pool: Pool,
    /// What this process has committed lately. All its stores share it.
    pub journal: Arc<Journal>,
}

impl Store {
    pub fn new(pool: Pool, journal: Arc<Journal>) -> Self {
        Self { pool, journal }
    }

    /// For work that must not wait for this store's connections.
    pub fn with_own_pool(&self, connections: usize) -> Result<Self> {
        Ok(Self::new(self.pool.another(connections)?, self.journal.clone()))
    }

    /// The database's time. It is asked only if this process has no estimate.
    pub async fn now(&self) -> Result<Time> {
        match self.journal.database_time(Instant::now()) {
            Some(now) => Ok(now),
            None => self.connection().await?.one(query_as("SELECT clock_timestamp()")).await.map(|(now,)| now),
        }
    }

    async fn connection(&self) -> Result<Connection> {
        self.pool.connection().await
    }
}

/// One field of every item, as an array parameter.
fn column<T, U>(items: impl IntoIterator<Item = T>, field: impl FnMut(T) -> U) -> Vec<U> {
    items.into_iter().map(field).collect()
}

/// [`column`] for a field that few items have. It ends at the last of those, since `unnest` pads it with nulls.
fn sparse_column<T, U>(items: impl IntoIterator<Item = T>, field: impl FnMut(T) -> Option<U>) -> Vec<Option<U>> {
    let mut values = column(items, field);
    values.truncate(values.iter().rposition(Option::is_some).map_or(0, |last| last + 1));
    values
}

//! What can be done with the outbox. It knows neither HTTP nor the terminal: `api` and `cli` are fronts on it.

mod account_faults;
pub mod act;
mod activity;
pub mod admin;
pub mod batches;
pub mod bulk;
pub mod check;
pub mod csv;
pub mod diagnose;
pub mod erase;
mod events;
pub mod find;
mod gauges;
pub mod import;
pub mod keys;
mod moves;
pub mod opt_outs;
pub mod posts;
mod replies;
mod results;
pub mod send_now;
mod sessions;
pub mod setup;
mod shared_lookup;
pub mod simulated;
pub mod sought;
pub mod submit;
mod tags;
pub mod usage;

use std::sync::Arc;

pub use crate::engine::InUse;
use crate::store::Store;
pub use crate::store::{
    Action, Error as DatabaseError, Filter, NewMessage, OptOutFilter, Progress, SessionRecord, Share, Time,
};

/// The fronts' one way to the database. Each file here gives it the methods of one subject.
#[derive(Clone)]
pub struct Outbox {
    store: Store,
    caches: Arc<Caches>,
}

/// What spares the database those who ask again and again.
#[derive(Default)]
struct Caches {
    activity: activity::ActivityCounts,
    backlogs: sessions::Backlogs,
    events: events::Positions,
}

impl Outbox {
    /// For one party's work: a third of the connections to the database.
    pub fn new_share(&self) -> Share {
        Share::new(self.store.pool.most_connections().div_ceil(3))
    }
}

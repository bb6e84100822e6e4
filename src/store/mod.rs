//! All SQL.
//!
//! Locks are taken in one order: a new message's key, then gates by session id, then pools of recipients,
//! then the rows of those sessions, then the organizations' event locks.
//!
//! On the path of every send, arrays are unnested in a select list, where PostgreSQL does not copy each one first.
//!
//! A join to a large table is written `id = ANY (ARRAY[wanted])`. With a plain `=`, a plan made while the table was
//! empty may read its whole index.

mod batches;
mod bodies;
mod bulk;
mod chores;
mod claim;
mod connection;
mod control;
mod erasure;
mod events;
mod filter;
mod gates;
mod identities;
mod keys;
mod leases;
mod lines;
mod listener;
mod messages;
mod new_messages;
mod notices;
mod opt_outs;
mod poll;
mod pools;
mod pushes;
mod queue;
mod receipts;
mod refusals;
mod repairs;
mod retention;
mod rewind;
mod schema;
mod sessions;
mod settle;
mod share;
mod sync_sends;
mod templates;
mod tickets;
mod topics;
mod transaction;
mod waiting;

pub use batches::{Allowance, BatchChores, BatchName, BatchRecord, BatchState, ExportRow, Standing};
pub use chores::{Chores, ResendRule};
pub use claim::{Blame, BlameStage, Claim, ClaimRequest, Finding, FirstLease, FoundRow, LeaseTerms, Record, Source};
pub use connection::{DatabaseUrl, Error, Result, Route, Store};
pub use control::Action;
pub use erasure::Erasure;
pub use events::{Event, EventId, EventPage};
pub use filter::Filter;
pub use gates::{Evidence, Gate, Hold, Locking, Restrictions};
pub use identities::SessionIdentity;
pub use keys::{Capability, Key};
pub use leases::LostLease;
pub use lines::RowAddress;
pub use listener::Notification;
pub use messages::{MessagePage, MessageRecord, Progress};
pub use new_messages::{Known, NewMessage};
pub use opt_outs::{OptOut, OptOutFilter, OptOutReason, Wish};
pub use poll::Poll;
pub use pools::{RecipientPool, SpentPool, Urgency, WaitRules};
pub use pushes::stored_subscription_id;
pub use queue::{LANES, LaneEntry, Position};
pub use receipts::{DeliveryUpdate, EarlyReceipt, Subject, Subjects};
pub use repairs::ParkedLine;
pub use retention::SWEEP_BATCH;
pub use rewind::{Era, WriteBack};
pub use schema::{SchemaState, migration_script};
pub use sessions::{
    Activity, EntryChange, EntryKind, Registrar, Registration, SessionRecord, SessionReport, SessionState, StoredEntry,
    Tally,
};
pub use settle::{Change, FreedLine, Next};
pub use share::Share;
pub use sync_sends::AtTheGate;
pub use templates::{Catalog, CatalogRead, CatalogState, TemplateRecord};
pub use topics::{BatchWait, ProbeState};
pub use transaction::Transaction;
pub use waiting::{Chore, WaitingRun};

pub type Time = chrono::DateTime<chrono::Utc>;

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

//! Every decision, and no I/O. Time comes in as an argument.

pub mod admission;
pub mod backoff;
pub mod brake;
pub mod budget;
pub mod cap;
pub mod change;
pub mod claim;
pub mod consequences;
pub mod fallback;
pub mod gate;
pub mod hold;
pub mod hours;
pub mod lane;
pub mod liveness;
#[cfg(test)]
mod model;
pub mod outlook;
pub mod pace;
pub mod policy;
pub mod quota;
pub mod reach;
pub mod receipts;
pub mod retention;
pub mod rewind;
pub mod scan;
pub mod schedule;
pub mod scope;
pub mod templates;
pub mod usage;
pub mod waiting;
pub mod withdrawal;

/// By the database's clock.
pub type Time = chrono::DateTime<chrono::Utc>;

/// The simulation and the model go further with `WA_OUTBOX_LONG_RUN=1`.
#[cfg(test)]
fn is_long_run() -> bool {
    std::env::var_os("WA_OUTBOX_LONG_RUN").is_some()
}

//! Batches: their counts, their control, and what an import asks.
//!
//! Locks are taken in this order: the lock for folding, a batch's row, its topics.

mod cancel;
mod control;
mod import;
mod list_rows;
mod reports;
mod start;
mod tallies;

pub use cancel::{CancelPass, Retried};
pub use import::{Allowance, Lately, RowFate, Standing};
pub use list_rows::{Skip, SkippedRow};
pub use reports::ExportRow;

#[derive(Debug, Clone, Default, PartialEq, Eq, sqlx::FromRow)]
pub struct BatchName {
    pub organization: String,
    pub name: String,
}

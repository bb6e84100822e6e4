//! Customers' replies, and the names that one person goes by.

pub(super) mod intake;
pub(super) mod lookup;
mod names;
mod removal;

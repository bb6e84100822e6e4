//! Sessions, API keys and webhooks.

mod account_faults;
pub(super) mod deleted;
pub(super) mod entries;
mod health;
pub(super) mod identities;
pub(super) mod keys;
pub(super) mod outlook;
pub(super) mod reports;
pub(super) mod sessions;
pub(super) mod waits;

//! Send a WhatsApp message when your transaction commits: never twice, and never silently lost.
//!
//! # Send a reminder, and take it back
//!
//! The message is a row in your own PostgreSQL, so it commits or rolls back with your data.
//!
//! ```no_run
//! use chrono::{DateTime, TimeDelta, Utc};
//! use wa_outbox::body::{Body, Template};
//! use wa_outbox::{By, Message};
//!
//! async fn book(pool: &sqlx::PgPool, id: i64, phone: &str, starts: DateTime<Utc>) -> wa_outbox::Result<()> {
//!     // A number that cannot be international is an error here, before anything is written.
//!     let body = Body::new(phone, Template::new("reminder", "en_US").param(starts.format("%A, %H:%M")))?;
//!     let reminder = Message::typed("main", body).tag(format!("visit-{id}")).send_at(starts - TimeDelta::days(1));
//!
//!     let mut transaction = pool.begin().await?;
//!     sqlx::query("INSERT INTO visits VALUES ($1, $2)").bind(id).bind(starts).execute(&mut *transaction).await?;
//!     wa_outbox::enqueue(&mut *transaction, &reminder).await?;
//!     Ok(transaction.commit().await?)
//! }
//!
//! async fn call_off(pool: &sqlx::PgPool, id: i64) -> wa_outbox::Result<()> {
//!     let mut transaction = pool.begin().await?;
//!     sqlx::query("DELETE FROM visits WHERE id = $1").bind(id).execute(&mut *transaction).await?;
//!     wa_outbox::cancel(&mut *transaction, "main", By::Tag(&format!("visit-{id}"))).await?;
//!     Ok(transaction.commit().await?)
//! }
//! ```
//!
//! `main` is a session: one number at one provider, named in the server's configuration. `wa-outbox serve` makes the
//! calls, or `Workers` does inside your own process.
//!
//! | I want to | see |
//! | --- | --- |
//! | write a text, a template, buttons or a file | [`body`] |
//! | schedule it, replace an earlier one, or fall back to SMS | [`Message`], [`Fallback`] |
//! | queue one, or many with one statement | [`enqueue()`], [`enqueue_many`] |
//! | take it back | [`cancel`] |
//! | look up what became of it | [`status`], [`find`] |
//! | be told of results and replies | [`events`] |
//! | test what my app queues | [`testing`] |
//!
//! # Features
//!
//! With `default-features = false` the crate is the client alone, and the app's own dependency on sqlx chooses the
//! runtime and TLS. The feature `server` adds `Workers` and the binary. `download-postgres` lets `wa-outbox dev` fetch
//! PostgreSQL.

#[cfg(feature = "server")]
mod api;
#[cfg(feature = "server")]
mod chores;
#[cfg(feature = "server")]
mod cli;
#[warn(missing_docs)]
mod client;
#[cfg(feature = "server")]
mod config;
#[cfg(feature = "server")]
mod console;
#[cfg(feature = "server")]
mod db;
#[cfg(feature = "server")]
#[doc(hidden)]
pub mod dev;
#[cfg(feature = "server")]
#[warn(missing_docs)]
mod embedded;
#[cfg(feature = "server")]
mod engine;
mod enqueue;
#[cfg_attr(not(feature = "server"), allow(dead_code, unused_imports, reason = "the client uses only the checks"))]
mod input;
#[cfg_attr(not(feature = "server"), allow(dead_code, unused_imports, reason = "the client uses only the checks"))]
mod message;
#[cfg(feature = "server")]
mod outbox;
#[cfg(feature = "server")]
mod provider;
#[cfg(feature = "server")]
mod rules;
#[cfg(feature = "server")]
mod service;
#[cfg(feature = "server")]
mod session;
#[cfg(feature = "server")]
mod store;
#[cfg(feature = "server")]
mod telemetry;
#[cfg(feature = "server")]
mod view;

#[cfg(feature = "server")]
#[doc(hidden)]
pub use cli::run;
pub use client::{
    By, Cancellation, Delivery, Enqueued, Error, Fallback, Invalid, Message, Progress, Result, Status, body, cancel,
    enqueue, enqueue_many, events, find, status, testing,
};
#[cfg(feature = "server")]
pub use embedded::{RunningWorkers, Workers, WorkersError};
pub use enqueue::{Priority, Purpose};

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

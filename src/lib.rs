//! Durable WhatsApp sends through a PostgreSQL outbox.

#[cfg(feature = "server")]
mod message;
#[cfg(feature = "server")]
mod provider;
#[cfg(feature = "server")]
mod settings;
#[cfg(feature = "server")]
mod text;

/// Property tests try the same cases on every run.
#[cfg(all(test, feature = "server"))]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

#[cfg(feature = "server")]
pub mod dev;

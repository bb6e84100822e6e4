//! Metrics and logs.

pub mod logging;
mod metrics;

pub use self::metrics::*;

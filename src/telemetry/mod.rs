//! Metrics and logs.

mod bounds;
pub mod logging;
mod metrics;

pub use self::{bounds::*, metrics::*};

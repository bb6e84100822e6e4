//! Metrics and logs.

mod bounds;
mod faults;
pub mod logging;
mod metrics;

pub use self::{bounds::*, metrics::*};
pub use faults::{count_fault, count_repairs};

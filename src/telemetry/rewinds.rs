//! The count of the database's lost commits.

use metrics::{Counter, counter, describe_counter};

/// Registered at zero, so that an alert on `increase()` sees the first one too.
pub fn rewinds() -> Counter {
    describe_counter!("wa_outbox_rewinds_total", "Times that this process found that the database had lost commits.");
    counter!("wa_outbox_rewinds_total")
}

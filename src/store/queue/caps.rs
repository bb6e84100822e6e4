//! The count for `marketing_cap`. It is taken from the messages themselves, so a session without a cap pays nothing.

use sqlx::{query, query_as};
use uuid::Uuid;

use crate::{
    rules::cap::SoFar,
    store::{Result, Time, Transaction},
};

impl Transaction {
    /// An organization's sessions count one at a time. All must be locked at once, after the gates.
    pub async fn lock_caps(&mut self, mut organizations: Vec<&str>) -> Result<()> {
        if organizations.is_empty() {
            return Ok(());
        }
        organizations.sort_unstable();
        let statement = query(
            "SELECT pg_advisory_xact_lock(hashtextextended('wa_outbox.caps ' || name, 0)) FROM unnest($1::text[]) AS name",
        );
        self.connection.run(statement.bind(organizations)).await.map(drop)
    }

    /// For the marketing messages among those that were claimed with this fence.
    pub async fn marketing_so_far(&mut self, ids: &[Uuid], fence: i64, since: Time) -> Result<Vec<SoFar>> {
        let statement = query_as(include_str!("marketing_so_far.sql")).bind(ids).bind(fence);
        self.connection.all(statement.bind(&self.admitted).bind(since)).await
    }

    pub fn note_admitted(&mut self, ids: &[Uuid]) {
        self.admitted.extend(ids);
    }
}

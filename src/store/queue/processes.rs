//! Which processes are alive.

use sqlx::query_as;

use crate::{
    rules::liveness::SILENCE,
    store::{Result, Store, column},
};

impl Store {
    /// Returns the processes that seem dead.
    pub async fn note_alive(&self, process: i64, works_the_queue: bool) -> Result<Vec<i64>> {
        let statement = query_as("SELECT wa_outbox.note_alive($1, $2, $3)").bind(process).bind(works_the_queue);
        self.connection().await?.one(statement.bind(SILENCE)).await.map(|(dead,)| dead)
    }

    /// The sessions in which these processes have calls under way. Those that have none are forgotten.
    pub async fn sessions_of_dead(&self, processes: &[i64]) -> Result<Vec<i32>> {
        if processes.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(
            "WITH left_behind AS MATERIALIZED (
                SELECT DISTINCT session_id, process FROM wa_outbox.leases WHERE process = ANY ($1)
            ), forgotten AS (
                DELETE FROM wa_outbox.processes
                WHERE id = ANY ($1) AND id NOT IN (SELECT process FROM left_behind) AND now() - seen_at NOT BETWEEN -$2::interval AND $2
            )
            SELECT DISTINCT session_id FROM left_behind",
        );
        Ok(column(self.all(statement.bind(processes).bind(SILENCE)).await?, |(session_id,)| session_id))
    }
}

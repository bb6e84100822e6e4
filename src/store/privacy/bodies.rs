//! `keep_bodies`: dropping the bodies of messages that have ended.

use std::time::Duration;

use sqlx::{query, query_as};

use crate::store::{Registrar, Result, Store, column};

/// Events a step.
const STEP: i64 = 500;

/// The work for those of an organization's sessions that have the same `keep_bodies`.
#[derive(sqlx::FromRow)]
pub struct BodySweep {
    pub organization: String,
    seconds: f64,
}

impl Registrar {
    pub async fn save_body_rules(&mut self, rules: &[(i32, Option<Duration>)]) -> Result<()> {
        let statement = query(include_str!("save_body_rules.sql"))
            .bind(column(rules, |(session_id, _)| *session_id))
            .bind(column(rules, |(_, keep)| keep.map(|keep| keep.as_secs_f64())));
        self.connection.run(statement).await.map(drop)
    }
}

impl Store {
    /// Those whose next event is old enough.
    pub async fn due_body_sweeps(&self) -> Result<Vec<BodySweep>> {
        let statement = query_as(
            "SELECT organization, extract(epoch FROM keep)::float8 AS seconds FROM wa_outbox.body_sweeps s
            WHERE (SELECT at FROM wa_outbox.events e WHERE e.organization = s.organization AND seq > last_seq
                    ORDER BY seq LIMIT 1) <= now() - keep
                AND (SELECT true FROM wa_outbox.body_rules r
                    WHERE r.organization = s.organization AND r.keep = s.keep LIMIT 1)",
        );
        self.all(statement).await
    }

    /// One step. Returns how many bodies it dropped, and whether another step may find more.
    pub async fn drop_bodies(&self, sweep: &BodySweep) -> Result<(u64, bool)> {
        let statement = query_as(include_str!("drop_bodies.sql")).bind(&sweep.organization).bind(sweep.seconds);
        let step: Option<(i64, bool)> = self.all(statement.bind(STEP)).await?.pop();
        Ok(step.map_or((0, false), |(dropped, got_further)| (dropped.unsigned_abs(), got_further)))
    }
}

//! Leases that have run out, or whose process has died.

use sqlx::{query, query_as};

use super::refused::carefully_if_need_be;
use crate::{
    config::Worker,
    rules::{liveness::SILENCE, policy::LostLease},
    store::{Change, Locking, Result, Store, column},
};

/// Leases a transaction, so that a gate is never held for long.
const BATCH: i64 = 32;

impl Store {
    /// Returns the changes that applied.
    pub async fn settle_lost_leases(
        &self,
        session_id: i32,
        dead: &[i64],
        settings: &Worker,
    ) -> Result<Vec<(LostLease, Change)>> {
        carefully_if_need_be(|is_careful| self.settle_some_leases(session_id, dead, settings, is_careful)).await
    }

    async fn settle_some_leases(
        &self,
        session_id: i32,
        dead: &[i64],
        settings: &Worker,
        is_careful: bool,
    ) -> Result<Vec<(LostLease, Change)>> {
        let (mut transaction, _, now) = self.begin_at_gates(vec![session_id], Locking::Wait).await?;
        if !dead.is_empty() {
            // One may have spoken up since it was found silent.
            let statement = query(
                "UPDATE wa_outbox.leases SET until = $2 WHERE session_id = $1 AND until > $2 AND process = ANY (ARRAY(
                    SELECT id FROM wa_outbox.processes WHERE id = ANY ($3) AND $2 - seen_at NOT BETWEEN -$4::interval AND $4))",
            );
            transaction.connection.run(statement.bind(session_id).bind(now).bind(dead).bind(SILENCE)).await?;
        }
        let statement = query_as(include_str!("lost_leases.sql")).bind(session_id).bind(now).bind(BATCH);
        let mut lost: Vec<LostLease> = transaction.connection.all(statement).await?;
        let mut changes = column(&lost, |lost| lost.change(settings, now));
        if is_careful {
            let refused = transaction.drop_refused(&mut changes).await?;
            lost.retain(|lost| !refused.contains(&lost.claim.message_id));
        }
        let applied = transaction.settle_and_announce(&changes, now).await?;
        let statement = query_as(include_str!("end_empty_leases.sql")).bind(session_id).bind(now).bind(BATCH);
        let lines: Vec<(i64,)> = transaction.connection.all(statement).await?;
        transaction.freed_lines.extend(lines.into_iter().map(|(line,)| line));
        transaction.commit().await?;
        let settled = lost.into_iter().zip(changes).zip(applied).filter(|(_, applied)| *applied);
        Ok(settled.map(|(settled, _)| settled).collect())
    }
}

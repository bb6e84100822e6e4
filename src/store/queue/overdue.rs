//! Finding what only time brings about. Whatever is found is checked again under its gate.

use std::time::Duration;

use sqlx::{FromRow, query, query_as};
use uuid::Uuid;

use crate::store::{Result, Store, column};

/// Rows a transaction, so that a gate is never held for long.
const BATCH: i64 = 500;

#[derive(Default)]
pub struct Overdue {
    pub sessions_with_lost_leases: Vec<i32>,
    /// Held sessions whose probe's 200 has stood for `receipt_wait`.
    pub sessions_to_resume: Vec<i32>,
    /// Each as its session and id.
    pub expired: Vec<(i32, Uuid)>,
    pub has_files_to_drop: bool,
}

#[derive(Clone, Copy, sqlx::Type)]
#[sqlx(type_name = "text", rename_all = "snake_case")]
enum Kind {
    LostLease,
    Expired,
    ProbeHasStood,
    KeptFile,
}

/// A session's `resend_unknown_after`, and the last of its events that has been dealt with.
pub struct ResendRule {
    pub session_id: i32,
    pub wait: Duration,
    pub after: i64,
}

/// An event that made a message `unknown`.
#[derive(FromRow)]
pub struct UnknownEvent {
    pub session_id: i32,
    pub seq: i64,
    pub message_id: Uuid,
    pub has_waited: bool,
    /// The message is still `unknown`, and is to be resent.
    pub is_wanted: bool,
}

impl Store {
    pub async fn overdue(&self) -> Result<Overdue> {
        let rows: Vec<(Kind, i32, Option<Uuid>)> = self.all(query_as(include_str!("overdue.sql")).bind(BATCH)).await?;
        let mut found = Overdue::default();
        for (kind, session_id, message_id) in rows {
            match kind {
                Kind::LostLease => found.sessions_with_lost_leases.push(session_id),
                Kind::Expired => found.expired.extend(message_id.map(|id| (session_id, id))),
                Kind::ProbeHasStood => found.sessions_to_resume.push(session_id),
                Kind::KeptFile => found.has_files_to_drop = true,
            }
        }
        Ok(found)
    }

    /// Each session's events are in order.
    pub async fn unknowns_to_resend(&self, rules: &[ResendRule]) -> Result<Vec<UnknownEvent>> {
        if rules.is_empty() {
            return Ok(Vec::new());
        }
        let statement = query_as(include_str!("unknowns_to_resend.sql"))
            .bind(column(rules, |rule| rule.session_id))
            .bind(column(rules, |rule| rule.wait.as_secs_f64()))
            .bind(column(rules, |rule| rule.after))
            .bind(BATCH);
        self.all(statement).await
    }

    /// Returns how many messages it is done with.
    pub async fn drop_kept_files(&self) -> Result<usize> {
        let done = self.run(query(include_str!("drop_kept_files.sql"))).await?;
        Ok(done as usize)
    }
}

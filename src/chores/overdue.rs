//! What only time brings about: lost leases, expiry, the end of a hold, and kept files.

use std::sync::Arc;

use tokio::sync::watch;
use uuid::Uuid;

use super::{Chore, Left, Pace, Parts};
use crate::{
    engine::{
        Context,
        report::{log_change, log_gate, note_expired},
    },
    message::Status,
    rules::hold::Keeper,
    store::{Error, Locking, Result},
    telemetry::SendOutcome,
};

pub struct Overdue {
    context: Arc<Context>,
    database_was_away: bool,
    /// As the last heartbeat that found any has named them.
    found_dead: watch::Receiver<Vec<i64>>,
}

impl Chore for Overdue {
    const NAME: &str = "overdue";

    fn pace(&self) -> Pace {
        Pace::DEADLINES
    }

    /// Each session has its own transactions, so that one that is stuck holds no other's gate.
    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        let store = &self.context.store;
        let found = store.overdue().await;
        let was_away = std::mem::replace(&mut self.database_was_away, matches!(found, Err(Error::Unavailable(_))));
        let (mut found, mut changed) = (found?, 0);
        // Processes that held results through an outage get a moment to write them before leases are judged.
        if was_away {
            return Ok(Left::Nothing);
        }
        let dead = Some(self.found_dead.borrow_and_update()).filter(|dead| dead.has_changed()).map(|dead| dead.clone());
        let dead = dead.unwrap_or_default();
        found.sessions_with_lost_leases.extend(parts.of("dead processes", store.sessions_of_dead(&dead).await));
        for session_id in found.sessions_with_lost_leases {
            changed += parts.of_session(session_id, self.settle_lost_leases(session_id, &dead).await);
        }
        found.expired.sort_unstable();
        for messages in found.expired.chunk_by(|one, other| one.0 == other.0) {
            changed += parts.of_session(messages[0].0, self.expire(messages[0].0, messages).await);
        }
        for session_id in found.sessions_to_resume {
            parts.of_session(session_id, self.resume(session_id).await);
        }
        if found.has_files_to_drop {
            changed += parts.of("kept files", store.drop_kept_files().await);
        }
        Ok(Left::more_if(changed > 0))
    }

    async fn woken(&mut self) {
        match self.found_dead.changed().await {
            Ok(()) => self.found_dead.mark_changed(),
            Err(_) => std::future::pending().await,
        }
    }
}

impl Overdue {
    pub fn new(context: Arc<Context>, found_dead: watch::Receiver<Vec<i64>>) -> Self {
        Self { context, database_was_away: false, found_dead }
    }

    async fn expire(&self, session_id: i32, messages: &[(i32, Uuid)]) -> Result<usize> {
        let expired = self.context.store.expire(messages).await?;
        note_expired(self.context.sessions.borrow().by_id(session_id).map_or("", |session| &session.name), &expired);
        Ok(expired.len())
    }

    async fn settle_lost_leases(&self, session_id: i32, dead: &[i64]) -> Result<usize> {
        let lost = self.context.store.settle_lost_leases(session_id, dead, &self.context.settings).await?;
        for (lease, change) in &lost {
            let is_unknown = change.next.status() == Status::Unknown;
            let outcome = if is_unknown { SendOutcome::Unknown } else { SendOutcome::Retry };
            outcome.counter(&lease.session, &lease.provider).increment(1);
            log_change(&lease.session, change, None);
        }
        Ok(lost.len())
    }

    /// Ends a hold whose probe has stood, even if the session has nothing more to send.
    async fn resume(&self, session_id: i32) -> Result<()> {
        let (mut transaction, gates, now) = self.context.store.begin_at_gates(vec![session_id], Locking::Wait).await?;
        let Some(before) = gates.first() else { return transaction.rollback().await };
        let mut gate = before.clone();
        Keeper { gate: &mut gate, settings: &self.context.settings, now }.note_time();
        transaction.save_gates(&[&gate]).await?;
        transaction.commit().await?;
        if let Some(session) = self.context.sessions.borrow().by_id(session_id) {
            log_gate(&session.name, before, &gate, now);
        }
        Ok(())
    }
}

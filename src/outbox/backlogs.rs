//! The sessions' reports for those who ask again and again. A large backlog is counted now and then; in between, the
//! count follows the session's new messages and events.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

use crate::{
    store::{self, SessionReport, Store, Tally},
    telemetry::MANY_SESSIONS,
};

/// A smaller backlog is counted every time.
const LARGE: i64 = 10_000;
/// A count is trusted this long for each of its rows. Only the next one finds rows that an app has deleted, or that
/// it committed after newer ones.
const TRUST_FOR_A_ROW: Duration = Duration::from_micros(50);
const LONGEST_TRUST: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Backlogs(Mutex<HashMap<i32, Trusted>>);

struct Trusted {
    organization: String,
    tally: Tally,
    until: Instant,
}

impl Backlogs {
    pub async fn reports(&self, store: &Store, organization: Option<&str>) -> store::Result<Vec<SessionReport>> {
        self.read(store, organization, None).await
    }

    /// Of all sessions or, where there are many, of those that are stopped or have open messages.
    pub async fn reports_for_metrics(&self, store: &Store) -> store::Result<Vec<SessionReport>> {
        let names = store.sessions_with_news(MANY_SESSIONS).await?;
        let names: Option<Vec<_>> = names.as_ref().map(|names| names.iter().map(String::as_str).collect());
        self.read(store, None, names.as_deref()).await
    }

    async fn read(
        &self,
        store: &Store,
        organization: Option<&str>,
        names: Option<&[&str]>,
    ) -> store::Result<Vec<SessionReport>> {
        let began = Instant::now();
        let tallies: Vec<_> = {
            let mut known = self.known();
            known.retain(|_, trusted| trusted.until > began);
            let wanted = known.values().filter(|trusted| organization.is_none_or(|name| name == trusted.organization));
            wanted.map(|trusted| trusted.tally).collect()
        };
        let reports = store.reports_since(organization, names, &tallies).await?;
        let mut known = self.known();
        for report in &reports {
            let tally = report.tally;
            if report.backlog < LARGE {
                known.remove(&tally.session_id);
            } else if tally.was_counted {
                let trust = TRUST_FOR_A_ROW.mul_f64(report.backlog as f64).min(LONGEST_TRUST);
                let organization = report.organization.clone();
                known.insert(tally.session_id, Trusted { organization, tally, until: began + trust });
            } else if let Some(trusted) = known.get_mut(&tally.session_id).filter(|old| tallies.contains(&old.tally)) {
                trusted.tally = tally;
            }
        }
        Ok(reports)
    }

    fn known(&self) -> MutexGuard<'_, HashMap<i32, Trusted>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

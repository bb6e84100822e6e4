//! Sessions as their organization sees them: how they are doing, their templates, pause and resume.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

use super::Outbox;
use crate::{
    store::{self, SessionRecord},
    telemetry::{self, MANY_SESSIONS},
    view::{SessionReport, Tally, TemplateList},
};

/// A smaller backlog is counted every time.
const LARGE: i64 = 10_000;
/// A count is trusted this long for each of its rows. Only the next one finds rows that an app has deleted, or that
/// it committed after newer ones.
const TRUST_FOR_A_ROW: Duration = Duration::from_micros(50);
/// Gauges may lag by ten seconds, and a reading of them is itself kept for up to five.
const LONGEST_TRUST: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Backlogs(Mutex<HashMap<i32, Trusted>>);

struct Trusted {
    organization: String,
    tally: Tally,
    until: Instant,
}

impl Outbox {
    /// All that are registered, by any process.
    pub async fn sessions(&self) -> store::Result<Vec<SessionRecord>> {
        self.store.sessions().await
    }

    /// Also of one that is deleted or taken out of the file, so that its messages can still be looked after.
    pub async fn session_id(&self, organization: &str, name: &str) -> store::Result<Option<i32>> {
        if name.contains('\0') {
            return Ok(None);
        }
        match self.store.session(name).await?.filter(|session| session.organization == organization) {
            Some(session) => Ok(Some(session.id)),
            None => self.store.deleted_session(organization, name).await,
        }
    }

    /// An organization whose sessions are all deleted still has its messages.
    pub async fn has_deleted_sessions(&self, organization: &str) -> store::Result<bool> {
        self.store.has_deleted_sessions(organization).await
    }

    pub async fn set_paused(&self, session_id: i32, paused: bool) -> store::Result<()> {
        self.store.set_paused(session_id, paused).await
    }

    pub async fn templates(&self, session_id: i32) -> store::Result<TemplateList> {
        // The state first: a read that ends in between must not be reported with the list from before it.
        let catalog = self.store.catalog_state(session_id).await?;
        Ok(TemplateList { data: self.store.templates(session_id).await?, catalog })
    }

    /// With its backlog counted anew.
    pub async fn report(&self, session: &str) -> store::Result<Option<SessionReport>> {
        Ok(self.store.reports(None, Some(&[session]), &[]).await?.pop())
    }

    /// In Prometheus's format: of all sessions or, where there are many, of those that are stopped or have open messages.
    pub async fn gauges(&self, is_sent_from_here: impl Fn(&str) -> bool) -> store::Result<String> {
        let names = self.store.sessions_with_news(MANY_SESSIONS).await?;
        let names: Option<Vec<_>> = names.as_ref().map(|names| names.iter().map(String::as_str).collect());
        let reports = self.reports(None, names.as_deref()).await?;
        if let Ok((on_request, by_the_brake)) = self.store.paused_batches().await {
            telemetry::set_paused_batches(on_request, by_the_brake);
        }
        Ok(super::gauges::session_gauges(&reports, is_sent_from_here))
    }

    /// A large backlog is counted now and then. In between, its count follows the session's new messages and events.
    pub async fn reports(
        &self,
        organization: Option<&str>,
        names: Option<&[&str]>,
    ) -> store::Result<Vec<SessionReport>> {
        let known = || self.caches.backlogs.0.lock().unwrap_or_else(PoisonError::into_inner);
        let began = Instant::now();
        let tallies: Vec<_> = {
            let mut known = known();
            known.retain(|_, trusted| trusted.until > began);
            let wanted = known.values().filter(|trusted| organization.is_none_or(|name| name == trusted.organization));
            wanted.map(|trusted| trusted.tally).collect()
        };
        let reports = self.store.reports(organization, names, &tallies).await?;
        let mut known = known();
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
}

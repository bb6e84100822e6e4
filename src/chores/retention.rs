//! Deletes finished messages, their keys and their events once they are past `retention`.
//!
//! A sweep goes on where the last one ended, so it costs only what has become old since. It walks the messages, and
//! then the events: those lead to the messages that finished long after they were created, and to those that an app
//! has deleted. What had to stay is met again when the walks start over.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    time::Duration,
};

use tokio::time::Instant;
use tracing::{info, warn};
use uuid::Uuid;

use super::{Chore, Left, Pace, Parts};
use crate::{
    rules::retention,
    store::{Deletion, Result, SWEEP_BATCH, Store},
    telemetry,
    view::EventId,
};

pub struct Retention {
    store: Store,
    keep: Duration,
    round: Round,
    round_began: Instant,
    is_sweeping: bool,
    /// Those whose events this sweep has still to walk. They take turns.
    organizations: VecDeque<String>,
    /// Messages since this was last logged.
    deleted: u64,
    refusals_logged: u32,
    batch_logged: Option<String>,
}

/// The sweeps from one start of the walks to the next.
#[derive(Default)]
struct Round {
    last_message: Uuid,
    last_events: HashMap<String, EventId>,
    /// Rows that were looked at and stay.
    passed_over: u32,
    /// Messages that the database would not delete, and why not the last of them.
    refused: u32,
    cause: Option<String>,
    /// Messages that stay since their batches have not finished, and the batch of the oldest.
    kept_by_batches: u32,
    batch: Option<String>,
}

impl Chore for Retention {
    const NAME: &str = "retention";

    fn pace(&self) -> Pace {
        retention::pace(self.keep)
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        if !self.is_sweeping && retention::starts_over(self.round_began.elapsed(), self.round.passed_over) {
            (self.round, self.round_began) = (Round::default(), Instant::now());
        }
        self.is_sweeping = true;
        if self.organizations.is_empty() {
            if parts.of("messages", self.walk_messages().await)
                || parts.of("replies", self.store.sweep_replies(self.keep).await)
                || parts.of("notices", self.store.sweep_notices(self.keep).await)
                || parts.of("ended daily limits", self.store.forget_ended_quotas().await)
                || parts.of("replaced tags", self.store.forget_replaced_tags().await)
                || parts.of("notes of deletions", self.store.forget_deletions().await)
            {
                return Ok(Left::More);
            }
            let found = self.store.organizations_with_old_events(self.keep, &self.round.last_events).await;
            self.organizations = parts.of("events", found).into();
        }
        if let Some(organization) = self.organizations.pop_front()
            && parts.of(&organization, self.walk_events(&organization).await)
        {
            self.organizations.push_back(organization);
        }
        self.is_sweeping = !self.organizations.is_empty();
        if !self.is_sweeping {
            self.report();
        }
        Ok(Left::more_if(self.is_sweeping))
    }
}

impl Retention {
    pub fn new(store: Store, keep: Duration) -> Self {
        let (round, round_began, organizations) = (Round::default(), Instant::now(), VecDeque::new());
        Self {
            store,
            keep,
            round,
            round_began,
            is_sweeping: false,
            organizations,
            deleted: 0,
            refusals_logged: 0,
            batch_logged: None,
        }
    }

    /// One slice. Says whether there may be more.
    async fn walk_messages(&mut self) -> Result<bool> {
        let old = self.store.old_messages(self.keep, self.round.last_message).await?;
        let due: Vec<_> = old.iter().map(|message| message.is_due.then_some(message.id)).collect();
        let (done, deletion) = self.delete(&due).await?;
        self.round.refused += deletion.refused;
        for batch in old[..done].iter().filter_map(|message| message.kept_by_batch.as_ref()) {
            self.round.kept_by_batches += 1;
            self.round.batch.get_or_insert_with(|| batch.clone());
        }
        self.round.last_message = old[..done].last().map_or(self.round.last_message, |last| last.id);
        Ok(done < old.len() || done == SWEEP_BATCH as usize)
    }

    /// The same. Its refusals are not counted, since the other walk meets the same messages.
    async fn walk_events(&mut self, organization: &str) -> Result<bool> {
        let after = self.round.last_events.get(organization).copied().unwrap_or_default();
        let old = self.store.old_events(self.keep, organization, after).await?;
        let orphans: Vec<_> = old.iter().filter(|event| event.is_orphan).map(|event| event.seq).collect();
        if !orphans.is_empty() {
            self.store.delete_events(organization, &orphans).await?;
        }
        let mut seen = HashSet::new();
        let due: Vec<_> = old.iter().map(|event| event.due_message.filter(|id| seen.insert(*id))).collect();
        let (done, _) = self.delete(&due).await?;
        self.round.passed_over = self.round.passed_over.saturating_sub(orphans.len() as u32);
        self.round.last_events.insert(organization.to_owned(), old[..done].last().map_or(after, |last| last.seq));
        Ok(done < old.len() || done == SWEEP_BATCH as usize)
    }

    /// Each row has the message to delete, if any. Returns how many of the rows there was time for.
    async fn delete(&mut self, rows: &[Option<Uuid>]) -> Result<(usize, Deletion)> {
        let due: Vec<_> = rows.iter().flatten().copied().collect();
        let mut deletion = self.store.delete_finished(self.keep, &due).await?;
        let done = rows.iter().enumerate().filter(|(_, id)| id.is_some()).nth(deletion.looked_at);
        let done = done.map_or(rows.len(), |(place, _)| place);
        self.deleted += u64::from(deletion.deleted);
        self.round.passed_over = self.round.passed_over.saturating_add(done as u32 - deletion.deleted);
        self.round.cause = deletion.cause.take().or(self.round.cause.take());
        Ok((done, deletion))
    }

    fn report(&mut self) {
        if self.deleted > 0 {
            info!(messages = std::mem::take(&mut self.deleted), "deleted finished messages that were past retention");
        }
        let (messages, batch) = (self.round.kept_by_batches, &self.round.batch);
        telemetry::set_kept_by_batches(messages);
        if std::mem::replace(&mut self.batch_logged, batch.clone()) != *batch && batch.is_some() {
            warn!(messages, batch, "a batch that has not finished keeps its messages past retention");
        }
        let (messages, cause) = (self.round.refused, &self.round.cause);
        telemetry::set_kept_past_retention(messages);
        if std::mem::replace(&mut self.refusals_logged, messages) < messages {
            warn!(
                messages,
                cause, "a foreign key, trigger or lock keeps messages past retention; the rest are deleted"
            );
        }
    }
}

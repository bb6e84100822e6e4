//! Cancel and retry: choose the messages, count them, then change them a few at a time.

use uuid::Uuid;

use super::Outbox;
use crate::{
    message::{Delivery, Status},
    store::{self, Action, Filter, Time},
    view::MessageRecord,
};

/// Messages a transaction, so that their sessions are never kept waiting for long.
const STEP: u32 = 500;

#[derive(Debug, thiserror::Error)]
#[error("{id} is {}, and {}", status.as_str(), action.rule())]
pub struct Forbidden {
    pub id: Uuid,
    pub status: Status,
    action: Action,
}

pub struct Selection {
    pub count: u64,
    /// Those that may arrive twice.
    pub in_doubt: u64,
    action: Action,
    /// A message that has left these since it was counted is left alone.
    statuses: Vec<Status>,
    source: Source,
}

enum Source {
    Named(Vec<(i32, Uuid)>),
    /// Up to the newest that was counted, so that nothing which comes in meanwhile is touched.
    Matches {
        filter: Box<Filter>,
        after: Uuid,
        newest: Uuid,
    },
}

pub struct Step {
    pub looked_at: u64,
    pub changed: u64,
}

impl Outbox {
    /// Acts on one message, and tells whether its status allowed that.
    pub async fn act(&self, action: Action, message: &MessageRecord) -> store::Result<bool> {
        Ok(!self.store.act(action, &[(message.session_id, message.outbox_id)], action.applies_to()).await?.is_empty())
    }

    /// After a restore from a backup: the unfinished messages that were due by `until`, each with its session.
    pub async fn may_have_gone_out(
        &self,
        session_id: Option<i32>,
        until: Option<Time>,
    ) -> store::Result<Vec<(i32, Uuid)>> {
        self.store.may_have_gone_out(session_id, until).await
    }

    /// Makes those messages `unknown`. Adds to `held` as it goes, so that the count is right after an error too.
    pub async fn hold(&self, session_id: Option<i32>, messages: &[(i32, Uuid)], held: &mut u64) -> store::Result<()> {
        self.store.hold_after_restore(session_id, messages, held).await
    }
}

impl Selection {
    pub fn named(action: Action, messages: &[MessageRecord]) -> Result<Self, Forbidden> {
        let (mut ids, mut statuses, mut doubts) = (Vec::new(), Vec::new(), 0);
        for &MessageRecord { outbox_id: id, session_id, status, delivery, in_doubt, .. } in messages {
            let may_have_arrived = status == Status::Sent && delivery != Some(Delivery::Failed);
            if may_have_arrived || !action.applies_to().contains(&status) {
                return Err(Forbidden { id, status, action });
            }
            if !ids.contains(&(session_id, id)) {
                ids.push((session_id, id));
                statuses.push(status);
                doubts += u64::from(in_doubt && action != Action::Cancel);
            }
        }
        Ok(Self { count: ids.len() as u64, in_doubt: doubts, action, statuses, source: Source::Named(ids) })
    }

    /// A retry takes `unknown` messages only if the filter asks for that status.
    pub async fn matching(Outbox { store, .. }: &Outbox, action: Action, filter: Filter) -> store::Result<Self> {
        let status = filter.status.unwrap_or(match action {
            Action::Cancel => Status::Queued,
            Action::Retry => Status::Failed,
            Action::RetryUndelivered => Status::Sent,
        });
        let filter = Box::new(Filter { status: Some(status), ..filter });
        let (count, newest) = store.count(&filter).await?;
        let in_doubt = match action {
            Action::Cancel => 0,
            Action::Retry | Action::RetryUndelivered => {
                store.count(&Filter { in_doubt: Some(true), ..(*filter).clone() }).await?.0
            }
        };
        Ok(Self {
            count,
            in_doubt,
            action,
            statuses: vec![status],
            source: Source::Matches { filter, after: Uuid::nil(), newest: newest.unwrap_or_default() },
        })
    }

    /// Changes the next few in one transaction. `None` once all are done.
    pub async fn step(&mut self, Outbox { store, .. }: &Outbox) -> store::Result<Option<Step>> {
        let messages: Vec<_> = match &mut self.source {
            Source::Named(rest) => rest.drain(..rest.len().min(STEP as usize)).collect(),
            Source::Matches { filter, after, newest } => {
                let messages = store.matches(filter, *after, *newest, STEP).await?;
                *after = messages.last().map_or(*newest, |(_, id)| *id);
                messages
            }
        };
        if messages.is_empty() {
            return Ok(None);
        }
        let looked_at = messages.len() as u64;
        let messages = if self.action == Action::Cancel { messages } else { store.worth_retrying(&messages).await? };
        let changed =
            if messages.is_empty() { Vec::new() } else { store.act(self.action, &messages, &self.statuses).await? };
        Ok(Some(Step { looked_at, changed: changed.len() as u64 }))
    }
}

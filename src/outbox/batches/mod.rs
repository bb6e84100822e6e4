//! Looking at batches, and acting on one as a whole.

mod export;
mod schedule;

pub use export::{Layout, ReportRows};

use super::Outbox;
pub use crate::store::Retried;
use crate::{
    input::hours::Hours,
    message::Status,
    store::{BatchName, Result, Store, Time},
    view::{self, BatchPage, BatchRecord},
};

#[derive(Clone)]
pub enum Control {
    Pause,
    Resume,
    Cancel,
    Retry(Retried),
    StartAt(Time),
    /// `None` lets it send at any time.
    SetHours(Option<Hours>),
}

impl Control {
    pub fn done(&self) -> &'static str {
        match self {
            Self::Pause => "paused",
            Self::Resume => "resumed",
            Self::Cancel => "canceled",
            Self::Retry(_) => "retried",
            Self::StartAt(_) => "rescheduled",
            Self::SetHours(_) => "given its hours",
        }
    }
}

/// A name that a batch may have.
#[derive(Clone)]
pub struct Batch {
    store: Store,
    pub id: BatchName,
}

impl Outbox {
    pub fn batch(&self, organization: String, name: String) -> Batch {
        Batch { store: self.store.clone(), id: BatchName { organization, name } }
    }

    /// Newest first.
    pub async fn batches(&self, organization: &str, cursor: Option<&str>, limit: u32) -> Result<BatchPage> {
        let mut data = self.store.batches(organization, cursor, limit + 1).await?;
        let next = view::cut_page(&mut data, limit, |last| last.batch.clone());
        data.retain(|batch| batch.total > 0);
        Ok(BatchPage { data, next })
    }
}

impl Batch {
    /// With its failures in plain words. `None` if it has no message.
    pub async fn report(&self) -> Result<Option<BatchRecord>> {
        let mut found = self.store.batch(&self.id).await?;
        for group in found.iter_mut().flat_map(|batch| batch.failures.iter_mut().chain(&mut batch.withdrawn).flatten())
        {
            // The outcome `undelivered` is no status.
            let status = group.outcome.parse().unwrap_or(Status::Sent);
            if matches!(status, Status::Canceled | Status::Expired) {
                group.error_code.get_or_insert_with(|| group.outcome.clone());
            }
            let words = view::explain(status, group.in_doubt, &group.error_code, &group.provider, &group.provider_code);
            (group.meaning, group.cure) = words.map(|words| (words.meaning, words.cure)).unwrap_or_default();
        }
        Ok(found)
    }

    /// What takes hold at once. [`Self::finish`] must follow.
    pub async fn begin(&self, control: &Control) -> Result<()> {
        match control {
            Control::Pause => self.store.set_batch_paused(&self.id, true).await,
            Control::Resume => self.store.set_batch_paused(&self.id, false).await,
            Control::Cancel => self.store.begin_batch_cancel(&self.id).await,
            Control::Retry(_) | Control::StartAt(_) => Ok(()),
            Control::SetHours(hours) => self.store.set_batch_hours(&self.id, hours.as_ref()).await,
        }
    }

    /// What takes a time that grows with the batch. `progress` is told how many messages each step changed.
    pub async fn finish(&self, control: &Control, progress: impl FnMut(u64)) -> Result<()> {
        match control {
            Control::Pause | Control::Resume | Control::SetHours(_) => Ok(()),
            Control::Cancel => self.store.cancel_rest_of_batch(&self.id, progress).await,
            Control::Retry(which) => self.store.retry_batch(&self.id, *which, progress).await,
            Control::StartAt(start) => self.store.start_batch_at(&self.id, *start, progress).await,
        }
    }
}

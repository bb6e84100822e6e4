//! Looking at batches, and acting on one as a whole.

pub mod export;
mod words;

use serde::Serialize;
use utoipa::ToSchema;

use crate::store::{self, BatchName, BatchRecord, Store};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Control {
    Pause,
    Resume,
    Cancel,
    Retry { undelivered: bool },
}

impl Control {
    pub fn done(self) -> &'static str {
        match self {
            Self::Pause => "paused",
            Self::Resume => "resumed",
            Self::Cancel => "canceled",
            Self::Retry { .. } => "retried",
        }
    }

    /// What takes hold at once. [`Self::finish`] must follow.
    pub async fn begin(self, store: &Store, batch: &BatchName) -> store::Result<()> {
        match self {
            Self::Pause | Self::Resume => store.set_batch_paused(batch, self == Self::Pause).await,
            Self::Cancel => store.begin_batch_cancel(batch).await,
            Self::Retry { .. } => Ok(()),
        }
    }

    /// What takes a time that grows with the batch. `progress` is told how many messages each step changed.
    pub async fn finish(self, store: &Store, batch: &BatchName, progress: impl FnMut(u64)) -> store::Result<()> {
        match self {
            Self::Pause | Self::Resume => Ok(()),
            Self::Cancel => store.cancel_rest_of_batch(batch, progress).await,
            Self::Retry { undelivered } => store.retry_batch(batch, undelivered, progress).await,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct BatchPage {
    pub data: Vec<BatchRecord>,
    /// The `cursor` of the next page; null on the last.
    pub next: Option<String>,
}

/// Newest first.
pub async fn page(store: &Store, organization: &str, cursor: Option<&str>, limit: u32) -> store::Result<BatchPage> {
    let mut data = store.batches(organization, cursor, limit + 1).await?;
    let has_more = data.len() > limit as usize;
    data.truncate(limit as usize);
    let next = data.last().filter(|_| has_more).map(|last| last.batch.clone());
    data.retain(|batch| batch.total > 0);
    Ok(BatchPage { data, next })
}

/// With its failures in plain words.
pub async fn find(store: &Store, batch: &BatchName) -> store::Result<Option<BatchRecord>> {
    let mut found = store.batch(batch).await?;
    for failure in found.iter_mut().flat_map(|batch| batch.failures.iter_mut().flatten()) {
        let words = words::explain(&failure.provider, &failure.error_code, &failure.provider_code);
        (failure.meaning, failure.cure) = (words.meaning, words.cure);
    }
    Ok(found)
}

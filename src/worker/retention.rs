//! Deletes finished messages, their keys and their events once they are past `retention`.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tracing::{info, warn};
use uuid::Uuid;

use crate::store::{self, Store};

pub async fn run(store: Store, retention: Duration) {
    loop {
        let began = Instant::now();
        match sweep(&store, retention).await {
            Ok(0) | Err(store::Error::Unavailable(_)) => {}
            Ok(messages) => info!(messages, "deleted finished messages that were past retention"),
            Err(error) => warn!(%error, "cannot delete messages that are past retention"),
        }
        sleep((retention / 4).clamp(Duration::from_secs(1), Duration::from_secs(60)).max(began.elapsed())).await;
    }
}

async fn sweep(store: &Store, retention: Duration) -> store::Result<u64> {
    let (mut deleted, mut next) = (0, Some(Uuid::nil()));
    while let Some(after) = next {
        let (batch, more) = gently(store.sweep_messages(retention, after)).await?;
        (deleted, next) = (deleted + batch, more);
    }
    while gently(store.sweep_notices(retention)).await? {}
    Ok(deleted)
}

/// Rests twice as long as the batch took, so that sending keeps most of the database.
async fn gently<T>(batch: impl Future<Output = T>) -> T {
    let began = Instant::now();
    let result = batch.await;
    sleep(began.elapsed() * 2).await;
    result
}

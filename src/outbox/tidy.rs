//! What no request is left to do: unfinished erasures, `keep_bodies`, and the backlogs of deleted sessions.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tracing::{debug, info, warn};

use super::erase;
use crate::{
    session::cancel_backlog,
    store::{self, Store},
    telemetry,
};

const SHORTEST_REST: Duration = Duration::from_secs(3);
const LONGEST_REST: Duration = Duration::from_secs(10);
/// Looking for work may take one part in so many of the time.
const SHARE: u32 = 200;

/// Side by side, so that a long piece of one kind of work keeps no other waiting.
pub async fn run(store: Store) {
    tokio::join!(
        repeat("finish an erasure", || finish_erasures(&store)),
        repeat("drop the bodies that are past keep_bodies", || drop_bodies(&store)),
        repeat("cancel the backlog of a deleted session", || cancel_backlogs(&store)),
    );
}

/// `chore` says whether more may be waiting.
async fn repeat<F: Future<Output = store::Result<bool>>>(what: &str, chore: impl Fn() -> F) {
    loop {
        let began = Instant::now();
        let has_more = chore().await.unwrap_or_else(|error| {
            match error {
                store::Error::Unavailable(_) | store::Error::Busy(_) => debug!(%error, "cannot {what}"),
                _ => warn!(%error, "cannot {what}"),
            }
            false
        });
        let took = began.elapsed();
        sleep(if has_more { took } else { (took * SHARE).clamp(SHORTEST_REST, LONGEST_REST) }).await;
    }
}

async fn finish_erasures(store: &Store) -> store::Result<bool> {
    store.forget_erased_ids().await?;
    erase::resume_one(store).await
}

/// A step for each sweep in turn, so that one organization's large history delays no other's.
async fn drop_bodies(store: &Store) -> store::Result<bool> {
    let mut has_more = false;
    for sweep in store.due_body_sweeps().await? {
        let (dropped, more) = store.drop_bodies(&sweep).await?;
        telemetry::count_dropped_bodies(dropped);
        has_more |= more;
    }
    Ok(has_more)
}

/// A call under way, a retry or an app's open transaction can each queue a message after the deletion.
async fn cancel_backlogs(store: &Store) -> store::Result<bool> {
    let messages = cancel_backlog(store, None, SHORTEST_REST).await?.messages;
    if messages > 0 {
        info!(messages, "canceled queued messages of deleted sessions");
    }
    Ok(messages > 0)
}

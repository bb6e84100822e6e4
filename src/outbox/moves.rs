//! Handing a session's backlog to another session, a slice at a time.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tracing::info;

use super::Outbox;
use crate::{store::Result, telemetry, view::MoveResult};

/// Messages a transaction, so that neither session's gate is held for longer than by a turn.
const SLICE: usize = 200;
/// How many ids are in memory at once.
const PASS: usize = 500_000;
/// For the calls under way, since one that comes back must not stay behind the rest of its chat.
const PATIENCE: Duration = Duration::from_secs(5);

impl Outbox {
    /// Both sessions must be of one organization. After an error `done` has what was moved, and a repeat goes on.
    pub async fn move_backlog(&self, from: (i32, &str), to: i32, done: &mut MoveResult) -> Result<()> {
        let (store, deadline) = (&self.store, Instant::now() + PATIENCE);
        while store.stop_for_move(from.0, true).await? && Instant::now() < deadline {
            sleep(Duration::from_millis(100)).await;
        }
        loop {
            let (backlog, moved_before) = (store.backlog(from.0, PASS).await?, done.moved);
            for slice in backlog.chunks(SLICE) {
                let moved = store.move_messages(slice, from, to).await? as u64;
                telemetry::count_moved(from.1, moved);
                done.moved += moved;
            }
            done.skipped = backlog.len() as u64 - (done.moved - moved_before);
            if backlog.len() < PASS || done.moved == moved_before {
                break;
            }
        }
        info!(session = from.1, moved = done.moved, skipped = done.skipped, "backlog is moved on request");
        store.stop_for_move(from.0, false).await.map(drop)
    }
}

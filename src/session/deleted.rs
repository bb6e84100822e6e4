//! What a deleted session still has queued is canceled, so that each message ends in a status and an event.

use std::time::Duration;

use tokio::time::Instant;

use crate::store::{self, Store};

const STEP: u32 = 500;

pub struct Canceled {
    pub messages: u64,
    pub is_all: bool,
}

/// Works on this deleted session, or on any, for about `patience`.
pub async fn cancel_backlog(store: &Store, session_id: Option<i32>, patience: Duration) -> store::Result<Canceled> {
    let deadline = Instant::now() + patience;
    let (mut from, to) = (session_id.unwrap_or(0), session_id.unwrap_or(i32::MAX));
    let (mut canceled, mut last_step) = (Canceled { messages: 0, is_all: true }, Vec::new());
    while let Some((session_id, queued)) = store.backlog_of_deleted(from..=to, STEP).await? {
        if Instant::now() >= deadline {
            return Ok(Canceled { is_all: false, ..canceled });
        }
        if queued == last_step {
            // An app's open transaction holds them, which must not keep the next session waiting.
            canceled.is_all = false;
            from = session_id.saturating_add(1);
            continue;
        }
        canceled.messages += store.cancel_of_deleted(session_id, &queued).await?;
        last_step = queued;
    }
    Ok(canceled)
}

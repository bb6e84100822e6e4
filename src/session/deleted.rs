//! What a deleted session still has queued is canceled, so that each message ends in a status and an event.

use std::time::Duration;

use tokio::time::Instant;

use crate::store::{self, Action, Store};

const STEP: u32 = 500;

pub struct Canceled {
    pub messages: u64,
    pub is_all: bool,
}

/// Works on this deleted session, or on any, for about `patience`.
pub async fn cancel_backlog(store: &Store, session_id: Option<i32>, patience: Duration) -> store::Result<Canceled> {
    let (deadline, mut messages) = (Instant::now() + patience, 0);
    loop {
        let queued = store.backlog_of_deleted(session_id, STEP).await?;
        if queued.is_empty() || Instant::now() >= deadline {
            return Ok(Canceled { messages, is_all: queued.is_empty() });
        }
        match store.act(Action::Cancel, &queued, Action::Cancel.applies_to()).await?.len() as u64 {
            // Something holds their rows, such as an app's open transaction.
            0 => return Ok(Canceled { messages, is_all: false }),
            canceled => messages += canceled,
        }
    }
}

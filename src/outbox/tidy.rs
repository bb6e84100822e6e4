//! What no request is left to finish: the backlogs of deleted sessions.

use std::time::Duration;

use tokio::time::{Instant, sleep};
use tracing::{info, warn};

use crate::{
    session::cancel_backlog,
    store::{self, Store},
};

const REST: Duration = Duration::from_secs(3);

pub async fn run(store: Store) {
    loop {
        let began = Instant::now();
        // A call under way, a retry or an app's open transaction can each queue a message after the deletion.
        let did_work = match cancel_backlog(&store, None, REST).await {
            Ok(canceled) if canceled.messages > 0 => {
                info!(messages = canceled.messages, "canceled queued messages of deleted sessions");
                true
            }
            Ok(_) | Err(store::Error::Unavailable(_) | store::Error::Busy(_)) => false,
            Err(error) => {
                warn!(%error, "cannot cancel the backlog of a deleted session");
                false
            }
        };
        sleep(if did_work { began.elapsed() } else { (began.elapsed() * 200).clamp(REST, 3 * REST) }).await;
    }
}

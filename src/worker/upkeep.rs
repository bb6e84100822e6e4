//! The sweep for what only time brings about: lost leases, expiry, timed resends and early receipts.
//! Every worker process runs it, for all sessions, so none is left without.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};
use tracing::{debug, info, warn};

use super::{Context, policy::Policy, report::log_change};
use crate::{
    message::Status,
    provider::Kind,
    sessions::Sessions,
    store::{self, Chores},
    telemetry::SendOutcome,
};

const TICK: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_secs(6);

pub async fn run(context: Arc<Context>, sessions: watch::Receiver<Sessions>) {
    let mut was_away = false;
    loop {
        let began = Instant::now();
        let resend_after: Vec<_> = sessions
            .borrow()
            .values()
            .filter_map(|session| Some((session.id, session.resend_unknown_after?)))
            .collect();
        let result = match context.store.chores(&resend_after).await {
            // Processes that held results through an outage get a moment to write them before leases are judged.
            Ok(_) if was_away => Ok(0),
            Ok(chores) => sweep(&context, chores).await,
            Err(error) => Err(error),
        };
        was_away = matches!(result, Err(store::Error::Unavailable(_)));
        match result {
            Ok(0) => sleep((began.elapsed() * 25).clamp(TICK, LONGEST_REST)).await,
            // There may be any number more.
            Ok(_) => sleep(Duration::from_millis(5)).await,
            Err(error) => {
                match error {
                    store::Error::Unavailable(_) | store::Error::Busy(_) => debug!(%error, "upkeep is put off"),
                    store::Error::Refused(_) | store::Error::Other(_) => warn!(%error, "upkeep failed"),
                }
                sleep(TICK).await;
            }
        }
    }
}

/// Returns how many rows it changed.
async fn sweep(context: &Context, chores: Chores) -> store::Result<usize> {
    let Context { store, settings, .. } = context;
    // A receipt can come a whole call and a whole backoff before we learn the id that it names.
    let mut changed = store.match_early_receipts(settings.lease + settings.retry_max).await?;
    if !chores.lost_leases.is_empty() {
        let lost = store.settle_lost_leases(&chores.lost_leases, |claim, provider, now| {
            let repeats_safely = Kind::named(provider).is_some_and(|kind| kind.repeats_safely);
            Policy { settings, repeats_safely, now }.lost_lease(claim)
        });
        for (lease, change) in lost.await? {
            let outcome =
                if change.next.status() == Status::Unknown { SendOutcome::Unknown } else { SendOutcome::Retry };
            outcome.counter(&lease.session, &lease.provider).increment(1);
            log_change(&lease.session, &change);
            changed += 1;
        }
    }
    if !chores.expired.is_empty() {
        for outbox_id in store.expire(&chores.expired).await? {
            warn!(%outbox_id, "message is expired");
            changed += 1;
        }
    }
    if !chores.resends.is_empty() {
        for outbox_id in store.resend(&chores.resends).await? {
            info!(%outbox_id, "message is queued again: no receipt came within resend_unknown_after");
            changed += 1;
        }
    }
    Ok(changed)
}

//! The sweep for what only time brings about: lost leases, expiry, timed resends and early receipts.
//! Every worker process runs it, for all sessions, so none is left without.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};
use tracing::{debug, info, warn};
use uuid::Uuid;

use super::{Context, policy::Policy, report::log_change};
use crate::{
    message::Status,
    provider::Kind,
    session::Sessions,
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
            .filter_map(|session| Some((session.id, session.rules.resend_unknown_after?)))
            .collect();
        let chores = context.store.chores(&resend_after).await;
        let rest = (began.elapsed() * 25).clamp(TICK, LONGEST_REST);
        // Processes that held results through an outage get a moment to write them before leases are judged.
        let is_away = matches!(chores, Err(store::Error::Unavailable(_)));
        let changed = if was_away || is_away { 0 } else { sweep(&context, or_log(chores)).await };
        // After a change there may be any number more.
        sleep(if changed > 0 {
            Duration::from_millis(5)
        } else if is_away {
            TICK
        } else {
            rest
        })
        .await;
        was_away = is_away;
    }
}

/// Returns how many rows it changed. Each chore and session has its own transaction, so that one that is stuck
/// holds no other's gate and stops nothing else.
async fn sweep(context: &Context, chores: Chores) -> usize {
    let Context { store, settings, .. } = context;
    // A receipt can come a whole call and a whole backoff before we learn the id that it names.
    let mut changed = or_log(store.match_early_receipts(settings.lease + settings.retry_max).await);
    for session_id in chores.sessions_with_lost_leases {
        let lost = store.settle_lost_leases(session_id, |claim, provider, now| {
            let repeats_safely = Kind::named(provider).is_some_and(|kind| kind.repeats_safely);
            Policy { settings, repeats_safely, now }.lost_lease(claim)
        });
        for (lease, change) in or_log(lost.await) {
            let outcome =
                if change.next.status() == Status::Unknown { SendOutcome::Unknown } else { SendOutcome::Retry };
            outcome.counter(&lease.session, &lease.provider).increment(1);
            log_change(&lease.session, &change);
            changed += 1;
        }
    }
    for messages in by_session(chores.expired) {
        for outbox_id in or_log(store.expire(&messages).await) {
            warn!(%outbox_id, "message is expired");
            changed += 1;
        }
    }
    for messages in by_session(chores.resends) {
        for outbox_id in or_log(store.resend(&messages).await) {
            info!(%outbox_id, "message is queued again: no receipt came within resend_unknown_after");
            changed += 1;
        }
    }
    changed
}

fn by_session(mut messages: Vec<(i32, Uuid)>) -> Vec<Vec<(i32, Uuid)>> {
    messages.sort_unstable();
    messages.chunk_by(|one, other| one.0 == other.0).map(<[_]>::to_vec).collect()
}

fn or_log<T: Default>(result: store::Result<T>) -> T {
    result.unwrap_or_else(|error| {
        match error {
            store::Error::Unavailable(_) | store::Error::Busy(_) => debug!(%error, "upkeep is put off"),
            store::Error::TooSlow(_) | store::Error::Refused(_) | store::Error::Other(_) => {
                warn!(%error, "upkeep failed")
            }
        }
        T::default()
    })
}

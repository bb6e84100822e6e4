//! Pushes an organization's events to one `[[webhooks]]` address, at least once each.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use sha2::{Digest, Sha256, Sha512};
use tokio::time::{Instant, sleep};
use tracing::{debug, warn};

use super::{Context, EventBell, backoff};
use crate::{
    config::Subscription,
    provider::{
        self, Class,
        http::{self, Policy, Route},
    },
    store::{self, Event, EventId},
    telemetry,
};

const BATCH: i64 = 128;
const AT_ONCE: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(10);

/// The same in every process that has the entry, and of no use to someone who reads the database.
pub fn id(subscription: &Subscription) -> String {
    hex::encode(Sha256::digest(format!("{}\n{}", subscription.organization, subscription.url)))
}

pub async fn run(context: Arc<Context>, subscription: Subscription, bell: EventBell) {
    let mut news = bell.watch(&subscription.organization);
    let pusher = Pusher { id: id(&subscription), route: Route::new(Policy::default()), subscription, context };
    let mut failed_batches = 0;
    loop {
        match pusher.push_batch().await {
            Ok(Batch::Empty) => news.next().await,
            Ok(Batch::SomeArrived) => failed_batches = 0,
            // An address that is down is not hammered with its whole backlog.
            Ok(Batch::AllFailed) => {
                sleep(backoff::delay(&pusher.context.settings, failed_batches, None).min(TIMEOUT)).await;
                failed_batches += 1;
            }
            Err(error) => {
                debug!(%error, "cannot read events to push");
                news.next().await;
            }
        }
    }
}

enum Batch {
    Empty,
    SomeArrived,
    AllFailed,
}

struct Pusher {
    id: String,
    route: Route,
    subscription: Subscription,
    context: Arc<Context>,
}

impl Pusher {
    async fn push_batch(&self) -> store::Result<Batch> {
        let (store, organization) = (&self.context.store, &self.subscription.organization);
        let timeout = TIMEOUT.min(self.context.settings.provider_timeout);
        let latest_start = Instant::now() + timeout;
        let pushes = store.claim_pushes(&self.id, organization, BATCH, timeout * 5 / 2).await?;
        if pushes.is_empty() {
            return Ok(Batch::Empty);
        }
        // One message's events go one after another, and so do the provider's.
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for (event, tries) in pushes {
            lines.entry(event.message_id()).or_default().push((event, tries));
        }
        let mut lines: Vec<_> = lines.into_values().collect();
        lines.sort_by_key(|line| line.first().map(|(event, _)| event.id));
        let lines = stream::iter(lines).map(|line| self.push_line(line, latest_start, timeout));
        let results = lines.buffer_unordered(AT_ONCE).concat().await;
        store.settle_pushes(&self.id, &results).await?;
        Ok(if results.iter().any(|(_, wait)| wait.is_none()) { Batch::SomeArrived } else { Batch::AllFailed })
    }

    async fn push_line(
        &self,
        line: Vec<(Event, u32)>,
        latest_start: Instant,
        timeout: Duration,
    ) -> Vec<(EventId, Option<Duration>)> {
        let (mut results, mut put_off) = (Vec::new(), None);
        for (event, tries) in line {
            // One of the provider's events that keeps failing must not hold back those after it.
            put_off = put_off.filter(|_| event.message_id().is_some());
            if put_off.is_none() && Instant::now() > latest_start {
                put_off = Some(Duration::ZERO);
            }
            if put_off.is_none() {
                let pushed = self.push(&event, timeout).await;
                telemetry::count_push(&self.subscription.organization, pushed.is_ok());
                if let Err(error) = pushed {
                    let (host, outbox_id) =
                        (self.subscription.url.host_str(), event.message_id().map(tracing::field::display));
                    warn!(event = %event.id, outbox_id, host, tries, error, "cannot push an event; it will be tried again");
                    put_off = Some(backoff::delay(&self.context.settings, tries.saturating_sub(1), None));
                }
            }
            results.push((event.id, put_off));
        }
        results
    }

    async fn push(&self, event: &Event, timeout: Duration) -> Result<(), String> {
        let body = serde_json::to_vec(event).map_err(|error| error.to_string())?;
        let mut request = http::post(&self.subscription.url)
            .header("content-type", "application/json")
            .header("x-webhook-request-id", event.id.to_string())
            .header("x-webhook-timestamp", chrono::Utc::now().timestamp_millis());
        if let Some(secret) = &self.subscription.secret {
            let signature = hex::encode(provider::sign::<Sha512>(secret, &[&body]).ok_or("the secret is no HMAC key")?);
            request = request.header("x-webhook-hmac", signature).header("x-webhook-hmac-algorithm", "sha512");
        }
        let deadline = Instant::now() + timeout;
        match self.context.caller.errand(&self.route, deadline).status(request.body(body)).await {
            Ok(200..=299) => Ok(()),
            Ok(status) => Err(format!("HTTP {status}")),
            Err(fault) if fault.class == Class::Unreachable => Err("could not connect".into()),
            Err(_) if Instant::now() >= deadline => Err("no answer in time".into()),
            Err(fault) => Err(fault.words),
        }
    }
}

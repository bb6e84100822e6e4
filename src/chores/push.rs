//! Pushes an organization's events to one address, at least once each.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures_util::{StreamExt, stream};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::warn;

use super::{Chore, Left, Pace, Parts, signatures};
use crate::{
    config::Subscription,
    engine::{Context, EventWatch, Workers},
    provider::{
        Class,
        http::{self, Policy, Route},
    },
    rules::backoff,
    store, telemetry,
    view::{Event, EventId},
};

const SLICE: i64 = 128;
const AT_ONCE: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(10);

pub struct Pusher {
    id: String,
    route: Route,
    subscription: Arc<Subscription>,
    context: Arc<Context>,
    news: EventWatch,
    /// Canceled when the webhook has been changed or deleted. No push starts after that.
    pub retired: CancellationToken,
    /// It ends once it has had nothing to push for this long.
    linger: Duration,
    last_work: Instant,
    /// In a row, in which nothing arrived.
    failed_steps: u32,
    /// The last step was one of those. An address that is down is not hammered with its whole backlog.
    backs_off: bool,
}

impl Chore for Pusher {
    const NAME: &str = "pushes";

    fn pace(&self) -> Pace {
        let backoff =
            || backoff::delay(&self.context.settings, self.failed_steps - 1, None, rand::random()).min(TIMEOUT);
        Pace::every(if self.backs_off { backoff() } else { TIMEOUT })
    }

    async fn step(&mut self, _: &mut Parts) -> store::Result<Left> {
        if self.retired.is_cancelled() {
            return Ok(Left::NeverAgain);
        }
        let results = self.push_some().await?;
        self.backs_off = !results.is_empty() && results.iter().all(|(_, wait)| wait.is_some());
        if results.is_empty() {
            return Ok(if self.last_work.elapsed() > self.linger { Left::NeverAgain } else { Left::Nothing });
        }
        self.last_work = Instant::now();
        self.failed_steps = if self.backs_off { self.failed_steps.saturating_add(1) } else { 0 };
        Ok(Left::more_if(!self.backs_off))
    }

    async fn woken(&mut self) {
        if self.backs_off { self.retired.cancelled().await } else { self.news.next().await }
    }
}

impl Pusher {
    pub fn new(workers: &Workers, subscription: Arc<Subscription>, linger: Duration) -> Self {
        Self {
            id: subscription.id(),
            route: Route::new(Policy { guard: subscription.guard.clone(), ..Policy::default() }),
            news: workers.notifier.watch(&subscription.organization),
            subscription,
            context: workers.context.clone(),
            retired: CancellationToken::new(),
            linger,
            last_work: Instant::now(),
            failed_steps: 0,
            backs_off: false,
        }
    }

    /// Gives each event that it took with the wait before its next try, or `None` if it arrived.
    async fn push_some(&self) -> store::Result<Vec<(EventId, Option<Duration>)>> {
        let (store, organization) = (&self.context.store, &self.subscription.organization);
        let timeout = TIMEOUT.min(self.context.settings.provider_timeout);
        let latest_start = Instant::now() + timeout;
        let pushes = store.claim_pushes(&self.id, organization, SLICE, timeout * 5 / 2).await?;
        if pushes.is_empty() {
            return Ok(Vec::new());
        }
        // One message's events go one after another, and so do one chat's replies, and the provider's.
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for (event, tries) in pushes {
            lines
                .entry((event.message_id(), event.chat_of_reply().map(str::to_owned)))
                .or_default()
                .push((event, tries));
        }
        let mut lines: Vec<_> = lines.into_values().collect();
        lines.sort_by_key(|line| line.first().map(|(event, _)| event.id));
        let lines = stream::iter(lines).map(|line| self.push_line(line, latest_start, timeout));
        let results = lines.buffer_unordered(AT_ONCE).concat().await;
        store.settle_pushes(&self.id, &results).await.map(|()| results)
    }

    async fn push_line(
        &self,
        line: Vec<(Event, u32)>,
        latest_start: Instant,
        timeout: Duration,
    ) -> Vec<(EventId, Option<Duration>)> {
        let (mut results, mut put_off) = (Vec::new(), None);
        for (event, tries) in line {
            // A reply or one of the provider's events that keeps failing must not hold back those after it.
            put_off = put_off.filter(|_| event.message_id().is_some());
            if put_off.is_none() && (Instant::now() > latest_start || self.retired.is_cancelled()) {
                put_off = Some(Duration::ZERO);
            }
            if put_off.is_none() {
                let pushed = self.push(&event, timeout).await;
                telemetry::count_push(&self.subscription.organization, pushed.is_ok());
                if let Err(error) = pushed {
                    let (host, outbox_id) =
                        (self.subscription.url.host_str(), event.message_id().map(tracing::field::display));
                    warn!(event = %event.id, outbox_id, host, tries, error, "cannot push an event; it will be tried again");
                    put_off =
                        Some(backoff::delay(&self.context.settings, tries.saturating_sub(1), None, rand::random()));
                }
            }
            results.push((event.id, put_off));
        }
        results
    }

    async fn push(&self, event: &Event, timeout: Duration) -> Result<(), String> {
        let body = serde_json::to_vec(event).map_err(|error| error.to_string())?;
        let mut request = http::post(&self.subscription.url).header("content-type", "application/json");
        let secret = self.subscription.secret.as_ref();
        for (name, value) in signatures::headers(&event.id.to_string(), chrono::Utc::now(), &body, secret) {
            request = request.header(name, value);
        }
        let deadline = Instant::now() + timeout;
        match self.context.caller.requests(&self.route, deadline).status(request.body(body)).await {
            Ok(200..=299) => Ok(()),
            Ok(status) => Err(format!("HTTP {status}")),
            Err(fault) if fault.class == Class::Unreachable => Err(fault.words.replace(" to the provider", "")),
            Err(_) if Instant::now() >= deadline => Err("no answer in time".into()),
            Err(fault) => Err(fault.words),
        }
    }
}

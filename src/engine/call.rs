//! One attempt: from a committed claim to its verdict.

use std::{panic::AssertUnwindSafe, sync::Arc};

use futures_util::FutureExt;
use tokio::{sync::oneshot, time::Instant};

use super::Context;
use crate::{
    message::{Body, Failure, json},
    provider::{Class, Draft, Expiry, Outcome, Stamp},
    rules::{
        Time,
        claim::{Claim, Verdict},
        schedule::CallResult,
    },
    session::Session,
    store::{NewMessage, Progress},
    telemetry::traces,
};

pub struct Call {
    pub session: Arc<Session>,
    pub claim: Claim,
    pub content: Content,
    /// The gate's, when the message was claimed.
    pub epoch: i64,
    /// By the database's clock.
    pub claimed_at: Time,
    /// Measured from before the claim, so it is never later than the database's own.
    pub lease_ends: Instant,
}

/// Where a call finds what it is to send.
#[derive(Default)]
pub enum Content {
    /// The claim's body, or the database if the body is heavy.
    #[default]
    Stored,
    /// The turn had to encode it.
    Encoded(Box<Draft>),
    /// The request of a sync send.
    Request(Arc<NewMessage>),
}

/// A call whose result is still to be written.
pub struct Ended {
    pub call: Call,
    pub verdict: Verdict,
    pub origin: Origin,
}

pub enum Origin {
    /// It holds a slot.
    Queue,
    /// A request waits. Once the result is written it gets the message, if that is finished, or else this is dropped.
    Sync(oneshot::Sender<Progress>),
    /// A claim whose commit may or may not have gone through.
    Returned,
    /// An app had locked the message when its result was first to be written. The gate has heard it already.
    PutOff,
}

impl CallResult for Ended {
    fn weight(&self) -> usize {
        self.call.claim.weight
    }

    fn holds_slot(&self) -> bool {
        matches!(self.origin, Origin::Queue)
    }
}

impl Call {
    pub async fn make(&mut self, context: &Context) -> Verdict {
        // A fault of ours in one call must not leave its slot taken and its message without a result.
        let steps = AssertUnwindSafe(self.steps(context)).catch_unwind();
        steps
            .await
            .unwrap_or_else(|_| Verdict::Called(Class::Ambiguous.fault("an internal error ended the call").into()))
    }

    async fn steps(&mut self, context: &Context) -> Verdict {
        let timeout = context.settings.provider_timeout;
        let latest_start = self.lease_ends - timeout;
        let stamp = stamp(&self.claim, self.claimed_at, self.lease_ends - context.settings.lease);
        let draft = match self.take_draft(context, stamp, latest_start).await {
            Ok(draft) => draft,
            Err(verdict) => return verdict,
        };
        let started = Instant::now();
        let claimed = (self.lease_ends - context.settings.lease).into_std();
        if started > latest_start || !context.beats.borrow().may_start_call(claimed, started.into_std()) {
            return Verdict::NotStarted;
        }
        let outcome = self.session.channel.send(&context.caller, draft, stamp, started + timeout).await;
        self.session.metrics.provider_duration.record(started.elapsed());
        traces::record_call(|| self.traced(started, self.lease_ends - context.settings.lease, &outcome));
        Verdict::Called(outcome)
    }

    fn traced<'a>(&'a self, started: Instant, claimed: Instant, outcome: &'a Outcome) -> traces::Call<'a> {
        let Self { session, claim, claimed_at, .. } = self;
        traces::Call {
            traceparent: claim.extras.get().and_then(|extras| extras.traceparent.as_deref()),
            outbox_id: claim.message_id,
            organization: &session.organization,
            session: &session.name,
            provider: session.channel.kind.name,
            attempt: claim.attempts,
            waited: (*claimed_at - claim.since).to_std().unwrap_or_default() + (started - claimed),
            took: started.elapsed(),
            outcome,
        }
    }

    async fn take_draft(&mut self, context: &Context, stamp: Stamp, latest_start: Instant) -> Result<Draft, Verdict> {
        match std::mem::take(&mut self.content) {
            Content::Encoded(draft) => Ok(*draft),
            Content::Request(request) => self.encode(context, request.body.as_str(), stamp).await,
            Content::Stored => {
                let body = match self.claim.body.take() {
                    Some(body) => Some(body),
                    None => {
                        let patience = latest_start.saturating_duration_since(Instant::now());
                        Box::pin(context.store.heavy_body(&self.claim, patience)).await.ok().flatten()
                    }
                };
                self.encode(context, body.ok_or(Verdict::NotStarted)?, stamp).await
            }
        }
    }

    async fn encode(&self, context: &Context, body: impl AsRef<str>, stamp: Stamp) -> Result<Draft, Verdict> {
        if self.claim.weight == 0 {
            return draft(&self.session, body, stamp).map_err(Verdict::Invalid);
        }
        let _permit = context.heavy_encodings.acquire().await;
        tokio::task::block_in_place(|| draft(&self.session, body, stamp)).map_err(Verdict::Invalid)
    }
}

/// The last step of every way to a provider. Each form of a large file is dropped as soon as the next one exists.
pub fn draft(session: &Session, text: impl AsRef<str>, stamp: Stamp) -> Result<Draft, Failure> {
    let object = json::parse_object(text.as_ref())?;
    drop(text);
    let body = Body::parse(&object)?;
    drop(object);
    let only_to = session.rules.only_to.as_ref().zip(body.recipient());
    let is_allowed = only_to.is_none_or(|(only_to, recipient)| only_to.has(&recipient.jid()));
    let draft = session.channel.encode(body, stamp)?;
    is_allowed.then_some(draft).ok_or_else(Failure::not_allowed)
}

/// `time` is what the database's clock read at `instant`.
pub fn stamp(claim: &Claim, time: Time, instant: Instant) -> Stamp {
    let expiry =
        |at: Time| Some(Expiry { at, instant: instant.checked_add((at - time).to_std().unwrap_or_default())? });
    Stamp {
        outbox_id: claim.message_id,
        round: claim.round,
        expiry: claim.expires_at.and_then(expiry),
        marketing_template: claim.marketing_template,
    }
}

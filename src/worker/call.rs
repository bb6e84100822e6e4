//! One attempt: from a committed claim to its verdict.

use std::{panic::AssertUnwindSafe, sync::Arc};

use futures_util::FutureExt;
use tokio::{sync::oneshot, time::Instant};

use super::Context;
use crate::{
    message::{Body, Failure, Rejection, json},
    provider::{Class, Draft, Outcome, Stamp},
    session::Session,
    store::Claim,
};

#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Called(Outcome),
    Invalid(Failure),
    NotStarted,
}

pub struct Call {
    pub session: Arc<Session>,
    pub claim: Claim,
    /// In place of the claim's body, if the turn had to encode it.
    pub draft: Option<Box<Draft>>,
    /// The gate's, when the message was claimed.
    pub epoch: i64,
    /// Measured from before the claim, so it is never later than the database's own.
    pub lease_ends: Instant,
}

/// A call whose result is still to be written.
pub struct Ended {
    pub call: Call,
    pub verdict: Verdict,
    pub origin: Origin,
}

pub enum Origin {
    /// It holds one of the pool's slots.
    Queue,
    /// A request waits until this is dropped, which happens once the result is written.
    Sync { _written: oneshot::Sender<()> },
    /// A claim whose commit may or may not have gone through.
    Returned,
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
        let draft = match self.take_draft(context, latest_start).await {
            Ok(draft) => draft,
            Err(verdict) => return verdict,
        };
        let started = Instant::now();
        if started > latest_start {
            return Verdict::NotStarted;
        }
        let outcome = self.session.channel.send(&context.caller, draft, stamp(&self.claim), started + timeout).await;
        self.session.metrics.provider_duration.record(started.elapsed());
        Verdict::Called(outcome)
    }

    async fn take_draft(&mut self, context: &Context, latest_start: Instant) -> Result<Draft, Verdict> {
        if let Some(draft) = self.draft.take() {
            return Ok(*draft);
        }
        let body = match self.claim.body.take() {
            Some(body) => Some(body),
            None => {
                let patience = latest_start.saturating_duration_since(Instant::now());
                Box::pin(context.store.heavy_body(&self.claim, patience)).await.ok().flatten()
            }
        };
        let body = body.ok_or(Verdict::NotStarted)?;
        let encode = || draft(&self.session, &self.claim, body);
        if self.claim.weight > 0 { tokio::task::block_in_place(encode) } else { encode() }.map_err(Verdict::Invalid)
    }
}

/// Each form of a large file is dropped as soon as the next one exists.
pub fn draft(session: &Session, claim: &Claim, text: String) -> Result<Draft, Failure> {
    let encode = || -> Result<Draft, Rejection> {
        let object = json::parse_object(&text)?;
        drop(text);
        let body = Body::parse(&object)?;
        drop(object);
        session.channel.encode(body, stamp(claim))
    };
    Ok(encode()?)
}

fn stamp(claim: &Claim) -> Stamp {
    Stamp { outbox_id: claim.message_id, round: claim.round, expiry: None }
}

//! A send from its request to its result, for both routes that take one.

use std::{sync::Arc, time::Duration};

use axum::{body::Body as HttpBody, http::HeaderMap};
use chrono::Utc;
use tokio::{
    sync::OwnedSemaphorePermit,
    time::{Instant, sleep, timeout_at},
};
use tracing::warn;
use uuid::Uuid;

use super::{ApiError, App, Code};
use crate::{
    config::OnKeyMismatch,
    message::{Recipient, Rejection, Status, check_idempotency_key, json},
    outbox::{
        check::{Request, Sound},
        group_commit::write_alone,
    },
    session::Session,
    store::{self, Known, NewMessage, Progress},
    worker::{Admission, Refusal},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Sync,
    Async,
}

/// A request that the session's provider can carry.
pub struct Checked {
    message: Arc<NewMessage>,
    /// For a Cloud API request: its recipient, if it has one.
    pub cloud_recipient: Option<Option<Recipient>>,
    _memory: Option<OwnedSemaphorePermit>,
}

pub struct Submitted {
    pub progress: Progress,
    pub replayed: bool,
    pub mismatch: bool,
}

impl App {
    pub(super) async fn check(
        &self,
        session: &Session,
        headers: &HeaderMap,
        body: HttpBody,
        mode: Mode,
    ) -> Result<Checked, ApiError> {
        let key = idempotency_key(headers)?;
        if headers.get("content-encoding").is_some_and(|encoding| encoding != "identity") {
            return Err(ApiError::invalid("Content-Encoding", "is not supported; send the body uncompressed"));
        }
        let received = self.read_body(body, json::MAX_BODY_BYTES).await?;
        let (bytes, large) = (received.bytes, received.share.is_some());
        let check = || -> Result<_, Rejection> {
            let request = Request::read(bytes)?;
            if mode == Mode::Sync && request.options.send_at.is_some() {
                return Err(Rejection::invalid("sendAt", "needs ?async=true, since a sync send goes at once"));
            }
            let Sound { body, options, cloud_recipient } = request.check(Some(&session.channel))?;
            let (session, organization) = (session.name.clone(), session.organization.clone());
            Ok((NewMessage { session, organization, key, body, options }, cloud_recipient))
        };
        let (message, cloud_recipient) = if large { tokio::task::block_in_place(check) } else { check() }?;
        Ok(Checked { message: Arc::new(message), cloud_recipient, _memory: received.share })
    }

    pub(super) async fn submit(
        &self,
        session: &Arc<Session>,
        checked: Checked,
        mode: Mode,
    ) -> Result<Submitted, ApiError> {
        let deadline = Instant::now() + self.settings.sync_wait;
        let mut tries = 0;
        let (submitted, written) = loop {
            match self.store_or_find(session, &checked.message, mode, tries == 0).await {
                Ok(Step::New(id)) => break (Submitted::queued(id), None),
                Ok(Step::Started(id, written)) => break (Submitted::queued(id), Some(written)),
                Ok(Step::Known(known)) => break (self.replay(session, known)?, None),
                Ok(Step::Refused(error)) => return Err(error),
                // An app's open transaction holds the key, or retention has just freed it.
                Ok(Step::Again) | Err(store::Error::Busy(_)) if Instant::now() < deadline => {
                    tries += 1;
                    sleep(Duration::from_millis(100) * tries.min(10)).await;
                }
                Ok(Step::Again) => return Err(store::Error::Busy(String::new()).into()),
                Err(error) => return Err(error.into()),
            }
        };
        if mode == Mode::Async || submitted.progress.status.is_finished() {
            return Ok(submitted);
        }
        if let Some(written) = written {
            let _ = timeout_at(deadline, written).await;
        }
        drop(checked);
        let finished = timeout_at(deadline, self.finished(submitted.progress.id, &session.organization)).await;
        Ok(Submitted { progress: finished.ok().flatten().unwrap_or(submitted.progress), ..submitted })
    }

    async fn store_or_find(
        &self,
        session: &Arc<Session>,
        message: &Arc<NewMessage>,
        mode: Mode,
        first_try: bool,
    ) -> store::Result<Step> {
        if message.options.expires_at.is_some_and(|expires_at| expires_at <= Utc::now()) {
            let known = self.store.known(message).await?;
            return Ok(
                known.map_or_else(|| Step::Refused(ApiError::invalid("expiresAt", "is in the past")), Step::Known)
            );
        }
        let stored = match mode {
            Mode::Async if first_try => self.new_messages.write(message.clone()).await?.map(Step::New),
            Mode::Async => write_alone(&self.store, message).await?.map(Step::New),
            Mode::Sync => match self.workers.send_now(&self.store, session, message).await? {
                Admission::Started { id, written } => Some(Step::Started(id, written)),
                Admission::Refused { refusal, retry_after } => {
                    Some(Step::Refused(refused(session, refusal, retry_after)))
                }
                Admission::KeyTaken => None,
            },
        };
        match stored {
            Some(step) => Ok(step),
            None => Ok(self.store.known(message).await?.map_or(Step::Again, Step::Known)),
        }
    }

    fn replay(&self, session: &Session, Known { progress, mismatch }: Known) -> Result<Submitted, ApiError> {
        if mismatch {
            session.metrics.key_mismatches.increment(1);
            warn!(outbox_id = %progress.id, session = session.name, "an idempotency key came with another body or session");
            if self.settings.on_key_mismatch == OnKeyMismatch::Reject {
                let error = ApiError::new(Code::Conflict, "this Idempotency-Key was used with another body or session");
                return Err(error.detail("outboxId", progress.id.to_string()));
            }
        }
        session.metrics.replays.increment(1);
        Ok(Submitted { progress, replayed: true, mismatch })
    }

    /// The message is accepted by now, so trouble with the database only makes the caller wait.
    async fn finished(&self, id: Uuid, organization: &str) -> Option<Progress> {
        let mut news = self.workers.bell.watch(organization);
        loop {
            match self.store.progress(id).await {
                Ok(Some(progress)) if progress.status.is_finished() => return Some(progress),
                Ok(None) => return None,
                Ok(Some(_)) | Err(_) => self.stopping.run_until_cancelled(news.next()).await?,
            }
        }
    }
}

enum Step {
    New(Uuid),
    Started(Uuid, tokio::sync::oneshot::Receiver<()>),
    Known(Known),
    Refused(ApiError),
    Again,
}

impl Submitted {
    fn queued(id: Uuid) -> Self {
        let progress = Progress {
            id,
            status: Status::Queued,
            wa_message_id: None,
            sent_at: None,
            error_code: None,
            error_message: None,
            provider_code: None,
        };
        Self { progress, replayed: false, mismatch: false }
    }
}

fn refused(session: &Session, refusal: Refusal, retry_after: Duration) -> ApiError {
    let (code, message) = match refusal {
        Refusal::Paused => (Code::GatewayUnavailable, "the session is paused".into()),
        Refusal::Held { reason } => (Code::GatewayUnavailable, format!("the session is held: {reason}")),
        Refusal::Stopping => (Code::GatewayUnavailable, "the server is stopping".into()),
        Refusal::Throttled => (Code::RateLimited, "the provider is throttling this session".into()),
        Refusal::NoPermit => (Code::RateLimited, "send rate limit exceeded".into()),
    };
    session.metrics.rate_limited.increment(u64::from(code == Code::RateLimited));
    ApiError::new(code, message).retry_after(retry_after)
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>, Rejection> {
    let mut values = headers.get_all("idempotency-key").into_iter();
    let Some(value) = values.next() else { return Ok(None) };
    if values.any(|other| other != value) {
        return Err(Rejection::invalid("Idempotency-Key", "is given twice, with different values"));
    }
    // Some clients write a header as UTF-8 and others as Latin-1; either must meet the same key from SQL.
    let latin1 = |_| value.as_bytes().iter().copied().map(char::from).collect();
    let key = std::str::from_utf8(value.as_bytes()).map_or_else(latin1, str::to_owned);
    check_idempotency_key(&key).map(|()| Some(key))
}

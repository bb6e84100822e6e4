//! What the routes that take a send share: reading its request, and handing it to the outbox.

use std::{sync::Arc, time::Duration};

use axum::{Json, body::Body as HttpBody, http::HeaderMap};
use serde::Serialize;
use tokio::{sync::oneshot, time::Instant};
use utoipa::ToSchema;

use super::{
    ApiError, App, Code,
    body::{Received, Work},
    limits::Reservation,
    trace,
};
use crate::{
    engine::Refusal,
    message::{Recipient, Rejection, check_idempotency_key},
    outbox::{
        DatabaseError, NewMessage, Share,
        check::Request,
        submit::{self, Submitted},
    },
    session::Session,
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
    pub ignored: Vec<&'static str>,
    reserved: Option<Reservation>,
    work: Work,
}

/// The answer to a dry run.
#[derive(Serialize, ToSchema)]
pub struct Valid {
    valid: bool,
}

impl Valid {
    pub const YES: Self = Self { valid: true };
}

impl App {
    pub(super) async fn dry_run(&self, checked: &Checked) -> Result<Json<Valid>, ApiError> {
        Ok(self.intake.check_expiry(&checked.message).await.map(|()| Json(Valid::YES))?)
    }

    pub(super) async fn check(
        &self,
        session: &Session,
        headers: &HeaderMap,
        body: HttpBody,
        mode: Mode,
    ) -> Result<Checked, ApiError> {
        let key = idempotency_key(headers)?;
        let (Received { bytes, reserved }, work) = self.read_messages(headers, body).await?;
        let mut sound = work.run(|| {
            let request = Request::read(bytes)?;
            if mode == Mode::Sync && request.options.send_at.is_some() {
                return Err(Rejection::invalid("sendAt", "needs ?async=true, since a sync send goes at once"));
            }
            request.check_for(session, &self.sessions)
        })?;
        let (cloud_recipient, ignored) = (sound.cloud_recipient.take(), std::mem::take(&mut sound.ignored));
        sound.options.extras.traceparent = trace::traceparent(headers);
        let message = sound.into_message(&session.name, &session.organization, key);
        Ok(Checked { message, cloud_recipient, ignored, reserved, work })
    }

    pub(super) async fn submit(
        self: &Arc<Self>,
        session: &Arc<Session>,
        checked: Checked,
        mode: Mode,
    ) -> Result<Submitted, ApiError> {
        let Checked { message, reserved, work, .. } = checked;
        let deadline = Instant::now() + self.settings.sync_wait;
        if mode == Mode::Async || self.intake.must_queue(&message).await? {
            let result = self.intake.queue(&message, deadline).await;
            submit::record(session, &result);
            return Ok(result?);
        }
        drop(work);
        let result = match reserved {
            Some(reserved) => self.send_large_now(session, message, reserved, deadline).await,
            None => self.intake.send_now(&self.workers, session, &message, deadline).await,
        };
        submit::record(session, &result);
        Ok(self.intake.wait(&self.workers, &session.organization, result?, deadline, &self.stopping).await)
    }

    /// The call keeps the body after its caller has had an answer or has hung up, so a task keeps the memory for it.
    async fn send_large_now(
        self: &Arc<Self>,
        session: &Arc<Session>,
        message: Arc<NewMessage>,
        reserved: Reservation,
        deadline: Instant,
    ) -> Result<Submitted, submit::Error> {
        let (app, session, (answer, answered)) = (self.clone(), session.clone(), oneshot::channel());
        Share::current().spawn(async move {
            let call_ends = Instant::now() + app.workers.provider_timeout();
            let result = app.intake.send_now(&app.workers, &session, &message, deadline).await;
            let is_calling = |sent: &&Submitted| !sent.replayed && Instant::now() >= deadline;
            let calling = result.as_ref().ok().filter(is_calling).map(|sent| Submitted::queued(sent.progress.id));
            drop((answer.send(result), message));
            if let Some(calling) = calling {
                app.intake.wait(&app.workers, &session.organization, calling, call_ends, &app.stopping).await;
            }
            drop(reserved);
        });
        answered.await.unwrap_or_else(|_| Err(DatabaseError::Other("the send ended unexpectedly".into()).into()))
    }
}

impl Checked {
    pub fn has_fallback(&self) -> bool {
        self.message.options.extras.fallback.is_some()
    }
}

impl From<submit::Error> for ApiError {
    fn from(error: submit::Error) -> Self {
        match error {
            submit::Error::Invalid(rejection) => rejection.into(),
            submit::Error::KeyMismatch(id) => {
                Self::new(Code::Conflict, "this Idempotency-Key was used with another body or session")
                    .detail("outboxId", id.to_string())
            }
            submit::Error::Busy(_) => Self::unavailable(error.to_string(), Duration::from_secs(1)),
            submit::Error::Refused { refusal, retry_after } => refused(refusal, retry_after),
            submit::Error::Store(error) => error.into(),
        }
    }
}

fn refused(refusal: Refusal, retry_after: Duration) -> ApiError {
    let (code, message) = match refusal {
        Refusal::Paused => (Code::GatewayUnavailable, "the session is paused".into()),
        Refusal::Held { reason } => (Code::GatewayUnavailable, format!("the session is held: {reason}")),
        Refusal::Stopping => (Code::GatewayUnavailable, "the server is stopping".into()),
        Refusal::Throttled => (Code::RateLimited, "the provider is throttling this session".into()),
        Refusal::RecipientLimit => (Code::RateLimited, "the limit of recipients (recipient_limit) is reached".into()),
        Refusal::NoPermit => (Code::RateLimited, "send rate limit exceeded".into()),
    };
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

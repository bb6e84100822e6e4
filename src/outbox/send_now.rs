//! The sync send: past the queue, and then a wait for its result.

use std::sync::Arc;

use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::{
    results::Results,
    submit::{Error, Intake, Stored, Submitted},
};
use crate::{
    engine::{SyncStart, Workers},
    session::Session,
    store::NewMessage,
};

impl Intake {
    /// A sync send outside its own hours is queued: nobody is woken at night because an app left out `async`.
    pub async fn must_queue(&self, message: &NewMessage) -> Result<bool, Error> {
        let extras = &message.options.extras;
        Ok(extras.hours.is_some() && extras.opens_at(self.store.now().await?).is_some())
    }

    /// Sends at once, and gives the message as it stands when its call has ended or `deadline` has come.
    /// A replay is given at once. One whose fallback has an `after` is queued instead of refused.
    pub async fn send_now(
        &self,
        workers: &Workers,
        session: &Arc<Session>,
        message: &Arc<NewMessage>,
        deadline: Instant,
    ) -> Result<Submitted, Error> {
        let insert = |_| async move {
            match workers.send_now(&self.store, session, message).await? {
                SyncStart::Started { id, written } => Ok(Some((id, written))),
                SyncStart::KeyTaken => Ok(None),
                SyncStart::Refused { refusal, retry_after } => Err(Error::Refused { refusal, retry_after }),
            }
        };
        let has_timer = || message.options.extras.fallback().is_ok_and(|it| it.is_some_and(|it| it.after.is_some()));
        let stored = match self.store_or_replay(message, deadline, insert).await {
            Err(Error::Refused { .. }) if has_timer() => return Box::pin(self.queue(message, deadline)).await,
            stored => stored?,
        };
        match stored {
            Stored::New((id, written)) => {
                let queued = Submitted::queued(id);
                let finished = timeout_at(deadline, written).await.ok().and_then(Result::ok);
                Ok(Submitted { progress: finished.unwrap_or(queued.progress), ..queued })
            }
            Stored::Replayed(submitted) => Ok(submitted),
        }
    }

    /// Waits until the message is finished, `deadline` has come or the server is `stopping`.
    pub async fn wait(
        &self,
        workers: &Workers,
        organization: &str,
        submitted: Submitted,
        deadline: Instant,
        stopping: &CancellationToken,
    ) -> Submitted {
        if submitted.progress.status.is_finished() {
            return submitted;
        }
        let results =
            self.results.get(organization, || Results::start(self.store.clone(), &workers.notifier, organization));
        let finished = timeout_at(deadline, stopping.run_until_cancelled(results.of(submitted.progress.id)));
        Submitted { progress: finished.await.ok().flatten().flatten().unwrap_or(submitted.progress), ..submitted }
    }
}

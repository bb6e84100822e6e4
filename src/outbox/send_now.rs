//! The sync send: past the queue, and then a wait for its result.

use std::sync::Arc;

use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use uuid::Uuid;

use super::submit::{Error, Intake, Stored, Submitted};
use crate::{
    session::Session,
    store::{NewMessage, Progress},
    worker::{Admission, Workers},
};

impl Intake {
    /// Sends at once, and gives the message as it stands when its call has ended or `deadline` has come.
    /// A replay is given at once.
    pub async fn send_now(
        &self,
        workers: &Workers,
        session: &Arc<Session>,
        message: &Arc<NewMessage>,
        deadline: Instant,
    ) -> Result<Submitted, Error> {
        let insert = |_| async move {
            match workers.send_now(&self.store, session, message).await? {
                Admission::Started { id, written } => Ok(Some((id, written))),
                Admission::KeyTaken => Ok(None),
                Admission::Refused { refusal, retry_after } => Err(Error::Refused { refusal, retry_after }),
            }
        };
        match self.store_or_replay(message, deadline, insert).await? {
            Stored::New((id, written)) => {
                let _ = timeout_at(deadline, written).await;
                Ok(Submitted::queued(id))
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
        let finished = timeout_at(deadline, self.finished(workers, organization, submitted.progress.id, stopping));
        Submitted { progress: finished.await.ok().flatten().unwrap_or(submitted.progress), ..submitted }
    }

    /// The message is accepted by now, so trouble with the database only makes the caller wait.
    async fn finished(
        &self,
        workers: &Workers,
        organization: &str,
        id: Uuid,
        stopping: &CancellationToken,
    ) -> Option<Progress> {
        let mut news = workers.bell.watch(organization);
        loop {
            match self.store.progress(id).await {
                Ok(Some(progress)) if progress.status.is_finished() => return Some(progress),
                Ok(None) => return None,
                Ok(Some(_)) | Err(_) => stopping.run_until_cancelled(news.next()).await?,
            }
        }
    }
}

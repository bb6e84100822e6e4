//! Storing a message, or replaying the one that its key already belongs to.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};
use tracing::warn;
use uuid::Uuid;

use super::{Outbox, results::Results, tags::finish_cancels};
use crate::{
    config::OnKeyMismatch,
    engine::{
        InUse, Refusal,
        group_commit::{GroupCommit, write_alone},
    },
    message::{Rejection, Status},
    session::Session,
    store::{self, Known, NewMessage, Progress, Store},
};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

pub struct Submitted {
    pub progress: Progress,
    pub replayed: bool,
    /// The key's message has another body or session than this request.
    pub mismatch: bool,
}

/// Only after [`store::Error::Unavailable`] may the message be stored all the same.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] Rejection),
    /// Only with `on_key_mismatch = "reject"`.
    #[error("the key belongs to {0}, which has another body or session; this one is not sent")]
    KeyMismatch(Uuid),
    /// With the database's words: most often for a key that an open transaction holds, but not always.
    #[error("nothing was stored: an open transaction holds the key, or the database is not ready ({0})")]
    Busy(String),
    /// Only for a sync send.
    #[error("the session takes no sync send now")]
    Refused { refusal: Refusal, retry_after: Duration },
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// Where new messages go in.
pub struct Intake {
    pub(super) store: Store,
    on_key_mismatch: OnKeyMismatch,
    /// By organization, so that one whose key is held, or whose row is refused, keeps no other waiting.
    new_messages: InUse<String, GroupCommit<Arc<NewMessage>>>,
    pub(super) results: InUse<String, Results>,
}

/// The result of storing a message, which a sync send and a queued one do differently.
pub(super) enum Stored<T> {
    New(T),
    Replayed(Submitted),
}

impl Intake {
    pub fn new(outbox: &Outbox, on_key_mismatch: OnKeyMismatch) -> Self {
        let store = outbox.store.clone();
        Self { new_messages: InUse::default(), results: InUse::default(), store, on_key_mismatch }
    }

    /// Queues the message. If an open transaction holds its key, this waits for that until `deadline`.
    pub async fn queue(&self, message: &Arc<NewMessage>, deadline: Instant) -> Result<Submitted, Error> {
        let insert = |is_first| async move {
            // A message that has had to wait once would keep a group waiting again.
            Ok(match is_first {
                true => {
                    let group = self.new_messages.get(&message.organization, || GroupCommit::start(self.store.clone()));
                    group.write(message.clone()).await?
                }
                false => write_alone(&self.store, message.clone()).await?,
            })
        };
        Ok(match self.store_or_replay(message, deadline, insert).await? {
            Stored::New(id) => Submitted::queued(id),
            Stored::Replayed(submitted) => submitted,
        })
    }

    /// `insert` is told whether this is its first call, and gives `None` if the key is taken.
    pub(super) async fn store_or_replay<T, F: Future<Output = Result<Option<T>, Error>>>(
        &self,
        message: &NewMessage,
        deadline: Instant,
        insert: impl Fn(bool) -> F,
    ) -> Result<Stored<T>, Error> {
        let mut waits = 0;
        loop {
            // A request that is repeated after its `expiresAt` is still a replay.
            let expired = self.has_expired(message).await?;
            let inserted = if expired { Ok(None) } else { insert(waits == 0).await };
            let cause = match inserted {
                Ok(Some(new)) => {
                    if let Some(tag) = message.options.extras.tag.as_ref().filter(|_| message.options.replace) {
                        Box::pin(finish_cancels(&self.store, &message.organization, tag)).await;
                    }
                    return Ok(Stored::New(new));
                }
                Ok(None) => match self.store.known(message).await? {
                    Some(known) => return self.replay(known).map(Stored::Replayed),
                    None if expired => return Err(in_the_past()),
                    None => "retention has just freed the key".into(),
                },
                Err(Error::Store(store::Error::Busy(cause))) => cause,
                Err(error) => return Err(error),
            };
            if Instant::now() >= deadline {
                return Err(Error::Busy(cause));
            }
            waits += 1;
            sleep((FIRST_PAUSE * waits).min(LONGEST_PAUSE)).await;
        }
    }

    /// For a dry run: the one check of a new message that needs the database's clock.
    pub async fn check_expiry(&self, message: &NewMessage) -> Result<(), Error> {
        if self.has_expired(message).await? { Err(in_the_past()) } else { Ok(()) }
    }

    async fn has_expired(&self, message: &NewMessage) -> store::Result<bool> {
        let Some(expires_at) = message.options.expires_at else { return Ok(false) };
        self.store.has_reached(expires_at).await
    }

    /// What a repeat of the session's request with this key would be answered.
    pub async fn by_key(&self, session_id: i32, key: &str) -> store::Result<Option<Submitted>> {
        let progress = self.store.progress_by_key(session_id, key).await?;
        Ok(progress.map(|progress| Submitted { progress, replayed: true, mismatch: false }))
    }

    /// What a request is answered whose key is taken.
    pub fn replay(&self, Known { progress, mismatch }: Known) -> Result<Submitted, Error> {
        match self.on_key_mismatch {
            OnKeyMismatch::Reject if mismatch => Err(Error::KeyMismatch(progress.id)),
            OnKeyMismatch::Reject | OnKeyMismatch::Replay => Ok(Submitted { progress, replayed: true, mismatch }),
        }
    }
}

fn in_the_past() -> Error {
    Rejection::invalid("expiresAt", "is in the past").into()
}

impl Submitted {
    pub fn queued(id: Uuid) -> Self {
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

/// Puts replays, mismatches and refusals for the rate in a server's metrics and log.
pub fn record(session: &Session, result: &Result<Submitted, Error>) {
    let mismatch = |id: &Uuid| {
        session.metrics.key_mismatches.increment(1);
        warn!(outbox_id = %id, session = session.name, "an idempotency key came with another body or session");
    };
    match result {
        Ok(submitted) if submitted.replayed => {
            session.metrics.replays.increment(1);
            if submitted.mismatch {
                mismatch(&submitted.progress.id);
            }
        }
        Err(Error::KeyMismatch(id)) => mismatch(id),
        Err(Error::Refused { refusal: Refusal::Throttled | Refusal::NoPermit | Refusal::RecipientLimit, .. }) => {
            session.metrics.rate_limited.increment(1);
        }
        Ok(_) | Err(_) => {}
    }
}

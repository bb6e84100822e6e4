//! Erasing one person from an organization's tables, in small steps beside the sending.

mod notices;
mod unfinished;

use std::time::Duration;

pub(super) use notices::without_items;
use serde::Serialize;
use tokio::time::{Instant, sleep};
use tracing::info;
pub use unfinished::FinishErasures;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{Outbox, admin::Actor};
use crate::{
    message::Recipient,
    store::{self, Erasure, Store},
    telemetry,
};

/// How long one process works on an erasure at a stretch, and after how long another may take it over.
const STRETCH: Duration = Duration::from_secs(5);
const LEASE: Duration = Duration::from_secs(15);
/// A call that is under way most often ends within this.
const CALL_WAIT: Duration = Duration::from_millis(250);

#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Erased {
    /// False while a call is under way, or a long history is still being searched. The workers then finish it.
    pub done: bool,
    /// The counts are of what was erased before this answer.
    pub messages: u64,
    /// Those of the messages that were still queued.
    pub canceled: u64,
    /// Posts of the provider, such as those that brought replies.
    pub notices: u64,
    /// Those that a session with `replies` had stored. Absent if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replies: Option<u64>,
    /// Only if nothing of the person was found: what the likely cause is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warning: Option<String>,
}

impl Erased {
    fn is_empty(&self) -> bool {
        self.messages + self.notices == 0 && self.replies.is_none()
    }
}

/// Begins the erasure, and works on it for about `patience`.
pub async fn request(
    Outbox { store, .. }: &Outbox,
    organization: &str,
    person: &Recipient,
    by: Actor,
    patience: Duration,
) -> store::Result<Erased> {
    let erasure = store.begin_erasure(organization, &person.jid(), &by.to_string(), LEASE).await?;
    info!(%by, erasure = %erasure.id, organization, "erasure is requested");
    telemetry::count_erasure();
    let erased = work_on(store, erasure, patience, true).await?;
    // It may be unfinished for a locked message, which is not counted yet.
    if !erased.done || !erased.is_empty() {
        return Ok(erased);
    }
    let cause = match person {
        Recipient::Phone(_) => {
            "Most likely the number lacks its country's code, which is never guessed, or is mistyped"
        }
        Recipient::Group(_) | Recipient::Lid(_) | Recipient::BusinessScoped(_) => {
            "Most likely the messages went to the person's number, and not to this id"
        }
    };
    let warning = format!(
        "Nothing was erased: no message or reply of {organization} matches {}. {cause}. \
         Or the person is another organization's, was erased before, or is past `retention`.",
        person.written()
    );
    Ok(Erased { warning: Some(warning), ..erased })
}

/// Works for a while on one that its request has left unfinished. Says whether that finished it.
async fn resume_one(store: &Store) -> store::Result<bool> {
    let Some(erasure) = store.claim_erasure(LEASE).await? else { return Ok(false) };
    Ok(work_on(store, erasure, STRETCH, false).await?.done)
}

/// Unless it `is_new`, an earlier stretch may have found what this one does not.
async fn work_on(store: &Store, mut erasure: Erasure, patience: Duration, is_new: bool) -> store::Result<Erased> {
    let (deadline, mut erased) = (Instant::now() + patience, Erased::default());
    // Messages first, so that nothing more is sent.
    let mut found_messages = erase_messages(store, &erasure, deadline, &mut erased).await?;
    // Before the notices, since an early receipt may become one.
    store.erase_early_receipts(&erasure).await?;
    let names: Vec<String> = erasure.names().into_iter().map(str::to_owned).collect();
    let has_replies_left = erase_replies(store, &erasure, deadline, &mut erased).await?;
    while erasure.has_notices_left() && Instant::now() < deadline {
        let (without, struck) =
            (|payload| notices::without(payload, &names), |text: &str| notices::struck(text, &names));
        erased.notices += store.erase_notices(&mut erasure, without, struck).await?;
    }
    while found_messages && Instant::now() < deadline {
        found_messages = erase_messages(store, &erasure, deadline, &mut erased).await?;
        if found_messages {
            sleep(CALL_WAIT).await;
        }
    }
    erased.done = !found_messages && !has_replies_left && !erasure.has_notices_left();
    if erased.done {
        store.erase_early_receipts(&erasure).await?;
        store.finish_erasure(&erasure).await?;
        let end = if is_new && erased.is_empty() { "erasure has found nothing" } else { "erasure is done" };
        info!(by = %erasure.requested_by, erasure = %erasure.id, organization = erasure.organization, "{end}");
    } else {
        store.release_erasure(&erasure).await?;
    }
    Ok(erased)
}

/// Says whether any may be left.
async fn erase_replies(
    store: &Store,
    erasure: &Erasure,
    deadline: Instant,
    erased: &mut Erased,
) -> store::Result<bool> {
    loop {
        match store.erase_replies(erasure).await? {
            0 => return Ok(false),
            count => *erased.replies.get_or_insert(0) += count,
        }
        if Instant::now() >= deadline {
            return Ok(true);
        }
    }
}

/// One pass over the person's messages. Says whether there were any: only a pass that finds none proves the end.
async fn erase_messages(
    store: &Store,
    erasure: &Erasure,
    deadline: Instant,
    erased: &mut Erased,
) -> store::Result<bool> {
    let mut found_any = false;
    for chat_jid in &erasure.chat_jids {
        let mut messages = store.messages_to_erase(erasure, chat_jid, Uuid::nil()).await?;
        while let Some(&(_, last)) = messages.last() {
            found_any = true;
            messages.sort_unstable();
            for of_session in messages.chunk_by(|one, other| one.0 == other.0) {
                let (began, ids) = (Instant::now(), of_session.iter().map(|(_, id)| *id).collect::<Vec<_>>());
                let (canceled, messages) = store.erase_messages(of_session[0].0, &ids).await?;
                erased.canceled += canceled;
                erased.messages += messages;
                // The session's sending gets at least half of the time.
                sleep(began.elapsed()).await;
            }
            if Instant::now() >= deadline {
                return Ok(true);
            }
            messages = store.messages_to_erase(erasure, chat_jid, last).await?;
        }
    }
    Ok(found_any)
}

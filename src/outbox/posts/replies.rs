//! The replies in providers' posts, for the sessions that have `replies`.

use std::borrow::Cow;

use tracing::info;
use uuid::Uuid;

use super::notices::OwnedNotice;
use crate::{
    message::{Reply, Signal},
    session::Session,
    store::{self, Fate, NewReply, Store, StoredReply, Transaction},
};

/// So many are canceled under one lock of the gate.
const NUDGES_A_STEP: usize = 200;

/// The replies of one notice, once they are stored.
#[derive(Default)]
pub struct Heard<'a>(Vec<(&'a Session, StoredReply)>);

/// Open messages with `cancelOnReply` whose recipients have written, each with its session.
pub type Nudges = Vec<(i32, Uuid)>;

/// Gives what became of each notice's replies.
pub async fn store<'a>(transaction: &mut Transaction, notices: &[&'a OwnedNotice]) -> store::Result<Vec<Heard<'a>>> {
    let mut replies = Vec::new();
    for (place, &owned) in notices.iter().enumerate() {
        let Some(session) = owned.listener() else { continue };
        for signal in &owned.notice.signals {
            if let Signal::Reply(reply) = signal {
                replies.push((place, session, with_title(transaction, session, reply).await?));
            }
        }
    }
    let new = replies.iter().map(|(_, session, reply)| NewReply {
        session_id: session.id,
        session: &session.name,
        organization: &session.organization,
        reply,
    });
    let new: Vec<_> = new.collect();
    let stored = transaction.store_replies(&new).await?;
    let mut heard: Vec<_> = notices.iter().map(|_| Heard::default()).collect();
    for ((place, session, _), stored) in replies.into_iter().zip(stored) {
        heard[place].0.push((session, stored));
    }
    Ok(heard)
}

/// Some providers give a tap no title. The message that was tapped has it.
async fn with_title<'a>(
    transaction: &mut Transaction,
    session: &Session,
    reply: &'a Reply,
) -> store::Result<Cow<'a, Reply>> {
    let (None, Some(button_id), Some(tapped)) = (&reply.text, &reply.button_id, &reply.quotes) else {
        return Ok(Cow::Borrowed(reply));
    };
    let text = transaction.title_of_button(session.id, tapped, button_id).await?;
    Ok(Cow::Owned(Reply { text, ..reply.clone() }))
}

impl Heard<'_> {
    pub fn has_replies(&self) -> bool {
        !self.0.is_empty()
    }

    /// The notice comes again after an erasure, and would bring the person back.
    pub fn is_erased(&self) -> bool {
        self.has_replies() && self.0.iter().all(|(_, stored)| stored.fate == Fate::Erased)
    }

    /// For after the commit.
    pub fn count(&self) {
        for (session, stored) in &self.0 {
            match stored.fate {
                Fate::New | Fate::Early => session.metrics.replies.increment(1),
                Fate::Known | Fate::Erased => {}
            }
        }
    }

    pub fn nudges(&self) -> Nudges {
        self.0.iter().flat_map(|(_, stored)| stored.nudges()).collect()
    }
}

/// It follows the replies' commit, so that a gate which is taken keeps no reply waiting. A message that it does not
/// reach is stopped when it is claimed.
pub async fn cancel_nudges(store: &Store, mut nudges: Nudges) -> store::Result<()> {
    nudges.sort_unstable();
    nudges.dedup();
    for some in nudges.chunks(NUDGES_A_STEP) {
        let messages = store.cancel_for_good(some).await?.withdrawn;
        info!(messages, "messages are canceled, since their recipients have replied");
    }
    Ok(())
}

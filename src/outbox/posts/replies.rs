//! The replies in providers' posts, for the sessions that have `replies`.

use std::{borrow::Cow, collections::HashSet};

use serde_json::{Value, json};
use tracing::info;
use uuid::Uuid;

use super::notices::OwnedNotice;
use crate::{
    message::{Notice, Reply, Signal},
    outbox::erase,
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

    /// What may be published of its notice. One that comes again after an erasure would bring the person back.
    pub fn without_erased<'n>(&self, notice: &'n Notice) -> Option<Cow<'n, Notice>> {
        let fates = || self.0.iter().map(|(_, stored)| stored.fate);
        if !fates().any(|fate| fate == Fate::Erased) {
            return Some(Cow::Borrowed(notice));
        }
        if !fates().any(|fate| matches!(fate, Fate::New | Fate::Early)) {
            return None;
        }
        let replies = notice.signals.iter().filter_map(|signal| match signal {
            Signal::Reply(reply) => Some(&**reply),
            _ => None,
        });
        let (erased, kept): (Vec<_>, Vec<_>) = replies.zip(fates()).partition(|(_, fate)| *fate == Fate::Erased);
        let ids: HashSet<&str> = erased.iter().map(|(reply, _)| reply.wa_message_id.as_str()).collect();
        // Whoever has written again since is new business, and only their erased messages go.
        let back: HashSet<&String> = kept.iter().flat_map(|(reply, _)| &reply.names).collect();
        let gone = erased.iter().filter(|(reply, _)| !reply.names.iter().any(|name| back.contains(name)));
        let gone: HashSet<&String> = gone.flat_map(|(reply, _)| &reply.names).collect();
        let stays = |signal: &&Signal| match signal {
            Signal::Reply(reply) => !ids.contains(reply.wa_message_id.as_str()),
            Signal::SamePerson(names) | Signal::Preference { names, .. } => {
                !names.iter().any(|name| gone.contains(name))
            }
            Signal::Template(_) | Signal::Account(_) => true,
        };
        let names: Vec<_> = gone.iter().filter_map(|jid| Some(jid.split_once('@')?.0.to_owned())).collect();
        let is_erased =
            |item: &Value| ["id", "message_id"].iter().any(|id| item[id].as_str().is_some_and(|id| ids.contains(id)));
        let rest = match erase::without_items(notice.raw.clone(), is_erased, &names) {
            Some(raw) => Notice::new(raw, notice.identified),
            None => Notice::new(json!({"bodyDropped": "erased"}), false),
        };
        Some(Cow::Owned(rest.with(notice.signals.iter().filter(stays).cloned())))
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

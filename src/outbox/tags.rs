//! Cancel by tag.

use tracing::debug;
use uuid::Uuid;

use super::Outbox;
use crate::{
    store::{Result, Store},
    view::CanceledTag,
};

/// The answer names no more messages than this.
const MOST_NAMED: usize = 10_000;

impl Outbox {
    /// In all of the organization's sessions. It also stops the fallbacks and resends of the tag's finished messages.
    pub async fn cancel_tag(&self, organization: &str, tag: &str) -> Result<CanceledTag> {
        let (mut answer, mut after) = (CanceledTag::default(), Some(Uuid::nil()));
        while let Some(start) = after {
            let (found, next) = self.store.cancel_tag(organization, tag, start).await?;
            finish_cancels(&self.store, organization, tag).await;
            for message in found.into_iter().filter(|message| !message.had_finished) {
                match answer.data.len() < MOST_NAMED {
                    true => answer.data.push(message.result),
                    false => *answer.omitted.get_or_insert(0) += 1,
                }
            }
            after = next;
        }
        Ok(answer)
    }
}

/// Writes the events before the caller has its answer, which also puts the cancels into this process's journal.
/// The cancels stand either way, and a worker does what this leaves.
pub(super) async fn finish_cancels(store: &Store, organization: &str, tag: &str) {
    let finish = async {
        for due in
            store.reviews_of_tag(organization, tag).await?.chunk_by(|one, other| one.session_id == other.session_id)
        {
            let Some(session_id) = due[0].session_id else { continue };
            let due: Vec<_> = due.iter().map(|review| review.seq).collect();
            let (transaction, ..) = store.begin_reviews(session_id, &due).await?;
            transaction.commit().await?;
        }
        Result::Ok(())
    };
    if let Err(error) = finish.await {
        debug!(%error, "the events of a cancel are left to the workers");
    }
}

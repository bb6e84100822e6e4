//! Applies the receipts that came before their message had its id.

use std::sync::Arc;

use super::{Chore, Left, Pace, Parts};
use crate::{
    engine::{Context, receipts::match_early},
    store::{Result, Time},
};

/// Receipts a transaction.
const SLICE: usize = 500;

pub struct EarlyReceipts {
    context: Arc<Context>,
    last_look: Time,
}

impl EarlyReceipts {
    pub fn new(context: Arc<Context>) -> Self {
        Self { context, last_look: Time::default() }
    }
}

impl Chore for EarlyReceipts {
    const NAME: &str = "early_receipts";

    fn pace(&self) -> Pace {
        Pace::DEADLINES
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        let Context { store, settings, sessions, .. } = &*self.context;
        // A receipt can come a whole call and a whole backoff before we learn the id that it names.
        let patience = settings.lease + settings.retry_max;
        let (mut candidates, now) = store.early_candidates(self.last_look, patience).await?;
        // Only a process that has the session knows whether it resends.
        candidates.retain(|candidate| candidate.is_ripe || sessions.borrow().by_id(candidate.session_id).is_some());
        candidates.sort_by_key(|candidate| candidate.session_id);
        let (mut published, mut has_failed) = (0, false);
        for some in candidates.chunk_by(|a, b| a.session_id == b.session_id).flat_map(|all| all.chunks(SLICE)) {
            let ids: Vec<_> = some.iter().map(|candidate| candidate.id).collect();
            let matched = match_early(&self.context, &ids, patience).await;
            has_failed |= matched.is_err();
            published += parts.of_session(some[0].session_id, matched);
        }
        // The next look must find those that failed again.
        if !has_failed {
            self.last_look = now;
        }
        Ok(Left::more_if(published > 0))
    }
}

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

    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        let Context { store, settings, sessions, .. } = &*self.context;
        // A receipt can come a whole call and a whole backoff before we learn the id that it names.
        let patience = settings.lease + settings.retry_max;
        let (mut candidates, now) = store.early_candidates(self.last_look, patience).await?;
        // Only a process that has the session knows whether it resends.
        candidates.retain(|candidate| candidate.is_ripe || sessions.borrow().by_id(candidate.session_id).is_some());
        let mut published = 0;
        for some in candidates.chunks(SLICE) {
            let ids: Vec<_> = some.iter().map(|candidate| candidate.id).collect();
            published += match_early(&self.context, &ids, patience).await?;
        }
        self.last_look = now;
        Ok(Left::more_if(published > 0))
    }
}

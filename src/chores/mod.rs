//! The background work: a file for each piece of it, and the runner.
//!
//! Every worker process does every chore, for all sessions, so none is left without.

mod batches;
mod bodies;
mod catalog;
mod deleted_sessions;
mod early_receipts;
mod early_replies;
mod heartbeat;
mod listen;
mod overdue;
mod poll;
mod process;
mod push;
mod repair;
mod resend;
mod retention;
mod reviews;
mod rewind;
mod runner;
mod signatures;
mod silences;
mod stored_pushes;
mod usage;
mod waiting;

use std::{sync::Arc, time::Duration};

pub use process::{DrainHistograms, FollowRegistry};
pub use runner::{Chore, Left, Pace, Parts, Runner};

use tokio::sync::watch;

use self::{
    heartbeat::Heartbeat,
    listen::{Listen, Wakers},
};
use crate::{
    config::Subscription,
    engine::Engine,
    session::Registry,
    store::{Result, Store},
};

impl Runner {
    /// For a process that serves the API only.
    pub fn listen_for_events(&mut self, engine: &Engine) -> Result<()> {
        self.start(Listen::new(&engine.workers, None));
        self.start_heartbeat(engine, None)
    }

    fn start_heartbeat(&mut self, engine: &Engine, dead: Option<watch::Sender<Vec<i64>>>) -> Result<()> {
        let context = engine.workers.context.clone();
        self.start(Heartbeat { store: context.store.with_own_pool(1)?, context, dead });
        Ok(())
    }

    /// `shared` has the API's connections, for long work that must not take the engine's few.
    pub fn work_the_queue(
        &mut self,
        engine: &Engine,
        registry: &Registry,
        shared: &Store,
        retention: Duration,
        webhooks: Vec<Subscription>,
    ) -> Result<()> {
        let (workers, wakers) = (&engine.workers, Wakers::default());
        let (context, store) = (&workers.context, &workers.context.store);
        // There, a notification starts its turn without waking another thread.
        self.start_on(Listen::new(workers, Some(wakers.clone())), &engine.turns_runtime);
        self.start(poll::Poll::new(context.clone(), wakers.clone()));
        self.start(poll::Unannounced::new(store.clone(), wakers.clone()));
        self.start(waiting::Waiting::new(context.clone(), wakers.waiting));
        let (found_dead, dead) = watch::channel(Vec::new());
        self.start(overdue::Overdue::new(context.clone(), dead));
        self.start(reviews::Reviews::new(context.clone()));
        self.start(early_receipts::EarlyReceipts::new(context.clone()));
        self.start(resend::ResendUnknown::new(store.clone(), registry.sessions()));
        self.start(repair::Repair::new(store.clone()));
        self.start(catalog::ReadTemplates { context: context.clone(), sessions: registry.sessions() });
        batches::start(self, store);
        self.start(retention::Retention::new(store.clone(), retention));
        self.start(bodies::DropBodies(shared.clone()));
        let lease = context.settings.lease;
        self.start(early_replies::EarlyReplies { store: shared.clone(), sessions: registry.sessions(), lease });
        self.start(usage::FoldUsage(shared.clone()));
        self.start(silences::WatchReceipts(shared.clone()));
        self.start(deleted_sessions::CancelBacklogs(shared.clone()));
        for webhook in webhooks {
            self.start(push::Pusher::new(workers, Arc::new(webhook), Duration::MAX));
        }
        self.start(stored_pushes::StoredWebhooks::new(workers.clone(), registry.webhooks()));
        self.start_heartbeat(engine, Some(found_dead))
    }
}

/// Registers `[[webhooks]]` before any event can be written, so that a new one misses none.
pub async fn subscribe(store: &Store, webhooks: &[Subscription]) -> Result<()> {
    for webhook in webhooks {
        store.subscribe(&webhook.id(), &webhook.organization).await?;
    }
    Ok(())
}

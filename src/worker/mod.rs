//! The worker pool and the loops around it. `docs/architecture.md` describes the turn.

mod backoff;
mod batches;
mod budget;
mod call;
mod catalog;
mod direct;
mod dispatcher;
mod hold;
mod policy;
mod push;
mod receipts;
mod repair;
mod report;
mod retention;
mod rewind;
mod schedule;
mod scope;
mod signatures;
mod slots;
mod stored_pushes;
mod turn;
mod upkeep;
mod waiting;
mod wake;

use std::sync::Arc;

pub use direct::{Admission, Refusal};
pub use receipts::record as record_receipts;
pub use rewind::Watch;
use tokio::{
    runtime::Handle,
    sync::{Semaphore, mpsc, watch},
    task::{JoinHandle, JoinSet},
};
pub use wake::EventNotifier;

use self::dispatcher::Signal;
use crate::{
    config::{self, Subscription},
    provider,
    session::{Sessions, Webhooks},
    store::Store,
};

/// For the loops beside the turns, and for reading large bodies. Opened only when needed.
const LOOP_CONNECTIONS: usize = 4;

/// What every part of the pool shares.
struct Context {
    store: Store,
    caller: provider::Caller,
    settings: config::Worker,
    signals: mpsc::UnboundedSender<Signal>,
    /// Encoding a file takes three times its size for a moment.
    heavy_encodings: Semaphore,
}

/// The API's way into the pool.
#[derive(Clone)]
pub struct Workers {
    context: Arc<Context>,
    sync_sends: direct::SyncSends,
    pub notifier: EventNotifier,
}

impl Workers {
    /// For the API's own calls to a provider, which send no message.
    pub fn caller(&self) -> &provider::Caller {
        &self.context.caller
    }

    pub fn settings(&self) -> config::Worker {
        self.context.settings
    }

    pub fn provider_timeout(&self) -> std::time::Duration {
        self.context.settings.provider_timeout
    }
}

pub struct Pool {
    pub workers: Workers,
    sessions: watch::Receiver<Sessions>,
    dispatcher: JoinHandle<()>,
    turns_runtime: Handle,
    loops: JoinSet<()>,
}

impl Pool {
    /// Starts what sync sends and event streams need. Queued messages wait for [`Self::work_the_queue`].
    pub fn start(
        database: &config::Database,
        settings: config::Worker,
        sessions: watch::Receiver<Sessions>,
    ) -> anyhow::Result<Self> {
        // Connections of their own, so that a flood of requests cannot keep results from being written.
        let [store, for_turns] =
            [LOOP_CONNECTIONS, schedule::MOST_TURNS].map(|size| Store::new(&database.pooled, &database.direct, size));
        let (store, for_turns) = (store?, for_turns?);
        let (signals, inbox) = mpsc::unbounded_channel();
        let context = Arc::new(Context {
            store,
            caller: provider::Caller::new()?,
            settings,
            signals,
            heavy_encodings: Semaphore::new(1),
        });
        let (dispatcher, turns_runtime) = dispatcher::spawn(context.clone(), for_turns, inbox, sessions.clone())?;
        let workers = Workers { context, sync_sends: Default::default(), notifier: EventNotifier::default() };
        Ok(Self { workers, sessions, dispatcher, turns_runtime, loops: JoinSet::new() })
    }

    /// For a process that serves the API only.
    pub fn listen_for_events(&mut self) {
        self.loops.spawn(wake::listen(self.workers.context.clone(), self.workers.notifier.clone(), None));
    }

    pub fn work_the_queue(
        &mut self,
        retention: std::time::Duration,
        subscriptions: Vec<Subscription>,
        stored: watch::Receiver<Webhooks>,
    ) {
        let Workers { context, notifier, .. } = &self.workers;
        let wakers = wake::Wakers::default();
        let _ = context.signals.send(Signal::StartClaiming);
        // There, a notification starts its turn without waking another thread.
        self.loops.spawn_on(wake::listen(context.clone(), notifier.clone(), Some(wakers.clone())), &self.turns_runtime);
        self.loops.spawn(wake::poll(context.clone(), wakers.clone(), self.sessions.clone()));
        self.loops.spawn(waiting::run(context.clone(), wakers.waiting.clone()));
        self.loops.spawn(wake::follow_unannounced(context.clone(), wakers));
        self.loops.spawn(repair::run(context.clone()));
        self.loops.spawn(catalog::keep_fresh(context.store.clone(), context.caller.clone(), self.sessions.clone()));
        self.loops.spawn(batches::run(context.store.clone()));
        self.loops.spawn(upkeep::run(context.clone(), self.sessions.clone()));
        self.loops.spawn(retention::run(context.store.clone(), retention));
        for subscription in subscriptions {
            let pusher = push::Pusher::new(context.clone(), Arc::new(subscription));
            self.loops.spawn(pusher.run(notifier.clone(), std::time::Duration::MAX));
        }
        self.loops.spawn(stored_pushes::run(context.clone(), stored, notifier.clone()));
    }

    pub fn stop_claiming(&self) {
        let _ = self.workers.context.signals.send(Signal::StopClaiming);
    }

    /// Resolves only if a part of the pool has died, so that the process ends rather than limps.
    pub async fn failure(&mut self) {
        tokio::select! {
            _ = &mut self.dispatcher => {}
            Some(_) = self.loops.join_next() => {}
        }
    }

    /// Waits until every call under way has ended and its result is written.
    pub async fn finish(mut self) {
        self.stop_claiming();
        self.workers.sync_sends.tasks.close();
        self.workers.sync_sends.tasks.wait().await;
        self.loops.shutdown().await;
        let _ = self.workers.context.signals.send(Signal::Finish);
        let _ = self.dispatcher.await;
    }
}

/// Registers `[[webhooks]]` before any event can be written, so that a new one misses none.
pub async fn subscribe(store: &Store, subscriptions: &[Subscription]) -> crate::store::Result<()> {
    for subscription in subscriptions {
        store.subscribe(&subscription.id(), &subscription.organization).await?;
    }
    Ok(())
}

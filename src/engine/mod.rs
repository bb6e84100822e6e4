//! What claims messages and makes the calls. `docs/architecture.md` describes the turn.

pub mod admit;
mod call;
pub mod dispatcher;
mod file_memory;
pub mod group_commit;
mod in_use;
mod notifier;
pub mod receipts;
pub mod report;
mod sync_send;
mod turn;

use std::sync::Arc;

pub use in_use::InUse;
pub use notifier::{EventNotifier, EventWatch};
pub use receipts::record as record_receipts;
pub use sync_send::SyncStart;
use tokio::{
    runtime::Handle,
    sync::{Semaphore, mpsc, watch},
    task::JoinHandle,
};

use self::{dispatcher::Signal, file_memory::FileMemory};
pub use crate::rules::admission::Refusal;
use crate::{
    config, provider,
    rules::{liveness::Beats, schedule},
    session::Sessions,
    store::Store,
};

/// For the chores, and for reading large bodies. Opened only when needed.
const CHORE_CONNECTIONS: usize = 4;

/// What every part of the engine shares.
pub struct Context {
    pub store: Store,
    pub caller: provider::Caller,
    pub settings: config::Worker,
    pub sessions: watch::Receiver<Sessions>,
    /// A random name for this run of the process.
    pub process: i64,
    pub beats: watch::Sender<Beats>,
    pub signals: mpsc::UnboundedSender<Signal>,
    /// Encoding a file takes three times its size for a moment.
    heavy_encodings: Semaphore,
    file_memory: FileMemory,
}

/// The API's way into the engine.
#[derive(Clone)]
pub struct Workers {
    pub context: Arc<Context>,
    sync_sends: sync_send::SyncSends,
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

pub struct Engine {
    pub workers: Workers,
    dispatcher: JoinHandle<()>,
    pub turns_runtime: Handle,
}

impl Engine {
    /// Starts what sync sends and event streams need. Queued messages wait for [`Self::start_claiming`].
    pub fn start(
        store: &Store,
        process: i64,
        settings: config::Worker,
        sessions: watch::Receiver<Sessions>,
    ) -> anyhow::Result<Self> {
        // Connections of their own, so that a flood of requests cannot keep results from being written.
        let [store, for_turns] = [CHORE_CONNECTIONS, schedule::MOST_TURNS].map(|size| store.with_own_pool(size));
        let (store, for_turns) = (store?, for_turns?);
        let (signals, inbox) = mpsc::unbounded_channel();
        let context = Arc::new(Context {
            store,
            caller: provider::Caller::new()?,
            settings,
            sessions,
            process,
            beats: watch::Sender::default(),
            signals,
            heavy_encodings: Semaphore::new(1),
            file_memory: FileMemory::new(),
        });
        let (dispatcher, turns_runtime) = dispatcher::spawn(context.clone(), for_turns, inbox)?;
        let workers = Workers { context, sync_sends: Default::default(), notifier: EventNotifier::default() };
        Ok(Self { workers, dispatcher, turns_runtime })
    }

    pub fn start_claiming(&self) {
        let _ = self.workers.context.signals.send(Signal::StartClaiming);
    }

    pub fn stop_claiming(&self) {
        let _ = self.workers.context.signals.send(Signal::StopClaiming);
    }

    /// Resolves only if a part of the engine has died, so that the process ends rather than limps.
    pub async fn failure(&mut self) {
        let _ = (&mut self.dispatcher).await;
    }

    /// Waits until every call under way has ended and its result is written.
    pub async fn finish(self) {
        self.stop_claiming();
        self.workers.sync_sends.under_way.close();
        self.workers.sync_sends.under_way.wait().await;
        let _ = self.workers.context.signals.send(Signal::Finish);
        let _ = self.dispatcher.await;
    }
}

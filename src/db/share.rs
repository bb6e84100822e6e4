//! A party's share of the pool: its work waits for that first, so it cannot take every connection.
//!
//! The share goes with the task, not with the `Pool`, so that no route can forget to use it.

use std::{cell::RefCell, sync::Arc};

use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    task::JoinHandle,
};

tokio::task_local! {
    static CURRENT: RefCell<Share>;
}

/// The default has no bound.
#[derive(Clone, Default)]
pub struct Share(Option<Arc<Semaphore>>);

impl Share {
    pub fn new(connections: usize) -> Self {
        Self(Some(Arc::new(Semaphore::new(connections))))
    }

    /// The share that covers the running work, or else the default.
    pub fn current() -> Self {
        CURRENT.try_with(|current| current.borrow().clone()).unwrap_or_default()
    }

    /// The statements of `work` count against this share.
    pub fn cover<F: Future>(self, work: F) -> impl Future<Output = F::Output> {
        CURRENT.scope(RefCell::new(self), work)
    }

    /// Takes the place of the share that covers the running work.
    pub fn take_over(&self) {
        let _ = CURRENT.try_with(|current| current.replace(self.clone()));
    }

    /// Starts a task under this share. One from `tokio::spawn` would be under none.
    pub fn spawn<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        tokio::spawn(self.clone().cover(work))
    }

    /// To be held with a connection.
    pub(super) async fn wait_for_turn() -> Option<OwnedSemaphorePermit> {
        Self::current().0?.acquire_owned().await.ok()
    }
}

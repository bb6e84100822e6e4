//! Passes on the database's notifications. They are for speed: the poll finds whatever they miss.

use std::{sync::Arc, time::Duration};

use tokio::sync::Notify;

use super::{Chore, Left, Pace, Parts};
use crate::{
    engine::{Workers, dispatcher::Signal},
    store::{Listener, Notification, Result},
};

/// What a notification hastens in a process that works the queue.
#[derive(Clone, Default)]
pub struct Wakers {
    pub poll: Arc<Notify>,
    pub quick_poll: Arc<Notify>,
    pub waiting: Arc<Notify>,
    pub unannounced: Arc<Notify>,
}

pub struct Listen {
    workers: Workers,
    wakers: Option<Wakers>,
    listener: Option<Listener>,
}

impl Listen {
    pub fn new(workers: &Workers, wakers: Option<Wakers>) -> Self {
        Self { workers: workers.clone(), wakers, listener: None }
    }

    fn pass_on(&self, notification: Notification) {
        match (notification, &self.wakers) {
            (Notification::Events { organization }, _) => self.workers.notifier.notify(&organization),
            (Notification::Gates, Some(wakers)) => {
                wakers.poll.notify_one();
                wakers.waiting.notify_one();
            }
            (Notification::Due { session_id, lane, due_at, now }, Some(wakers)) => {
                let _ = self.workers.context.signals.send(Signal::Due { session_id, lane, due_at, now });
                wakers.unannounced.notify_one();
            }
            (Notification::Gates | Notification::Due { .. }, None) => {}
        }
    }
}

impl Chore for Listen {
    const NAME: &str = "listen";

    fn pace(&self) -> Pace {
        Pace::every(Duration::from_millis(750))
    }

    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        let notification = match &mut self.listener {
            Some(listener) => listener.next().await.inspect_err(|_| self.listener = None)?,
            None => {
                let mut listener = self.workers.context.store.listen().await?;
                listener.stand_for(self.workers.context.process).await?;
                self.listener = Some(listener);
                // Anything may have happened while nobody listened.
                Some(Notification::Gates)
            }
        };
        notification.into_iter().for_each(|notification| self.pass_on(notification));
        Ok(Left::More)
    }
}

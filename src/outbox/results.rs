//! Waiting for messages to finish. One statement serves all callers of an organization, however many wait.

use std::collections::HashMap;

use tokio::sync::{mpsc, oneshot};
use uuid::Uuid;

use crate::{
    engine::EventNotifier,
    store::{Progress, Share, Store},
};

type Waiter = (Uuid, oneshot::Sender<Progress>);

pub struct Results(mpsc::UnboundedSender<Waiter>);

impl Results {
    pub fn start(store: Store, notifier: &EventNotifier, organization: &str) -> Self {
        let (waiters, inbox) = mpsc::unbounded_channel();
        Share::current().spawn(watch(store, notifier.clone(), organization.to_owned(), inbox));
        Self(waiters)
    }

    /// `None` if the message is deleted.
    pub async fn of(&self, id: Uuid) -> Option<Progress> {
        let (answer, answered) = oneshot::channel();
        self.0.send((id, answer)).ok()?;
        answered.await.ok()
    }
}

async fn watch(
    store: Store,
    notifier: EventNotifier,
    organization: String,
    mut inbox: mpsc::UnboundedReceiver<Waiter>,
) {
    let mut news = notifier.watch(&organization);
    let mut waiters: Vec<Waiter> = Vec::new();
    loop {
        let anyone_waits = !waiters.is_empty();
        tokio::select! {
            new = inbox.recv_many(&mut waiters, usize::MAX) => if new == 0 { return },
            () = news.next(), if anyone_waits => {}
        }
        waiters.retain(|(_, answer)| !answer.is_closed());
        let ids: Vec<_> = waiters.iter().map(|(id, _)| *id).collect();
        // The messages are accepted by now, so trouble with the database only makes their callers wait.
        let Ok(found) = store.progress_of(&ids).await else { continue };
        let found: HashMap<_, _> = found.into_iter().map(|progress| (progress.id, progress)).collect();
        for (id, answer) in std::mem::take(&mut waiters) {
            match found.get(&id) {
                Some(progress) if progress.status.is_finished() => drop(answer.send(progress.clone())),
                Some(_) => waiters.push((id, answer)),
                None => {}
            }
        }
    }
}

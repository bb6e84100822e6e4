//! Lets the requests that arrive during one commit share the next. Each is answered only once it is durable.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use uuid::Uuid;

use crate::store::{self, NewMessage, Share, Store};

const MOST_IN_A_GROUP: usize = 256;

pub trait Groupable: Sized + Send + Sync + 'static {
    type Written: Send;

    /// A large item would keep the small ones waiting.
    fn goes_alone(&self) -> bool;

    /// Closes the group, and writes all of it or none, with a result for each item.
    fn write(store: &Store, group: &mut Group<Self>) -> impl Future<Output = store::Result<Vec<Self::Written>>> + Send;
}

impl Groupable for Arc<NewMessage> {
    type Written = Option<Uuid>;

    fn goes_alone(&self) -> bool {
        // A replace may have to wait for an app's transaction.
        self.body.len() > 32 << 10 || self.options.replace
    }

    async fn write(store: &Store, group: &mut Group<Self>) -> store::Result<Vec<Option<Uuid>>> {
        store.enqueue(&group.close().into_iter().map(Arc::as_ref).collect::<Vec<_>>()).await
    }
}

type Waiter<T> = (T, oneshot::Sender<store::Result<<T as Groupable>::Written>>);

/// The items of one commit.
pub struct Group<T: Groupable> {
    members: Vec<Waiter<T>>,
    inbox: Option<mpsc::UnboundedReceiver<Waiter<T>>>,
}

impl<T: Groupable> Group<T> {
    /// Those that have arrived by now still join, so a write may make its first round trip before it closes the group.
    pub fn close(&mut self) -> Vec<&T> {
        self.take_in(MOST_IN_A_GROUP);
        self.members.iter().map(|(item, _)| item).collect()
    }

    fn take_in(&mut self, most: usize) {
        let arrivals = std::iter::from_fn(|| self.inbox.as_mut()?.try_recv().ok());
        self.members.extend(arrivals.take(most.saturating_sub(self.members.len())));
    }

    async fn write(&mut self, store: &Store) {
        match T::write(store, self).await {
            Ok(results) => {
                self.members.drain(..).zip(results).for_each(|((_, answer), result)| drop(answer.send(Ok(result))));
            }
            // Those who queued up meanwhile have waited long enough for their 503.
            Err(error @ store::Error::Unavailable(_)) => {
                self.take_in(usize::MAX);
                self.fail(&error);
            }
            Err(error) if self.members.len() == 1 => self.fail(&error),
            // One of them may be at fault, and nothing was written.
            Err(
                store::Error::Busy(_) | store::Error::TooSlow(_) | store::Error::Refused(_) | store::Error::Other(_),
            ) => self.members.drain(..).for_each(|waiter| spawn_alone(store.clone(), waiter)),
        }
    }

    fn fail(&mut self, error: &store::Error) {
        self.members.drain(..).for_each(|(_, answer)| drop(answer.send(Err(error.clone()))));
    }
}

pub struct GroupCommit<T: Groupable> {
    store: Store,
    waiting: mpsc::UnboundedSender<Waiter<T>>,
}

impl<T: Groupable> GroupCommit<T> {
    pub fn start(store: Store) -> Self {
        let (waiting, inbox) = mpsc::unbounded_channel();
        Share::current().spawn(write_groups(store.clone(), Group { members: Vec::new(), inbox: Some(inbox) }));
        Self { store, waiting }
    }

    /// The write of a large item ends with its request, which accounts for its memory.
    pub async fn write(&self, item: T) -> store::Result<T::Written> {
        if item.goes_alone() { write_alone(&self.store, item).await } else { self.write_to_the_end(item).await }
    }

    /// The write goes on even if its caller hangs up.
    pub async fn write_to_the_end(&self, item: T) -> store::Result<T::Written> {
        let (answer, answered) = oneshot::channel();
        if item.goes_alone() {
            spawn_alone(self.store.clone(), (item, answer));
        } else {
            let _ = self.waiting.send((item, answer));
        }
        answered.await.unwrap_or_else(|_| Err(store::Error::Other("the writer has ended".into())))
    }
}

pub async fn write_alone<T: Groupable>(store: &Store, item: T) -> store::Result<T::Written> {
    let mut group = Group { members: vec![(item, oneshot::channel().0)], inbox: None };
    T::write(store, &mut group).await?.pop().ok_or_else(|| store::Error::Other("a write had no result".into()))
}

fn spawn_alone<T: Groupable>(store: Store, (item, answer): Waiter<T>) {
    Share::current().spawn(async move { drop(answer.send(write_alone(&store, item).await)) });
}

async fn write_groups<T: Groupable>(store: Store, mut group: Group<T>) {
    while let Some(inbox) = &mut group.inbox
        && inbox.recv_many(&mut group.members, MOST_IN_A_GROUP).await > 0
    {
        group.write(&store).await;
    }
}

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

    /// Writes all or none, with a result for each.
    fn write(store: &Store, group: &[&Self]) -> impl Future<Output = store::Result<Vec<Self::Written>>> + Send;
}

impl Groupable for Arc<NewMessage> {
    type Written = Option<Uuid>;

    fn goes_alone(&self) -> bool {
        self.body.len() > 32 << 10
    }

    async fn write(store: &Store, group: &[&Self]) -> store::Result<Vec<Option<Uuid>>> {
        store.enqueue(&group.iter().map(|message| message.as_ref()).collect::<Vec<_>>()).await
    }
}

type Waiter<T> = (T, oneshot::Sender<store::Result<<T as Groupable>::Written>>);

pub struct GroupCommit<T: Groupable> {
    store: Store,
    waiting: mpsc::UnboundedSender<Waiter<T>>,
}

impl<T: Groupable> GroupCommit<T> {
    pub fn start(store: Store) -> Self {
        let (waiting, inbox) = mpsc::unbounded_channel();
        Share::spawn(write_groups(store.clone(), inbox));
        Self { store, waiting }
    }

    pub async fn write(&self, item: T) -> store::Result<T::Written> {
        if item.goes_alone() {
            return write_alone(&self.store, &item).await;
        }
        let (answer, answered) = oneshot::channel();
        let _ = self.waiting.send((item, answer));
        answered.await.unwrap_or_else(|_| Err(store::Error::Other("the writer has ended".into())))
    }
}

pub async fn write_alone<T: Groupable>(store: &Store, item: &T) -> store::Result<T::Written> {
    T::write(store, &[item]).await?.pop().ok_or_else(|| store::Error::Other("a write had no result".into()))
}

async fn write_groups<T: Groupable>(store: Store, mut inbox: mpsc::UnboundedReceiver<Waiter<T>>) {
    let mut group = Vec::new();
    while inbox.recv_many(&mut group, MOST_IN_A_GROUP).await > 0 {
        match T::write(&store, &group.iter().map(|(item, _)| item).collect::<Vec<_>>()).await {
            Ok(results) => group.drain(..).zip(results).for_each(|((_, answer), result)| drop(answer.send(Ok(result)))),
            // Those who queued up meanwhile have waited long enough for their 503.
            Err(error @ store::Error::Unavailable(_)) => {
                let everyone = group.drain(..).chain(std::iter::from_fn(|| inbox.try_recv().ok()));
                everyone.for_each(|(_, answer)| drop(answer.send(Err(error.clone()))));
            }
            // One of them is at fault, and nothing was written.
            Err(
                store::Error::Busy(_) | store::Error::TooSlow(_) | store::Error::Refused(_) | store::Error::Other(_),
            ) => {
                for (item, answer) in group.drain(..) {
                    let store = store.clone();
                    Share::spawn(async move { drop(answer.send(write_alone(&store, &item).await)) });
                }
            }
        }
    }
}

//! An endless stream of an organization's events. It reads a page only when its reader wants more, so a slow
//! reader costs one page of memory and delays nobody. While the database is away it waits.

use std::sync::Arc;

use futures_util::{Stream, StreamExt, stream};

use super::App;
use crate::store::{Event, EventId};

const PAGE: u32 = 250;

pub fn feed(
    app: Arc<App>,
    organization: String,
    session: Option<i32>,
    after: EventId,
) -> impl Stream<Item = Event> + Send {
    let news = app.workers.bell.watch(&organization);
    let pages =
        stream::unfold((app, organization, news, after), move |(app, organization, mut news, mut after)| async move {
            loop {
                let (store, name) = (app.store.clone(), organization.clone());
                // A task of its own: a reader that stalls is no longer polled, and would keep the connection.
                if let Ok(Ok(page)) = tokio::spawn(async move { store.events(&name, session, after, PAGE).await }).await
                {
                    after = page.resume_after;
                    if !page.events.is_empty() {
                        return Some((stream::iter(page.events), (app, organization, news, after)));
                    }
                }
                news.next().await;
            }
        });
    pages.flatten()
}

//! An endless stream of an organization's events. It reads a page only when its reader wants more, so a slow
//! reader costs one page of memory and delays nobody.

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
                // While the database is away the stream stays open, and goes on from the same place.
                if let Ok(page) = app.store.events(&organization, session, after, PAGE).await {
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

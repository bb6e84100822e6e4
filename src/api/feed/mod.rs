//! Endless streams of an organization's events, for server-sent events and WebSockets alike.
//!
//! A stream takes its events from what the organization's one reader keeps. Only one that is behind those reads
//! pages of its own, until it has caught up.

mod frame;
mod latest;

use std::{collections::VecDeque, sync::Arc, time::Duration};

pub use frame::Frame;
use futures_util::{Stream, stream};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch},
    time::{Instant, sleep, timeout_at},
};

use self::latest::Latest;
use super::{
    App,
    limits::{Party, Use, Who},
};
use crate::view::{EventFilter, EventId};

const PAGE: u32 = 250;
/// Of an organization's streams, so many at once have a page of their own, and for so long at most.
const OWN_PAGES: usize = 3;
const OWN_PAGE_TIME: Duration = Duration::from_millis(500);
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(500);

/// What an organization's streams share.
pub struct Feed {
    organization: String,
    party: Arc<Party>,
    latest: watch::Receiver<Option<Latest>>,
    own_pages: Arc<Semaphore>,
}

impl Feed {
    fn start(app: &Arc<App>, organization: &str) -> Self {
        let organization = organization.to_owned();
        let party = app.limits.party(&Who::Organization(organization.clone()));
        let (sender, latest) = watch::channel(None);
        party.connections.spawn(latest::read(app.clone(), organization.clone(), party.clone(), sender));
        Self { organization, party, latest, own_pages: Arc::new(Semaphore::new(OWN_PAGES)) }
    }
}

/// The events after `after`, a few at a time. It reads them only when it is polled.
pub fn follow(
    app: &Arc<App>,
    organization: &str,
    filter: EventFilter,
    after: EventId,
) -> impl Stream<Item = Vec<Frame>> + Send + use<> {
    let feed = app.feeds.get(organization, || Feed::start(app, organization));
    let party = feed.party.clone();
    let follower = Follower { app: app.clone(), latest: feed.latest.clone(), feed, filter, after, own_page: None };
    // A task of its own: a stream whose reader stalls is no longer polled, and would keep whatever it holds.
    let (demand, demands) = mpsc::unbounded_channel();
    party.connections.spawn(follower.serve(demands));
    stream::unfold(demand, |demand| async move {
        let (answer, answered) = oneshot::channel();
        demand.send(answer).ok()?;
        Some((answered.await.ok()?, demand))
    })
}

struct Follower {
    app: Arc<App>,
    feed: Arc<Feed>,
    latest: watch::Receiver<Option<Latest>>,
    filter: EventFilter,
    after: EventId,
    own_page: Option<OwnPage>,
}

struct OwnPage {
    frames: VecDeque<Frame>,
    until: Instant,
    _permit: OwnedSemaphorePermit,
}

impl Follower {
    async fn serve(mut self, mut demands: mpsc::UnboundedReceiver<oneshot::Sender<Vec<Frame>>>) -> Option<()> {
        loop {
            let demand = match &self.own_page {
                Some(page) => timeout_at(page.until, demands.recv()).await.ok(),
                None => Some(demands.recv().await),
            };
            let Some(demand) = demand else {
                self.own_page = None;
                continue;
            };
            let mut answer = demand?;
            let frames = tokio::select! {
                frames = self.next() => frames?,
                () = answer.closed() => return None,
            };
            answer.send(frames).ok()?;
        }
    }

    async fn next(&mut self) -> Option<Vec<Frame>> {
        loop {
            if let Some(mut page) = self.own_page.take() {
                let portion = Frame::portion(std::iter::from_fn(|| page.frames.pop_front()));
                self.after = portion.last()?.id;
                self.own_page = Some(page).filter(|page| !page.frames.is_empty());
                return Some(portion);
            }
            let kept = self.latest.borrow_and_update().as_ref().map(|latest| latest.next(self.after, self.filter));
            match kept {
                Some(Some((portion, position))) => {
                    self.after = position;
                    if !portion.is_empty() {
                        return Some(portion);
                    }
                    self.latest.changed().await.ok()?;
                }
                Some(None) => {
                    if self.read_own_page().await.is_none() {
                        sleep(PAUSE_AFTER_ERROR).await;
                    }
                }
                // The reader has only just started.
                None => self.latest.changed().await.ok()?,
            }
        }
    }

    /// `None` if the database or the memory for it is not to be had.
    async fn read_own_page(&mut self) -> Option<()> {
        let permit = self.feed.own_pages.clone().acquire_owned().await.ok()?;
        let kept_after = self.latest.borrow().as_ref()?.after;
        let page = self.app.outbox.events(&self.feed.organization, self.filter, self.after, PAGE).await.ok()?;
        if page.events.is_empty() {
            // Retention may have taken the events up to there.
            self.after = page.resume_after.max(kept_after);
            return Some(());
        }
        let frames = Frame::all(page.events, &self.feed.party, Use::Answer).await?;
        self.own_page = Some(OwnPage { frames, until: Instant::now() + OWN_PAGE_TIME, _permit: permit });
        Some(())
    }
}

//! The one reader of an organization's new events, which keeps the last few seconds for all its streams.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{Frame, PAGE};
use crate::{
    api::{
        App,
        limits::{Party, Use},
    },
    view::{EventFilter, EventId},
};

const KEPT_BYTES: usize = 4 << 20;
/// In a burst the reader waits rather than drop younger events, since each stream would then read them for itself.
const KEPT_AT_LEAST: Duration = Duration::from_millis(500);
const KEPT_AT_MOST: Duration = Duration::from_secs(5);

/// Every event with an id above `after` and up to `up_to`.
pub struct Latest {
    pub after: EventId,
    up_to: EventId,
    frames: VecDeque<(Frame, Instant)>,
    bytes: usize,
}

impl Latest {
    /// The next few events for a stream, and where it stands then. `None` if it has fallen behind what is kept.
    pub fn next(&self, after: EventId, filter: EventFilter) -> Option<(Vec<Frame>, EventId)> {
        if after < self.after {
            return None;
        }
        let unseen = self.frames.range(self.frames.partition_point(|(frame, _)| frame.id <= after)..);
        let wanted = unseen.filter(|(frame, _)| filter.passes(frame.session_id, frame.name));
        let portion = Frame::portion(wanted.map(|(frame, _)| frame.clone()));
        let position = portion.last().map_or(after.max(self.up_to), |last| last.id);
        Some((portion, position))
    }

    fn add(&mut self, frames: VecDeque<Frame>, up_to: EventId) {
        self.bytes += frames.iter().map(|frame| frame.json.len()).sum::<usize>();
        self.frames.extend(frames.into_iter().map(|frame| (frame, Instant::now())));
        self.up_to = up_to;
    }

    /// Drops what is old, and what is beyond `most_bytes`.
    fn trim(&mut self, most_bytes: usize) {
        while let Some((frame, read)) = self.frames.front()
            && read.elapsed() > if self.bytes > most_bytes { KEPT_AT_LEAST } else { KEPT_AT_MOST }
        {
            self.after = frame.id;
            self.bytes -= frame.json.len();
            self.frames.pop_front();
        }
    }
}

/// Runs until no stream is left. While the database is away it waits.
pub async fn read(app: Arc<App>, organization: String, party: Arc<Party>, latest: watch::Sender<Option<Latest>>) {
    let mut news = app.workers.notifier.watch(&organization);
    let trim = |most_bytes| {
        latest.send_if_modified(|latest| {
            latest.iter_mut().for_each(|latest| latest.trim(most_bytes));
            // No stream needs waking for this.
            false
        });
        latest.borrow().as_ref().map_or(0, |latest| latest.bytes)
    };
    let mut after = loop {
        match app.outbox.last_event(&organization).await {
            Ok(last) => break last,
            Err(_) if latest.is_closed() => return,
            Err(_) => news.next().await,
        }
    };
    latest.send_replace(Some(Latest { after, up_to: after, frames: VecDeque::new(), bytes: 0 }));
    while !latest.is_closed() {
        if trim(KEPT_BYTES) > KEPT_BYTES {
            sleep(KEPT_AT_LEAST / 10).await;
            continue;
        }
        let page = app.outbox.new_events(&organization, after, PAGE).await.ok();
        let Some(page) = page.filter(|page| page.resume_after > after) else {
            news.next().await;
            continue;
        };
        let Some(frames) = Frame::all(page.events, &party, Use::Events).await else {
            trim(0);
            continue;
        };
        after = page.resume_after;
        latest.send_modify(|latest| {
            if let Some(latest) = latest {
                latest.add(frames, after);
            }
        });
    }
}

//! What each organization's messages became in the last hour. The counts are kept, so a poll adds only new events.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use tokio::time::Instant;

use super::Outbox;
use crate::{
    store::{self, Time},
    view::{Activity, EventId},
};

/// Counts that nobody has asked for in this long are forgotten.
const KEPT: Duration = Duration::from_secs(600);

type Shared = Arc<tokio::sync::Mutex<Counts>>;

#[derive(Default)]
pub(super) struct ActivityCounts(Mutex<HashMap<String, (Shared, Instant)>>);

#[derive(Default)]
struct Counts {
    up_to: EventId,
    minutes: BTreeMap<(String, Time), Activity>,
}

impl Outbox {
    /// By session, then by minute.
    pub async fn last_hour(&self, organization: &str) -> store::Result<Vec<Activity>> {
        let counts = self.caches.activity.of(organization);
        let mut counts = counts.lock().await;
        let news = self.store.activity_since(organization, counts.up_to).await?;
        counts.up_to = counts.up_to.max(news.up_to);
        for new in news.minutes {
            let add = |known: &mut Activity| {
                known.sent += new.sent;
                known.undelivered += new.undelivered;
                known.failed += new.failed;
                known.unknown += new.unknown;
            };
            counts.minutes.entry((new.session.clone(), new.minute)).and_modify(add).or_insert(new);
        }
        counts.minutes.retain(|(_, minute), known| {
            // A count is taken back even if its event was too old to be read.
            let numbers = [&mut known.sent, &mut known.undelivered, &mut known.failed, &mut known.unknown];
            let numbers = numbers.map(|number| {
                *number = (*number).max(0);
                *number
            });
            *minute >= news.first_minute && numbers != [0; 4]
        });
        Ok(counts.minutes.values().cloned().collect())
    }
}

impl ActivityCounts {
    fn of(&self, organization: &str) -> Shared {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        all.retain(|_, (_, asked)| asked.elapsed() < KEPT);
        let (counts, asked) = all.entry(organization.to_owned()).or_insert_with(|| (Shared::default(), Instant::now()));
        *asked = Instant::now();
        counts.clone()
    }
}

//! Publishes the replies that came before the answer to a call which they may be about.

use std::{future::pending, time::Duration};

use tokio::sync::watch;

use super::{Chore, Left, Pace, Parts};
use crate::{
    session::Sessions,
    store::{Result, Store},
};

const OFTEN: Pace = Pace::every(Duration::from_millis(250)).stretching(25, Duration::from_secs(3));
/// For those that another process's sessions have left.
const SELDOM: Pace = Pace::every(Duration::from_secs(30)).woken_no_sooner_than(Duration::from_secs(1));

pub struct EarlyReplies {
    pub store: Store,
    pub sessions: watch::Receiver<Sessions>,
    /// No call takes longer.
    pub lease: Duration,
}

impl Chore for EarlyReplies {
    const NAME: &str = "early_replies";

    fn pace(&self) -> Pace {
        if self.sessions.borrow().values().any(|session| session.rules.replies) { OFTEN } else { SELDOM }
    }

    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        self.store.finish_early_replies(self.lease).await.map(Left::more_if)
    }

    async fn woken(&mut self) {
        if self.sessions.changed().await.is_err() {
            pending().await
        }
    }
}

//! Says that this process is alive, and hears which others are not.

use std::{sync::Arc, time::Instant};

use tokio::sync::watch;

use super::{Chore, Left, Pace, Parts};
use crate::{
    engine::Context,
    rules::liveness::BETWEEN_BEATS,
    store::{Result, Store},
};

pub struct Heartbeat {
    /// With a connection of its own, so that no load makes the process seem dead.
    pub store: Store,
    pub context: Arc<Context>,
    /// For the chore that ends their leases, if this process works the queue.
    pub dead: Option<watch::Sender<Vec<i64>>>,
}

impl Chore for Heartbeat {
    const NAME: &str = "heartbeat";

    fn pace(&self) -> Pace {
        Pace::every(BETWEEN_BEATS)
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        let asked = Instant::now();
        let beat = self.store.note_alive(self.context.process, self.dead.is_some()).await;
        // As a part, so that it never backs off.
        let Some(dead) = parts.of("the beat", beat.map(Some)) else { return Ok(Left::Nothing) };
        let now = Instant::now();
        self.context.beats.send_modify(|beats| beats.note(asked, now));
        if let Some(found) = &self.dead
            && !dead.is_empty()
            && self.context.beats.borrow().may_judge_others(now)
        {
            found.send_replace(dead);
        }
        Ok(Left::Nothing)
    }
}

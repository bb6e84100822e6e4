//! Notes for each session what it has sent since its receipts last came. It reads the events, so no send pays for that.

use super::{Chore, Left, Pace, Parts};
use crate::store::{Result, Store};

pub struct WatchReceipts(pub Store);

impl Chore for WatchReceipts {
    const NAME: &str = "watch_receipts";

    fn pace(&self) -> Pace {
        Pace::TIDYING
    }

    async fn step(&mut self, parts: &mut Parts) -> Result<Left> {
        let mut has_more = false;
        for organization in self.0.due_silence_sweeps().await? {
            has_more |= parts.of(&organization, self.0.sweep_silences(&organization).await);
        }
        Ok(Left::more_if(has_more))
    }
}

//! Folds what receipts have changed in the usage into its totals.

use super::{Chore, Left, Pace, Parts};
use crate::store::{Result, Store};

pub struct FoldUsage(pub Store);

impl Chore for FoldUsage {
    const NAME: &str = "usage";

    fn pace(&self) -> Pace {
        Pace::TIDYING
    }

    async fn step(&mut self, _: &mut Parts) -> Result<Left> {
        self.0.fold_usage().await.map(Left::more_if)
    }
}

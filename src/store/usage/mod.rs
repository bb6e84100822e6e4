//! What was sent, delivered and billable. Receipts add to it in `save_deliveries.sql`.

use chrono::NaiveDate;
use sqlx::query_as;

use crate::{
    store::{Result, Store},
    view::UsageRow,
};

const CHANGES_A_STEP: i64 = 5000;

pub struct UsageFilter<'a> {
    pub organization: &'a str,
    /// The first and the last day, in UTC.
    pub from: Option<NaiveDate>,
    pub to: Option<NaiveDate>,
    pub session_id: Option<i32>,
    pub batch: Option<&'a str>,
}

impl Store {
    /// Says whether there may be more.
    pub async fn fold_usage(&self) -> Result<bool> {
        let (folded,): (i64,) = self.one(query_as(include_str!("fold_usage.sql")).bind(CHANGES_A_STEP)).await?;
        Ok(folded == CHANGES_A_STEP)
    }

    pub async fn usage(&self, filter: &UsageFilter<'_>, most: usize) -> Result<Vec<UsageRow>> {
        let statement = query_as(include_str!("usage.sql")).bind(filter.organization).bind(filter.from).bind(filter.to);
        self.all(statement.bind(filter.session_id).bind(filter.batch).bind(most as i64)).await
    }
}

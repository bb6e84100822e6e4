//! What was sent, delivered and billable.

use chrono::NaiveDate;
use serde::Serialize;
use sqlx::FromRow;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema, FromRow)]
#[schema(as = Usage)]
pub struct UsageRow {
    /// On which the messages were sent, in UTC.
    pub day: NaiveDate,
    pub session: String,
    /// The recipients', in two letters. Null if the provider hides it.
    pub country: Option<String>,
    /// Meta's word, such as `marketing`, `utility`, `authentication` or `service`.
    pub category: String,
    pub sent: i64,
    pub delivered: i64,
    /// Those of `delivered` that Meta said it would charge for.
    pub billable: i64,
}

#[derive(Serialize, ToSchema)]
pub struct UsageList {
    pub data: Vec<UsageRow>,
}

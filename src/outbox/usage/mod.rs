//! What was sent, delivered and billable, and what that may have cost.

mod rates;

use chrono::{DateTime, NaiveDate};
pub use rates::{Amount, Rates};

use super::{
    Outbox,
    csv::{BYTE_ORDER_MARK, Separator, csv_line},
};
pub use crate::store::UsageFilter;
use crate::{message::Rejection, store, view::UsageRow};

pub const ESTIMATE: &str = "This is an estimate from the receipts. Meta's invoice decides.";
const MOST_ROWS: usize = 50_000;

impl Outbox {
    pub async fn usage(&self, filter: &UsageFilter<'_>) -> store::Result<Result<Vec<UsageRow>, Rejection>> {
        if filter.from.zip(filter.to).is_some_and(|(from, to)| from > to) {
            return Ok(Err(Rejection::invalid("from", "is after `to`")));
        }
        let rows = self.store.usage(filter, MOST_ROWS + 1).await?;
        let too_many =
            || Rejection::invalid("from", "leaves more than 50,000 rows; ask for fewer days, or for one session");
        Ok(Some(rows).filter(|rows| rows.len() <= MOST_ROWS).ok_or_else(too_many))
    }
}

/// A time stands for its day in UTC.
pub fn day(text: &str) -> Result<NaiveDate, &'static str> {
    let of_time = || Some(DateTime::parse_from_rfc3339(text.trim()).ok()?.naive_utc().date());
    let day = text.trim().parse().ok().or_else(of_time);
    let years = NaiveDate::default()..NaiveDate::from_yo_opt(10_000, 1).unwrap_or(NaiveDate::MAX);
    day.filter(|day| years.contains(day)).ok_or("must be a day such as 2030-01-31")
}

/// With `rates`, it has the cost too.
pub fn csv(rows: &[UsageRow], rates: Option<&Rates>, separator: Separator) -> String {
    let headings = ["day", "session", "country", "category", "sent", "delivered", "billable"];
    let mut file =
        format!("{BYTE_ORDER_MARK}{}", csv_line(headings.into_iter().chain(rates.map(|_| "cost")), separator));
    for row in rows {
        // Only the words are guarded: a day and a cost are meant to be read as such.
        let words =
            csv_line([&*row.session, row.country.as_deref().unwrap_or_default(), &*row.category].iter(), separator);
        let counts = [row.sent, row.delivered, row.billable].map(|count| count.to_string());
        let cost = rates.map(|rates| rates.cost(row).map(|cost| cost.to_string()).unwrap_or_default());
        let cells: Vec<_> =
            [row.day.to_string(), words.trim_end().to_owned()].into_iter().chain(counts).chain(cost).collect();
        file += &(cells.join(separator.as_str()) + "\r\n");
    }
    file
}

//! A batch's new start or hours, and what speaks against them.

use chrono::{TimeDelta, Utc};

use super::Batch;
use crate::{
    input::{
        hours::Hours,
        zone::{Zone, wall_time},
    },
    rules,
    store::{self, Time},
};

impl Batch {
    /// Why this start would send nothing.
    pub async fn objection_to_start(&self, start: Time) -> store::Result<Option<String>> {
        let expiry = self.store.batch_expiry(&self.id).await?.filter(|expiry| *expiry <= start);
        Ok(expiry.map(|at| format!("must be before its messages expire, at {}", at.format("%Y-%m-%d %H:%M UTC"))))
    }

    pub async fn warnings_about(&self, hours: Option<&Hours>) -> store::Result<Vec<String>> {
        let Some(hours) = hours else { return Ok(Vec::new()) };
        let start = self.store.first_send_at(&self.id).await?.unwrap_or_else(Utc::now);
        let own = self.store.own_hours_in_batch(&self.id).await?;
        let own: Vec<_> = own.iter().filter_map(|(between, zone)| Hours::parse(between, zone).ok()).collect();
        Ok(rules::hours::warnings(hours, start, self.store.batch_expiry(&self.id).await?, &own))
    }
}

/// `now`, a time with its offset, or a time on the clocks of `zone`. The error has the name of the value that is wrong,
/// `at` or `zone`, and what is wrong with it.
pub fn parse_start(at: &str, zone: Option<&str>) -> Result<Time, (&'static str, String)> {
    let (at, now) = (at.trim(), Utc::now());
    let start = match wall_time(at) {
        Some(wall) => Zone::named(zone.unwrap_or_default()).map_err(|problem| ("zone", problem))?.moment_of(wall),
        None if at.eq_ignore_ascii_case("now") => Some(now),
        None => at.parse().ok(),
    };
    match start.filter(|start| *start < now + TimeDelta::days(3660)) {
        // A slip of the date would send everything at once.
        Some(start) if start < now - TimeDelta::minutes(2) => {
            Err(("at", "is in the past; to send at once, say `now`".into()))
        }
        Some(start) => Ok(start),
        None => Err(("at", "must be `now`, or a time within ten years, such as 2030-01-31T09:00".into())),
    }
}

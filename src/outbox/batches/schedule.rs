//! A batch's new start or hours, and what speaks against them.

use chrono::TimeDelta;

use super::Batch;
use crate::{
    input::{
        hours::Hours,
        zone::{Zone, wall_time},
    },
    rules,
    store::{self, Time},
};

/// The name of the value that is wrong, `at` or `zone`, and what is wrong with it.
type Objection = (&'static str, String);

impl Batch {
    /// Reads a new start, and refuses one that would send nothing.
    pub async fn check_start(&self, at: &str, zone: Option<&str>) -> store::Result<Result<Time, Objection>> {
        let (now, expiry) = (self.store.now().await?, self.store.batch_expiry(&self.id).await?);
        Ok(parse_start(at, zone, now).and_then(|start| match expiry.filter(|expiry| *expiry <= start) {
            Some(end) => {
                Err(("at", format!("must be before its messages expire, at {}", end.format("%Y-%m-%d %H:%M UTC"))))
            }
            None => Ok(start),
        }))
    }

    pub async fn warnings_about(&self, hours: Option<&Hours>) -> store::Result<Vec<String>> {
        let Some(hours) = hours else { return Ok(Vec::new()) };
        let start = self.store.first_send_at(&self.id).await?.unwrap_or(self.store.now().await?);
        let own = self.store.own_hours_in_batch(&self.id).await?;
        let own: Vec<_> = own.iter().filter_map(|(between, zone)| Hours::parse(between, zone).ok()).collect();
        Ok(rules::hours::warnings(hours, start, self.store.batch_expiry(&self.id).await?, &own))
    }
}

/// `now`, a time with its offset, or a time on the clocks of `zone`.
fn parse_start(at: &str, zone: Option<&str>, now: Time) -> Result<Time, Objection> {
    let at = at.trim();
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

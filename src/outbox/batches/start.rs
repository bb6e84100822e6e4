//! A batch's new start, as people write it.

use chrono::{NaiveDateTime, TimeDelta, Utc};

use crate::{input::zone::Zone, store::Time};

/// `now`, a time with its offset, or a time on the clocks of `zone`. The error has the name of the value that is wrong,
/// `at` or `zone`, and what is wrong with it.
pub fn parse_start(at: &str, zone: Option<&str>) -> Result<Time, (&'static str, String)> {
    let (at, now) = (at.trim(), Utc::now());
    let local = at.replacen(' ', "T", 1);
    let wall = ["%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"]
        .iter()
        .find_map(|form| NaiveDateTime::parse_from_str(&local, form).ok());
    let start = match wall {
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

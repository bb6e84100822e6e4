//! Sending hours, by the clock on the customers' wall.

#[cfg(test)]
mod tests;
mod week;

use chrono::{DateTime, Utc};

use self::week::Week;
use super::zone::Zone;

const DAY_SECONDS: i64 = 86_400;
/// A week's only span may fall in the hour that the clocks skip, so a change can be two weeks away.
const HORIZON_SECONDS: i64 = 15 * DAY_SECONDS;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hours {
    week: Week,
    zone: Zone,
}

impl Hours {
    /// The error has the name of the value that is wrong, `between` or `zone`, and what is wrong with it.
    pub fn parse(between: &str, zone: &str) -> Result<Self, (&'static str, String)> {
        let week = Week::parse(between).map_err(|problem| ("between", problem))?;
        Ok(Self { week, zone: Zone::named(zone).map_err(|problem| ("zone", problem))? })
    }

    /// `None` for the word `always`.
    pub fn parse_or_always(between: &str, zone: &str) -> Result<Option<Self>, (&'static str, String)> {
        if between.trim().eq_ignore_ascii_case("always") { Ok(None) } else { Self::parse(between, zone).map(Some) }
    }

    pub fn in_zone(&self, zone: Zone) -> Self {
        Self { week: self.week.clone(), zone }
    }

    /// As they are stored and shown, such as `Mon-Fri 09:00-12:00,14:00-18:00`.
    pub fn between(&self) -> String {
        self.week.to_string()
    }

    pub fn zone(&self) -> &str {
        &self.zone.name
    }

    /// Whether they are one span, the same on every day. The release before reads no others.
    pub fn are_one_daily_span(&self) -> bool {
        self.week.is_one_daily_span()
    }

    /// The start and end of a span that runs on past midnight.
    pub fn overnight(&self) -> Option<[String; 2]> {
        self.week.overnight()
    }

    /// The start and end of a span that begins in the night. Whole days do not count.
    pub fn begun_at_night(&self) -> Option<[String; 2]> {
        self.week.begun_at_night()
    }

    pub fn minutes_a_week(&self) -> u32 {
        self.week.open_minutes()
    }

    /// `moment` itself if they are open then.
    pub fn next_opening(&self, moment: DateTime<Utc>) -> DateTime<Utc> {
        if self.include(moment) { moment } else { self.next_change(moment) }
    }

    pub fn include(&self, moment: DateTime<Utc>) -> bool {
        self.is_open(moment.timestamp())
    }

    /// When they next begin or end. Hours that never end give a moment 15 days ahead.
    pub fn next_change(&self, moment: DateTime<Utc>) -> DateTime<Utc> {
        let (start, was_open) = (moment.timestamp(), self.include(moment));
        let mut next = start;
        while self.is_open(next) == was_open && next - start < HORIZON_SECONDS {
            // A day at most, so that no two changes of the clock hide each other.
            let step = self.week.seconds_to_edge(next + self.zone.offset_at(next)).min(DAY_SECONDS);
            next = self.zone.change_within(next, next + step).unwrap_or(next + step);
        }
        DateTime::from_timestamp(next, 0).unwrap_or(DateTime::<Utc>::MAX_UTC)
    }

    fn is_open(&self, timestamp: i64) -> bool {
        self.week.includes(timestamp + self.zone.offset_at(timestamp))
    }
}

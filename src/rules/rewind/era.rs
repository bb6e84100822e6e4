//! The era: one run of one database server. Its row also shows how far a copy has got, and when the clock was set.

use std::time::{Duration, Instant};

use chrono::TimeDelta;
use sqlx::FromRow;

use crate::rules::Time;

const BETWEEN_BEATS: TimeDelta = TimeDelta::seconds(2);
/// With the new primary away for this long, the old one is taken to have been put back in charge.
const OLD_PRIMARY_REFUSED_FOR: Duration = Duration::from_secs(30);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, sqlx::Type)]
#[sqlx(transparent)]
pub struct EraId(pub(super) i64);

impl EraId {
    /// An era's id is odd.
    pub(super) const NONE: Self = Self(0);
}

#[derive(Debug, Clone, Default, FromRow)]
pub struct Era {
    pub id: EraId,
    #[sqlx(flatten)]
    pub lineage: Lineage,
    /// It began on another server or in a copy.
    pub moved: bool,
    /// A count that goes up every few seconds, and so shows how much of the era a copy has.
    pub beats: i64,
    pub(super) beat_at: Time,
    pub(super) previous_id: EraId,
    pub(super) previous_beats: i64,
    pub closed_until: Option<Time>,
    /// The highest ids that were issued.
    pub last_event: i64,
    pub last_session: i64,
    pub now: Time,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, FromRow)]
pub struct Lineage {
    origin: String,
    pub timeline: Option<i64>,
}

impl Lineage {
    /// Whether this is a primary that was replaced by `other`, and has not been told.
    pub fn is_replaced_by(&self, other: &Self) -> bool {
        self.origin == other.origin && self.timeline.zip(other.timeline).is_some_and(|(own, other)| own < other)
    }
}

impl Era {
    /// How many beats the database has of that era, if it is this one or the one before.
    pub(super) fn beats_kept_of(&self, era: EraId) -> Option<i64> {
        let kept = [(self.id, self.beats), (self.previous_id, self.previous_beats)];
        kept.into_iter().find(|(id, _)| *id == era).map(|(_, beats)| beats)
    }

    /// Proof that commits are lost, whoever made them.
    pub fn lacks_beats_of(&self, earlier: &Self) -> bool {
        self.beats_kept_of(earlier.id).is_some_and(|kept| kept < earlier.beats)
    }

    /// It is another server or a copy, whose gates are still closed or on which no server has run yet.
    pub fn has_just_moved(&self) -> bool {
        self.moved && (self.closed_until.is_some() || self.beats == self.previous_beats)
    }

    /// Also if the last beat lies ahead, since the next one then corrects the stored times.
    pub fn is_due_for_a_beat(&self) -> bool {
        !(TimeDelta::zero()..BETWEEN_BEATS).contains(&(self.now - self.beat_at))
    }
}

/// An era as a process last saw it.
pub struct Sighting {
    pub era: Era,
    pub at: Instant,
    pub wall_clock: Time,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Continuity {
    Unbroken,
    /// A backup was loaded into the running server, so the era must end.
    WentBack,
    /// Another run of the server answers, or another server.
    Broken,
}

impl Sighting {
    /// `found` is the era of the server's present run, if that has one.
    pub fn continuity(&self, found: Option<&Era>) -> Continuity {
        match found.filter(|era| era.id == self.era.id) {
            Some(era) if era.lacks_beats_of(&self.era) || era.last_event < self.era.last_event => Continuity::WentBack,
            Some(_) => Continuity::Unbroken,
            None => Continuity::Broken,
        }
    }

    /// Whether a server of that lineage is an old primary, which this process must not go back to.
    pub fn rules_out(&self, lineage: &Lineage, now: Instant) -> bool {
        now < self.at + OLD_PRIMARY_REFUSED_FOR && lineage.is_replaced_by(&self.era.lineage)
    }

    /// The database's time, unless its clock was set. Only the wall clock counts a suspended machine's sleep.
    pub fn expected_time(&self, now: Instant, wall_clock: Time) -> Time {
        (self.era.now + (now - self.at)).max(self.era.now + (wall_clock - self.wall_clock))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lineage(origin: &str, timeline: Option<i64>) -> Lineage {
        Lineage { origin: origin.into(), timeline }
    }

    fn sighting() -> Sighting {
        let era = Era { id: EraId(1), lineage: lineage("a", Some(2)), beats: 5, last_event: 9, ..Era::default() };
        Sighting { era, at: Instant::now(), wall_clock: Time::default() + TimeDelta::days(1) }
    }

    #[test]
    fn an_era_goes_on_unless_another_answers_or_its_counts_went_back() {
        let last = sighting();
        for (id, beats, last_event, expected) in [
            (1, 5, 9, Continuity::Unbroken),
            (1, 6, 10, Continuity::Unbroken),
            (1, 4, 9, Continuity::WentBack),
            (1, 5, 8, Continuity::WentBack),
            (3, 5, 9, Continuity::Broken),
        ] {
            assert_eq!(last.continuity(Some(&Era { id: EraId(id), beats, last_event, ..Era::default() })), expected);
        }
        assert_eq!(last.continuity(None), Continuity::Broken);
    }

    #[test]
    fn only_the_era_before_can_show_lost_beats() {
        let lacks = |previous, previous_beats| {
            let era = Era { id: EraId(3), previous_id: EraId(previous), previous_beats, ..Era::default() };
            era.lacks_beats_of(&sighting().era)
        };
        assert_eq!([lacks(1, 4), lacks(1, 5), lacks(7, 4)], [true, false, false]);
    }

    #[test]
    fn an_older_timeline_of_the_same_origin_is_ruled_out_for_a_while() {
        let last = sighting();
        let out =
            |origin, timeline, after| last.rules_out(&lineage(origin, timeline), last.at + Duration::from_secs(after));
        assert!(out("a", Some(1), 29));
        assert_eq!([out("a", Some(1), 30), out("a", Some(2), 0), out("a", Some(3), 0)], [false; 3]);
        assert_eq!([out("b", Some(1), 0), out("a", None, 0)], [false; 2]);
    }

    #[test]
    fn a_beat_is_due_when_the_last_is_old_or_lies_ahead() {
        let due =
            |age| Era { now: Time::default() + TimeDelta::milliseconds(age), ..Era::default() }.is_due_for_a_beat();
        assert_eq!([-1, 0, 1999, 2000].map(due), [true, false, false, true]);
    }

    #[test]
    fn the_expected_time_follows_whichever_clock_has_gone_further() {
        let last = sighting();
        let expected =
            |slept| last.expected_time(last.at + Duration::from_secs(5), last.wall_clock + TimeDelta::seconds(slept));
        assert_eq!([-60, 60].map(|slept| expected(slept).timestamp()), [5, 60]);
    }
}

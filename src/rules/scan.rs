//! Where in a session's lanes a turn looks for messages, and how many it takes.

use super::{
    Time,
    admission::Admission,
    gate::Gate,
    hold::{self, Opening},
    lane::{ByLane, Lane, Position, Urgency},
};

/// Every other probe is taken from here, in case what the provider objects to is the messages at the front.
const OTHER_END: [Lane; 6] =
    [Lane::LowFresh, Lane::NormalFresh, Lane::HighFresh, Lane::LowResumed, Lane::NormalResumed, Lane::HighResumed];

/// What a process knows of a session's lanes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Scan {
    /// The earliest position where a row may be. Going on from there, a scan never walks over dead rows.
    pub cursors: ByLane<Option<Position>>,
    /// When a permit, or memory for a file, can next be had.
    pub not_before: ByLane<Time>,
    /// Alternates, so that neither lane of a priority starves the other.
    pub resumed_first: bool,
}

/// What a claim takes its rows from.
#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    /// A lane's next rows.
    Lane { lane: Lane, from: Position, most: usize },
    /// The first rows of lines that were just freed, if they are parked and became due before `before`. Claiming them
    /// where they lie spares a long chat the way back through a lane.
    Successors { lane: Lane, lines: Vec<i64>, before: Position },
}

/// A line that a message has left, and that may have parked rows.
#[derive(Debug, Clone, Copy)]
pub struct FreedLine {
    pub session_id: i32,
    pub fresh_lane: Lane,
    pub line: i64,
}

impl Source {
    pub fn urgency(&self) -> Urgency {
        let (Self::Lane { lane, .. } | Self::Successors { lane, .. }) = self;
        lane.urgency()
    }
}

impl Scan {
    /// Notes that the lane may have a row at `position`.
    pub fn move_back(&mut self, lane: Lane, position: Position) {
        self.cursors[lane] = Some(self.cursors[lane].map_or(position, |cursor| cursor.min(position)));
    }

    /// When a lane may next have a row that is due, and a permit for it.
    pub fn ready_at(&self) -> Option<Time> {
        Lane::ALL.into_iter().filter_map(|lane| Some(self.cursors[lane]?.due_at.max(self.not_before[lane]))).min()
    }

    fn due_from(&self, lane: Lane, now: Time) -> Option<Position> {
        self.cursors[lane].filter(|cursor| cursor.due_at.max(self.not_before[lane]) <= now)
    }

    /// The freed lines of the most urgent priority. Their rows pass no row of a lane that is more urgent or older.
    pub fn successors(
        &self,
        freed: &[FreedLine],
        admission: Admission<'_>,
        gate: &Gate,
        slots: usize,
    ) -> Option<Source> {
        let now = admission.now;
        let lane = freed.iter().map(|freed| freed.fresh_lane).min()?;
        let is_outranked = Lane::ALL.into_iter().any(|other| other < lane && self.due_from(other, now).is_some());
        if is_outranked || hold::opening(gate, now) != Opening::Open {
            return None;
        }
        let lines = freed.iter().filter(|freed| freed.fresh_lane == lane).map(|freed| freed.line);
        let lines: Vec<_> = lines.take(admission.room(gate, lane.urgency(), slots)).collect();
        let cursors = [self.cursors[lane], self.cursors[lane.twin()]];
        let before = cursors.into_iter().flatten().fold(Position::at(now), Position::min);
        (!lines.is_empty()).then_some(Source::Successors { lane, lines, before })
    }

    /// The most urgent lane that has something due and a permit for it.
    pub fn next_lane(&self, admission: Admission<'_>, gate: &Gate, slots: usize) -> Option<Source> {
        let resumed_first = Lane::ALL.map(Lane::twin);
        let lanes = match hold::opening(gate, admission.now) {
            Opening::Open if self.resumed_first => resumed_first,
            Opening::Open => Lane::ALL,
            Opening::Probe if gate.pauses % 2 == 1 => resumed_first,
            Opening::Probe => OTHER_END,
            Opening::ClosedUntil(_) | Opening::Paused => return None,
        };
        lanes.into_iter().find_map(|lane| {
            let from = self.due_from(lane, admission.now)?;
            let most = admission.room(gate, lane.urgency(), slots);
            (most > 0).then_some(Source::Lane { lane, from, most })
        })
    }

    /// `left` is the first row that the scan has left for later, and `last` its last one if it found all it asked for.
    pub fn note_scanned(&mut self, lane: Lane, left: Option<Position>, last: Option<Position>) {
        self.cursors[lane] = left.or(last.map(|last| Position { seq: last.seq + 1, ..last }));
    }

    pub fn wait_for_permits(&mut self, admission: Admission<'_>, gate: &Gate) {
        for urgency in [Urgency::Urgent, Urgency::Ordinary] {
            let permit_at = admission.next_permit_at(gate, urgency);
            for lane in Lane::ALL.into_iter().filter(|lane| lane.urgency() == urgency) {
                self.not_before[lane] = self.not_before[lane].max(permit_at);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::{config::Worker, provider::Limit, rules::gate::Hold};

    fn at(seconds: u64) -> Time {
        Time::default() + Duration::from_secs(seconds)
    }

    fn with_rows(lanes: &[(Lane, u64)]) -> Scan {
        let mut scan = Scan::default();
        lanes.iter().for_each(|(lane, due)| scan.move_back(*lane, Position::at(at(*due))));
        scan
    }

    fn unlimited(settings: &Worker) -> Admission<'_> {
        Admission { limits: &[], traffic: crate::rules::admission::Traffic::Queued(None), settings, now: at(100) }
    }

    fn next(scan: &Scan, gate: &Gate) -> Option<(Lane, usize)> {
        match scan.next_lane(unlimited(&Worker::default()), gate, 8)? {
            Source::Lane { lane, most, .. } => Some((lane, most)),
            Source::Successors { .. } => None,
        }
    }

    #[test]
    fn the_most_urgent_lane_that_is_due_goes_first_and_twins_take_turns() {
        let mut scan = with_rows(&[
            (Lane::HighFresh, 101),
            (Lane::NormalFresh, 100),
            (Lane::NormalResumed, 9),
            (Lane::LowFresh, 1),
        ]);
        assert_eq!(next(&scan, &Gate::default()), Some((Lane::NormalFresh, 8)));
        scan.resumed_first = true;
        assert_eq!(next(&scan, &Gate::default()), Some((Lane::NormalResumed, 8)));
        assert_eq!(scan.next_lane(unlimited(&Worker::default()), &Gate::default(), 0), None);
    }

    #[test]
    fn a_fresh_lane_goes_before_less_urgent_ones_even_when_its_twin_would_go_first() {
        let scan = Scan { resumed_first: true, ..with_rows(&[(Lane::HighFresh, 1), (Lane::NormalResumed, 1)]) };
        assert_eq!(next(&scan, &Gate::default()), Some((Lane::HighFresh, 8)));
    }

    #[test]
    fn probes_are_taken_from_both_ends_in_turn() {
        let scan = with_rows(&[(Lane::NormalResumed, 1), (Lane::LowFresh, 1)]);
        let probe = |pauses| next(&scan, &Gate { hold: Some(Hold::Blocked), pauses, ..Gate::default() });
        let (front, other_end) = (Some((Lane::NormalResumed, 1)), Some((Lane::LowFresh, 1)));
        assert_eq!([1, 2, 3].map(probe), [front, other_end, front]);
    }

    #[test]
    fn a_successor_passes_no_row_that_is_more_urgent_or_older() {
        let freed = [(Lane::LowFresh, 1), (Lane::NormalFresh, 2), (Lane::NormalFresh, 3), (Lane::NormalFresh, 4)];
        let freed = freed.map(|(fresh_lane, line)| FreedLine { session_id: 1, fresh_lane, line });
        let successors = |rows, gate| with_rows(rows).successors(&freed, unlimited(&Worker::default()), &gate, 2);
        let (lane, before) = (Lane::NormalFresh, Position::at(at(40)));
        assert_eq!(
            successors(&[(Lane::NormalFresh, 50), (Lane::NormalResumed, 40), (Lane::LowFresh, 1)], Gate::default()),
            Some(Source::Successors { lane, lines: vec![2, 3], before })
        );
        assert_eq!(successors(&[(Lane::HighResumed, 50)], Gate::default()), None);
        assert_eq!(successors(&[], Gate { hold: Some(Hold::Blocked), ..Gate::default() }), None);
    }

    #[test]
    fn a_cursor_goes_on_after_a_full_scan_and_stays_at_a_row_that_is_left() {
        let (mut scan, lane, row) = (Scan::default(), Lane::LowFresh, |seq| Some(Position { due_at: at(1), seq }));
        for (left, last, cursor) in [(None, row(7), row(8)), (row(5), row(7), row(5)), (None, None, None)] {
            scan.note_scanned(lane, left, last);
            assert_eq!(scan.cursors[lane], cursor);
        }
    }

    #[test]
    fn ordinary_lanes_wait_longer_for_a_permit_than_urgent_ones() {
        let (limits, settings) = ([Limit { count: 1, per: Duration::from_secs(1), burst: 10 }], Worker::default());
        let (admission, mut gate) = (Admission { limits: &limits, ..unlimited(&settings) }, Gate::default());
        admission.let_through(&mut gate, &[uuid::Uuid::nil(); 10]);
        for (lane, ready) in [(Lane::HighResumed, 101), (Lane::NormalFresh, 102)] {
            let mut scan = with_rows(&[(lane, 1)]);
            scan.wait_for_permits(admission, &gate);
            assert_eq!(scan.ready_at(), Some(at(ready)));
        }
    }
}

//! The schedule, the scans, the budgets and the holds together, on a fake clock and without a database.
//!
//! Sessions get bursts of messages. Their providers are quick, slow, stalled or refusing, their gates are sometimes
//! taken, and the database goes away for a moment.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use uuid::Uuid;

use super::{CallResult, Ending, Part, Plan, Schedule, Setback};
use crate::{
    config::Worker,
    provider::{Class, Limit, Outcome},
    rules::{
        Time,
        admission::Admission,
        claim::Claim,
        gate::{Gate, Locking},
        hold::{self, Keeper},
        lane::{ByLane, Lane, Position},
        scan::Source,
    },
};

const CONCURRENCY: usize = 256;
const OUTAGE: std::ops::Range<Duration> = Duration::from_millis(3000)..Duration::from_millis(3300);
/// Of a session that is well, and has no limit: from when a message is due until the session's next call.
/// That is the second that is promised, and the outage.
const LONGEST_WAIT: Duration = Duration::from_millis(1300);
/// More sessions than this can queue up for the few slots that the stalled ones leave. The manual lists that edge.
const MANY_SESSIONS: usize = 1000;
const LONGEST_WAIT_AMONG_MANY: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
enum Provider {
    Quick,
    Slow,
    Stalled,
    /// For its first two seconds.
    Refusing(Class),
}

struct Session {
    provider: Provider,
    limits: Vec<Limit>,
    gate: Gate,
    lanes: ByLane<VecDeque<Position>>,
    unsent: usize,
    calls: Vec<Duration>,
}

struct Ended {
    session_id: i32,
    claim: Claim,
    lane: Lane,
    epoch: i64,
    outcome: Outcome,
}

impl CallResult for Ended {
    fn weight(&self) -> usize {
        0
    }

    fn holds_slot(&self) -> bool {
        true
    }
}

enum Event {
    Burst { session_id: i32, lane: Lane, messages: usize },
    TurnEnds(Plan<Ended>),
    CallEnds(Box<Ended>),
}

struct Simulation {
    seed: u64,
    random: StdRng,
    settings: Worker,
    schedule: Schedule<Ended>,
    sessions: Vec<Session>,
    events: BTreeMap<(Duration, i64), Event>,
    start: Instant,
    elapsed: Duration,
    /// Numbers the events, the rows and the claims.
    counter: i64,
    under_way: usize,
    most_under_way: usize,
}

impl Simulation {
    fn new(seed: u64, sessions: usize) -> Self {
        let (start, settings) = (Instant::now(), Worker { retry_max: Duration::from_secs(4), ..Worker::default() });
        let mut simulation = Self {
            seed,
            random: StdRng::seed_from_u64(seed),
            settings,
            schedule: Schedule::new(CONCURRENCY, 4, start),
            sessions: Vec::new(),
            events: BTreeMap::new(),
            start,
            elapsed: Duration::ZERO,
            counter: 0,
            under_way: 0,
            most_under_way: 0,
        };
        simulation.schedule.claiming = true;
        simulation.schedule.note_configuration(sessions, |_| true);
        (0..sessions).for_each(|id| simulation.add_session(id as i32, (sessions as u64 * 16).max(5000)));
        simulation
    }

    /// The first few have large backlogs, and providers that would take every slot.
    fn add_session(&mut self, session_id: i32, within_millis: u64) {
        let (provider, messages) = match (session_id, self.random.random_range(0..10)) {
            (0..3, _) => (Provider::Stalled, 300),
            (3..5, _) => (Provider::Slow, 200),
            (_, 0) => (Provider::Refusing(*[Class::Throttled, Class::Blocked].choose(&mut self.random).unwrap()), 5),
            _ => (Provider::Quick, self.random.random_range(1..8)),
        };
        let limit = Limit { count: self.random.random_range(2..20), per: Duration::from_secs(1), burst: 2 };
        let limits = Vec::from_iter((session_id >= 5 && self.random.random_bool(0.3)).then_some(limit));
        for _ in 0..2 {
            let lane = *[Lane::HighFresh, Lane::NormalFresh, Lane::LowFresh].choose(&mut self.random).unwrap();
            let wait = self.random.random_range(0..if session_id < 5 { 500 } else { within_millis });
            self.after(wait, Event::Burst { session_id, lane, messages });
        }
        let gate = Gate { session_id, ..Gate::default() };
        self.sessions.push(Session { provider, limits, gate, lanes: ByLane::default(), unsent: 0, calls: Vec::new() });
    }

    fn after(&mut self, millis: u64, event: Event) {
        self.counter += 1;
        self.events.insert((self.elapsed + Duration::from_millis(millis), self.counter), event);
    }

    fn now(&self) -> Instant {
        self.start + self.elapsed
    }

    fn time(&self) -> Time {
        Time::default() + Duration::from_secs(1_800_000_000) + self.elapsed
    }

    /// The dispatcher's loop. Nothing polls, so a wake-up that the schedule forgets leaves messages unsent.
    fn run(&mut self) {
        for _ in 0..2_000_000 {
            while let Some(plan) = self.schedule.next_turn(self.now()) {
                let takes = if self.random.random_bool(0.01) { 100 } else { self.random.random_range(1..5) };
                self.after(takes, Event::TurnEnds(plan));
            }
            let wake_at = self.schedule.wake_at(self.now()).map(|at| at - self.start);
            match self.events.first_entry().filter(|first| wake_at.is_none_or(|at| first.key().0 <= at)) {
                Some(first) => {
                    self.elapsed = first.key().0;
                    let event = first.remove();
                    self.hear(event);
                }
                None if wake_at.is_none() => return,
                None => self.elapsed = wake_at.unwrap(),
            }
            assert!(self.elapsed < Duration::from_secs(600), "seed {}: it does not end", self.seed);
        }
        panic!("seed {}: the dispatcher spins", self.seed);
    }

    fn hear(&mut self, event: Event) {
        let (now, time) = (self.now(), self.time());
        match event {
            Event::Burst { session_id, lane, messages } => {
                let session = &mut self.sessions[session_id as usize];
                session.lanes[lane].extend((0..messages as i64).map(|seq| Position { due_at: time, seq }));
                session.unsent += messages;
                self.schedule.note_time(time, None, now);
                self.schedule.note_row(session_id, lane, Position::at(time));
            }
            Event::CallEnds(ended) => {
                self.under_way -= 1;
                self.schedule.note_result(ended.session_id, true, *ended, now);
            }
            Event::TurnEnds(mut plan) => {
                let is_away = OUTAGE.contains(&self.elapsed);
                for part in &mut plan.parts {
                    let is_taken = plan.locking == Locking::Skip && self.random.random_bool(0.05);
                    part.ending = match (is_away, is_taken) {
                        (true, _) => Ending::Undone(Setback::DatabaseAway),
                        (false, true) => Ending::Undone(Setback::GateTaken),
                        (false, false) => self.commit(part),
                    };
                }
                self.most_under_way = self.most_under_way.max(self.under_way);
                assert!(self.schedule.note_turn(plan, now).is_empty());
            }
        }
    }

    /// One session's part of a turn, as `engine/turn/` does it.
    fn commit(&mut self, part: &mut Part<Ended>) -> Ending {
        let (now, settings) = (self.time(), &self.settings);
        let Session { limits, gate, lanes, unsent, .. } = &mut self.sessions[part.session_id as usize];
        let admission = Admission { limits, traffic: crate::rules::admission::Traffic::Queued(None), settings, now };
        admission.catch_up(gate);
        for Ended { claim, lane, epoch, outcome, .. } in part.results.drain(..) {
            Keeper { gate, settings, now }.hear_reply(&claim, epoch, Some(&outcome));
            if let Outcome::Accepted(_) = outcome {
                *unsent -= 1;
            } else {
                self.counter += 1;
                let position = Position { due_at: now, seq: self.counter };
                lanes[lane.max(lane.twin())].push_back(position);
                part.scan.move_back(lane.max(lane.twin()), position);
            }
        }
        let mut claimed = Vec::new();
        while let Some(Source::Lane { lane, from, most }) =
            part.scan.next_lane(admission, gate, part.slots - claimed.len())
        {
            let count = most.min(lanes[lane].len());
            let rows: Vec<_> = lanes[lane].drain(..count).collect();
            assert!(rows.iter().all(|row| row.due_at >= from.due_at), "seed {}: a cursor has passed a row", self.seed);
            part.scan.note_scanned(lane, None, rows.last().copied().filter(|_| rows.len() == most));
            for row in rows {
                self.counter += 1;
                let claim =
                    Claim { message_id: Uuid::from_u128(self.counter as u128), since: row.due_at, ..Claim::default() };
                admission.let_through(gate, &[claim.message_id]);
                claimed.push((claim, lane, gate.epoch));
            }
        }
        part.scan.wait_for_permits(admission, gate);
        let (calls, gate_opens_at) = (claimed.len(), hold::opens_at(gate, now));
        claimed.into_iter().for_each(|(claim, lane, epoch)| self.call(part.session_id, claim, lane, epoch));
        Ending::Committed { at: now, calls, gate_opens_at, met_refused_rows: false }
    }

    fn call(&mut self, session_id: i32, claim: Claim, lane: Lane, epoch: i64) {
        let due_for = (self.time() - claim.since).to_std().unwrap();
        let longest = if self.sessions.len() > MANY_SESSIONS { LONGEST_WAIT_AMONG_MANY } else { LONGEST_WAIT };
        let session = &mut self.sessions[session_id as usize];
        let waited = due_for.min(self.elapsed - session.calls.last().copied().unwrap_or_default());
        let is_well = session.provider == Provider::Quick && session.limits.is_empty();
        assert!(!is_well || waited <= longest, "seed {}: session {session_id} waited {waited:?}", self.seed);
        session.calls.push(self.elapsed);
        let (takes, outcome) = match session.provider {
            Provider::Refusing(class) if self.elapsed < session.calls[0] + Duration::from_secs(2) => {
                (10, class.fault("").into())
            }
            Provider::Quick | Provider::Refusing(_) => (self.random.random_range(5..30), Outcome::Accepted(None)),
            Provider::Slow => (self.random.random_range(500..2000), Outcome::Accepted(None)),
            Provider::Stalled => (10_000, Outcome::Accepted(None)),
        };
        self.under_way += 1;
        self.after(takes, Event::CallEnds(Box::new(Ended { session_id, claim, lane, epoch, outcome })));
    }

    fn judge(&self) {
        let seed = self.seed;
        assert!(self.schedule.busy.is_empty(), "seed {seed}: a slot or a result is lost");
        let used = self.most_under_way;
        assert!((CONCURRENCY * 3 / 4..=CONCURRENCY).contains(&used), "seed {seed}: {used} calls at once");
        for (id, Session { limits, unsent, calls, .. }) in self.sessions.iter().enumerate() {
            assert_eq!(*unsent, 0, "seed {seed}: session {id} has messages left");
            for (limit, first) in limits.iter().flat_map(|limit| (0..calls.len()).map(move |first| (limit, first))) {
                for (earlier_calls, at) in calls[first..].iter().enumerate() {
                    let refilled = (*at - calls[first]).as_nanos() * u128::from(limit.count) / limit.per.as_nanos();
                    let is_within = (earlier_calls as u128) < u128::from(limit.burst) + refilled;
                    assert!(is_within, "seed {seed}: session {id} has passed its limit");
                }
            }
        }
    }
}

#[test]
fn no_limit_is_passed_no_slot_is_lost_and_no_session_starves() {
    let runs: &[_] =
        if crate::rules::is_long_run() { &[(0..200, 100), (0..10, 4000)] } else { &[(0..2, 60), (0..1, 1000)] };
    for (seeds, sessions) in runs {
        for seed in seeds.clone() {
            let mut simulation = Simulation::new(seed, *sessions);
            simulation.run();
            simulation.judge();
        }
    }
}

use super::*;

/// Its weight, and whether it holds a slot.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Ended(usize, bool);

const OF_THE_QUEUE: Ended = Ended(0, true);
const OF_A_SYNC_SEND: Ended = Ended(0, false);

impl CallResult for Ended {
    fn weight(&self) -> usize {
        self.0
    }

    fn holds_slot(&self) -> bool {
        self.1
    }
}

/// A schedule, and the time in milliseconds. The database's clock agrees.
struct Bench {
    schedule: Schedule<Ended>,
    start: Instant,
    millis: u64,
}

fn at(millis: u64) -> Time {
    Time::default() + Duration::from_millis(millis)
}

impl Bench {
    fn new(concurrency: usize, sessions: usize) -> Self {
        let start = Instant::now();
        let mut schedule = Schedule::new(concurrency, 2, start);
        schedule.claiming = true;
        schedule.note_configuration(sessions, |_| true);
        Self { schedule, start, millis: 0 }
    }

    /// Session 1 has so many calls under way, and nothing more queued.
    fn with_calls(calls: usize) -> Self {
        let mut bench = Self::new(1000, 1);
        for some in (0..calls).step_by(256) {
            bench.due(1, 0);
            let plan = bench.turn().unwrap();
            bench.commit(plan, (calls - some).min(256));
        }
        bench
    }

    fn now(&self) -> Instant {
        self.start + Duration::from_millis(self.millis)
    }

    fn due(&mut self, session_id: i32, millis: u64) {
        self.schedule.note_row(session_id, Lane::NormalFresh, Position::at(at(millis)));
    }

    fn ended(&mut self, count: usize, result: Ended) {
        (0..count).for_each(|_| self.schedule.note_result(1, true, result, self.now()));
    }

    fn turn(&mut self) -> Option<Plan<Ended>> {
        self.schedule.next_turn(self.now())
    }

    fn wakes_at(&self) -> Option<u128> {
        self.schedule.wake_at(self.now()).map(|at| (at - self.start).as_millis())
    }

    /// Goes to the next wake-up, and takes its turn.
    fn next(&mut self) -> Plan<Ended> {
        self.turn().unwrap_or_else(|| {
            self.millis = self.wakes_at().unwrap() as u64;
            self.turn().unwrap()
        })
    }

    /// Writes all results, and finds the lanes empty after `calls` claims.
    fn commit(&mut self, mut plan: Plan<Ended>, calls: usize) {
        for part in &mut plan.parts {
            (part.results, part.scan.cursors) = (Vec::new(), Default::default());
        }
        self.end(plan, self.committed(calls));
    }

    fn committed(&self, calls: usize) -> Ending {
        Ending::Committed { at: at(self.millis), calls, gate_opens_at: at(self.millis), met_refused_rows: false }
    }

    fn end(&mut self, mut plan: Plan<Ended>, ending: Ending) -> Vec<Ended> {
        plan.parts.iter_mut().for_each(|part| part.ending = ending);
        self.schedule.note_turn(plan, self.now())
    }
}

/// Each part's session, results and slots.
fn shape(plan: &Plan<Ended>) -> Vec<(i32, usize, usize)> {
    plan.parts.iter().map(|part| (part.session_id, part.results.len(), part.slots)).collect()
}

#[test]
fn it_sleeps_until_a_row_is_due_and_its_gate_opens() {
    let mut bench = Bench::new(8, 1);
    assert_eq!(bench.wakes_at(), None);
    bench.due(1, 500);
    assert_eq!(bench.wakes_at(), Some(500));
    bench.schedule.note_gate(1, at(900), at(2));
    for stale in [1, 2] {
        bench.schedule.note_gate(1, at(0), at(stale));
    }
    assert_eq!((shape(&bench.next()), bench.millis), (vec![(1, 0, 8)], 900));
}

#[test]
fn it_sleeps_until_the_next_permit_and_a_turn_looks_at_the_gate_anew() {
    let mut bench = Bench::new(8, 1);
    bench.due(1, 0);
    let mut plan = bench.next();
    plan.parts[0].scan.not_before[Lane::NormalFresh] = at(700);
    bench.end(plan, bench.committed(0));
    assert_eq!(bench.wakes_at(), Some(700));
    bench.ended(1, OF_A_SYNC_SEND);
    assert_eq!(bench.next().parts[0].scan.not_before, Default::default());
}

#[test]
fn a_clock_that_is_put_back_ends_the_waits() {
    let mut bench = Bench::new(8, 1);
    bench.due(1, 0);
    bench.schedule.note_gate(1, at(90_000), at(1));
    bench.millis = 60_000;
    // Within the error of the estimate, however long the answer took.
    bench.schedule.note_time(at(59_400), Some(bench.now() - Duration::from_millis(100)), bench.now());
    bench.schedule.note_time(at(1000), None, bench.now());
    assert_eq!(bench.wakes_at(), Some(90_500));
    bench.schedule.note_time(at(1000), Some(bench.now()), bench.now());
    assert!(bench.turn().is_some());
}

#[test]
fn a_few_results_wait_a_moment_for_more_but_many_or_a_sync_sends_do_not() {
    for (count, result, waits) in [(9, OF_THE_QUEUE, 4), (10, OF_THE_QUEUE, 0), (1, OF_A_SYNC_SEND, 0)] {
        let mut bench = Bench::with_calls(80);
        bench.ended(count, result);
        assert_eq!((bench.next().parts[0].results.len(), bench.millis), (count, waits));
    }
}

#[test]
fn a_turn_takes_a_bounded_number_and_weight_of_results() {
    for (result, taken) in [(OF_THE_QUEUE, 256), (Ended(8 << 20, true), 3)] {
        let mut bench = Bench::with_calls(600);
        bench.ended(300, result);
        assert_eq!(shape(&bench.next()), [(1, taken, 256)]);
    }
}

#[test]
fn ready_sessions_share_a_turn_and_the_round_goes_on_where_it_stopped() {
    let mut bench = Bench::new(10_000, 40);
    (1..=4).for_each(|id| bench.due(id, 0));
    let plan = bench.next();
    assert_eq!(shape(&plan), [1, 2, 3, 4].map(|id| (id, 0, 64)));
    bench.commit(plan, 0);
    (1..=40).for_each(|id| bench.due(id, 0));
    assert_eq!(shape(&bench.next()), Vec::from_iter((5..=20).map(|id| (id, 0, 16))));
}

#[test]
fn a_turn_that_may_be_stuck_lets_up_to_three_run() {
    let mut bench = Bench::new(1000, 4);
    for (session_id, millis) in [(1, 0), (2, 40), (3, 80)] {
        bench.due(session_id, 0);
        assert_eq!((bench.next().parts[0].session_id, bench.millis), (session_id, millis));
    }
    bench.due(4, 0);
    bench.millis = 1000;
    assert!(bench.schedule.is_full(bench.now()) && bench.turn().is_none());
}

#[test]
fn sessions_whose_gates_were_taken_wait_in_up_to_three_turns_of_their_own() {
    let mut bench = Bench::new(1000, 4);
    (1..=4).for_each(|id| bench.due(id, 0));
    let plan = bench.next();
    bench.end(plan, Ending::Undone(Setback::GateTaken));
    let waiting: Vec<_> = std::iter::from_fn(|| bench.turn()).map(|plan| (plan.locking, plan.parts.len())).collect();
    assert_eq!(waiting, [(Locking::Wait, 1); 3]);
}

#[test]
fn a_gate_that_was_taken_is_waited_for_eight_times() {
    let mut bench = Bench::with_calls(1);
    bench.due(1, 0);
    let plan = bench.next();
    bench.end(plan, Ending::Undone(Setback::GateTaken));
    for locking in [[Locking::Wait; 8].as_slice(), &[Locking::Skip]].concat() {
        bench.due(1, 0);
        let plan = bench.next();
        assert_eq!(plan.locking, locking);
        bench.commit(plan, 0);
    }
}

#[test]
fn only_the_turn_after_a_sync_send_waits_for_a_gate_that_was_not_found_taken() {
    let mut bench = Bench::with_calls(1);
    for (result, locking) in [(OF_A_SYNC_SEND, Locking::Wait), (OF_THE_QUEUE, Locking::Skip)] {
        bench.ended(1, result);
        let plan = bench.next();
        assert_eq!(plan.locking, locking);
        bench.commit(plan, 0);
    }
}

#[test]
fn a_session_whose_gate_is_gone_gives_up_its_results_and_gets_no_more_turns() {
    let mut bench = Bench::with_calls(2);
    bench.due(1, 0);
    bench.ended(2, OF_THE_QUEUE);
    let plan = bench.next();
    assert_eq!(bench.end(plan, Ending::GateGone), [OF_THE_QUEUE; 2]);
    assert!(bench.schedule.busy.is_empty() && bench.turn().is_none());
}

#[test]
fn refused_results_are_halved_until_the_one_at_fault_is_given_up() {
    let mut bench = Bench::with_calls(600);
    bench.ended(300, OF_THE_QUEUE);
    let mut turns = Vec::new();
    loop {
        let plan = bench.next();
        turns.push((plan.parts[0].results.len(), plan.parts[0].slots));
        if bench.end(plan, Ending::Undone(Setback::Refused)) == [OF_THE_QUEUE] {
            break;
        }
    }
    assert_eq!(turns, [(256, 256), (128, 0), (64, 0), (32, 0), (16, 0), (8, 0), (4, 0), (2, 0), (1, 0)]);
    assert_eq!((bench.millis, bench.schedule.busy[&1].held), (800, 599));
}

#[test]
fn no_result_is_given_up_for_a_claims_fault_or_for_slowness() {
    for setbacks in [[Setback::Refused, Setback::TooSlow], [Setback::Busy, Setback::Refused]] {
        let mut bench = Bench::with_calls(1);
        bench.ended(1, OF_THE_QUEUE);
        for setback in setbacks {
            let plan = bench.next();
            assert!(!plan.parts[0].has_a_cornered_result);
            assert_eq!(bench.end(plan, Ending::Undone(setback)), []);
        }
        assert_eq!(shape(&bench.next()), [(1, 1, 0)]);
    }
}

#[test]
fn a_result_that_fails_with_another_error_is_cornered_but_kept() {
    let mut bench = Bench::with_calls(200);
    bench.ended(200, OF_THE_QUEUE);
    for results in [200, 128, 64, 32, 16, 8, 4, 2, 1, 1] {
        let plan = bench.next();
        assert_eq!((plan.parts[0].results.len(), plan.parts[0].has_a_cornered_result), (results, results == 1));
        assert_eq!(bench.end(plan, Ending::Undone(Setback::Failed)), []);
    }
}

#[test]
fn after_a_refusal_rows_are_tried_alone_until_none_has_been_refused_for_a_minute() {
    for setback in [Setback::Refused, Setback::Failed] {
        let mut bench = Bench::with_calls(1);
        bench.due(1, 0);
        let plan = bench.next();
        assert!(!plan.parts[0].is_careful);
        bench.end(plan, Ending::Undone(setback));
        for (millis, met_refused_rows, is_careful) in
            [(59_999, true, true), (119_998, false, true), (119_999, false, false)]
        {
            bench.millis = millis;
            let plan = bench.next();
            assert_eq!(plan.parts[0].is_careful, is_careful);
            bench.end(plan, Ending::Committed { at: at(millis), calls: 0, gate_opens_at: at(0), met_refused_rows });
        }
    }
}

#[test]
fn a_result_that_an_app_has_locked_is_tried_again_and_keeps_the_process_alive() {
    let mut bench = Bench::new(8, 1);
    bench.schedule.claiming = false;
    bench.ended(1, OF_A_SYNC_SEND);
    let plan = bench.next();
    assert!(!bench.schedule.is_idle());
    bench.end(plan, bench.committed(0));
    assert!(!bench.schedule.is_idle());
    let plan = bench.next();
    assert_eq!((shape(&plan), bench.millis), (vec![(1, 1, 0)], 500));
    bench.commit(plan, 0);
    assert!(bench.schedule.is_idle());
}

#[test]
fn a_session_that_leaves_the_configuration_writes_its_results_and_is_forgotten() {
    let mut bench = Bench::with_calls(1);
    bench.due(1, 0);
    bench.due(2, 0);
    bench.schedule.note_configuration(0, |_| false);
    assert_eq!(bench.wakes_at(), None);
    bench.ended(1, OF_THE_QUEUE);
    let plan = bench.next();
    assert_eq!(shape(&plan), [(1, 1, 0)]);
    bench.commit(plan, 0);
    assert!(bench.schedule.busy.is_empty());
}

#[test]
fn the_first_lease_is_kept_while_a_session_is_quiet_but_not_through_an_outage() {
    let mut bench = Bench::new(8, 1);
    bench.due(1, 0);
    let mut plan = bench.next();
    plan.parts[0].first_lease = FirstLease(7);
    bench.commit(plan, 0);
    for (first_lease, setback) in [(7, Setback::GateTaken), (7, Setback::DatabaseAway), (0, Setback::Busy)] {
        bench.due(1, 0);
        let plan = bench.next();
        assert_eq!(plan.parts[0].first_lease, FirstLease(first_lease));
        bench.end(plan, Ending::Undone(setback));
    }
}

#[test]
fn the_lane_that_goes_first_changes_with_each_turn_that_claims() {
    let mut bench = Bench::with_calls(1);
    for (calls, resumed_first) in [(0, true), (1, true), (1, false), (1, true)] {
        bench.due(1, 0);
        let plan = bench.next();
        assert_eq!(plan.parts[0].scan.resumed_first, resumed_first);
        bench.commit(plan, calls);
    }
}

#[test]
fn the_slots_kept_for_quiet_sessions_are_given_out_only_once_none_comes_free() {
    let mut bench = Bench::new(8, 4);
    bench.millis = 1000;
    bench.due(1, 0);
    let plan = bench.next();
    assert_eq!(shape(&plan), [(1, 0, 6)]);
    bench.commit(plan, 6);
    for (session_id, millis) in [(2, 1000), (3, 1040)] {
        bench.due(session_id, 0);
        let plan = bench.next();
        assert_eq!((shape(&plan), bench.millis), (vec![(session_id, 0, 1)], millis));
        bench.commit(plan, 1);
    }
    bench.due(4, 0);
    assert!(bench.turn().is_none());
}

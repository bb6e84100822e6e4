//! Whether a claimed message may be called now. Queued messages and sync sends pass the same rules.

use std::time::Duration;

use uuid::Uuid;

use super::{
    Time, backoff,
    budget::Budget,
    claim::Claim,
    gate::{Gate, Hold},
    hold::{self, Keeper, Opening},
    lane::Urgency,
};
use crate::{
    config::{PauseBetween, Worker},
    message::{ErrorCode, Failure},
    provider::Limit,
};

const PAUSED_RETRY: Duration = Duration::from_secs(30);
/// A limit that would never give a permit is asked again after this long.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

/// Beside the limits in a gate's budget: the times before which no queued message starts. There they outlast a
/// failover, and follow a clock that is set.
const AFTER_PAUSE: &str = "pause_between";
const AFTER_MOVE: &str = "move";
/// Each slice of a move renews it, so a session whose mover has died goes on by itself.
const MOVE_STOP: Duration = Duration::from_secs(3);

/// Where the calls come from.
#[derive(Debug, Clone, Copy)]
pub enum Traffic {
    Queued(Option<PauseBetween>),
    Sync,
}

/// Keeps a session from sending the later messages of a chat whose earlier ones are being moved. `None` ends that.
pub fn stop_for_move(gate: &mut Gate, since: Option<Time>) {
    match since {
        Some(since) => _ = gate.budget.insert(AFTER_MOVE.into(), nanos(since + MOVE_STOP)),
        None => _ = gate.budget.remove(AFTER_MOVE),
    }
}

fn nanos(time: Time) -> u64 {
    time.timestamp_nanos_opt().unwrap_or(i64::MAX).unsigned_abs()
}

/// Why a sync send is not taken.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Refusal {
    Paused,
    Held { reason: String },
    Throttled,
    NoPermit,
    RecipientLimit,
    Stopping,
}

/// Why the message must end without a call. `key_scope` is the account at which its idempotency key would count.
pub fn objection(claim: &Claim, key_scope: Option<&str>) -> Option<Failure> {
    // One that is in doubt is called again only if its owner has asked, or where its key prevents a second copy.
    let has_moved = match &claim.record.doubted_at {
        Some(account) => key_scope != Some(account),
        // Format version 1 did not store the account.
        None => claim.in_doubt && !claim.resent && key_scope.is_none(),
    };
    if let Some(mistake) = &claim.mistake {
        Some(Failure::new(ErrorCode::ValidationError, mistake))
    } else if has_moved {
        Some(Failure::new(ErrorCode::SessionMoved, "the session has moved to another provider or account"))
    } else {
        claim.suppressed.then(Failure::suppressed)
    }
}

/// Counts out the calls that a session's locked gate lets start.
#[derive(Clone, Copy)]
pub struct Admission<'a> {
    pub limits: &'a [Limit],
    pub traffic: Traffic,
    pub settings: &'a Worker,
    pub now: Time,
}

impl Admission<'_> {
    fn budget(&self) -> Budget<'_> {
        Budget { limits: self.limits, now: self.now }
    }

    /// For a gate that has just been locked: follows the time that has passed, and any change of the limits.
    pub fn catch_up(&self, gate: &mut Gate) {
        Keeper { gate, settings: self.settings, now: self.now }.note_time();
        self.budget().carry_over(&mut gate.budget);
    }

    /// What is left of a pause between queued sends, or of their stop for a move.
    fn rest(&self, gate: &Gate) -> Duration {
        let ends = [AFTER_PAUSE, AFTER_MOVE].into_iter().filter_map(|key| gate.budget.get(key)).max();
        match (self.traffic, ends) {
            (Traffic::Queued(_), Some(ends)) => Duration::from_nanos(ends.saturating_sub(nanos(self.now))),
            (Traffic::Queued(_), None) | (Traffic::Sync, _) => Duration::ZERO,
        }
    }

    /// How many of `wanted` calls may start.
    pub fn room(&self, gate: &Gate, urgency: Urgency, wanted: usize) -> usize {
        let most = match hold::opening(gate, self.now) {
            _ if !self.rest(gate).is_zero() => 0,
            Opening::Open if !matches!(self.traffic, Traffic::Queued(Some(_))) => wanted,
            Opening::Open | Opening::Probe => wanted.min(1),
            Opening::ClosedUntil(_) | Opening::Paused => 0,
        };
        self.budget().available(&gate.budget, urgency, most)
    }

    /// There must be [`Self::room`] for them.
    pub fn let_through(&self, gate: &mut Gate, message_ids: &[Uuid]) {
        self.budget().take(&mut gate.budget, message_ids.len());
        if let (Traffic::Queued(Some(PauseBetween { least, most })), Some(id)) = (self.traffic, message_ids.last()) {
            // The end of an id is random.
            let share = f64::from(backoff::seed_of(*id) as u16) / f64::from(u16::MAX);
            gate.budget.insert(AFTER_PAUSE.into(), nanos(self.now + least + (most - least).mul_f64(share)));
        }
        message_ids.iter().for_each(|id| hold::let_through(gate, *id, self.now + self.settings.lease));
    }

    pub fn next_permit_at(&self, gate: &Gate, urgency: Urgency) -> Time {
        self.now + self.budget().wait_for(&gate.budget, urgency, 1).max(self.rest(gate)).min(LONGEST_WAIT)
    }

    /// Why there is no room for a sync send, and when it is worth asking again.
    pub fn refusal(&self, gate: &Gate) -> (Refusal, Duration) {
        let pause_left = gate.resume_at.and_then(|at| (at - self.now).to_std().ok()).unwrap_or(self.settings.retry_min);
        match gate.hold {
            _ if gate.paused => (Refusal::Paused, PAUSED_RETRY),
            None => (Refusal::NoPermit, self.budget().wait_for(&gate.budget, Urgency::Urgent, 1)),
            Some(Hold::Throttled) => (Refusal::Throttled, pause_left),
            Some(Hold::Blocked | Hold::Unreachable | Hold::Faults) => {
                (Refusal::Held { reason: gate.hold_reason.clone().unwrap_or_default() }, pause_left)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::{claim::Record, gate::Evidence};

    const TWO_A_MINUTE: [Limit; 1] = [Limit { count: 2, per: Duration::from_secs(60), burst: 2 }];

    fn at(seconds: u64) -> Time {
        Time::default() + Duration::from_secs(seconds)
    }

    #[test]
    fn a_message_in_doubt_is_called_only_where_its_key_counts_or_on_request() {
        let code = |doubted_at: Option<&str>, resent, key_scope| {
            let record = Record { doubted_at: doubted_at.map(str::to_owned), blame: None };
            objection(&Claim { in_doubt: true, resent, record, ..Claim::default() }, key_scope).map(|why| why.code)
        };
        assert_eq!(
            [code(Some("a"), false, Some("a")), code(None, false, Some("a")), code(None, true, None)],
            [None; 3]
        );
        let moved = [code(Some("a"), false, Some("b")), code(Some("a"), true, None), code(None, false, None)];
        assert_eq!(moved, [Some(ErrorCode::SessionMoved); 3]);
    }

    #[test]
    fn a_mistake_or_an_opt_out_ends_a_message() {
        let code = |claim| objection(&claim, None).map(|why| why.code);
        assert_eq!(code(Claim::default()), None);
        assert_eq!(code(Claim { suppressed: true, ..Claim::default() }), Some(ErrorCode::Suppressed));
        assert_eq!(
            code(Claim { mistake: Some("priority".into()), ..Claim::default() }),
            Some(ErrorCode::ValidationError)
        );
    }

    #[test]
    fn calls_use_up_permits_and_a_refusal_says_when_the_next_comes() {
        let (settings, mut gate) = (Worker::default(), Gate::default());
        let admission =
            Admission { limits: &TWO_A_MINUTE, traffic: Traffic::Queued(None), settings: &settings, now: at(100) };
        assert_eq!(admission.room(&gate, Urgency::Urgent, 5), 2);
        admission.let_through(&mut gate, &[Uuid::nil(), Uuid::max()]);
        assert_eq!(admission.room(&gate, Urgency::Urgent, 5), 0);
        assert_eq!(admission.next_permit_at(&gate, Urgency::Urgent), at(130));
        assert_eq!(admission.refusal(&gate), (Refusal::NoPermit, Duration::from_secs(30)));
    }

    #[test]
    fn a_held_session_takes_one_probe_after_its_pause_and_a_paused_one_nothing() {
        let settings = Worker::default();
        let admission =
            |seconds| Admission { limits: &[], traffic: Traffic::Queued(None), settings: &settings, now: at(seconds) };
        let (hold, hold_reason) = (Some(Hold::Blocked), Some("expired".to_owned()));
        let mut gate = Gate { hold, hold_reason, resume_at: Some(at(10)), ..Gate::default() };
        let room = |gate: &Gate, seconds| admission(seconds).room(gate, Urgency::Urgent, 5);
        assert_eq!([room(&gate, 9), room(&gate, 10)], [0, 1]);
        assert_eq!(admission(3).refusal(&gate), (Refusal::Held { reason: "expired".into() }, Duration::from_secs(7)));
        admission(10).let_through(&mut gate, &[Uuid::nil()]);
        assert_eq!([room(&gate, 69), room(&gate, 70)], [0, 1]);
        gate.paused = true;
        assert_eq!((room(&gate, 70), admission(70).refusal(&gate).0), (0, Refusal::Paused));
    }

    #[test]
    fn catching_up_ends_a_hold_whose_probe_has_stood() {
        let evidence = Evidence { by_receipt: true, receipt_due: Some(at(5)), ..Evidence::default() };
        let mut gate = Gate { hold: Some(Hold::Blocked), evidence, ..Gate::default() };
        Admission { limits: &[], traffic: Traffic::Queued(None), settings: &Worker::default(), now: at(5) }
            .catch_up(&mut gate);
        assert_eq!(gate.hold, None);
    }

    #[test]
    fn a_pause_and_a_move_hold_back_queued_sends_alone() {
        let (settings, mut gate) = (Worker::default(), Gate::default());
        let pause = Traffic::Queued(Some(PauseBetween { least: Duration::from_secs(3), most: Duration::from_secs(9) }));
        let admission = |traffic, seconds| Admission { limits: &[], traffic, settings: &settings, now: at(seconds) };
        let room = |traffic, seconds, gate: &Gate| admission(traffic, seconds).room(gate, Urgency::Urgent, 5);
        for (random_end, ends_at) in [(0, 103), (0x5555, 105), (0xffff, 109)] {
            admission(pause, 100).let_through(&mut gate, &[Uuid::from_u128(random_end)]);
            assert_eq!(admission(pause, 101).next_permit_at(&gate, Urgency::Urgent), at(ends_at));
        }
        assert_eq!([room(pause, 108, &gate), room(pause, 109, &gate), room(Traffic::Sync, 108, &gate)], [0, 1, 5]);
        stop_for_move(&mut gate, Some(at(200)));
        assert_eq!([202, 203].map(|seconds| room(Traffic::Queued(None), seconds, &gate)), [0, 5]);
        stop_for_move(&mut gate, None);
        assert_eq!(room(Traffic::Queued(None), 201, &gate), 5);
    }
}

//! When a session is held or throttled, how it probes, and when it resumes.

use super::{backoff, call::Verdict};
use crate::{
    config::Worker,
    provider::{Class, Fault, Outcome},
    store::{Gate, Hold, Time},
};

const FAULTS_IN_A_ROW: i32 = 5;

/// How many calls the gate lets start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Opening {
    Open,
    Probe,
    ClosedUntil(Time),
    Paused,
}

pub fn opening(gate: &Gate, now: Time) -> Opening {
    match (gate.paused, gate.hold, gate.resume_at.max(gate.probe_until)) {
        (true, ..) => Opening::Paused,
        (false, None, _) => Opening::Open,
        (false, Some(_), Some(until)) if until > now => Opening::ClosedUntil(until),
        (false, Some(_), _) => Opening::Probe,
    }
}

/// Notes that calls start, whose leases end at `lease_until`.
pub fn let_through(gate: &mut Gate, lease_until: Time) {
    if gate.hold.is_some() {
        gate.probe_until = Some(lease_until);
    }
}

/// Takes in the end of a call that began in `epoch`.
pub fn hear(gate: &mut Gate, epoch: i64, verdict: &Verdict, settings: &Worker, now: Time) {
    let fault = match verdict {
        Verdict::Called(Outcome::Fault(fault)) => Some(fault),
        Verdict::Called(Outcome::Accepted(_)) => None,
        Verdict::Invalid(_) | Verdict::NotStarted => {
            if epoch == gate.epoch {
                gate.probe_until = None;
            }
            return;
        }
    };
    let hold = fault.and_then(|fault| Some((hold_for(fault.class)?, fault)));
    if epoch != gate.epoch {
        // The call was under way when the session paused, so it says nothing new, unless it names a longer wait.
        if let Some((hold, fault @ Fault { retry_after: Some(wait), .. })) = hold
            && (gate.hold.is_some() || hold == Hold::Throttled)
        {
            gate.resume_at = gate.resume_at.max(Some(now + *wait));
            gate.hold.get_or_insert(hold);
            gate.hold_reason.get_or_insert_with(|| reason(hold, fault));
            // No call that is under way now may end that wait.
            (gate.epoch, gate.probe_until) = (gate.epoch + 1, None);
        }
        return;
    }
    gate.probe_until = None;
    let Some((hold, fault)) = hold else {
        (gate.hold, gate.hold_reason, gate.resume_at, gate.pauses, gate.faults) = (None, None, None, 0, 0);
        return;
    };
    if hold == Hold::Faults {
        gate.faults = gate.faults.saturating_add(1);
        if gate.faults < FAULTS_IN_A_ROW && matches!(gate.hold, None | Some(Hold::Throttled)) {
            return;
        }
    } else {
        gate.faults = 0;
    }
    let pause = backoff::delay(settings, gate.pauses.unsigned_abs(), fault.retry_after);
    gate.resume_at = gate.resume_at.max(Some(now + pause));
    (gate.hold, gate.hold_reason) = (Some(hold), Some(reason(hold, fault)));
    (gate.epoch, gate.pauses) = (gate.epoch + 1, gate.pauses.saturating_add(1));
}

/// `None` where the answer shows that the session itself works.
fn hold_for(class: Class) -> Option<Hold> {
    match class {
        Class::Throttled => Some(Hold::Throttled),
        Class::Blocked => Some(Hold::Blocked),
        Class::Unreachable => Some(Hold::Unreachable),
        Class::Unavailable | Class::Ambiguous => Some(Hold::Faults),
        Class::Refused
        | Class::Unexplained
        | Class::TemplatePaused
        | Class::OptedOut
        | Class::FailedBefore
        | Class::PairLimited
        | Class::Pending
        | Class::Undetermined => None,
    }
}

fn reason(hold: Hold, fault: &Fault) -> String {
    let summary = match hold {
        Hold::Throttled => "the provider is throttling this number",
        Hold::Blocked => "the provider refuses the credentials or the account",
        Hold::Unreachable => "the provider cannot be reached",
        Hold::Faults => "call after call ends in a fault",
    };
    match &fault.provider_code {
        Some(code) if !fault.words.contains(code) => format!("{summary}: {} (code {code})", fault.words),
        _ => format!("{summary}: {}", fault.words),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn tell(gate: &mut Gate, epoch: i64, outcome: impl Into<Outcome>) {
        hear(gate, epoch, &Verdict::Called(outcome.into()), &Worker::default(), Time::default());
    }

    #[test]
    fn calls_under_way_at_a_pause_neither_lengthen_nor_end_it() {
        let mut gate = Gate::default();
        tell(&mut gate, 0, Class::Blocked.fault("expired"));
        let held = gate.clone();
        tell(&mut gate, 0, Class::Blocked.fault("expired"));
        tell(&mut gate, 0, Outcome::Accepted(None));
        assert_eq!(gate, held);

        let hour = Duration::from_secs(3600);
        tell(&mut gate, 0, Fault { retry_after: Some(hour), ..Class::Throttled.fault("slow down") });
        tell(&mut gate, 1, Outcome::Accepted(None));
        assert_eq!(opening(&gate, Time::default()), Opening::ClosedUntil(Time::default() + hour));
    }

    #[test]
    fn five_faults_in_a_row_hold_and_one_good_probe_resumes() {
        let (mut gate, later) = (Gate::default(), Time::default() + Duration::from_secs(10));
        for class in [[Class::Ambiguous; 4].as_slice(), &[Class::Refused], &[Class::Unavailable; 4]].concat() {
            tell(&mut gate, 0, class.fault(""));
            assert_eq!(opening(&gate, later), Opening::Open);
        }
        tell(&mut gate, 0, Class::Ambiguous.fault(""));
        assert_eq!((gate.hold, opening(&gate, later)), (Some(Hold::Faults), Opening::Probe));
        let_through(&mut gate, Time::MAX_UTC);
        assert_eq!(opening(&gate, later), Opening::ClosedUntil(Time::MAX_UTC));
        tell(&mut gate, 1, Outcome::Accepted(None));
        assert_eq!(opening(&gate, later), Opening::Open);
    }
}

//! Holds what the producers were told against what the provider saw and what the outbox says in the end.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Sync,
    Async,
    Sql,
}

pub struct Accepted {
    pub key: String,
    pub chat: u32,
    pub way: Way,
    /// The outbox id in each answer that its producer got.
    pub ids: Vec<String>,
}

#[derive(Clone)]
pub struct Arrival {
    pub key: String,
    pub session: usize,
    pub accepted: bool,
    pub at: Duration,
}

pub struct Row {
    pub id: String,
    pub status: String,
}

/// Any span T may hold `at_once + per_second × T` calls.
pub struct Limit {
    pub per_second: f64,
    pub at_once: f64,
}

pub struct Evidence {
    /// Within a chat, in order of acceptance.
    pub accepted: Vec<Accepted>,
    /// Every call, in order of arrival.
    pub arrivals: Vec<Arrival>,
    /// By key, once every receipt is in.
    pub rows: BTreeMap<String, Row>,
    /// The statuses of each key's events, in order.
    pub events: BTreeMap<String, Vec<String>>,
    /// By session.
    pub limits: Vec<Limit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The provider accepted it twice, or its key made two messages.
    Duplicate,
    /// It did not arrive, and is neither `failed` nor `unknown`.
    Lost,
    /// It arrived, and is not `sent`.
    Unsettled,
    /// Its events are not the way to its status.
    WrongEvents,
    /// It was never accepted, and yet there was a call.
    Uninvited,
    OutOfOrder,
    OverLimit,
}

impl Kind {
    pub const ALL: [Self; 7] = [
        Self::Duplicate,
        Self::Lost,
        Self::Unsettled,
        Self::WrongEvents,
        Self::Uninvited,
        Self::OutOfOrder,
        Self::OverLimit,
    ];
}

pub struct Violation {
    pub kind: Kind,
    what: String,
}

impl std::fmt::Debug for Violation {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{:?}: {}", self.kind, self.what)
    }
}

pub fn judge(evidence: &Evidence) -> Vec<Violation> {
    let mut violations = Vec::new();
    let mut report = |kind, what| violations.push(Violation { kind, what });
    fates(evidence, &mut report);
    order(evidence, &mut report);
    limits(evidence, &mut report);
    violations
}

fn fates(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    let invited: HashSet<_> = evidence.accepted.iter().map(|message| &message.key).collect();
    let mut arrived = HashSet::new();
    for Arrival { key, accepted, at, .. } in &evidence.arrivals {
        if !invited.contains(key) {
            report(Kind::Uninvited, format!("{key} came at {at:?}"));
        }
        if *accepted && !arrived.insert(key) {
            report(Kind::Duplicate, format!("{key} was accepted again at {at:?}"));
        }
    }
    for Accepted { key, ids, .. } in &evidence.accepted {
        let Some(Row { id, status }) = evidence.rows.get(key) else {
            report(Kind::Lost, format!("{key} has no row"));
            continue;
        };
        if ids.iter().any(|told| told != id) {
            report(Kind::Duplicate, format!("{key} is {id}, and its producer was told {ids:?}"));
        }
        let events: Vec<_> = evidence.events.get(key).into_iter().flatten().map(String::as_str).collect();
        // Nobody asks for a resend, so `unknown` can only come first, and only once.
        let events_fit = matches!(
            (status.as_str(), &events[..]),
            ("unknown", ["unknown"])
                | ("failed", ["failed"] | ["unknown", "failed"])
                | ("sent", ["sent", "delivered"] | ["unknown", "sent", "delivered"])
        );
        match (arrived.contains(key), status.as_str()) {
            (true, "sent") | (false, "failed" | "unknown") if events_fit => {}
            (true, "sent") | (false, "failed" | "unknown") => {
                report(Kind::WrongEvents, format!("{key} is {status} after {events:?}"));
            }
            (true, _) => report(Kind::Unsettled, format!("{key} arrived, and is {status} after {events:?}")),
            (false, _) => report(Kind::Lost, format!("{key} did not arrive, and is {status} after {events:?}")),
        }
    }
}

/// A sync send passes the queue. A message that was `unknown` has given up its place, since a frozen process may
/// write its request at any time. Every call of the others counts, so a retry must not be overtaken either.
fn order(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    let was_unknown =
        |key| evidence.events.get(key).is_some_and(|events| events.iter().any(|event| event == "unknown"));
    let places: HashMap<_, _> = (evidence.accepted.iter().enumerate())
        .filter(|(_, message)| message.way != Way::Sync && !was_unknown(&message.key))
        .map(|(place, message)| (&message.key, (message.chat, place)))
        .collect();
    let mut furthest = HashMap::new();
    for Arrival { key, at, .. } in &evidence.arrivals {
        let Some(&(chat, place)) = places.get(key) else { continue };
        let furthest = furthest.entry(chat).or_insert(place);
        if place < *furthest {
            report(Kind::OutOfOrder, format!("{key} came at {at:?}, after {}", evidence.accepted[*furthest].key));
        }
        *furthest = place.max(*furthest);
    }
}

/// A bucket that leaks at the limit's rate overflows exactly when some span holds too many calls.
fn limits(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    for (session, limit) in evidence.limits.iter().enumerate() {
        let (mut level, mut last) = (0.0_f64, Duration::ZERO);
        for arrival in evidence.arrivals.iter().filter(|arrival| arrival.session == session) {
            level = (level - (arrival.at - last).as_secs_f64() * limit.per_second).max(0.0) + 1.0;
            last = arrival.at;
            if level > limit.at_once {
                report(Kind::OverLimit, format!("session {session}, at {last:?}"));
                break;
            }
        }
    }
}

mod tests {
    use super::*;

    /// The messages `a`, `b` and `c` of one chat, sent a second apart under a limit of one a second.
    fn flawless() -> Evidence {
        let keys = ["a", "b", "c"].map(String::from);
        let accepted = |key: String| Accepted { ids: vec![key.clone()], key, chat: 0, way: Way::Async };
        let mut evidence = Evidence {
            accepted: keys.clone().map(accepted).into(),
            arrivals: Vec::new(),
            rows: BTreeMap::new(),
            events: BTreeMap::new(),
            limits: vec![Limit { per_second: 1.0, at_once: 2.0 }],
        };
        for key in keys {
            evidence.call(&key, true);
            evidence.ends(&key, "sent", &["sent", "delivered"]);
        }
        evidence
    }

    impl Evidence {
        fn call(&mut self, key: &str, accepted: bool) {
            let at = Duration::from_secs(self.arrivals.len() as u64);
            self.arrivals.push(Arrival { key: key.into(), session: 0, accepted, at });
        }

        fn ends(&mut self, key: &str, status: &str, events: &[&str]) {
            self.rows.insert(key.into(), Row { id: key.into(), status: status.into() });
            self.events.insert(key.into(), events.iter().map(ToString::to_string).collect());
        }

        fn swap_the_first_calls(&mut self) {
            (self.arrivals[0].key, self.arrivals[1].key) = ("b".into(), "a".into());
        }
    }

    fn verdict(change: impl FnOnce(&mut Evidence)) -> Vec<Kind> {
        let mut evidence = flawless();
        change(&mut evidence);
        judge(&evidence).iter().map(|violation| violation.kind).collect()
    }

    #[test]
    fn a_second_acceptance_or_a_second_id_is_a_duplicate_and_a_refused_call_is_not() {
        assert_eq!(verdict(|run| run.call("c", true)), [Kind::Duplicate]);
        assert_eq!(verdict(|run| run.accepted[0].ids.push("other".into())), [Kind::Duplicate]);
        assert_eq!(verdict(|run| run.call("c", false)), []);
    }

    #[test]
    fn a_message_that_did_not_arrive_must_say_so_with_an_event() {
        let never_arrived = |status, events| {
            verdict(|run| {
                run.arrivals.pop();
                run.ends("c", status, events);
            })
        };
        assert_eq!(never_arrived("sent", &["sent"]), [Kind::Lost]);
        assert_eq!(never_arrived("queued", &[]), [Kind::Lost]);
        assert_eq!(never_arrived("unknown", &[]), [Kind::WrongEvents]);
        assert_eq!(never_arrived("unknown", &["unknown"]), []);
        assert_eq!(never_arrived("failed", &["unknown", "failed"]), []);
        assert_eq!(verdict(|run| drop(run.rows.remove("a"))), [Kind::Lost]);
    }

    #[test]
    fn a_message_that_arrived_must_become_sent_once() {
        assert_eq!(verdict(|run| run.ends("a", "unknown", &["unknown"])), [Kind::Unsettled]);
        assert_eq!(verdict(|run| run.ends("a", "sent", &["sent", "delivered", "sent"])), [Kind::WrongEvents]);
    }

    #[test]
    fn a_call_for_what_was_rolled_back_is_caught() {
        assert_eq!(verdict(|run| run.call("rolled back", false)), [Kind::Uninvited]);
    }

    #[test]
    fn a_swap_is_caught_unless_the_message_was_sync_or_unknown() {
        let swapped = |change: fn(&mut Evidence)| {
            verdict(|run| {
                run.swap_the_first_calls();
                change(run);
            })
        };
        assert_eq!(swapped(|_| ()), [Kind::OutOfOrder]);
        assert_eq!(swapped(|run| run.accepted[0].chat = 1), []);
        assert_eq!(swapped(|run| run.accepted[0].way = Way::Sync), []);
        assert_eq!(swapped(|run| run.ends("a", "sent", &["unknown", "sent", "delivered"])), []);
    }

    #[test]
    fn one_call_more_than_a_span_allows_is_an_excess() {
        let called_at = |milliseconds: [u64; 3]| {
            verdict(|run| {
                for (arrival, at) in run.arrivals.iter_mut().zip(milliseconds) {
                    arrival.at = Duration::from_millis(at);
                }
            })
        };
        assert_eq!(called_at([5000, 5000, 6000]), []);
        assert_eq!(called_at([5000, 5000, 5999]), [Kind::OverLimit]);
    }
}

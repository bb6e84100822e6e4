//! Holds what the producers were told against what the provider saw and what the outbox says in the end.

mod tests;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

/// Longer than any run of faults keeps a session from calling, even on a slow machine.
const LONGEST_STALL: Duration = Duration::from_secs(30);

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
    /// From its producer's first try to the last answer.
    pub asked: Range<Instant>,
}

#[derive(Clone)]
pub struct Arrival {
    pub key: String,
    pub session: usize,
    pub fate: Fate,
    pub at: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    NotAccepted,
    /// Accepted, and then refused by receipt.
    Bounced,
    Delivered,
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
    /// When each chat's opt-out was confirmed. All its messages are marketing.
    pub opt_outs: HashMap<u32, Instant>,
    /// A failover may have lost what was committed in these.
    pub lost_spans: Vec<Range<Instant>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// The provider accepted it again after delivering it, or its key made two messages.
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
    /// Marketing for someone who had opted out.
    Unwanted,
    /// Its session made no call for a long time while it waited.
    Stalled,
}

impl Kind {
    pub const ALL: [Self; 9] = [
        Self::Duplicate,
        Self::Lost,
        Self::Unsettled,
        Self::WrongEvents,
        Self::Uninvited,
        Self::OutOfOrder,
        Self::OverLimit,
        Self::Unwanted,
        Self::Stalled,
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
    opt_outs(evidence, &mut report);
    stalls(evidence, &mut report);
    violations
}

fn fates(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    let invited: HashSet<_> = evidence.accepted.iter().map(|message| &message.key).collect();
    let mut calls = HashMap::<_, Vec<_>>::new();
    for Arrival { key, fate, .. } in &evidence.arrivals {
        if !invited.contains(key) {
            report(Kind::Uninvited, format!("{key} came"));
        }
        let earlier = calls.entry(key).or_default();
        if *fate != Fate::NotAccepted && earlier.contains(&Fate::Delivered) {
            report(Kind::Duplicate, format!("{key} was accepted again with call {}", earlier.len() + 1));
        }
        earlier.push(*fate);
    }
    for Accepted { key, ids, asked, .. } in &evidence.accepted {
        let calls = calls.remove(key).unwrap_or_default();
        // Only a row that was called is written back. If one is lost before that, a repeat makes another.
        let may_be_lost = evidence.lost_spans.iter().any(|span| asked.start < span.end && span.start < asked.end);
        let Some(Row { id, status }) = evidence.rows.get(key) else {
            if !(may_be_lost && calls.is_empty()) {
                report(Kind::Lost, format!("{key} has no row"));
            }
            continue;
        };
        if ids.iter().skip(usize::from(may_be_lost && ids.len() > 1)).any(|told| told != id) {
            report(Kind::Duplicate, format!("{key} is {id}, and its producer was told {ids:?}"));
        }
        let events: Vec<_> = evidence.events.get(key).into_iter().flatten().map(String::as_str).collect();
        let (delivered, bounced) = (calls.contains(&Fate::Delivered), calls.contains(&Fate::Bounced));
        let endings: &[&[&str]] = match (delivered, status.as_str()) {
            (true, "sent") => &[&["sent", "delivered"], &["unknown", "sent", "delivered"]],
            (false, "sent") if bounced => &[&["sent", "undelivered"]],
            (false, "failed") => &[&["failed"], &["unknown", "failed"]],
            (false, "unknown") => &[&["unknown"]],
            (true, _) => {
                report(Kind::Unsettled, format!("{key} arrived, and is {status} after {events:?}"));
                continue;
            }
            (false, _) => {
                report(Kind::Lost, format!("{key} did not arrive, and is {status} after {events:?}"));
                continue;
            }
        };
        // Only what bounced is resent, so nothing else has more to tell than its ending.
        if !endings.iter().any(|ending| events == *ending || bounced && events.ends_with(ending)) {
            report(Kind::WrongEvents, format!("{key} is {status} after {events:?}"));
        }
    }
}

/// A sync send passes the queue. A message that was `unknown` has given up its place, since a frozen process may
/// write its request at any time, and a resend joins the end of its chat. Every call of the others counts, so a retry
/// must not be overtaken either.
fn order(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    let was_unknown =
        |key| evidence.events.get(key).is_some_and(|events| events.iter().any(|event| event == "unknown"));
    let bounced = evidence.arrivals.iter().filter(|arrival| arrival.fate == Fate::Bounced);
    let bounced: HashSet<_> = bounced.map(|arrival| &arrival.key).collect();
    let places: HashMap<_, _> = (evidence.accepted.iter().enumerate())
        .filter(|(_, message)| {
            message.way != Way::Sync && !was_unknown(&message.key) && !bounced.contains(&message.key)
        })
        .map(|(place, message)| (&message.key, (message.chat, place)))
        .collect();
    let mut furthest = HashMap::new();
    for Arrival { key, .. } in &evidence.arrivals {
        let Some(&(chat, place)) = places.get(key) else { continue };
        let furthest = furthest.entry(chat).or_insert(place);
        if place < *furthest {
            report(Kind::OutOfOrder, format!("{key} came after {}", evidence.accepted[*furthest].key));
        }
        *furthest = place.max(*furthest);
    }
}

/// A bucket that leaks at the limit's rate overflows exactly when some span holds too many calls.
fn limits(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    for (session, limit) in evidence.limits.iter().enumerate() {
        let (mut level, mut last) = (0.0_f64, None);
        for arrival in evidence.arrivals.iter().filter(|arrival| arrival.session == session) {
            let gap = arrival.at - last.replace(arrival.at).unwrap_or(arrival.at);
            level = (level - gap.as_secs_f64() * limit.per_second).max(0.0) + 1.0;
            if level > limit.at_once {
                report(Kind::OverLimit, format!("session {session}, with {}", arrival.key));
                break;
            }
        }
    }
}

/// A message from before the opt-out may have been claimed by then, however late it arrives.
fn opt_outs(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    let called: HashSet<_> = evidence.arrivals.iter().map(|arrival| &arrival.key).collect();
    for Accepted { key, chat, asked, .. } in &evidence.accepted {
        if evidence.opt_outs.get(chat).is_some_and(|confirmed| *confirmed < asked.start) && called.contains(key) {
            report(Kind::Unwanted, format!("{key} came after its recipient had opted out"));
        }
    }
}

/// One that never moved again is `Lost`, since the troublemakers go on to the end.
fn stalls(evidence: &Evidence, report: &mut impl FnMut(Kind, String)) {
    let mut waiting_since: HashMap<_, _> = evidence.accepted.iter().map(|it| (&it.key, it.asked.end)).collect();
    let mut last_calls = HashMap::new();
    for Arrival { key, session, at, .. } in &evidence.arrivals {
        let last_call = last_calls.insert(session, *at);
        let Some(since) = waiting_since.remove(key) else { continue };
        let stall = *at - last_call.map_or(since, |last_call| last_call.max(since));
        if stall > LONGEST_STALL {
            report(Kind::Stalled, format!("session {session} made no call for {stall:?} while {key} waited"));
        }
    }
}

//! The contract's promises, as rules that the evidence must meet.
//!
//! A rule allows every outcome that a race permits, so it does not depend on how fast the machine is. To add one,
//! write its function, list it in [`RULES`], and give `tests.rs` a case that breaks it.

mod story;
mod tests;

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::time::{Duration, Instant};

use self::story::Story;
use super::evidence::{Act, Arrival, Deed, Evidence, Fallback, Message, Scope, Way};
use super::provider::{Behaviour, Fate};

/// Longer than any run of faults keeps a session from calling, even on a slow machine.
pub const LONGEST_STALL: Duration = Duration::from_secs(30);
/// Between the test's clock and the database's.
const CLOCK_SLACK: Duration = Duration::from_millis(100);
const FAR_AHEAD: Duration = Duration::from_secs(3600 * 12);

enum Rule {
    /// Whether one message keeps it.
    Each(fn(&Story) -> bool),
    /// The keys of the messages that break it.
    All(for<'a> fn(&'a Evidence, &[Story<'a>]) -> Vec<&'a str>),
}

const RULES: [(&str, Rule); 32] = [
    ("only what was accepted is called", Rule::All(uninvited)),
    ("no message is lost", Rule::Each(has_a_row)),
    ("one key is one message", Rule::Each(has_one_id)),
    ("nothing is sent again unasked", Rule::Each(is_repeated_only_on_request)),
    ("every message ends", Rule::Each(has_ended)),
    ("sent means accepted", Rule::Each(is_sent_only_if_accepted)),
    ("what arrived is sent and delivered", Rule::Each(shows_its_delivery)),
    ("what bounced keeps its code", Rule::Each(shows_its_bounce)),
    ("canceled and expired mean never sent", Rule::Each(is_unsent_if_it_says_so)),
    ("nothing is dropped without a cause", Rule::Each(is_dropped_for_a_cause)),
    ("events lead to the status", Rule::Each(has_the_right_events)),
    ("a cancel is final", Rule::Each(stays_canceled)),
    ("a pause holds", Rule::Each(stays_paused)),
    ("an opt-out holds", Rule::Each(respects_opt_outs)),
    ("nothing goes before its time", Rule::Each(waits_for_its_time)),
    ("nothing goes after its expiry", Rule::Each(stays_expired)),
    ("an erasure leaves nothing", Rule::Each(is_erased_on_request)),
    ("an unfinished batch is imported once", Rule::All(imported_again)),
    ("a chat keeps its order", Rule::All(overtaken)),
    ("the rate limit holds", Rule::All(over_the_rate)),
    ("the daily limit holds", Rule::All(over_the_daily_limit)),
    ("no session stalls", Rule::All(stalled)),
    ("only_to holds", Rule::Each(spares_strangers)),
    ("the cap holds", Rule::All(over_the_cap)),
    ("a fallback follows only what did not arrive", Rule::All(needless_fallbacks)),
    ("what did not arrive falls back", Rule::All(missing_fallbacks)),
    ("a reply is told once", Rule::All(replies_not_told_once)),
    ("a quote finds its message", Rule::Each(is_found_by_its_quotes)),
    ("what arrived is billed once", Rule::All(miscounted)),
    ("a file goes when its message has arrived", Rule::Each(drops_its_file)),
    ("keep_bodies drops what has ended, and nothing else", Rule::Each(keeps_its_body_in_time)),
    ("every event is pushed", Rule::All(not_pushed)),
];

pub struct Breach {
    pub rule: &'static str,
    pub key: String,
}

pub fn judge(evidence: &Evidence) -> Vec<Breach> {
    let stories = Story::all(evidence);
    let breaches = RULES.iter().flat_map(|(rule, check)| {
        let keys = match check {
            Rule::Each(keeps) => stories.iter().filter(|story| !keeps(story)).map(Story::key).collect(),
            Rule::All(breakers) => breakers(evidence, &stories),
        };
        keys.into_iter().map(|key| Breach { rule, key: key.to_owned() })
    });
    breaches.collect()
}

/// Whether a message may still be `queued` at the end.
pub fn may_wait(evidence: &Evidence, message: &Message) -> bool {
    let holds_it_back = |(index, act): (usize, &Act)| match act {
        Act::Pause(scope) => scope.has(message) && !evidence.deeds[index..].iter().any(|it| ends_pause(&it.act, scope)),
        Act::Postpone(key) => *key == message.key && evidence.deeds[index].look.is_some(),
        _ => false,
    };
    message.is_guarded
        || is_for_tomorrow(message)
        || evidence.deeds.iter().map(|deed| &deed.act).enumerate().any(holds_it_back)
}

fn is_for_tomorrow(message: &Message) -> bool {
    message.send_at > Some(message.asked.start + FAR_AHEAD)
}

fn ends_pause(act: &Act, paused: &Scope) -> bool {
    matches!(act, Act::Resume(scope) | Act::Cancel(scope) if scope == paused)
}

fn uninvited<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let invited: HashSet<_> = stories.iter().map(Story::key).collect();
    evidence.calls.iter().map(|call| call.key.as_str()).filter(|key| !invited.contains(key)).collect()
}

/// After a failover, only a row that was called is written back.
fn has_a_row(story: &Story) -> bool {
    story.row.is_some() || story.message.may_lack_a_row || story.may_be_lost() && story.calls.is_empty()
}

/// If a failover loses a row, a repeated request makes another.
fn has_one_id(story: &Story) -> bool {
    let ids = &story.message.ids;
    let mut told = ids.iter().skip(usize::from(story.may_be_lost() && ids.len() > 1));
    story.row.is_none_or(|row| told.all(|id| *id == row.id))
}

/// Only a call that surely sent nothing is followed by another, unless a retry or a setting asks for it.
fn is_repeated_only_on_request(story: &Story) -> bool {
    let (evidence, is_retried) = (story.evidence, story.retries().next().is_some());
    let is_bounce_retried = story.retries().any(|act| matches!(act, Act::Retry { undelivered: true, .. }));
    let needs_a_resend = |behaviour: Behaviour| match behaviour.fate() {
        Fate::PutOff => false,
        Fate::Refused => !is_retried,
        Fate::Bounced(_) => !(is_bounce_retried || evidence.resends_undelivered && behaviour.may_pass()),
        // The gateway records no repeat under a key that it has a verdict for.
        Fate::Dropped => !story.message.is_keyed,
        Fate::Delivered => true,
    };
    let repeats = story.calls.windows(2).filter(|pair| needs_a_resend(pair[0].behaviour)).count();
    let own_retries = story.retries().filter(|act| matches!(act, Act::Retry { scope: Scope::Message(_), .. }));
    let was_unknown = story.was("unknown") || story.row.is_none();
    repeats <= if was_unknown { own_retries.count() + usize::from(evidence.resends_unknown) } else { 0 }
}

fn has_ended(story: &Story) -> bool {
    !story.is(&["queued", "sending"]) || story.is(&["queued"]) && may_wait(story.evidence, story.message)
}

fn is_sent_only_if_accepted(story: &Story) -> bool {
    !story.is(&["sent"]) || story.met(Behaviour::is_accepted)
}

/// `failed` may speak of a resend. A receipt for an erased message is dropped.
fn shows_its_delivery(story: &Story) -> bool {
    let Some(row) = story.row.filter(|_| story.met(|it| it.fate() == Fate::Delivered)) else { return true };
    match row.status.as_str() {
        "failed" => story.calls.len() > 1 || story.was("unknown") && story.may_be_queued_again(),
        _ if !story.hears_receipts() => true,
        status => status == "sent" && matches!(row.delivery.as_deref(), Some("delivered" | "read")),
    }
}

/// Also when its resend was dropped.
fn shows_its_bounce(story: &Story) -> bool {
    let has_only_bounced = story.met(Behaviour::is_accepted) && !story.met(|it| it.fate() == Fate::Delivered);
    let Some(row) = story.row.filter(|row| row.status == "sent" && has_only_bounced) else { return true };
    let code = row.provider_code.as_ref().and_then(|code| code.parse().ok());
    let has_its_code = code.is_some_and(|code| story.met(|it| it.fate() == Fate::Bounced(code)));
    !story.hears_receipts() || row.delivery.as_deref() == Some("failed") && has_its_code
}

/// So do a cancel's answer `canceled`, and `show` where it says that a message was not sent.
fn is_unsent_if_it_says_so(story: &Story) -> bool {
    let is_shown_as_unsent = story.row.is_some_and(|row| row.shown.contains("It was not sent"));
    let is_promised = story.row.is_some_and(|row| story.evidence.promised_unsent.contains(&row.id));
    // A standby that lagged may lose the event of a bounce. Its resend is still written back.
    let is_resent_after = |span: &Range<Instant>| {
        let is_bounce = |call: &Arrival| matches!(call.behaviour.fate(), Fate::Bounced(_));
        story.calls.windows(2).any(|pair| is_bounce(pair[0]) && pair[0].at < span.end && span.start < pair[1].at)
    };
    let may_lack_its_bounce = story.was("sent") && story.evidence.lost_spans.iter().any(is_resent_after);
    let is_settled = story.was("undelivered") || may_lack_its_bounce;
    !((is_promised || story.is(&["canceled", "expired"])) && story.met(Behaviour::may_have_sent)
        || is_shown_as_unsent && story.met(Behaviour::is_unclear) && !is_settled)
}

fn is_dropped_for_a_cause(story: &Story) -> bool {
    let (Some(row), message) = (story.row, story.message) else { return true };
    let mut acts = story.evidence.deeds.iter().map(|deed| &deed.act);
    match (row.status.as_str(), row.error_code.as_deref()) {
        ("canceled", Some("fell_back")) => story.has_timer(),
        ("failed", Some("not_allowed")) => story.is_to_a_stranger(),
        ("failed", Some("capped")) => story.evidence.marketing_cap.is_some() && message.is_marketing,
        ("canceled", _) => story.may_be_canceled(),
        ("expired", _) => message.expires_at.is_some(),
        ("failed", Some("suppressed")) => acts.any(|act| opts_out(act, message)),
        ("failed", Some("provider_refused")) => story.met(|it| !it.may_have_sent()),
        ("failed", Some("validation_error" | "not_implemented")) => story.may_be_erased() || message.is_guarded,
        _ => true,
    }
}

/// Of one that may have been queued again only the end counts, since a failover can lose what came before.
fn has_the_right_events(story: &Story) -> bool {
    let Some(row) = story.row else { return true };
    let outcome = match (row.status.as_str(), row.delivery.as_deref()) {
        ("queued" | "sending", _) => return true,
        ("sent", Some("failed")) => "undelivered",
        ("sent", Some(delivery)) => delivery,
        (status, _) => status,
    };
    let follows = |pair: &[&str]| {
        matches!(
            pair,
            ["queued", "sent" | "failed" | "unknown" | "canceled" | "expired"]
                | ["unknown", "sent" | "failed"]
                | ["sent", "undelivered" | "delivered" | "read"]
                | ["delivered", "read"]
        )
    };
    let way: Vec<_> = ["queued"].into_iter().chain(story.events.iter().map(|event| event.status.as_str())).collect();
    let may_go_back = story.may_be_canceled() || story.message.expires_at.is_some() || story.has_timer();
    // An `unknown` and its resend may both have been accepted, and one of the two have bounced.
    let has_two_verdicts = story.was("unknown") && (story.evidence.resends_unknown || story.retries().next().is_some());
    let is_whole = match outcome {
        _ if !story.may_be_queued_again() => way.windows(2).all(follows),
        "undelivered" if may_go_back => true,
        "delivered" | "read" if has_two_verdicts && way.ends_with(&["undelivered", outcome]) => true,
        "undelivered" | "delivered" | "read" => way.windows(2).next_back().is_some_and(follows),
        _ => true,
    };
    is_whole && way.last() == Some(&outcome)
}

/// A message's own retry undoes a cancel. Its batch's retry does so only if it had failed.
fn stays_canceled(story: &Story) -> bool {
    let undoes = |later: &Act| match later {
        Act::Retry { scope: Scope::Message(key), .. } => story.message.is_or_follows(key),
        Act::Retry { scope, undelivered } => {
            scope.has(story.message) && (story.was("failed") || *undelivered && story.was("undelivered"))
        }
        _ => false,
    };
    // A fallback from another session may be for the new session of that name.
    let may_come_later =
        |deed: &Deed| story.message.fallback_of.is_some() && matches!(deed.act, Act::Cancel(Scope::Session(_)));
    let may_be_forgotten = |deed: &Deed| {
        matches!(deed.act, Act::Cancel(Scope::Nudges(_)))
            && story.evidence.forgets_replies
            && story.may_be_queued_again()
    };
    let forbids = |deed: &Deed| story.is_canceled_by(deed) && !may_come_later(deed) && !may_be_forgotten(deed);
    story.obeys(forbids, |_, later| undoes(later))
}

fn stays_paused(story: &Story) -> bool {
    story.obeys(
        |deed| matches!(&deed.act, Act::Pause(scope) if scope.has(story.message)),
        |act, later| matches!(act, Act::Pause(scope) if ends_pause(later, scope)),
    )
}

fn respects_opt_outs(story: &Story) -> bool {
    story.obeys(|deed| opts_out(&deed.act, story.message), |_, _| false)
}

fn opts_out(act: &Act, message: &Message) -> bool {
    matches!(act, Act::OptOut { person, of_all } if *person == message.person && (*of_all || message.is_marketing))
}

/// An `UPDATE` of `send_at` is honored or refused.
fn waits_for_its_time(story: &Story) -> bool {
    story.calls.iter().all(|call| Some(call.at + CLOCK_SLACK) >= story.message.send_at)
        && story.obeys(|deed| matches!(&deed.act, Act::Postpone(key) if key == story.key()), |_, _| false)
}

fn stays_expired(story: &Story) -> bool {
    let is_past = |now| story.message.expires_at.is_some_and(|end| end + CLOCK_SLACK < now);
    story.obeys(|deed| deed.act == Act::Expiry && is_past(deed.began), |_, _| false)
}

fn is_erased_on_request(story: &Story) -> bool {
    !(story.erasures().any(|deed| deed.look.is_some()) && story.row.is_some_and(|row| row.is_personal))
}

/// A message of the first import that has been `queued` all along shows that the batch has never finished.
fn imported_again<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let imports: Vec<_> = evidence.deeds.iter().filter(|deed| matches!(deed.act, Act::Import { .. })).collect();
    let repeats = imports.iter().filter(|deed| deed.look.is_some()).skip(1);
    let looks = repeats.filter(|deed| deed.act != Act::Import { queued: 0 }).flat_map(|deed| &deed.look);
    let is_untouched_original = |story: &&Story| {
        story.message.way == Way::Import
            && story.message.asked.start == imports[0].began
            && story.retries().next().is_none()
    };
    let witnesses = looks.filter_map(|look| {
        stories
            .iter()
            .filter(is_untouched_original)
            .find(|story| look.shows(story.message, "queued") && story.calls.iter().all(|call| call.at > look.span.end))
    });
    witnesses.map(Story::key).collect()
}

/// A message that was `unknown` has given up its place, since a frozen process may write its request at any time,
/// and one that is queued again joins the end of its chat. Every call of the others counts, so a retry must not be
/// overtaken either. Only a probe of a paused template may be any message.
fn overtaken<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let places: HashMap<_, _> = (stories.iter().enumerate())
        .filter(|(_, story)| story.row.is_some() && !story.was("unknown") && !story.may_be_queued_again())
        .filter_map(|(place, story)| Some((story.key(), (story.message.line.as_ref()?, place))))
        .collect();
    let (mut furthest, mut late) = (HashMap::new(), Vec::new());
    for call in evidence.calls.iter().filter(|call| call.behaviour != Behaviour::RefuseTemplate) {
        let Some(&(line, place)) = places.get(call.key.as_str()) else { continue };
        let furthest = furthest.entry(line).or_insert(place);
        if place < *furthest {
            late.push(call.key.as_str());
        }
        *furthest = place.max(*furthest);
    }
    late
}

/// A bucket that leaks at the limit's rate overflows exactly when some span holds too many calls.
fn over_the_rate<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let calls = Story::calls_in_order(stories);
    let first_excesses = evidence.rates.iter().filter_map(|(session, rate)| {
        let (mut level, mut last) = (0.0_f64, None);
        calls.iter().filter(|(story, _)| story.message.session == *session).find(|(_, call)| {
            let gap = call.at - last.replace(call.at).unwrap_or(call.at);
            level = (level - gap.as_secs_f64() * rate.per_second).max(0.0) + 1.0;
            level > rate.at_once
        })
    });
    first_excesses.map(|(story, _)| story.key()).collect()
}

fn over_the_daily_limit<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let lifted = evidence.deeds.iter().find(|deed| deed.act == Act::LiftDailyLimit);
    let mut people = HashSet::new();
    let firsts = Story::calls_in_order(stories).into_iter().filter(|(story, call)| {
        story.message.is_template
            && lifted.is_none_or(|deed| call.at < deed.began)
            && people.insert(story.message.person)
    });
    firsts.skip(evidence.daily_limit.unwrap_or(usize::MAX)).map(|(story, _)| story.key()).collect()
}

/// Its session made no call for a long time while it waited for nothing, and the database was there. One that never
/// moved again has not ended.
fn stalled<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let is_plain = |story: &Story| {
        let message = story.message;
        let is_paused = |act: &Act| matches!(act, Act::Pause(scope) if scope.has(message));
        let may_wait = message.is_template || message.send_at.is_some() || story.retries().next().is_some();
        let has_come_late = message.may_have_moved || message.fallback_of.is_some();
        !may_wait && !has_come_late && !evidence.deeds.iter().any(|deed| is_paused(&deed.act))
    };
    let mut last_calls = HashMap::new();
    let late = Story::calls_in_order(stories).into_iter().filter(|(story, call)| {
        let waiting_since = last_calls.insert(&story.message.session, call.at).max(Some(story.message.asked.end));
        let outages = evidence.outages.iter().filter(|outage| outage.start < call.at);
        let waiting_since = waiting_since.max(outages.map(|outage| outage.end).max());
        let is_first = story.calls[0].at == call.at && !story.was("unknown");
        is_first && waiting_since.is_some_and(|since| call.at - since > LONGEST_STALL) && is_plain(story)
    });
    late.map(|(story, _)| story.key()).collect()
}

fn spares_strangers(story: &Story) -> bool {
    !story.is_to_a_stranger() || story.calls.is_empty()
}

/// An erasure or retention takes what the cap counts.
fn over_the_cap<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let (cap, mut counts) = (evidence.marketing_cap.unwrap_or(usize::MAX), HashMap::<_, usize>::new());
    let counts_for_good = |story: &&Story| story.message.is_marketing && story.row.is_some() && !story.may_be_erased();
    let arrived = stories.iter().filter(counts_for_good).filter(|story| story.met(|it| it.fate() == Fate::Delivered));
    let excess = arrived.filter(|story| {
        let count = counts.entry(story.message.person).or_default();
        *count += 1;
        *count > cap
    });
    excess.map(Story::key).collect()
}

/// Each original, and whether its fallback has fired.
fn originals<'s, 'a>(stories: &'s [Story<'a>]) -> impl Iterator<Item = (&'s Story<'a>, bool)> {
    stories.iter().filter_map(|fallback| {
        let key = fallback.message.fallback_of.as_ref()?;
        Some((stories.iter().find(|story| story.key() == key)?, fallback.row.is_some() || !fallback.calls.is_empty()))
    })
}

fn needless_fallbacks<'a>(_: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let forbids = |it: Behaviour| matches!(it.fate(), Fate::Delivered | Fate::Dropped | Fate::Bounced(131050));
    let is_needless = |story: &Story| match story.message.fallback {
        _ if story.is_to_a_stranger() => true,
        Some(Fallback::EvenIfSent) => false,
        Some(Fallback::After) => story.met(forbids),
        Some(Fallback::OnRefusal) | None => story.met(forbids) || story.calls.is_empty(),
    };
    originals(stories).filter(|(story, fired)| *fired && is_needless(story)).map(|(story, _)| story.key()).collect()
}

fn missing_fallbacks<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let is_owed = |story: &Story| {
        let code = story.row.and_then(|row| row.error_code.as_deref());
        let may_be_stopped = |act: &Act| opts_out(act, story.message) || matches!(act, Act::Cancel(Scope::Session(_)));
        // `keep_bodies` takes the fallback of a sent message too.
        let may_be_gone = evidence.drops_bodies && story.was("sent");
        let may_be_excused = may_be_gone
            || story.was("unknown")
            || story.may_be_canceled()
            || story.met(|it| it == Behaviour::BounceAsOptedOut)
            || evidence.deeds.iter().any(|deed| may_be_stopped(&deed.act));
        matches!(code, Some("provider_refused" | "delivery_failed" | "attempts_exhausted" | "fell_back"))
            && !may_be_excused
    };
    originals(stories).filter(|(story, fired)| !fired && is_owed(story)).map(|(story, _)| story.key()).collect()
}

fn replies_not_told_once<'a>(evidence: &'a Evidence, _: &[Story<'a>]) -> Vec<&'a str> {
    let untold = evidence.replies.iter().filter(|id| !evidence.replies_told.contains_key(*id));
    let repeated = evidence.replies_told.iter().filter(|(_, times)| **times > 1).map(|(id, _)| id);
    untold.chain(repeated).map(String::as_str).collect()
}

fn is_found_by_its_quotes(story: &Story) -> bool {
    let mut links = story.evidence.quotes.iter().filter(|(key, _)| key == story.key());
    links.all(|(_, link)| link.as_ref() == story.row.map(|row| &row.id))
}

/// The receipt with the price may have come too late for a message that is erased or gone.
fn miscounted<'a>(evidence: &'a Evidence, stories: &[Story<'a>]) -> Vec<&'a str> {
    let arrived = || stories.iter().filter(|story| story.met(|it| it.fate() == Fate::Delivered));
    let surely_counted = arrived().filter(|story| story.is(&["sent"]) && story.hears_receipts());
    let possible = surely_counted.count()..=arrived().count();
    Vec::from_iter(evidence.billable.filter(|billable| !possible.contains(billable)).map(|_| "the usage"))
}

/// A resend needs the bytes until then.
fn drops_its_file(story: &Story) -> bool {
    let Some(row) = story.row.filter(|row| row.status == "sent" && row.has_a_files_bytes) else { return true };
    story.evidence.resends_undelivered && !matches!(row.delivery.as_deref(), Some("delivered" | "read"))
}

/// A failover may bring a row back without its body.
fn keeps_its_body_in_time(story: &Story) -> bool {
    let is_due = story.evidence.drops_bodies && story.is(&["sent", "canceled", "expired"]);
    story
        .row
        .is_none_or(|row| if row.has_body { !is_due } else { is_due || story.may_be_erased() || story.may_be_lost() })
}

fn not_pushed<'a>(evidence: &'a Evidence, _: &[Story<'a>]) -> Vec<&'a str> {
    evidence.pushes_owed.iter().filter(|(id, _)| !evidence.pushed.contains(id)).map(|(_, key)| key.as_str()).collect()
}

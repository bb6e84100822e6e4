//! How long a batch will take at the least.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use crate::{
    input::{hours::Hours, text::parse_duration},
    store::{Allowance, Quota, Time},
};

/// With nothing else to send in the session.
#[derive(Debug, Clone, Default, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Estimate {
    /// From now until its last message starts.
    pub seconds: f64,
    /// What makes it take that long, in words. Null if nothing does.
    pub because: Option<String>,
}

pub struct Plan<'a> {
    pub messages: u64,
    /// Only these count against the daily limit.
    pub are_templates: bool,
    pub send_at: Option<Time>,
    pub hours: Option<&'a Hours>,
}

pub fn estimate(plan: &Plan<'_>, allowance: &Allowance, now: Time) -> Estimate {
    let (messages, mut causes) = (plan.messages as f64, Vec::new());
    let limits = allowance.limits.as_array().into_iter().flatten().filter_map(|limit| {
        let (count, per) = (limit["count"].as_f64()?, limit["per"].as_str()?);
        let seconds = (messages - limit["burst"].as_f64()?) / count * parse_duration(per)?.as_secs_f64();
        Some((seconds, format!("the session's limit of {count} per {per}")))
    });
    let (mut sending, cause) =
        limits.filter(|limit| limit.0 > 0.0).max_by(|one, other| one.0.total_cmp(&other.0)).unzip();
    causes.extend(cause);
    let mut start = plan.send_at.unwrap_or(now).max(now);
    causes.extend((start > now).then(|| "its start time".to_owned()));
    if let Some((spans, span, rest)) = daily_waits(plan, allowance) {
        start += Duration::from_secs_f64((spans * span).min(CENTURY));
        sending = sending.map(|seconds| seconds * rest / messages);
        let (most, per) =
            (allowance.most_recipients.unwrap_or(0), humantime::format_duration(Duration::from_secs_f64(span)));
        causes =
            vec![format!("the limit of {most} recipients per {per}, of which a tenth is kept for urgent messages")];
    }
    let sending = sending.unwrap_or(0.0);
    let elapsed = plan.hours.map_or(sending, |hours| within(hours, start, sending));
    causes.extend((elapsed > sending + 1.0).then(|| "its hours".to_owned()));
    let because = (!causes.is_empty()).then(|| causes.join(" and "));
    Estimate { seconds: ((start - now).as_seconds_f64() + elapsed).ceil(), because }
}

const CENTURY: f64 = 100.0 * 366.0 * 86_400.0;

/// How many of the daily limit's spans pass before the last messages may go, a span's length, and how many those are.
fn daily_waits(plan: &Plan<'_>, allowance: &Allowance) -> Option<(f64, f64, f64)> {
    let (most, span) = allowance.most_recipients.zip(allowance.span_seconds).filter(|_| plan.are_templates)?;
    let share = f64::from(Quota::ordinary_places(most)).max(1.0);
    let beyond = plan.messages as f64 - (share - f64::from(allowance.recipients.unwrap_or(0))).max(0.0);
    let spans = (beyond / share).ceil();
    (beyond > 0.0).then_some((spans, span, beyond - (spans - 1.0) * share))
}

/// The seconds that pass from `start` until the hours have been open for `sending` seconds.
fn within(hours: &Hours, start: Time, sending: f64) -> f64 {
    let a_week = f64::from(hours.minutes_a_week()) * 60.0;
    let whole_weeks = (sending / a_week - 1.0).floor().max(0.0);
    let (mut moment, mut left) = (start, sending - whole_weeks * a_week);
    loop {
        let next = hours.next_change(moment);
        if next <= moment {
            return CENTURY;
        }
        let stretch = (next - moment).as_seconds_f64();
        match hours.include(moment) {
            true if left < stretch => return whole_weeks * 7.0 * 86_400.0 + (moment - start).as_seconds_f64() + left,
            true => left -= stretch,
            false => {}
        }
        moment = next;
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// At ten a second, from noon.
    fn seconds(messages: u64, daily: Option<(i32, i32)>, between: Option<&str>) -> f64 {
        let hours = between.map(|between| Hours::parse(between, "UTC").unwrap());
        let allowance = Allowance {
            limits: json!([{"count": 10, "per": "1s", "burst": 10}, {"count": 1000, "per": "1s", "burst": 1}]),
            most_recipients: daily.map(|(most, _)| most),
            recipients: daily.map(|(_, used)| used),
            span_seconds: daily.map(|_| 86_400.0),
            is_paused: false,
            hours: None,
            zone: None,
            key_column: None,
            queued: 0,
        };
        let plan = Plan { messages, are_templates: true, send_at: None, hours: hours.as_ref() };
        estimate(&plan, &allowance, "2030-01-10T12:00:00Z".parse().unwrap()).seconds
    }

    #[test]
    fn the_slowest_limit_and_the_hours_decide() {
        assert_eq!(seconds(6010, None, None), 600.0);
        assert_eq!(seconds(6010, None, Some("13-14")), 3600.0 + 600.0);
        assert_eq!(seconds(10 + 36_000 * 5 + 600, None, Some("12-13")), 5.0 * 86_400.0 + 60.0);
    }

    #[test]
    fn a_batch_has_nine_tenths_of_the_daily_limit_less_what_is_used() {
        let days = |messages, used| (seconds(messages, Some((2000, used)), None) / 86_400.0).floor();
        assert_eq!(
            [days(1800, 0), days(1801, 0), days(1800, 1), days(5400, 0), days(5401, 0)],
            [0.0, 1.0, 1.0, 2.0, 3.0]
        );
    }
}

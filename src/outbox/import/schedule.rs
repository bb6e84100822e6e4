//! When an import's messages go, and what their sender should know about that.

use chrono::{DateTime, NaiveDateTime};

use super::{Error, Options, report::counted};
use crate::{
    input::{hours::Hours, zone::Zone},
    rules::hours::of_the_night,
    store::{Allowance, Time},
};

#[derive(Clone, Copy)]
pub enum When {
    At(Time),
    /// By the clocks of the import's zone.
    Wall(NaiveDateTime),
}

#[derive(Clone)]
pub struct Schedule {
    pub send_at: Option<Time>,
    pub expires_at: Option<Time>,
    /// For the batch as a whole.
    pub hours: Option<Hours>,
    pub own: Option<OwnHours>,
    zone: Option<Zone>,
    /// `send_at` is the batch's, since the import has none.
    is_inherited: bool,
    made_at: Time,
}

/// The hours of each message, in its recipient's zone.
#[derive(Clone)]
pub struct OwnHours {
    pub column: String,
    /// For the rows that name no zone.
    pub usual_zone: Option<String>,
    /// Their zone has no meaning.
    pub hours: Hours,
}

fn invalid(flag: &str, problem: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("--{flag}: {problem}"))
}

impl Schedule {
    pub fn of(options: &Options, now: Time) -> Result<Self, Error> {
        let zone = options.zone.as_deref().map(Zone::named).transpose().map_err(|problem| invalid("zone", problem))?;
        let moment = |flag, when| match when {
            When::At(time) => Ok(time),
            When::Wall(wall) => (zone.as_ref().and_then(|zone| zone.moment_of(wall)))
                .ok_or_else(|| invalid(flag, "has no offset, so it needs --zone, such as Europe/Berlin")),
        };
        let send_at = options.send_at.map(|when| moment("send-at", when)).transpose()?;
        let expires_at = options.expires_at.map(|when| moment("expires-at", when)).transpose()?;
        match expires_at {
            Some(end) if end <= now => return Err(invalid("expires-at", "is in the past")),
            Some(end) if Some(end) <= send_at => return Err(invalid("expires-at", "must be after --send-at")),
            _ => {}
        }
        let parse = |between, zone| Hours::parse(between, zone).map_err(|(flag, problem)| invalid(flag, problem));
        let (hours, own) = match (&options.between, &options.zone_column, &zone) {
            (Some(between), Some(column), _) => {
                let usual_zone = zone.as_ref().map(|zone| zone.name.clone());
                (None, Some(OwnHours { column: column.clone(), usual_zone, hours: parse(between, "UTC")? }))
            }
            (Some(between), None, Some(zone)) => (Some(parse(between, &zone.name)?), None),
            (Some(_), None, None) => {
                return Err(invalid("between", "needs --zone, such as Europe/Berlin, or --zone-column"));
            }
            (None, Some(_), _) => return Err(invalid("zone-column", "needs --between, such as 09:00-20:00")),
            (None, None, Some(_)) if send_at.or(expires_at).is_none() => {
                return Err(invalid("zone", "goes with --between, --send-at or --expires-at"));
            }
            (None, None, _) => (None, None),
        };
        Ok(Self { send_at, expires_at, hours, own, zone, is_inherited: false, made_at: now })
    }

    /// Takes the start of a batch that is scheduled for later.
    pub fn inherit(&mut self, start: Time) -> Result<(), Error> {
        if self.expires_at.is_some_and(|end| end <= start) {
            let start = on_the_wall(self.zone.as_ref(), start);
            return Err(invalid("expires-at", format!("must be after the batch's start, {start}; or give --send-at")));
        }
        (self.send_at, self.is_inherited) = (Some(start), true);
        Ok(())
    }

    /// Whether a message with these hours of its own expires before they open.
    pub fn misses(&self, hours: &Hours) -> bool {
        let start = self.send_at.map_or(self.made_at, |start| start.max(self.made_at));
        self.expires_at.is_some_and(|end| end <= hours.next_opening(start))
    }

    /// `new` is how many messages the import adds.
    pub fn beside(&self, allowance: &Allowance, earlier_start: Option<Time>, new: u64, now: Time) -> Outlook<'_> {
        let stored = allowance.hours.as_ref().zip(allowance.zone.as_ref());
        let earlier = stored.and_then(|(between, zone)| Hours::parse(between, zone).ok());
        let waiting = allowance.queued.unsigned_abs();
        let send_at = if new == 0 && waiting > 0 { earlier_start } else { self.send_at };
        Outlook { schedule: self, earlier, earlier_start, send_at, waiting, now }
    }
}

/// A schedule, together with what the batch has from earlier imports.
pub struct Outlook<'a> {
    schedule: &'a Schedule,
    earlier: Option<Hours>,
    /// Of the messages that wait, while it lies ahead.
    earlier_start: Option<Time>,
    /// Of the new messages, or of those that wait if none is new.
    send_at: Option<Time>,
    waiting: u64,
    now: Time,
}

impl Outlook<'_> {
    pub fn hours(&self) -> Option<&Hours> {
        self.schedule.hours.as_ref().or(self.earlier.as_ref())
    }

    /// Whether messages of an earlier import get other hours.
    pub fn changes_hours(&self) -> bool {
        self.waiting > 0 && self.hours().map(spelled_out) != self.earlier.as_ref().map(spelled_out)
    }

    fn start(&self) -> Time {
        let start = self.send_at.unwrap_or(self.now).max(self.now);
        self.hours().map_or(start, |hours| hours.next_opening(start))
    }

    fn on_the_wall(&self, moment: Time) -> String {
        on_the_wall(self.schedule.zone.clone().or_else(|| Zone::find(self.hours()?.zone())).as_ref(), moment)
    }

    /// A warning, if the import has another start than the messages that wait.
    fn other_start(&self) -> Option<String> {
        let due = |start: Option<Time>| match start.filter(|start| *start > self.now) {
            Some(start) => format!("from {}", self.on_the_wall(start)),
            None => "now".into(),
        };
        let theirs = due(self.earlier_start);
        (self.waiting > 0 && self.schedule.send_at.is_some() && due(self.schedule.send_at) != theirs).then(|| {
            format!(
                "This start does not move the {} already waiting in the batch, due {theirs}. For that, change the batch's start.",
                counted(self.waiting, "message")
            )
        })
    }

    /// Such as `starting at once, only within 09:00-20:00 in Europe/Berlin`.
    pub fn words(&self) -> String {
        let start = self.start();
        let own =
            self.schedule.own.as_ref().map(|own| {
                format!("each within {} in its own zone{}", own.hours.between(), through_the_night(&own.hours))
            });
        let when = if start > self.now { self.on_the_wall(start) } else { "at once".into() };
        let parts = [
            Some(format!(
                "starting {when}{}",
                if self.schedule.is_inherited { " with the rest of the batch" } else { "" }
            )),
            self.hours().map(|hours| format!("only within {}", spelled_out(hours))),
            own,
            self.schedule.expires_at.map(|end| format!("giving up {}", self.on_the_wall(end))),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    /// `seconds` is how long sending takes at least, and `missing` how many expire before their own hours open.
    pub fn warnings(&self, seconds: f64, missing: u64) -> Vec<String> {
        let Schedule { send_at, expires_at, hours, own, .. } = self.schedule;
        let mut warnings = Vec::new();
        if let Some(start) = send_at.filter(|start| (self.now - *start).num_seconds() > 60) {
            warnings.push(format!("The start, {}, is in the past, so it holds nothing back.", self.on_the_wall(start)));
        }
        warnings.extend(self.other_start());
        warnings.extend(self.hours().into_iter().chain(own.iter().map(|own| &own.hours)).find_map(of_the_night));
        if let Some(hours) = hours.as_ref().filter(|_| self.changes_hours()) {
            let (before, waiting) =
                (self.earlier.as_ref().map_or("any time".into(), spelled_out), counted(self.waiting, "message"));
            warnings.push(format!(
                "The batch's hours change from {before} to {}. That also goes for the {waiting} already waiting in it.",
                spelled_out(hours)
            ));
        }
        if let Some(earlier) = self.earlier.as_ref().filter(|_| own.is_some()) {
            warnings.push(format!(
                "The batch keeps its hours, {}. A message goes only while its own are open too.",
                spelled_out(earlier)
            ));
        }
        let finish = DateTime::from_timestamp(self.now.timestamp().saturating_add(seconds as i64), 0);
        match *expires_at {
            Some(end) if end <= self.start() => warnings.push(format!(
                "The messages expire {}, before the hours open {}. None of them would be sent.",
                self.on_the_wall(end),
                self.on_the_wall(self.start())
            )),
            Some(end) if finish.is_none_or(|finish| end < finish) => warnings.push(format!(
                "The messages expire {}, before all of them can be sent. The rest would never go.",
                self.on_the_wall(end)
            )),
            _ => {}
        }
        if missing > 0 {
            warnings.push(format!(
                "{} would expire before the hours open in the recipient's zone.",
                counted(missing, "message")
            ));
        }
        warnings
    }
}

fn on_the_wall(zone: Option<&Zone>, moment: Time) -> String {
    match zone {
        Some(zone) => format!("{} ({})", zone.on_the_wall(moment), zone.name),
        None => moment.format("%a %-d %b %Y, %H:%M (UTC)").to_string(),
    }
}

fn spelled_out(hours: &Hours) -> String {
    format!("{} in {}{}", hours.between(), hours.zone(), through_the_night(hours))
}

fn through_the_night(hours: &Hours) -> &'static str {
    if hours.overnight().is_some() { " (through the night)" } else { "" }
}

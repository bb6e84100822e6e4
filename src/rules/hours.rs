//! What an operator should know before a batch gets its hours.

use chrono::TimeDelta;

use super::Time;
use crate::input::hours::Hours;

/// `start` and `expiry` are those of the batch's next message, and `own` the hours that its messages have.
pub fn warnings(hours: &Hours, start: Time, expiry: Option<Time>, own: &[Hours]) -> Vec<String> {
    let expires = expiry.filter(|expiry| *expiry <= hours.next_opening(start)).map(|expiry| {
        format!("Its messages expire before the hours open, at {}.", expiry.format("%Y-%m-%d %H:%M UTC"))
    });
    let never_meet = own.iter().find(|own| !meet_within_a_week(hours, own, start)).map(|own| {
        let (between, zone) = (own.between(), own.zone());
        format!("Some messages have hours of their own, such as {between} in {zone}, which never meet these. They would not go.")
    });
    [of_the_night(hours), expires, never_meet].into_iter().flatten().collect()
}

pub fn of_the_night(hours: &Hours) -> Option<String> {
    if let Some([from, until]) = hours.overnight() {
        return Some(format!("The hours run through the night: from {from} until {until} on the next day."));
    }
    hours.begun_at_night().map(|[from, until]| format!("The hours begin in the night: from {from} until {until}."))
}

fn meet_within_a_week(one: &Hours, other: &Hours, start: Time) -> bool {
    let mut moment = start;
    while moment < start + TimeDelta::days(8) {
        let opening = one.next_opening(moment);
        if other.include(opening) {
            return true;
        }
        moment = other.next_opening(opening).max(opening + TimeDelta::minutes(1));
    }
    false
}

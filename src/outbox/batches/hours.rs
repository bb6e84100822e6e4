//! What an operator should know before a batch gets other hours.

use chrono::{TimeDelta, Utc};

use super::Batch;
use crate::{
    input::hours::Hours,
    store::{Result, Time},
};

impl Batch {
    pub async fn warnings_about(&self, hours: Option<&Hours>) -> Result<Vec<String>> {
        let Some(hours) = hours else { return Ok(Vec::new()) };
        let mut warnings = Vec::new();
        if let Some([from, until]) = hours.overnight().or_else(|| hours.begun_at_night()) {
            warnings.push(format!("The hours run through the night: from {from} until {until}."));
        }
        let start = self.store.batch(&self.id).await?.and_then(|found| found.scheduled_for).unwrap_or_else(Utc::now);
        let expiry = self.store.batch_expiry(&self.id).await?;
        if let Some(expiry) = expiry.filter(|expiry| *expiry <= hours.next_opening(start)) {
            warnings.push(format!(
                "Its messages expire before the hours open, at {}.",
                expiry.format("%Y-%m-%d %H:%M UTC")
            ));
        }
        let own_hours = self.store.own_hours_in_batch(&self.id).await?;
        let mut own_hours = own_hours.iter().filter_map(|(between, zone)| Hours::parse(between, zone).ok());
        if let Some(own) = own_hours.find(|own| !meet_within_a_week(hours, own, start)) {
            warnings.push(format!(
                "Some messages have hours of their own, such as {} in {}, which never meet these. They would not go.",
                own.between(),
                own.zone()
            ));
        }
        Ok(warnings)
    }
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

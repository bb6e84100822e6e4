//! How a message counts in the usage. Its receipts come repeated and in any order, and any of them may have the price.

use std::fmt;

use chrono::NaiveDate;
use serde_json::Value;

use super::receipts::Subject;
use crate::{
    input::country,
    message::{Delivery, Receipt, Status},
};

/// A message's `usage`. Every receipt rewrites the row, so it is stored as a short text, such as
/// `2027-01-31,4,BR,utility,cds`. `wa_outbox.unfolded_usage` reads that too.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Counted {
    day: NaiveDate,
    session_id: i32,
    /// Empty if it is not known.
    country: String,
    category: String,
    /// It is billed if it is delivered.
    charged: bool,
    delivered: bool,
    /// The price came with word of the delivery, so no other replaces it.
    settled: bool,
}

impl Counted {
    pub fn parse(text: &str) -> Option<Self> {
        let [day, session_id, country, category, flags] = text.split(',').collect::<Vec<_>>().try_into().ok()?;
        Some(Self {
            day: day.parse().ok()?,
            session_id: session_id.parse().ok()?,
            country: country.to_owned(),
            category: category.to_owned(),
            charged: flags.contains('c'),
            delivered: flags.contains('d'),
            settled: flags.contains('s'),
        })
    }
}

impl fmt::Display for Counted {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let flags = [(self.charged, 'c'), (self.delivered, 'd'), (self.settled, 's')];
        let flags: String = flags.into_iter().filter_map(|(is_set, letter)| is_set.then_some(letter)).collect();
        write!(out, "{},{},{},{},{flags}", self.day, self.session_id, self.country, self.category)
    }
}

/// Follows one message through the receipts of a transaction.
#[derive(Debug, Clone, Default)]
pub struct Meter {
    pub was: Option<Counted>,
    heard: Option<Counted>,
    /// An erased message has none.
    chat_jid: Option<String>,
}

impl Meter {
    pub fn new(was: Option<Counted>, chat_jid: Option<String>) -> Self {
        Self { was, heard: None, chat_jid }
    }

    /// `subject` is as the receipt has left it.
    pub fn hear(&mut self, session_id: i32, subject: &Subject, receipt: &Receipt) {
        let (Status::Sent, Some(sent_at)) = (subject.status, subject.sent_at) else { return };
        let mut counted = self.heard.take().or_else(|| self.was.clone());
        if let Some(pricing) = receipt.pricing.as_ref().filter(|_| counted.as_ref().is_none_or(|old| !old.settled)) {
            let first = counted.get_or_insert_with(|| Counted {
                day: sent_at.date_naive(),
                session_id,
                country: self.country(receipt).unwrap_or_default().to_owned(),
                category: String::new(),
                charged: false,
                delivered: false,
                settled: false,
            });
            (first.category, first.charged) = (category(pricing), is_charged(pricing));
            first.settled = receipt.delivery >= Delivery::Delivered;
        }
        let has_arrived = subject.delivery >= Some(Delivery::Delivered);
        self.heard = counted.map(|counted| Counted { delivered: counted.delivered || has_arrived, ..counted });
    }

    /// How it counts now, if that has changed.
    pub fn becomes(&self) -> Option<&Counted> {
        self.heard.as_ref().filter(|heard| self.was.as_ref() != Some(heard))
    }

    fn country(&self, receipt: &Receipt) -> Option<&'static str> {
        self.chat_jid.iter().chain(&receipt.recipients).find_map(|name| country::of(name))
    }
}

/// It is kept for good, so it must be a provider's keyword and nothing that anybody wrote.
fn category(pricing: &Value) -> String {
    let word = pricing["category"].as_str().unwrap_or_default().trim().to_ascii_lowercase();
    let is_keyword = (1..=40).contains(&word.len())
        && word.starts_with(|c: char| c.is_ascii_lowercase())
        && word.trim_end_matches("-international").bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
    if is_keyword { word } else { "unknown".into() }
}

/// Meta is dropping `billable` for `type`.
fn is_charged(pricing: &Value) -> bool {
    match pricing["type"].as_str() {
        Some(kind) => kind.trim().eq_ignore_ascii_case("regular"),
        None => pricing["billable"] == true || pricing["billable"] == "true",
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::rules::{Time, receipts::tests::resent};

    #[test]
    fn the_stored_text_is_read_back_as_it_was_written() {
        for text in
            ["2027-01-31,4,BR,utility,cds", "2027-01-31,4,,authentication-international,", "2027-02-01,9,US,a,d"]
        {
            assert_eq!(Counted::parse(text).map(|counted| counted.to_string()).as_deref(), Some(text));
        }
        let read = Counted::parse("2027-01-31,4,BR,utility,cs").expect("a count");
        assert_eq!((read.session_id, read.charged, read.delivered, read.settled), (4, true, false, true));
        assert_eq!(Counted::parse("2027-01-31,4,BR,utility"), None);
    }

    #[test]
    fn no_category_can_break_the_stored_text() {
        for given in ["utility,cds", "a\"b", "a'b", "a\\b", "a;b", "a\nb", "a,-international", "é", ""] {
            assert_eq!(category(&json!({"category": given})), "unknown", "{given:?}");
        }
    }

    #[test]
    fn a_price_that_came_early_counts_as_delivered_once_a_later_receipt_says_so() {
        let mut meter = Meter::default();
        let mut hear = |delivery, pricing| {
            let subject = Subject { delivery: Some(delivery), sent_at: Some(Time::default()), ..resent(Status::Sent) };
            meter.hear(1, &subject, &Receipt { pricing, ..Receipt::new("new", delivery, Value::Null) });
            meter.becomes().map(|counted| (counted.charged, counted.delivered))
        };
        assert_eq!(hear(Delivery::Sent, Some(json!({"category": "utility", "type": "regular"}))), Some((true, false)));
        assert_eq!(hear(Delivery::Delivered, None), Some((true, true)));
    }
}

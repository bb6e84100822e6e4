//! `marketing_cap`: how much marketing one person gets.

use std::collections::HashMap;

use sqlx::FromRow;
use uuid::Uuid;

/// A marketing message that is about to be sent, and how many others its recipient has had within the cap's span.
#[derive(Debug, Clone, FromRow)]
pub struct SoFar {
    pub message_id: Uuid,
    /// The same for every spelling of one person's number.
    person: String,
    sent: i64,
    under_way: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Count {
    Fits,
    Capped,
    /// It fits only if a call under way is refused.
    Undecided,
}

/// Counts messages against one cap, in the order in which they go.
pub struct Tally<'a> {
    cap: i64,
    let_through: HashMap<&'a str, i64>,
}

impl<'a> Tally<'a> {
    pub fn new(cap: u32) -> Self {
        Self { cap: cap.into(), let_through: HashMap::new() }
    }

    pub fn count(&mut self, message: &'a SoFar) -> Count {
        let just_now = self.let_through.entry(&message.person).or_default();
        if message.sent >= self.cap {
            Count::Capped
        } else if message.sent + message.under_way + *just_now >= self.cap {
            Count::Undecided
        } else {
            *just_now += 1;
            Count::Fits
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_under_way_take_room_but_cap_nobody() {
        let to =
            |person: &str, sent, under_way| SoFar { message_id: Uuid::nil(), person: person.into(), sent, under_way };
        let messages = [to("a", 1, 1), to("a", 1, 1), to("b", 3, 0), to("c", 0, 3), to("d", 0, 0), to("d", 0, 0)];
        let mut tally = Tally::new(3);
        let counts = messages.each_ref().map(|message| tally.count(message));
        assert_eq!(counts, [Count::Fits, Count::Undecided, Count::Capped, Count::Undecided, Count::Fits, Count::Fits]);
    }
}

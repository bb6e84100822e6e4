//! The recipients that let users rehearse failures and answers.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use super::customer::Choice;

/// How many calls in a row a passing fault refuses.
const REFUSALS: u8 = 2;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Fault {
    Refuse,
    Throttle,
    PairLimit,
    Unavailable,
    ExpiredToken,
    Hang,
    HangUp,
    FailByReceipt,
    LapseCard,
    PauseTemplate,
    StopOffers,
    ReplyStop,
    PhoneOff,
    Answer(Choice),
    HoldForQuality,
    Restrict,
}

const NUMBERS: [(&str, Fault, &str); 17] = [
    ("+15550009001", Fault::Refuse, "is refused for good (131026)"),
    ("+15550009002", Fault::Throttle, "is throttled twice (130429), then accepted"),
    ("+15550009003", Fault::PairLimit, "meets the pair limit twice (131056), then is accepted"),
    ("+15550009004", Fault::Unavailable, "finds the service unavailable twice (503), then is accepted"),
    ("+15550009005", Fault::ExpiredToken, "has its token rejected twice (190), then is accepted"),
    ("+15550009006", Fault::Hang, "gets no answer and no receipt"),
    ("+15550009007", Fault::HangUp, "is accepted, but the connection drops; receipts follow 5 s later"),
    ("+15550009008", Fault::FailByReceipt, "is accepted, then fails by receipt (131047)"),
    ("+15550009009", Fault::LapseCard, "lets the card lapse: for 15 s, no accepted message arrives (131042)"),
    ("+15550009010", Fault::PauseTemplate, "has the template that it is sent paused for 15 s (132015)"),
    ("+15550009011", Fault::StopOffers, "reads the message, then stops marketing in WhatsApp (131050)"),
    ("+15550009012", Fault::ReplyStop, "reads the message, then replies STOP"),
    ("+15550009013", Fault::PhoneOff, "has its phone off: the message is accepted, and never delivered"),
    ("+15550009014", Fault::Answer(Choice::First), "reads the message, then taps its first button or answers Yes"),
    ("+15550009015", Fault::Answer(Choice::Last), "reads the message, then taps its last button or answers No"),
    ("+15550009016", Fault::HoldForQuality, "has the message held for a quality check; receipts follow 5 s later"),
    ("+15550009017", Fault::Restrict, "brings notices of a daily limit of 2,000, and of a restriction for 15 s"),
];

/// Each with what it does.
pub fn numbers() -> impl Iterator<Item = (&'static str, &'static str)> {
    NUMBERS.iter().map(|(number, _, description)| (*number, *description))
}

#[derive(Default)]
pub struct Faults {
    refused: Mutex<HashMap<Fault, u8>>,
}

impl Faults {
    /// What befalls this call to the number with these digits.
    pub fn next_for(&self, digits: &str) -> Option<Fault> {
        let (_, fault, _) = *NUMBERS.iter().find(|(number, ..)| number.strip_prefix('+') == Some(digits))?;
        match fault {
            Fault::Refuse | Fault::Hang | Fault::HangUp | Fault::FailByReceipt => Some(fault),
            Fault::LapseCard | Fault::PauseTemplate | Fault::StopOffers | Fault::ReplyStop => Some(fault),
            Fault::PhoneOff | Fault::Answer(_) | Fault::HoldForQuality | Fault::Restrict => Some(fault),
            Fault::Throttle | Fault::PairLimit | Fault::Unavailable | Fault::ExpiredToken => {
                let mut refused = self.refused.lock().unwrap_or_else(PoisonError::into_inner);
                let count = refused.entry(fault).or_default();
                *count = (*count + 1) % (REFUSALS + 1);
                (*count != 0).then_some(fault)
            }
        }
    }
}

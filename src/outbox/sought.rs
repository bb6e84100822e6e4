//! A recipient as someone types it into a search. A send refuses these forms, but looking under them harms nobody.

use crate::{input::text::plain_number, message::Recipient};

/// Also with `00` for the plus, and with a trunk zero after the country's code, in brackets or not.
pub fn recipient(written: &str) -> Result<Recipient, &'static str> {
    Recipient::parse_stored(written.trim()).or_else(|problem| tidied(written).ok_or(problem))
}

fn tidied(written: &str) -> Option<Recipient> {
    let mut number = plain_number(written).replace("(0)", "");
    number.retain(|character| !" ().-/".contains(character));
    let digits = number.strip_prefix('+').or(number.strip_prefix("00"))?;
    // A country's code has up to three digits, of which the second may be a zero too.
    let without_zero =
        (1..=3).rev().filter_map(|at| Some([digits.get(..at)?, digits.get(at..)?.strip_prefix('0')?].concat()));
    std::iter::once(digits.to_owned())
        .chain(without_zero)
        .find_map(|digits| Recipient::parse(&format!("+{digits}")).ok())
}

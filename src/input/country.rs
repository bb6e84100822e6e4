//! The country of a recipient, as Meta's prices go: by calling code, and by area code where countries share +1 or +7.

use phonenumber::metadata::{DATABASE, Metadata};

/// Reads the tables, which takes a while. Without it, the first look-up does.
pub fn load() {
    _ = named("US");
}

/// Two letters, for a number or a business-scoped user id.
pub fn of(chat_jid: &str) -> Option<&'static str> {
    let Some(digits) = chat_jid.strip_suffix("@s.whatsapp.net") else {
        return named(chat_jid.split_once('.').filter(|_| !chat_jid.contains('@'))?.0);
    };
    let (code, countries, national) = (1..=3).find_map(|length| {
        let (code, national) = digits.split_at_checked(length)?;
        let code: u16 = code.parse().ok()?;
        Some((code, DATABASE.by_code(&code)?, national))
    })?;
    let (main, others) = countries.split_first()?;
    let other = others.iter().filter(|_| matches!(code, 1 | 7)).find(|country| has_area(country, national));
    Some(other.copied().unwrap_or(*main).id()).filter(|id| id.len() == 2)
}

/// By its two letters, in any case.
pub fn named(letters: &str) -> Option<&'static str> {
    let letters = letters.trim().to_uppercase();
    DATABASE.by_id(if letters == "UK" { "GB" } else { letters.as_str() }).map(Metadata::id).filter(|id| id.len() == 2)
}

fn has_area(country: &Metadata, national: &str) -> bool {
    match country.leading_digits() {
        Some(start) => start.find(national).is_some_and(|found| found.start() == 0),
        None => country.descriptors().fixed_line().is_some_and(|numbers| numbers.is_match(national)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_north_america_and_kazakhstan_are_told_by_area() {
        let of_number = |digits: &str| of(&format!("{digits}@s.whatsapp.net"));
        let numbers = ["551188887777", "15550001111", "14165550100", "18765550100", "77012345678", "447911123456"];
        assert_eq!(numbers.map(of_number), ["BR", "US", "CA", "JM", "KZ", "GB"].map(Some));
        assert_eq!([of("DE.13491208655302741918"), of("1234@lid"), of_number("80012345678")], [Some("DE"), None, None]);
    }
}

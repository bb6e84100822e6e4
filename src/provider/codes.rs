//! What a provider's codes mean. Each provider has one table, which serves its replies and its receipts alike.

use super::Class;
use crate::message::Explanation;

/// Codes that mean the same.
pub struct Row {
    /// Separated by spaces. A `?` stands for any digit, and a last `*` for any ending.
    codes: &'static str,
    pub class: Class,
    pub explanation: Explanation,
}

/// A provider's own rows, then those of the provider whose codes it passes on. The first row that fits counts.
#[derive(Clone, Copy)]
pub struct Table(pub &'static [&'static [Row]]);

pub const fn row(codes: &'static str, class: Class, meaning: &'static str, cure: &'static str) -> Row {
    Row { codes, class, explanation: Explanation { meaning, cure } }
}

/// Cures that several codes share.
pub mod cure {
    pub use crate::message::cure::*;

    pub const NEW_TOKEN: &str = "Give the session a new token. Queued messages keep their place.";
    pub const USE_TEMPLATE: &str = "Send an approved template instead.";
    pub const CHECK_NUMBER: &str = "Check the number, or reach the person another way.";
    pub const CHECK_FILE: &str = "Check its type, size and address, then send it under a new key.";
    pub const CHECK_TEMPLATE: &str = "Check both, or retry once it is approved.";
    pub const WHEN_ACTIVE: &str = "Retry once it is active, or use another.";
    pub const NEVER_AGAIN: &str = "Do not send it again.";
    pub const OTHER_TEMPLATE: &str = "Use another template.";
    pub const IF_OF_USE: &str = "Send it again if it is still of use.";
    pub const ANOTHER_WAY: &str = "Reach the person another way.";
}

/// Meanings that several providers have a code for.
pub mod meaning {
    pub const WINDOW_CLOSED: &str =
        "The recipient has not written in the last 24 hours, so WhatsApp allows only a template.";
    pub const OUT_OF_REACH: &str =
        "WhatsApp cannot reach this number. It may have no account, or an app that is too old.";
    pub const BAD_FILE: &str = "WhatsApp could not take the file.";
    pub const BAD_FIELD: &str = "A field of the message is missing, too long or not valid.";
    pub const BAD_PARAMETERS: &str = "The parameters do not fit the template.";
    pub const NO_TEMPLATE: &str = "No approved template has this name and language.";
    pub const TEMPLATE_PAUSED: &str = "Meta has paused the template for low quality.";
    pub const TEMPLATE_DISABLED: &str = "Meta has disabled the template for good.";
    pub const STOPPED_MARKETING: &str = "The recipient has opted out of your marketing messages.";
    pub const TOO_FAST: &str = "Messages went out faster than the provider allows.";
    pub const EXPERIMENT: &str = "Meta holds back marketing from this person, as an experiment.";
    pub const PROVIDER_FAULT: &str = "The provider had a fault, and does not say whether the message went out.";
    pub const WAITED_TOO_LONG: &str = "The message waited too long at the provider, which dropped it.";
}

impl Table {
    pub fn find(self, code: &str) -> Option<&'static Row> {
        self.0.iter().copied().flatten().find(|row| row.codes.split(' ').any(|pattern| fits(pattern, code.trim())))
    }

    pub fn class(self, code: &str) -> Option<Class> {
        self.find(code).map(|row| row.class)
    }

    /// Of a reseller's own code and the one of Meta's that it passes on, the one that says more. Meta's does, unless
    /// both have one class, or Meta's is unlisted while the reseller's names a cause.
    pub fn deciding_code(self, own: Option<String>, metas: Option<String>, vague: &[&str]) -> Option<String> {
        let class = |code: &Option<String>| self.class(code.as_deref()?);
        let is_vague = class(&own).is_none() || own.as_deref().is_some_and(|own| vague.contains(&own));
        let says_more = is_vague || class(&metas).is_some_and(|finer| Some(finer) != class(&own));
        metas.filter(|_| says_more).or(own)
    }
}

fn fits(pattern: &str, code: &str) -> bool {
    if let Some(start) = pattern.strip_suffix('*') {
        return code.starts_with(start);
    }
    let same = |(wanted, found): (u8, u8)| if wanted == b'?' { found.is_ascii_digit() } else { wanted == found };
    pattern.len() == code.len() && pattern.bytes().zip(code.bytes()).all(same)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::provider::{KINDS, Kind};

    #[test]
    fn no_row_hides_another_of_its_provider() {
        for kind in KINDS {
            for row in kind.codes.0[0] {
                for code in row.codes.split(' ') {
                    let found = kind.codes.find(&code.replace('?', "7").replace('*', "X"));
                    assert!(found.is_some_and(|found| found.codes == row.codes), "{} {code:?}", kind.name);
                }
            }
        }
    }

    #[test]
    fn a_receipts_code_has_a_class_and_words() {
        for (provider, code, class) in [
            ("cloud", "131042", Class::Blocked),
            ("cloud", "230", Class::Blocked),
            ("cloud", "132015", Class::TemplatePaused),
            ("cloud", "131050", Class::OptedOut),
            ("cloud", "139200", Class::Refused),
            ("onprem", "471", Class::Throttled),
            ("onprem", "131042", Class::Blocked),
            ("chirp", "account_restricted", Class::Blocked),
            ("chirp", "130497", Class::Refused),
            ("sinch", "no_capability", Class::Refused),
            ("sinch-conversation", "RECIPIENT_NOT_REACHABLE", Class::Refused),
            ("sinch-conversation", "132015", Class::TemplatePaused),
            ("twilio", "63018", Class::Throttled),
            ("twilio", "63041", Class::TemplatePaused),
            ("twilio", "63049", Class::Refused),
        ] {
            let kind = Kind::named(provider).unwrap();
            assert_eq!(kind.class_of_receipt(code), class, "{provider} {code}");
            assert!(kind.explain(code).is_some());
        }
    }

    #[test]
    fn an_unlisted_code_is_unexplained_at_every_provider() {
        for kind in KINDS {
            for code in ["", "2301", "63999", "139999", "SOMETHING_NEW"] {
                assert_eq!((kind.class_of_receipt(code), kind.explain(code)), (Class::Unexplained, None), "{code}");
            }
        }
    }
}

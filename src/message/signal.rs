//! What a notice means: a customer's message, request or new name, or news of a template or an account.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Recipient, Reply};
use crate::input::text::excerpt;

/// No stop word or start word is longer.
pub const LONGEST_WORD: usize = 100;

#[derive(Debug, Clone, PartialEq)]
pub enum Signal {
    /// The customer has switched marketing off or on in WhatsApp itself.
    Preference {
        names: Vec<String>,
        stop: bool,
        at: Option<DateTime<Utc>>,
    },
    Reply(Box<Reply>),
    /// The old and the new names of a customer who has changed their number or user id.
    SamePerson(Vec<String>),
    Template(TemplateNews),
    Account(AccountNews),
}

impl Signal {
    pub fn same_person(names: &[&Value]) -> Option<Self> {
        Some(chat_jids(names)).filter(|names| names.len() > 1).map(Self::SamePerson)
    }
}

/// What a notice or a read says of one template of a business account.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct TemplateNews {
    pub name: String,
    pub language: String,
    /// Meta's words, in upper case.
    pub state: Option<String>,
    pub category: Option<String>,
    pub components: Option<Value>,
    pub at: Option<DateTime<Utc>>,
}

impl TemplateNews {
    pub fn about(name: &Value, language: &Value) -> Option<Self> {
        let name = name.as_str().map(str::trim).filter(|name| (1..=512).contains(&name.len()))?.to_owned();
        let language = excerpt(language.as_str()?.trim(), 35).replace('-', "_");
        Some(Self { name, language, state: None, category: None, components: None, at: None })
    }

    /// A state or a category.
    pub fn word(value: &Value) -> Option<String> {
        Some(excerpt(value.as_str()?.trim(), 40).to_uppercase()).filter(|word| !word.is_empty())
    }
}

/// What a notice says of a business account.
#[derive(Debug, Clone, PartialEq)]
pub struct AccountNews {
    pub change: AccountChange,
    pub at: Option<DateTime<Utc>>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum AccountChange {
    /// How many people it may send templates to in a day. `None` is no limit.
    Limit(Option<u32>),
    Standing {
        standing: Standing,
        /// Meta's words for the cause or for what is restricted, in upper case.
        detail: Option<String>,
        /// When the last of its restrictions ends.
        until: Option<DateTime<Utc>>,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
pub enum Standing {
    Good,
    Warned,
    Restricted,
    Disabled,
}

impl Standing {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Warned => "warned",
            Self::Restricted => "restricted",
            Self::Disabled => "disabled",
        }
    }
}

/// What an opt-out stops.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "lowercase")]
#[sqlx(type_name = "text", rename_all = "lowercase")]
#[schema(as = SuppressionScope)]
pub enum Scope {
    Marketing,
    All,
}

impl Scope {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Marketing => "marketing",
            Self::All => "all",
        }
    }
}

impl std::str::FromStr for Scope {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        let found =
            [Self::Marketing, Self::All].into_iter().find(|scope| word.trim().eq_ignore_ascii_case(scope.as_str()));
        found.ok_or("must be marketing or all")
    }
}

/// Those of a provider's names for one person that can be read, each once. A group is nobody.
pub fn chat_jids(names: &[&Value]) -> Vec<String> {
    let mut jids = Vec::new();
    for name in names {
        let written = name.as_str().map(str::to_owned).or_else(|| Some(name.as_u64()?.to_string()));
        let person = written.and_then(|written| Recipient::parse(written.trim_start_matches("whatsapp:")).ok());
        let jid = person.filter(|person| !matches!(person, Recipient::Group(_))).map(|person| person.jid());
        jids.extend(jid.filter(|jid| !jids.contains(jid)));
    }
    jids
}

/// The other number that reaches the same phone, in the countries where WhatsApp's id is not always the number
/// that is dialed. A customer opts out under the one, and the app sends to the other.
/// `wa_outbox.other_spelling` says the same in SQL.
pub fn other_spelling(jid: &str) -> Option<String> {
    let digits = jid.strip_suffix("@s.whatsapp.net").filter(|digits| digits.is_ascii())?;
    let is_mobile = |subscriber: &str| subscriber.starts_with(['6', '7', '8', '9']);
    let other = match (digits.get(..2)?, digits.len()) {
        // Brazil put a 9 before its mobile numbers, and older accounts lack it.
        ("55", 12) if is_mobile(&digits[4..]) => format!("{}9{}", &digits[..4], &digits[4..]),
        ("55", 13) if digits[4..].starts_with('9') && is_mobile(&digits[5..]) => [&digits[..4], &digits[5..]].concat(),
        // Mexico has dropped the 1 of its mobile numbers, and Argentina's 9 is dialed only from abroad.
        ("52", 12) => format!("521{}", &digits[2..]),
        ("52", 13) if digits.starts_with("521") => format!("52{}", &digits[3..]),
        ("54", 12) => format!("549{}", &digits[2..]),
        ("54", 13) if digits.starts_with("549") => format!("54{}", &digits[3..]),
        _ => return None,
    };
    Some(format!("{other}@s.whatsapp.net"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_spellings_of_a_number_lead_to_each_other() {
        let jid = |digits: &str| format!("{digits}@s.whatsapp.net");
        for (short, long) in
            [("551188887777", "5511988887777"), ("525512345678", "5215512345678"), ("541123456789", "5491123456789")]
        {
            assert_eq!((other_spelling(&jid(short)), other_spelling(&jid(long))), (Some(jid(long)), Some(jid(short))));
        }
        // A landline in Brazil, a mobile that never had a short form, and another country.
        for alone in ["551133334444", "5511933334444", "15550001111"] {
            assert_eq!(other_spelling(&jid(alone)), None);
        }
    }
}

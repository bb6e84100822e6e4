//! Contact cards, as the gateway and as the Cloud API take them.

use serde_json::{Value, json};

use super::{Rejection, fields::Fields, recipient, vcard};

#[derive(Debug, Clone, PartialEq)]
pub enum Contact {
    Plain { name: String, phone: String },
    VCard(String),
}

impl Contact {
    pub(super) fn read(body: &Fields<'_>) -> Result<Self, Rejection> {
        let fields = body.object("contact", &["name", "phone", "vcard"])?;
        match fields.optional_text("vcard")? {
            Some(text) if vcard::is_vcard(&text) => vcard::check_phones(&text).map(|()| Self::VCard(text)),
            Some(_) => Err(fields.invalid("vcard", "must start with BEGIN:VCARD")),
            None => match (fields.text("name")?, fields.id("phone")?) {
                (_, phone) if recipient::is_float(&phone) => Err(fields.invalid("phone", recipient::DECIMALS)),
                (name, phone) if phone.contains(char::is_numeric) => Ok(Self::Plain { name, phone }),
                _ => Err(fields.invalid("phone", "must be a phone number")),
            },
        }
    }

    /// The items of the Cloud API's `contacts` array.
    pub fn to_cloud_cards(&self) -> Result<Vec<Value>, Rejection> {
        match self {
            // Meta refuses a formatted name that comes without any of its parts.
            Self::Plain { name, phone } => {
                Ok(vec![json!({"name": {"formatted_name": name, "first_name": name}, "phones": [{"phone": phone}]})])
            }
            Self::VCard(text) => vcard::to_cloud_cards(text),
        }
    }

    pub fn to_cards(&self) -> Result<Vec<Card>, Rejection> {
        Ok(self.to_cloud_cards()?.into_iter().map(|object| Card { object, path: "contact.vcard".into() }).collect())
    }
}

/// One of the Cloud API's contact objects, on its way into another format.
pub struct Card {
    object: Value,
    /// Where the caller wrote it.
    path: String,
}

impl Card {
    pub const FIELDS: &[&str] = &["name", "org", "birthday", "phones", "emails", "urls", "addresses"];
    pub const NAME: &[&str] = &["formatted_name", "first_name", "middle_name", "last_name", "prefix", "suffix"];
    pub const ORG: &[&str] = &["company", "department", "title"];
    pub const ADDRESS: &[&str] = &["street", "city", "state", "zip", "country", "country_code", "type"];

    /// The items of a body's `contacts`.
    pub fn list(objects: Vec<Value>) -> Vec<Self> {
        objects.into_iter().enumerate().map(|(at, object)| Self { object, path: format!("contacts[{at}]") }).collect()
    }

    /// For a provider whose messages hold one contact.
    pub fn only_one(cards: &[Self]) -> Result<&Self, Rejection> {
        match cards {
            [card] => Ok(card),
            _ => {
                let path = cards.last().map_or("contacts", |card| &card.path);
                Err(Rejection::not_implemented(path, "several contacts in one message"))
            }
        }
    }

    pub fn fields(&self, known: &[&str]) -> Result<Fields<'_>, Rejection> {
        Fields::translating(&self.object, &self.path, known)
    }

    /// For a provider that takes a name only in one piece.
    pub fn full_name(card: &Fields<'_>) -> Result<String, Rejection> {
        let name = card.object("name", Self::NAME)?;
        let full_name = name.text("formatted_name")?;
        for part in Self::NAME {
            if name.optional_str(part)?.is_some_and(|part| !full_name.contains(part)) {
                return Err(name.cannot_carry(part, "a part of a name that the formatted name leaves out"));
            }
        }
        Ok(full_name)
    }

    pub fn to_vcard(&self) -> Result<String, Rejection> {
        vcard::from_cloud_card(self)
    }
}

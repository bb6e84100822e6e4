//! The Cloud API's contact objects as vCards of version 3.0.

use crate::message::{Card, Fields, Rejection};

pub fn from_cloud_card(card: &Card) -> Result<String, Rejection> {
    let card = card.fields(Card::FIELDS)?;
    let name = card.object("name", Card::NAME)?;
    let mut lines = vec!["BEGIN:VCARD".to_owned(), "VERSION:3.0".to_owned()];
    lines.extend(line("FN", &name, &["formatted_name"])?);
    lines.extend(line("N", &name, &["last_name", "first_name", "middle_name", "prefix", "suffix"])?);
    if let Some(org) = card.optional_object("org", Card::ORG)? {
        lines.extend(line("ORG", &org, &["company", "department"])?);
        lines.extend(line("TITLE", &org, &["title"])?);
    }
    for phone in card.optional_objects("phones", &["phone", "type", "wa_id"])? {
        lines.extend(line("TEL", &phone, &["phone"])?);
    }
    for (property, list, part) in [("EMAIL", "emails", "email"), ("URL", "urls", "url")] {
        for item in card.optional_objects(list, &[part, "type"])? {
            lines.extend(line(property, &item, &[part])?);
        }
    }
    for address in card.optional_objects("addresses", Card::ADDRESS)? {
        // A vCard has one place for the country, and its name says what its code does.
        let country = if address.get("country").is_some() { "country" } else { "country_code" };
        lines.extend(line("ADR", &address, &["box", "extended", "street", "city", "state", "zip", country])?);
    }
    lines.extend(line("BDAY", &card, &["birthday"])?);
    Ok(lines.join("\r\n") + "\r\nEND:VCARD")
}

/// One property with the object's `parts` as its value, or none if it has none of them.
fn line(property: &str, object: &Fields<'_>, parts: &[&str]) -> Result<Option<String>, Rejection> {
    let mut head = property.to_owned();
    for (field, parameter) in [("type", "TYPE"), ("wa_id", "waid")] {
        match object.optional_id(field)? {
            Some(word) if word.chars().all(|c| c.is_alphanumeric() || c == '-') => {
                head += &format!(";{parameter}={word}")
            }
            Some(_) => return Err(object.cannot_carry(field, format_args!("a `{field}` that is not one word"))),
            None => {}
        }
    }
    let escape = |text: String| {
        let text = text.replace('\\', r"\\").replace(';', r"\;").replace(',', r"\,");
        text.replace("\r\n", r"\n").replace(['\r', '\n'], r"\n")
    };
    let values = parts.iter().map(|part| Ok(object.optional_id(part)?.map(escape).unwrap_or_default()));
    let values = values.collect::<Result<Vec<_>, Rejection>>()?;
    Ok(values.iter().any(|value| !value.is_empty()).then(|| format!("{head}:{}", values.join(";"))))
}

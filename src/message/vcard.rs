//! vCards, to and from the Cloud API's contact objects.

use serde_json::{Map, Value, json};

use super::{Card, Fields, Rejection, recipient};

pub fn is_vcard(text: &str) -> bool {
    properties(text).first().is_some_and(|first| first.name == "BEGIN")
}

/// A card's numbers may be national ones, and go out as they are. But a phone dials the digits after a float's dot too.
pub fn check_phones(vcard: &str) -> Result<(), Rejection> {
    let numbers = properties(vcard).into_iter().filter(|property| property.name == "TEL");
    let mut parts = numbers.flat_map(|property| phone(&property).into_values());
    if parts.any(|part| part.as_str().is_some_and(recipient::is_float)) {
        return Err(Rejection::invalid("contact.vcard", format_args!("has a number that {}", recipient::DECIMALS)));
    }
    Ok(())
}

pub fn to_cloud_cards(vcard: &str) -> Result<Vec<Value>, Rejection> {
    properties(vcard).split(|property| property.name == "BEGIN").skip(1).map(cloud_card).collect()
}

struct Property {
    name: String,
    /// Upper case, as in `TYPE=CELL;WAID=1555…`.
    parameters: String,
    value: String,
}

impl Property {
    fn text(&self) -> String {
        self.parts().join(";")
    }

    /// The value split at its semicolons, with escapes undone.
    fn parts(&self) -> Vec<String> {
        let (mut parts, mut part, mut characters) = (Vec::new(), String::new(), self.value.chars());
        while let Some(character) = characters.next() {
            match character {
                ';' => parts.push(std::mem::take(&mut part)),
                '\\' => part.extend(characters.next().map(|c| if c.eq_ignore_ascii_case(&'n') { '\n' } else { c })),
                other => part.push(other),
            }
        }
        parts.push(part);
        parts
    }

    /// The non-empty parts under the given names, and the property's HOME or WORK label.
    fn object(&self, names: &[&str]) -> Map<String, Value> {
        let parts = if names.len() == 1 { vec![self.text()] } else { self.parts() };
        let named = names.iter().zip(parts).filter(|(_, part)| !part.is_empty());
        let mut object: Map<_, _> = named.map(|(name, part)| ((*name).to_owned(), part.into())).collect();
        if let Some(label) = ["WORK", "HOME"].into_iter().find(|label| self.parameters.contains(label)) {
            object.insert("type".into(), label.into());
        }
        object
    }
}

fn properties(vcard: &str) -> Vec<Property> {
    let unfolded = vcard.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n");
    let unfolded = unfolded.trim().replace("\n ", "").replace("\n\t", "");
    let read = |line: &str| {
        let (head, value) = line.split_once(':')?;
        let head = head.trim().to_uppercase();
        let (name, parameters) = head.split_once(';').unwrap_or((&head, ""));
        let name = name.rsplit('.').next()?.to_owned();
        Some(Property { name, parameters: parameters.to_owned(), value: value.trim().to_owned() })
    };
    unfolded.lines().filter_map(read).collect()
}

fn cloud_card(properties: &[Property]) -> Result<Value, Rejection> {
    let cannot = |what: String| Rejection::not_implemented("contact.vcard", what);
    let (mut card, mut name, mut org) = (Map::new(), Map::new(), Map::new());
    for property in properties.iter().filter(|property| property.value.contains(|c| c != ';')) {
        if property.parameters.contains("QUOTED-PRINTABLE") {
            return Err(cannot("a quoted-printable vCard; save it as version 3.0 or later".into()));
        }
        let mut add = |list: &str, item: Map<String, Value>| {
            if let Value::Array(items) = card.entry(list).or_insert_with(|| json!([])) {
                items.push(item.into());
            }
        };
        match property.name.as_str() {
            "FN" => name.extend([("formatted_name".into(), property.text().into())]),
            "N" => name.extend(property.object(&["last_name", "first_name", "middle_name", "prefix", "suffix"])),
            "ORG" => org.extend(property.object(&["company", "department"])),
            "TITLE" => org.extend([("title".into(), property.text().into())]),
            "TEL" => add("phones", phone(property)),
            "EMAIL" => add("emails", property.object(&["email"])),
            "URL" => add("urls", property.object(&["url"])),
            "ADR" => add("addresses", address(property)),
            "BDAY" => {
                let day = ["%Y-%m-%d", "%Y%m%d"]
                    .into_iter()
                    .find_map(|form| chrono::NaiveDate::parse_and_remainder(&property.value, form).ok())
                    .ok_or_else(|| cannot("a vCard's BDAY that is not a full date".into()))?;
                card.insert("birthday".into(), day.0.to_string().into());
            }
            // Bookkeeping of the program that saved the card, which no reader is shown.
            "END" | "VERSION" | "PRODID" | "REV" | "UID" | "KIND" | "CATEGORIES" => {}
            other if other.starts_with("X-") => {}
            other => return Err(cannot(format!("a vCard's {other}"))),
        }
    }
    let parts = ["prefix", "first_name", "middle_name", "last_name", "suffix"].map(|part| name.get(part)?.as_str());
    let joined = parts.into_iter().flatten().collect::<Vec<_>>().join(" ");
    match (name.get("formatted_name").cloned(), joined.is_empty()) {
        (None, true) => return Err(Rejection::invalid("contact.vcard", "has no name (FN or N)")),
        (None, false) => name.extend([("formatted_name".into(), joined.into())]),
        (Some(formatted), true) => name.extend([("first_name".into(), formatted)]),
        (Some(_), false) => {}
    }
    card.insert("name".into(), name.into());
    if !org.is_empty() {
        card.insert("org".into(), org.into());
    }
    Ok(card.into())
}

fn phone(property: &Property) -> Map<String, Value> {
    let mut phone = property.object(&["phone"]);
    phone.insert("phone".into(), property.text().trim_start_matches("tel:").into());
    if let Some(id) = property.parameters.split(';').find_map(|parameter| parameter.strip_prefix("WAID=")) {
        phone.insert("wa_id".into(), id.into());
    }
    phone
}

fn address(property: &Property) -> Map<String, Value> {
    let mut address = property.object(&["box", "extended", "street", "city", "state", "zip", "country"]);
    let lines = ["street", "extended", "box"].map(|part| address.remove(part));
    let street = lines.iter().flatten().filter_map(Value::as_str).collect::<Vec<_>>().join(", ");
    if !street.is_empty() {
        address.insert("street".into(), street.into());
    }
    address
}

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

#[cfg(test)]
mod tests {
    use super::*;

    fn cards(lines: &str) -> Result<Vec<Value>, Rejection> {
        to_cloud_cards(&format!("\u{feff}BEGIN:VCARD\r\nVERSION:3.0\r\n{lines}\r\nEND:VCARD\r\n"))
    }

    #[test]
    fn every_part_of_a_vcard_reaches_the_card() {
        let lines = "N:King;Ada;;;\nfn:Ada\r\n  King\\, Countess\nitem1.TEL;type=WORK;waid=155:+1 55\nORG:Engines;R&D\n\
                     EMAIL:ada@example.com\nADR;TYPE=home:;Flat 2;1 Main St;London;;N1;UK\nBDAY:18151210";
        let card = json!({
            "name": {"formatted_name": "Ada King, Countess", "first_name": "Ada", "last_name": "King"},
            "phones": [{"phone": "+1 55", "type": "WORK", "wa_id": "155"}],
            "org": {"company": "Engines", "department": "R&D"},
            "emails": [{"email": "ada@example.com"}],
            "addresses": [{"street": "1 Main St, Flat 2", "city": "London", "zip": "N1", "country": "UK", "type": "HOME"}],
            "birthday": "1815-12-10",
        });
        assert_eq!(cards(lines), Ok(vec![card.clone()]));
        let written = from_cloud_card(&Card::list(vec![card.clone()])[0]).unwrap();
        assert_eq!(to_cloud_cards(&written), Ok(vec![card]));
    }

    #[test]
    fn what_a_card_cannot_hold_is_not_dropped() {
        assert_eq!(cards("FN:Ada\nNOTE:Call after six").unwrap_err().code(), "not_implemented");
        assert_eq!(cards("TEL:1").unwrap_err().code(), "validation_error");
    }
}

//! The fields of a body that belong to another type, and so are not sent.

use serde_json::{Map, Value};

use super::{MediaKind, body::FIELDS};

const COMMON: &[&str] = &["to", "type", "replyTo", "mentions"];

/// Leaves out those that are empty, zero or false, since generated clients fill in every field.
pub fn ignored_fields(body: &Map<String, Value>) -> Vec<&'static str> {
    let given = |name: &str| body.get(name).filter(|value| !value.is_null());
    let kind = given("type").and_then(Value::as_str).unwrap_or_default().trim().to_lowercase();
    let own: &[&str] = match kind.as_str() {
        // A Cloud API request goes out as it is.
        _ if given("messaging_product").is_some() => FIELDS,
        "text" => &["text", "previewUrl"],
        "location" => &["latitude", "longitude", "name", "address"],
        "poll" => &["name", "options", "selectableCount", "pollEndTime", "pollHideVotes"],
        "album" => &["medias", "caption"],
        "buttons" => &["text", "footer", "headerImage", "buttons"],
        "list" => &["text", "footer", "list"],
        "contact" | "contacts" | "template" | "interactive" | "reaction" => &[&kind],
        media if MediaKind::parse(media).is_some() => &["media", "caption"],
        _ => FIELDS,
    };
    let foreign = FIELDS.iter().copied().filter(|name| !COMMON.contains(name) && !own.contains(name));
    foreign.filter(|name| given(name).is_some_and(|value| !is_empty(value))).collect()
}

/// What to tell the sender.
pub fn ignored_notice(fields: &[&str]) -> Option<String> {
    (!fields.is_empty())
        .then(|| format!("these fields belong to another type, and are not sent: {}", fields.join(", ")))
}

fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::Bool(flag) => !flag,
        Value::Number(number) => number.as_f64() == Some(0.0),
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.iter().all(is_empty),
        Value::Object(fields) => fields.values().all(is_empty),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_content_that_is_left_out_is_named() {
        let named = |body: Value| ignored_fields(body.as_object().unwrap());
        let filled_in = json!({"type": " Text", "text": "hi", "latitude": 0.0, "name": "", "options": [], "list": null,
                               "pollHideVotes": false, "contact": {"name": "", "phone": ""}, "mentions": ["x"]});
        assert_eq!(named(filled_in), [""; 0]);
        assert_eq!(
            named(json!({"type": "text", "text": "hi", "buttons": [{"id": "y"}], "footer": "f"})),
            ["footer", "buttons"]
        );
        assert_eq!(named(json!({"type": "image", "media": {"id": "1"}, "caption": "a", "text": "b"})), ["text"]);
        assert_eq!(named(json!({"messaging_product": "whatsapp", "type": "text", "template": {"name": "a"}})), [""; 0]);
    }
}

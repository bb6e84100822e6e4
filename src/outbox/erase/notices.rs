//! Taking a person out of what a provider posted. One post of Meta's can have the replies of several people.

use serde_json::Value;

use crate::input::text::replace_whole;

/// What people write, and the contact cards that they share. A number there does not make the notice that number's.
const CONTENT: [&str; 6] = ["text", "body", "Body", "caption", "contacts", "vcard"];
/// The business's own number.
const OURS: &str = "metadata";

/// The payload without the person who has these `names`. `None` if it was about nobody else.
pub fn without(payload: Value, names: &[String]) -> Option<Value> {
    without_items(payload, |_| false, names)
}

/// The same, and also without the items of its lists that are `unwanted`.
pub fn without_items(mut payload: Value, unwanted: impl Fn(&Value) -> bool, names: &[String]) -> Option<Value> {
    let (mut removed, mut has_others) = (false, false);
    for place in ["", "/value", "/value/standby"] {
        let parts = payload.pointer_mut(place).and_then(Value::as_object_mut).into_iter().flatten();
        for (field, items) in parts.filter_map(|(field, part)| Some((field, part.as_array_mut()?))) {
            let before = items.len();
            items.retain(|item| !unwanted(item) && !is_about(item, names));
            removed |= items.len() < before;
            has_others |= field != "contacts" && !items.is_empty();
        }
    }
    if removed && !has_others || is_about(&payload, names) {
        return None;
    }
    strike(&mut payload, names);
    Some(payload)
}

/// Whether one of its fields names the person, as `from` or `recipient_id` does.
fn is_about(value: &Value, names: &[String]) -> bool {
    let is_theirs = |text: &str| {
        let bare = text.trim_start_matches("whatsapp:").trim_start_matches('+');
        names.iter().any(|name| bare.split(['@', ':']).next() == Some(name))
    };
    match value {
        Value::String(text) => is_theirs(text),
        Value::Number(number) => is_theirs(&number.to_string()),
        Value::Array(items) => items.iter().any(|item| is_about(item, names)),
        Value::Object(fields) => {
            (fields.iter().filter(|(field, _)| *field != OURS && !CONTENT.contains(&field.as_str())))
                .any(|(_, value)| is_about(value, names))
        }
        Value::Null | Value::Bool(_) => false,
    }
}

/// Where someone else mentions the number, the rest of their words stay.
fn strike(value: &mut Value, names: &[String]) {
    match value {
        Value::String(text) => *text = struck(text, names),
        Value::Array(items) => items.iter_mut().for_each(|item| strike(item, names)),
        Value::Object(fields) => {
            fields.iter_mut().filter(|(field, _)| *field != OURS).for_each(|(_, value)| strike(value, names));
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
}

/// A longer number that holds this one is another number.
pub fn struck(text: &str, names: &[String]) -> String {
    names.iter().fold(text.to_owned(), |text, name| replace_whole(&text, name, "[erased]", |c| c.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn erased(payload: Value) -> Option<Value> {
        without(payload, &["15557770001".into()])
    }

    #[test]
    fn a_notice_about_the_person_goes_in_every_providers_spelling() {
        for name in ["15557770001", "+15557770001", "whatsapp:+15557770001", "15557770001:7@s.whatsapp.net"] {
            assert_eq!(erased(json!({"payload": {"from": name, "text": "hello"}})), None, "{name}");
        }
        let value = json!({"contacts": [{"wa_id": "15557770001"}], "messages": [{"from": "15557770001"}]});
        assert_eq!(erased(json!({"field": "messages", "value": value})), None);
    }

    #[test]
    fn other_peoples_replies_stay_without_the_number() {
        let post = |contacts: Value, messages: Value| json!({"value": {"contacts": contacts, "messages": messages}});
        let other = |words: &str| json!({"from": "155577700012", "text": {"body": words}});
        let both = post(
            json!([{"wa_id": "15557770001", "profile": {"name": "Ada"}}, {"wa_id": "155577700012"}]),
            json!([{"from": "15557770001", "text": {"body": "mine"}}, other("15557770001"), other("ask +15557770001.")]),
        );
        let rest = post(json!([{"wa_id": "155577700012"}]), json!([other("[erased]"), other("ask +[erased].")]));
        let on_standby = |post: &Value| json!({"value": {"standby": post["value"]}});
        assert_eq!(erased(on_standby(&both)), Some(on_standby(&rest)));
        assert_eq!(erased(both), Some(rest));
    }
}

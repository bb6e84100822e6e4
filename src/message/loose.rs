//! Forms that Meta accepts and client libraries therefore send, brought into the usual one.

use serde_json::{Map, Value};

use super::json;

/// The members of Meta's objects that are lists, and those that are objects.
const LISTS: &[&str] = &["contacts", "components", "parameters", "cards", "buttons", "sections", "rows"];
const OBJECTS: &[&str] = &["context", "typing_indicator", "language", "header", "body", "footer", "action"];

/// A Cloud API request that came as a form, as JSON text. Its nested objects are JSON strings.
pub fn form_as_json(text: &str) -> Option<String> {
    let is_request =
        !text.trim_start().starts_with('{') && text.split('&').any(|pair| pair.starts_with("messaging_product="));
    is_request.then(|| form_urlencoded::parse(text.trim().as_bytes()).collect::<Value>().to_string())
}

/// Reads the objects of a Cloud API request that are given as JSON strings, and `{}` where a list belongs.
pub fn tidy_request(request: &mut Map<String, Value>) {
    let kind = request.get("type").and_then(Value::as_str).unwrap_or("text").trim().to_lowercase();
    for name in [&kind, "context", "typing_indicator"] {
        if let Some(member) = request.get_mut(name) {
            unpack(member);
            // Only these have lists. In the others, a `body` is the message's own text, which may look like JSON.
            if matches!(name, "template" | "interactive") {
                tidy(member);
            }
        }
    }
    if request.get("to").is_some_and(|to| to == "") && request.contains_key("recipient") {
        request.remove("to");
    }
}

/// The same inside a `template` or an `interactive`. Texts, and a flow's own data, are left alone.
pub fn tidy(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(tidy),
        Value::Object(fields) => {
            // An action's `parameters` is an object, and belongs to its kind of message.
            let is_component = fields.contains_key("type");
            for (name, member) in fields {
                let is_list = LISTS.contains(&name.as_str()) && (is_component || name != "parameters");
                if is_list || OBJECTS.contains(&name.as_str()) {
                    unpack(member);
                    tidy(member);
                } else if name == "parameters" {
                    unpack(member);
                }
                if is_list && member.as_object().is_some_and(Map::is_empty) {
                    *member = Value::Array(Vec::new());
                }
            }
        }
        _ => {}
    }
}

fn unpack(value: &mut Value) {
    if let Some(nested) = value.as_str().and_then(json::parse_nested) {
        *value = nested;
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn tidied(mut request: Value) -> Value {
        tidy_request(request.as_object_mut().unwrap());
        request
    }

    #[test]
    fn strings_become_objects_and_empty_objects_lists() {
        let components = json!([{"type": "body", "parameters": {}}]).to_string();
        let template = json!({"name": "a", "language": r#"{"code": "en"}"#, "components": components}).to_string();
        let usual =
            json!({"name": "a", "language": {"code": "en"}, "components": [{"type": "body", "parameters": []}]});
        assert_eq!(tidied(json!({"type": "template", "template": template}))["template"], usual);
    }

    #[test]
    fn a_text_that_looks_like_json_stays_text() {
        let flow =
            json!({"name": "flow", "parameters": {"flow_action_payload": {"data": {"rows": {}, "body": "[1]"}}}});
        let parameters = json!([{"type": "body", "parameters": [{"type": "text", "text": "[1]"}]}]);
        for request in [
            json!({"text": {"body": "{\"a\": 1}"}}),
            json!({"type": "interactive", "interactive": {"type": "flow", "body": {"text": "{}"}, "action": flow}}),
            json!({"type": "template", "template": {"components": parameters}}),
        ] {
            assert_eq!(tidied(request.clone()), request);
        }
    }
}

//! Templates as Meta lists them, and whether a request fits one.

use serde_json::Value;

use super::pattern::placeholders;

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub fn is(part: &Value, field: &str, word: &str) -> bool {
    part[field].as_str().is_some_and(|given| given.trim().eq_ignore_ascii_case(word))
}

/// The header, body or footer among Meta's components or among a request's.
pub fn part<'a>(components: &'a Value, kind: &str) -> &'a Value {
    items(components).iter().find(|part| is(part, "type", kind)).unwrap_or(&Value::Null)
}

pub fn buttons(components: &Value) -> &[Value] {
    items(&part(components, "buttons")["buttons"])
}

pub fn needs_a_value(button: &Value) -> bool {
    is(button, "type", "copy_code") || button["url"].as_str().is_some_and(|url| url.contains("{{"))
}

/// What a request's components have for the button at `index`.
pub fn for_button(components: &Value, index: usize) -> Option<&Value> {
    let is_it = |part: &&Value| part["index"] == index || is(part, "index", &index.to_string());
    items(components).iter().filter(|part| is(part, "type", "button")).find(is_it)
}

/// Whether a request gives a link button a value with a character that no address may have.
pub fn has_unencoded_link(body: &Value) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~:/?#@!$&'()*+,;=%".contains(&byte);
    let is_escape = |rest: &str| rest.get(..2).is_some_and(|it| it.bytes().all(|byte| byte.is_ascii_hexdigit()));
    let links = items(&body["template"]["components"]).iter().filter(|part| is(part, "sub_type", "url"));
    let mut values = links.filter_map(|link| link["parameters"][0]["text"].as_str());
    values.any(|value| !value.bytes().all(is_allowed) || !value.split('%').skip(1).all(is_escape))
}

/// Whether a header is a file or a location.
pub fn is_media(header: &Value) -> bool {
    header["format"].is_string() && !is(header, "format", "text")
}

/// The placeholders of one of Meta's components, each once, in the order of their parameters.
pub fn names(part: &Value) -> Vec<&str> {
    let mut names = Vec::new();
    for (_, name) in placeholders(part["text"].as_str().unwrap_or_default()).0 {
        names.extend(Some(name).filter(|name| !names.contains(name)));
    }
    names.sort_by_key(|name| name.parse::<u32>().ok());
    names
}

/// Checks a request's template against Meta's `components`, and gives its parameters their names if they need them.
pub fn fit(template: &mut Value, components: &Value) -> Result<(), String> {
    for kind in ["header", "body"] {
        let known = part(components, kind);
        let names = names(known);
        let wanted = if is_media(known) { 1 } else { names.len() };
        let parameters = items(&part(&template["components"], kind)["parameters"]);
        let given = parameters.len();
        if is_media(known) && parameters.iter().all(|parameter| is(parameter, "type", "text")) {
            let format = known["format"].as_str().unwrap_or_default().to_lowercase();
            let flag = if format == "location" { "--body" } else { "--header-media" };
            return Err(format!("the template's header needs its {format}; give it with {flag}"));
        }
        if given != wanted {
            let text = known["text"].as_str().unwrap_or_default();
            let flag = if kind == "body" { "--param" } else { "--header-param" };
            let noun = if wanted == 1 { "parameter" } else { "parameters" };
            return Err(format!("{flag}: the template's {kind} takes {wanted} {noun}, not {given}: {text:?}"));
        }
        name_parameters(template, kind, &names)?;
    }
    for (index, button) in buttons(components).iter().enumerate() {
        if needs_a_value(button) && for_button(&template["components"], index).is_none() {
            let label = button["text"].as_str().unwrap_or_default();
            return Err(format!(
                "the template's button {index}, {label:?}, takes a value; give it with --button-param"
            ));
        }
    }
    Ok(())
}

fn name_parameters(template: &mut Value, kind: &str, names: &[&str]) -> Result<(), String> {
    let given = template.get_mut("components").and_then(Value::as_array_mut);
    let given = given
        .and_then(|parts| parts.iter_mut().find(|part| is(part, "type", kind))?.get_mut("parameters")?.as_array_mut());
    let Some(given) = given.filter(|_| names.iter().any(|name| name.parse::<u32>().is_err())) else { return Ok(()) };
    if given.iter().all(|parameter| parameter["parameter_name"].is_null()) {
        for (parameter, name) in given.iter_mut().filter_map(Value::as_object_mut).zip(names) {
            parameter.insert("parameter_name".into(), (*name).into());
        }
    }
    match names.iter().find(|name| !given.iter().any(|parameter| parameter["parameter_name"] == **name)) {
        Some(missing) => {
            Err(format!("the template's parameter {missing} has no column; its {kind} takes {}", names.join(", ")))
        }
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::outbox::import::{Fillings, bubble::Bubble};

    fn read(known: Value, body: &[&str], buttons: &[&str]) -> Result<String, String> {
        let owned = |list: &[&str]| list.iter().map(ToString::to_string).collect();
        let fillings = Fillings { body: owned(body), buttons: owned(buttons), ..Fillings::default() };
        let components: Value = fillings.components(&known, &mut Vec::new())?.into_iter().map(|part| part.1).collect();
        let mut body = json!({"type": "template", "template": {"components": components}});
        fit(&mut body["template"], &known).map(|()| Bubble::of(&body, Some(&known)).to_string())
    }

    #[test]
    fn parameters_go_by_their_place_or_by_their_name() {
        let numbered =
            json!([{"type": "BODY", "text": "{{2}} for {{1}}, yes {{2}}"}, {"type": "FOOTER", "text": "Bye"}]);
        assert_eq!(read(numbered, &["A", "B"], &[]).unwrap(), "{{B}} for {{A}}, yes {{B}}\nBye");
        let named = json!([{"type": "BODY", "text": "{{who}}: {{code}}"}]);
        assert_eq!(read(named.clone(), &["A", "=a=b"], &[]).unwrap(), "{{A}}: a=b");
        assert_eq!(read(named.clone(), &["code==X1", "who=A"], &[]).unwrap(), "{{A}}: X1");
        assert!(read(named, &["code=B", "name=A"], &[]).unwrap_err().contains("who has no column"));
    }

    #[test]
    fn values_go_to_the_buttons_that_take_one() {
        let buttons = json!([{"type": "BUTTONS", "buttons": [
            {"type": "QUICK_REPLY", "text": "Stop"},
            {"type": "URL", "text": "Help", "url": "https://example.com/help"},
            {"type": "URL", "text": "Shop", "url": "https://example.com/{{1}}"},
            {"type": "COPY_CODE", "text": "Copy"},
        ]}]);
        let shown = "[ Stop ]\n[ Help ] https://example.com/help\n[ Shop ] https://example.com/{{A}}\n[ Copy ] X1";
        assert_eq!(read(buttons.clone(), &[], &["A", "=X1"]).unwrap(), shown);
        assert_eq!(read(buttons.clone(), &[], &["=X1", "2=A", "=no"]).unwrap(), shown);
        assert!(read(buttons, &[], &["1=A"]).unwrap_err().contains("no button at that place"));
    }

    #[test]
    fn a_part_that_lacks_a_parameter_is_named() {
        let body = json!({"type": "BODY", "text": "Hi {{1}}"});
        assert!(read(json!([body]), &["A", "B"], &[]).unwrap_err().contains("takes 1 parameter, not 2"));
        let image = json!({"type": "HEADER", "format": "IMAGE"});
        assert!(read(json!([image, body]), &["A"], &[]).unwrap_err().contains("--header-media"));
        let buttons = json!({"type": "BUTTONS", "buttons": [{"type": "URL", "url": "https://example.com/{{1}}"}]});
        assert!(read(json!([body, buttons]), &["A"], &[]).unwrap_err().contains("button 0"));
    }
}

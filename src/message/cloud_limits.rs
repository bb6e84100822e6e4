//! Meta's documented limits on the Cloud API's own objects. Unknown fields and types pass.

use std::{collections::HashSet, ops::RangeInclusive};

use serde_json::Value;

use super::{
    MediaKind, Rejection, Template,
    bounds::{count, degrees, length, template_language},
    fields::number,
};

/// Checks the member of a Cloud API request that is named after its type.
pub(super) fn check(kind: &str, value: &Value) -> Result<(), Rejection> {
    let object = Node { value, path: kind.to_owned() };
    match kind {
        "text" => object.get("body").required()?.at_most(4096),
        "location" => [("latitude", 90.0), ("longitude", 180.0)].into_iter().try_for_each(|(name, most)| {
            let coordinate = object.get(name);
            degrees(&coordinate.path, coordinate.value, most).map(drop)
        }),
        "reaction" => object.get("message_id").required().map(drop),
        "contacts" => object.items(1..=257)?.iter().try_for_each(card),
        "template" => template(&object),
        "interactive" => interactive(&object),
        media if MediaKind::parse(media).is_some() => {
            object.exactly_one_of("id", "link")?;
            object.get("caption").at_most(1024)
        }
        _ => Ok(()),
    }
}

fn card(card: &Node<'_>) -> Result<(), Rejection> {
    card.get("name").get("formatted_name").required()?;
    let birthday = card.get("birthday");
    match birthday.value.as_str() {
        Some(day) if !day.is_empty() && day.parse::<chrono::NaiveDate>().is_err() => {
            Err(birthday.invalid("must be a date of the form YYYY-MM-DD"))
        }
        _ => Ok(()),
    }
}

fn template(template: &Node<'_>) -> Result<(), Rejection> {
    let name = template.get("name").required()?;
    name.at_most(512)?;
    if !name.value.as_str().is_some_and(Template::is_content_sid) {
        template_language(template.value)?;
    }
    components(&template.get("components"))
}

fn components(list: &Node<'_>) -> Result<(), Rejection> {
    for component in list.optional_items()? {
        let index = component.get("index");
        if number(index.value).is_some_and(|index| !(0.0..=9.0).contains(&index)) {
            return Err(index.invalid("must be from 0 to 9"));
        }
        component.get("parameters").optional_items()?.iter().try_for_each(parameter)?;
        component.get("cards").optional_items()?.iter().try_for_each(|card| components(&card.get("components")))?;
    }
    Ok(())
}

/// One without its words is most often a NULL in the app's own data.
fn parameter(parameter: &Node<'_>) -> Result<(), Rejection> {
    let kind = match parameter.value["type"].as_str() {
        Some(kind) => kind.trim().to_lowercase(),
        None if parameter.value.get("text").is_some() => "text".into(),
        None => String::new(),
    };
    if ["text", "payload", "coupon_code"].contains(&kind.as_str()) {
        parameter.get(&kind).required()?;
    }
    parameter.get("text").at_most(32_768)
}

fn interactive(interactive: &Node<'_>) -> Result<(), Rejection> {
    let kind = interactive.get("type").required()?.value.as_str().unwrap_or_default();
    let (action, header) = (interactive.get("action"), interactive.get("header"));
    let (body, parameters) = (interactive.get("body").get("text"), action.get("parameters"));
    match kind {
        "button" => reply_buttons(&action.get("buttons"))?,
        "list" => {
            if header.value["type"].as_str().is_some_and(|kind| !kind.eq_ignore_ascii_case("text")) {
                return Err(header.get("type").invalid("must be text on a list"));
            }
            action.get("button").required()?.at_most(20)?;
            rows(&action.get("sections"))?;
        }
        "product" if !header.value.is_null() => return Err(header.invalid("is not allowed on a single product")),
        "product" => {
            action.get("catalog_id").required()?;
            action.get("product_retailer_id").required()?;
        }
        "product_list" => {
            interactive.get("header").required()?;
            action.get("catalog_id").required()?;
            let list = action.get("sections");
            let products = |section: &Node<'_>| section.value["product_items"].as_array().map_or(0, Vec::len);
            total(&list, "products", sections(&list)?.iter().map(products).sum(), 30)?;
        }
        "cta_url" => {
            parameters.get("display_text").required()?.at_most(20)?;
            parameters.get("url").required()?;
        }
        "flow" => {
            parameters.exactly_one_of("flow_id", "flow_name")?;
            parameters.get("flow_cta").required()?;
        }
        "carousel" => {
            let cards = action.get("cards").items(2..=10)?;
            cards.iter().try_for_each(|card| card.get("body").get("text").at_most(160))?;
        }
        "catalog_message" | "call_permission_request" | "location_request_message" => {}
        _ => return Ok(()),
    }
    body.at_most(if kind == "list" { 4096 } else { 1024 })?;
    if !["product", "call_permission_request"].contains(&kind) {
        body.required()?;
    }
    action.required()?;
    header.get("text").at_most(60)?;
    header.get("sub_text").at_most(60)?;
    interactive.get("footer").get("text").at_most(60)
}

fn reply_buttons(buttons: &Node<'_>) -> Result<(), Rejection> {
    let buttons = buttons.items(1..=3)?;
    let replies = || buttons.iter().map(|button| button.get("reply")).filter(|reply| !reply.value.is_null());
    let ids = || replies().map(|reply| reply.get("id"));
    if let Some(id) = ids().find(|id| id.value.as_str().is_some_and(|id| id.trim_matches(' ') != id)) {
        return Err(id.invalid("must not start or end with a space"));
    }
    distinct(ids(), 256)?;
    distinct(replies().map(|reply| reply.get("title")), 20)
}

pub(super) fn list_sections(path: &str, value: &Value) -> Result<(), Rejection> {
    rows(&Node { value, path: path.to_owned() })
}

fn sections<'a>(list: &Node<'a>) -> Result<Vec<Node<'a>>, Rejection> {
    let sections = list.items(1..=10)?;
    for title in sections.iter().map(|section| section.get("title")) {
        title.at_most(24)?;
        if sections.len() > 1 {
            title.required()?;
        }
    }
    Ok(sections)
}

fn rows(list: &Node<'_>) -> Result<(), Rejection> {
    let mut rows = Vec::new();
    for section in sections(list)? {
        rows.extend(section.get("rows").items(1..=10)?);
    }
    total(list, "rows", rows.len(), 10)?;
    distinct(rows.iter().map(|row| row.get("id")), 200)?;
    rows.iter().try_for_each(|row| {
        row.get("title").required()?.at_most(24)?;
        row.get("description").at_most(72)
    })
}

fn total(sections: &Node<'_>, things: &str, found: usize, most: usize) -> Result<(), Rejection> {
    if found > most {
        return Err(Rejection::invalid(
            &sections.path,
            format_args!("have {found} {things} in all; the limit is {most}"),
        ));
    }
    Ok(())
}

fn distinct<'a>(nodes: impl Iterator<Item = Node<'a>>, most: usize) -> Result<(), Rejection> {
    let mut seen = HashSet::new();
    for node in nodes {
        let node = node.required()?;
        node.at_most(most)?;
        if !seen.insert(node.value) {
            return Err(Rejection::invalid(node.path, "is used twice"));
        }
    }
    Ok(())
}

/// A place in a Cloud API object, which need not exist.
struct Node<'a> {
    value: &'a Value,
    path: String,
}

impl<'a> Node<'a> {
    fn get(&self, name: &str) -> Self {
        Self { value: &self.value[name], path: format!("{}.{name}", self.path) }
    }

    fn invalid(&self, problem: &str) -> Rejection {
        Rejection::invalid(&self.path, problem)
    }

    fn exactly_one_of(&self, one: &str, other: &str) -> Result<(), Rejection> {
        if self.get(one).required().is_ok() == self.get(other).required().is_ok() {
            return Err(self.invalid(&format!("must have exactly one of {one} and {other}")));
        }
        Ok(())
    }

    fn optional_items(&self) -> Result<Vec<Node<'a>>, Rejection> {
        if self.value.is_null() { Ok(Vec::new()) } else { self.items(0..=usize::MAX) }
    }

    fn required(self) -> Result<Self, Rejection> {
        if self.value.is_null() || self.value == "" {
            Err(Rejection::invalid(self.path, "is required"))
        } else {
            Ok(self)
        }
    }

    fn at_most(&self, most: usize) -> Result<(), Rejection> {
        length(&self.path, self.value.as_str().unwrap_or_default(), most)
    }

    fn items(&self, allowed: RangeInclusive<usize>) -> Result<Vec<Node<'a>>, Rejection> {
        let items = self.value.as_array().ok_or_else(|| Rejection::invalid(&self.path, "must be an array"))?;
        count(&self.path, items.len(), allowed)?;
        Ok(items.iter().enumerate().map(|(at, value)| Self { value, path: format!("{}[{at}]", self.path) }).collect())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn ten_rows_is_the_limit_across_sections() {
        let list = |rows: [std::ops::Range<u8>; 2]| {
            let section = |ids: std::ops::Range<u8>| json!({"title": "s", "rows": ids.map(|id| json!({"id": id, "title": "t"})).collect::<Value>()});
            json!({"type": "list", "body": {"text": "x"}, "action": {"button": "Open", "sections": rows.map(section)}})
        };
        assert_eq!(check("interactive", &list([0..5, 5..10])), Ok(()));
        let field = |rows| check("interactive", &list(rows)).unwrap_err().field;
        assert_eq!(field([0..5, 5..11]), "interactive.action.sections");
        assert_eq!(field([0..2, 1..3]), "interactive.action.sections[1].rows[0].id");
    }

    #[test]
    fn what_meta_is_sure_to_refuse_is_named_by_its_path() {
        let body = json!({"text": "x"});
        let flow = json!({"parameters": {"flow_id": "1", "flow_name": "a", "flow_cta": "Go"}});
        let spaced = json!({"buttons": [{"reply": {"id": "a ", "title": "A"}}]});
        let no_text = json!([{"type": "body", "parameters": [{"type": "TEXT", "text": null}]}]);
        let eleventh = json!([{"type": "button", "index": "10"}]);
        for (kind, object, field) in [
            ("image", json!({"id": "1", "link": "https://example.com"}), "image"),
            ("contacts", json!([{"name": {"formatted_name": "A"}, "birthday": "1/2/03"}]), "contacts[0].birthday"),
            (
                "template",
                json!({"name": "a", "language": {"code": "en"}, "components": eleventh}),
                "template.components[0].index",
            ),
            (
                "template",
                json!({"name": "a", "language": {"code": "en"}, "components": [{"cards": [{"components": no_text}]}]}),
                "template.components[0].cards[0].components[0].parameters[0].text",
            ),
            ("interactive", json!({"type": "flow", "body": body, "action": flow}), "interactive.action.parameters"),
            (
                "interactive",
                json!({"type": "button", "body": body, "action": spaced}),
                "interactive.action.buttons[0].reply.id",
            ),
            ("interactive", json!({"type": "product", "header": {"type": "text"}}), "interactive.header"),
            ("interactive", json!({"type": "list", "header": {"type": "image"}}), "interactive.header.type"),
            ("interactive", json!({"type": "location_request_message", "body": body}), "interactive.action"),
        ] {
            assert_eq!(check(kind, &object).unwrap_err().field, field);
        }
    }

    #[test]
    fn an_unknown_interactive_type_passes() {
        assert_eq!(check("interactive", &json!({"type": "new", "footer": {"text": "x".repeat(99)}})), Ok(()));
    }
}

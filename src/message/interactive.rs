//! The Cloud API's `interactive` objects as `buttons` and `list`, for providers that have only those.

use serde_json::{Value, json};

use super::{Buttons, Content, Fields, List, Rejection};

/// Paths in a menu, and in the object that it was made from.
const PATHS: &[(&str, &str)] = &[
    ("text", "interactive.body.text"),
    ("footer", "interactive.footer"),
    ("headerImage.url", "interactive.header.image.link"),
    ("headerImage", "interactive.header.image"),
    ("buttons[0].kind", "interactive.type"),
    ("buttons[0].url", "interactive.action.parameters.url"),
    ("buttons", "interactive.action.buttons"),
    ("list.title", "interactive.action.button"),
    ("list", "interactive.action"),
];

/// Gives `encode` the menu that says the same as `object`.
pub fn as_menu<T>(object: &Value, encode: impl FnOnce(Content) -> Result<T, Rejection>) -> Result<T, Rejection> {
    let interactive = fields(object)?;
    let mut body = json!({"text": text(&interactive, "body")?, "footer": text(&interactive, "footer")?});
    let read: fn(&Fields<'_>) -> Result<Content, Rejection> = match kind(&interactive)?.as_str() {
        "list" => {
            let action =
                interactive.only(&["type", "body", "footer", "action"])?.object("action", &["button", "sections"])?;
            body["list"] = json!({"title": action.get("button"), "sections": sections(&action)?});
            |body| List::read(body).map(Content::List)
        }
        kind @ ("button" | "cta_url") => {
            if let Some(header) = interactive.optional_object("header", &["type", "image"])? {
                let image = header.object("image", &["id", "link"])?;
                body["headerImage"] = json!({"id": image.get("id"), "url": image.get("link")});
            }
            body["buttons"] = if kind == "button" {
                reply_buttons(&interactive)?
            } else {
                let link = parameters(&interactive, "cta_url", &["display_text", "url"])?;
                json!([{"kind": "url", "title": link.get("display_text"), "url": link.get("url")}])
            };
            |body| Buttons::read(body).map(Content::Buttons)
        }
        other => return Err(unknown_kind(other)),
    };
    let menu = read(&Fields::root(body.as_object().unwrap_or(&serde_json::Map::new())));
    menu.and_then(encode).map_err(|rejection| rejection.renamed(PATHS))
}

pub fn fields(object: &Value) -> Result<Fields<'_>, Rejection> {
    Fields::translating(object, "interactive", &["type", "header", "body", "footer", "action"])
}

pub fn kind(interactive: &Fields<'_>) -> Result<String, Rejection> {
    Ok(interactive.id("type")?.to_lowercase())
}

pub fn unknown_kind(kind: &str) -> Rejection {
    Rejection::not_implemented("interactive.type", format_args!("interactive messages of type {kind}"))
}

/// The text of `body` or `footer`.
pub fn text(interactive: &Fields<'_>, part: &str) -> Result<Option<String>, Rejection> {
    interactive.optional_object(part, &["text"])?.map_or(Ok(None), |part| part.optional_text("text"))
}

/// Each button as `id` and `title`.
pub fn reply_buttons(interactive: &Fields<'_>) -> Result<Value, Rejection> {
    let flat = |button: &Fields<'_>| {
        button.implied("type", "reply")?;
        let reply = button.object("reply", &["id", "title"])?;
        Ok(json!({"id": reply.id("id")?, "title": reply.text("title")?}))
    };
    interactive.object("action", &["buttons"])?.objects("buttons", &["type", "reply"])?.iter().map(flat).collect()
}

/// A list's sections, once it is sure that they hold nothing but titles and rows.
pub fn sections<'a>(action: &Fields<'a>) -> Result<&'a Value, Rejection> {
    for section in action.objects("sections", &["title", "rows"])? {
        section.objects("rows", &["id", "title", "description"])?;
    }
    action.require("sections")
}

/// The parameters of an action that goes by `name`.
pub fn parameters<'a>(interactive: &Fields<'a>, name: &str, known: &[&str]) -> Result<Fields<'a>, Rejection> {
    let action = interactive.object("action", &["name", "parameters"])?;
    action.implied("name", name)?;
    action.object("parameters", known)
}

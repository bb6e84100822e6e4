//! WhatsApp's documented limits. Only what is sure to be refused is refused here; unknown fields and types pass.

use std::{collections::HashSet, fmt::Display, ops::RangeInclusive};

use serde_json::Value;

use super::{ButtonAction, Buttons, Content, List, Media, MediaKind, Rejection, Source, fields::number};

pub fn length(field: impl Display, text: &str, most: usize) -> Result<(), Rejection> {
    match text.chars().count() {
        found if found > most => {
            Err(Rejection::invalid(field, format_args!("has {found} characters; the limit is {most}")))
        }
        _ => Ok(()),
    }
}

pub fn count(field: impl Display, found: usize, allowed: RangeInclusive<usize>) -> Result<(), Rejection> {
    if allowed.contains(&found) {
        return Ok(());
    }
    Err(Rejection::invalid(field, format_args!("has {found} items; it takes {} to {}", allowed.start(), allowed.end())))
}

pub(super) fn degrees(field: impl Display, value: &Value, most: f64) -> Result<f64, Rejection> {
    number(value)
        .filter(|degrees| degrees.abs() <= most)
        .ok_or_else(|| Rejection::invalid(field, format_args!("must be a number from -{most} to {most}")))
}

/// The limits of WhatsApp's business platform, which every provider but the gateway sends through.
pub fn business_platform(content: &Content) -> Result<(), Rejection> {
    match content {
        Content::Text { text, .. } => length("text", text, 4096),
        Content::Media(file) => media("media", file),
        Content::Buttons(menu) => buttons(menu),
        Content::List(menu) => list(menu),
        Content::Location(_) | Content::Contact(_) | Content::Poll(_) | Content::Album { .. } => Ok(()),
        // Checked when they were read.
        Content::Template(_) | Content::Interactive(_) | Content::Contacts(_) | Content::Reaction(_) => Ok(()),
    }
}

fn optional(field: impl Display, text: Option<&str>, most: usize) -> Result<(), Rejection> {
    length(field, text.unwrap_or_default(), most)
}

fn media(field: &str, media: &Media) -> Result<(), Rejection> {
    let kind = media.kind.as_str();
    if media.caption.is_some() && matches!(media.kind, MediaKind::Audio | MediaKind::Sticker) {
        return Err(Rejection::not_implemented(format_args!("{field}.caption"), format_args!("a caption on {kind}")));
    }
    optional(format_args!("{field}.caption"), media.caption.as_deref(), 1024)?;
    let Source::Data(bytes) = &media.source else { return Ok(()) };
    let animated = bytes.get(12..16) == Some(b"VP8X") && bytes.get(20).is_some_and(|flags| flags & 2 != 0);
    let (kibibytes, types): (usize, &[&str]) = match media.kind {
        MediaKind::Image => (5 << 10, &["image/jpeg", "image/png"]),
        MediaKind::Video => (16 << 10, &["video/mp4", "video/3gpp"]),
        MediaKind::Audio => (16 << 10, &["audio/aac", "audio/amr", "audio/mpeg", "audio/mp4", "audio/ogg"]),
        MediaKind::Sticker => (if animated { 500 } else { 100 }, &["image/webp"]),
        MediaKind::Document => return Ok(()),
    };
    if bytes.len() > kibibytes << 10 {
        let problem = format!("has {} bytes; the limit for this {kind} is {kibibytes} KiB", bytes.len());
        return Err(Rejection::invalid(format_args!("{field}.data"), problem));
    }
    match media.essence() {
        Some(found) if !types.contains(&found) => {
            let problem = format!("is {found}; for {kind} WhatsApp takes {}", types.join(", "));
            Err(Rejection::invalid(format_args!("{field}.mimetype"), problem))
        }
        _ => Ok(()),
    }
}

fn buttons(menu: &Buttons) -> Result<(), Rejection> {
    length("text", &menu.text, 1024)?;
    optional("footer", menu.footer.as_deref(), 60)?;
    let mut titles = HashSet::new();
    for (at, button) in menu.buttons.iter().enumerate() {
        if !titles.insert(&button.title) {
            return Err(Rejection::invalid(format_args!("buttons[{at}].title"), "is used twice"));
        }
        if let ButtonAction::Reply { id } = &button.action {
            length(format_args!("buttons[{at}].id"), id, 256)?;
        }
    }
    match &menu.header_image {
        Some(image) if image.caption.is_some() => {
            Err(Rejection::not_implemented("headerImage.caption", "a caption on a header"))
        }
        Some(image) => media("headerImage", image),
        None => Ok(()),
    }
}

fn list(menu: &List) -> Result<(), Rejection> {
    length("text", &menu.text, 4096)?;
    optional("footer", menu.footer.as_deref(), 60)?;
    length("list.title", &menu.title, 20)?;
    sections(&Node { value: &menu.sections_json(), path: "list.sections".into() })
}

/// Checks the member of a Cloud API request that is named after its type.
pub(super) fn cloud_object(kind: &str, value: &Value) -> Result<(), Rejection> {
    let object = Node { value, path: kind.to_owned() };
    match kind {
        "text" => object.get("body").required()?.at_most(4096),
        "location" => [("latitude", 90.0), ("longitude", 180.0)].into_iter().try_for_each(|(name, most)| {
            let coordinate = object.get(name);
            degrees(&coordinate.path, coordinate.value, most).map(drop)
        }),
        "reaction" => object.get("message_id").required().map(drop),
        "contacts" => {
            let cards = object.items(1..=257)?;
            cards.iter().try_for_each(|card| card.get("name").get("formatted_name").required().map(drop))
        }
        "template" => template(&object),
        "interactive" => interactive(&object),
        media if MediaKind::parse(media).is_some() => {
            if value["id"].is_null() && value["link"].is_null() {
                return Err(Rejection::invalid(kind, "must have an id or a link"));
            }
            object.get("caption").at_most(1024)
        }
        _ => Ok(()),
    }
}

fn template(template: &Node<'_>) -> Result<(), Rejection> {
    let name = template.get("name").required()?;
    name.at_most(512)?;
    // Twilio names a template by its content SID, which has one language.
    if !name.value.as_str().is_some_and(|name| name.starts_with("HX")) {
        template.get("language").get("code").required()?;
    }
    match template.get("components") {
        components if components.value.is_null() => Ok(()),
        components => components.items(0..=usize::MAX).map(drop),
    }
}

fn interactive(interactive: &Node<'_>) -> Result<(), Rejection> {
    let kind = interactive.get("type").required()?.value.as_str().unwrap_or_default();
    let (action, body) = (interactive.get("action"), interactive.get("body").get("text"));
    match kind {
        "button" => {
            body.required()?.at_most(1024)?;
            let buttons = action.get("buttons").items(1..=3)?;
            let replies = || buttons.iter().map(|button| button.get("reply")).filter(|reply| !reply.value.is_null());
            distinct(replies().map(|reply| reply.get("id")), 256)?;
            distinct(replies().map(|reply| reply.get("title")), 20)?;
        }
        "list" => {
            body.required()?.at_most(4096)?;
            action.get("button").required()?.at_most(20)?;
            sections(&action.get("sections"))?;
        }
        "product_list" => {
            body.at_most(1024)?;
            interactive.get("header").required()?;
            let sections = action.get("sections");
            let products = |section: &Node<'_>| section.value["product_items"].as_array().map_or(0, Vec::len);
            total(&sections, "products", sections.items(1..=10)?.iter().map(products).sum(), 30)?;
        }
        "cta_url" => {
            body.at_most(1024)?;
            action.get("parameters").get("display_text").at_most(20)?;
        }
        "carousel" => {
            action.get("cards").items(2..=10)?;
        }
        "product" | "catalog_message" | "flow" | "call_permission_request" | "location_request_message" => {
            body.at_most(1024)?;
        }
        _ => return Ok(()),
    }
    interactive.get("header").get("text").at_most(60)?;
    interactive.get("footer").get("text").at_most(60)
}

fn sections(sections: &Node<'_>) -> Result<(), Rejection> {
    let mut rows = Vec::new();
    for section in sections.items(1..=10)? {
        section.get("title").at_most(24)?;
        rows.extend(section.get("rows").items(1..=10)?);
    }
    total(sections, "rows", rows.len(), 10)?;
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

    fn required(self) -> Result<Self, Rejection> {
        if self.value.is_null() || self.value == "" {
            Err(Rejection::invalid(self.path, "is required"))
        } else {
            Ok(self)
        }
    }

    fn at_most(&self, most: usize) -> Result<(), Rejection> {
        optional(&self.path, self.value.as_str(), most)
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
    fn lengths_are_counted_in_characters() {
        let text = |count| Content::Text { text: "👋".repeat(count), preview_url: None };
        assert_eq!(business_platform(&text(4096)), Ok(()));
        assert_eq!(business_platform(&text(4097)).unwrap_err().field, "text");
    }

    #[test]
    fn ten_rows_is_the_limit_across_sections() {
        let list = |rows: [std::ops::Range<u8>; 2]| {
            let section = |ids: std::ops::Range<u8>| json!({"rows": ids.map(|id| json!({"id": id, "title": "t"})).collect::<Value>()});
            json!({"type": "list", "body": {"text": "x"}, "action": {"button": "Open", "sections": rows.map(section)}})
        };
        assert_eq!(cloud_object("interactive", &list([0..5, 5..10])), Ok(()));
        let field = |rows| cloud_object("interactive", &list(rows)).unwrap_err().field;
        assert_eq!(field([0..5, 5..11]), "interactive.action.sections");
        assert_eq!(field([0..2, 1..3]), "interactive.action.sections[1].rows[0].id");
    }

    #[test]
    fn an_unknown_interactive_type_passes() {
        assert_eq!(cloud_object("interactive", &json!({"type": "new", "footer": {"text": "x".repeat(99)}})), Ok(()));
    }
}

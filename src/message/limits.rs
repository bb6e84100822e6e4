//! WhatsApp's documented limits. Only what is sure to be refused is refused here.

use std::{collections::HashSet, fmt::Display};

use super::{
    ButtonAction, Buttons, Content, List, Media, MediaKind, Rejection, Source,
    bounds::{length, template_language},
    cloud_limits,
};

/// The limits of WhatsApp's business platform, which every provider but the gateway sends through.
pub fn business_platform(content: &Content) -> Result<(), Rejection> {
    match content {
        Content::Text { text, .. } => length("text", text, 4096),
        Content::Media(file) => media("media", file),
        Content::Buttons(menu) => buttons(menu),
        Content::List(menu) => list(menu),
        Content::Location(_) | Content::Contact(_) | Content::Poll(_) | Content::Album { .. } => Ok(()),
        Content::Template(template) => template_language(template),
        // Checked when they were read.
        Content::Interactive(_) | Content::Contacts(_) | Content::Reaction(_) => Ok(()),
    }
}

fn optional(field: impl Display, text: Option<&str>, most: usize) -> Result<(), Rejection> {
    length(field, text.unwrap_or_default(), most)
}

fn media(field: &str, media: &Media) -> Result<(), Rejection> {
    let kind = media.kind.as_str();
    media.check_caption(field)?;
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
    cloud_limits::list_sections("list.sections", &menu.sections_json())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lengths_are_counted_in_characters() {
        let text = |count| Content::Text { text: "👋".repeat(count), preview_url: None };
        assert_eq!(business_platform(&text(4096)), Ok(()));
        assert_eq!(business_platform(&text(4097)).unwrap_err().field, "text");
    }
}

//! Makes a [`Reply`] of the places where one provider's post has its parts. Whatever cannot be read is left out.

use chrono::{DateTime, Utc};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::http::scalar;
use crate::{
    input::text::excerpt,
    message::{Place, Recipient, Reply, ReplyKind, ReplyMedia, Signal, chat_jids},
};

/// WhatsApp's own bound on a text.
const LONGEST_TEXT: usize = 65_536;
/// Room for a signed address.
const LONGEST_SOURCE: usize = 8192;

/// Who wrote, where and when.
pub struct Envelope<'a> {
    /// The whole message, which stands in for an id that is missing.
    pub raw: &'a Value,
    pub id: Option<String>,
    pub names: &'a [&'a Value],
    pub name: &'a Value,
    /// The group's id, with or without its ending.
    pub group: Option<&'a str>,
    pub quotes: Option<String>,
    pub at: Option<DateTime<Utc>>,
}

/// What they wrote. The default is `other`, and says nothing.
#[derive(Default)]
pub struct Said {
    kind: ReplyKind,
    text: Option<String>,
    button_id: Option<String>,
    media: Option<ReplyMedia>,
    place: Option<Place>,
    /// The message that a reaction is to.
    target: Option<String>,
}

impl Envelope<'_> {
    /// `None` if nobody is named, since it then belongs to no chat.
    pub fn holding(self, said: Option<Said>) -> Option<Signal> {
        let Said { kind, text, button_id, media, place, target } = said.unwrap_or_default();
        let mut names = chat_jids(self.names);
        names.sort_by_key(|name| !name.ends_with("@s.whatsapp.net"));
        let person = names.first()?;
        let from = person.strip_suffix("@s.whatsapp.net").map(|digits| format!("+{digits}"));
        let chat_jid = match self.group {
            Some(group) => Recipient::group(group.trim_end_matches("@g.us")).ok()?.jid(),
            None => person.clone(),
        };
        let id = self.id.unwrap_or_else(|| hex::encode(&Sha256::digest(self.raw.to_string())[..16]));
        Some(Signal::Reply(Box::new(Reply {
            wa_message_id: excerpt(&id, 512),
            names,
            chat_jid,
            from,
            name: line(self.name, 256),
            kind,
            text,
            button_id,
            media,
            place,
            quotes: target.or(self.quotes).map(|id| excerpt(&id, 512)),
            at: self.at,
        })))
    }
}

impl Said {
    pub fn text(words: &Value) -> Option<Self> {
        Some(Self { kind: ReplyKind::Text, text: Some(text(words)?), ..Self::default() })
    }

    pub fn tap(id: &Value, title: &Value) -> Option<Self> {
        let (button_id, text) = (scalar(id).map(|id| excerpt(&id, 1024)), text(title));
        (button_id.is_some() || text.is_some()).then(|| Self {
            kind: ReplyKind::Button,
            text,
            button_id,
            ..Self::default()
        })
    }

    /// Without an emoji, the reaction is taken back.
    pub fn reaction(target: Option<String>, emoji: &Value) -> Option<Self> {
        Some(Self { kind: ReplyKind::Reaction, text: text(emoji), target: Some(target?), ..Self::default() })
    }

    pub fn place([latitude, longitude]: [&Value; 2], name: &Value, address: &Value) -> Option<Self> {
        let degrees = |value: &Value, most: f64| scalar(value)?.parse().ok().filter(|found: &f64| found.abs() <= most);
        let (latitude, longitude) = (degrees(latitude, 90.0)?, degrees(longitude, 180.0)?);
        let place = Place { latitude, longitude, name: line(name, 1000), address: line(address, 1000) };
        Some(Self { kind: ReplyKind::Location, place: Some(place), ..Self::default() })
    }

    /// `word` is the provider's for the kind of file. Without one that is known, the file's type tells.
    /// There is no `source` where the provider has not kept the file.
    pub fn file(word: &str, source: Option<String>, mimetype: &Value, filename: &Value, caption: &Value) -> Self {
        let (mimetype, filename) = (line(mimetype, 255), line(filename, 255));
        let kind = file_kind(word).unwrap_or_else(|| kind_of_type(mimetype.as_deref().unwrap_or_default()));
        let source = source.filter(|source| source.len() <= LONGEST_SOURCE);
        let media = source.map(|source| ReplyMedia { source, mimetype, filename });
        Self { kind, text: text(caption), media, ..Self::default() }
    }
}

pub fn file_kind(word: &str) -> Option<ReplyKind> {
    match word {
        "image" => Some(ReplyKind::Image),
        "video" => Some(ReplyKind::Video),
        "audio" | "voice" => Some(ReplyKind::Audio),
        "document" => Some(ReplyKind::Document),
        "sticker" => Some(ReplyKind::Sticker),
        _ => None,
    }
}

fn kind_of_type(mimetype: &str) -> ReplyKind {
    match mimetype.to_lowercase().split_once('/') {
        // WhatsApp sends photos as JPEG or PNG.
        Some(("image", "webp")) => ReplyKind::Sticker,
        Some((family, _)) => file_kind(family).unwrap_or(ReplyKind::Document),
        None => ReplyKind::Document,
    }
}

/// A status or a channel's post, which a gateway passes on although it is not written to the business.
pub fn is_broadcast(chat: &str) -> bool {
    chat == "status@broadcast" || chat.ends_with("@newsletter")
}

/// The first of these places that holds anything.
pub fn first<'a>(places: &[&'a Value]) -> &'a Value {
    places.iter().copied().find(|place| !place.is_null() && **place != "").unwrap_or(&Value::Null)
}

fn text(value: &Value) -> Option<String> {
    value.as_str().filter(|text| !text.trim().is_empty()).map(|text| text.chars().take(LONGEST_TEXT).collect())
}

fn line(value: &Value, most: usize) -> Option<String> {
    Some(excerpt(value.as_str()?.trim(), most)).filter(|line| !line.is_empty())
}

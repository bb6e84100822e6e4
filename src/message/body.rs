//! The body format that every provider takes, checked for what holds at all of them.

use serde_json::{Map, Value};

use super::{
    Buttons, CloudRequest, Contact, List, Media, MediaKind, Recipient, Rejection, SendOptions, bounds, cloud_limits,
    fields::Fields, loose,
};
use crate::input::text::suggestion;

#[derive(Debug, Clone, PartialEq)]
pub enum Body {
    Message(Box<Message>),
    Cloud(CloudRequest),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub to: Recipient,
    lacks_plus: bool,
    pub reply_to: Option<String>,
    pub mentions: Vec<Recipient>,
    pub content: Content,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Content {
    Text { text: String, preview_url: Option<bool> },
    Location(Location),
    Contact(Contact),
    Poll(Poll),
    Media(Media),
    Album { items: Vec<Media>, caption: Option<String> },
    Buttons(Buttons),
    List(List),
    // The rest hold the Cloud API's own objects.
    Template(Value),
    Interactive(Value),
    Contacts(Vec<Value>),
    Reaction(Value),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
    pub name: Option<String>,
    pub address: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Poll {
    pub name: String,
    pub options: Vec<String>,
    pub selectable_count: Option<u64>,
    pub end_time: Option<u64>,
    pub hide_votes: Option<bool>,
}

#[rustfmt::skip]
pub(super) const FIELDS: &[&str] = &[
    "to", "type", "replyTo", "mentions", "text", "previewUrl", "latitude", "longitude", "name", "address", "contact",
    "options", "selectableCount", "pollEndTime", "pollHideVotes", "media", "medias", "caption", "footer", "headerImage",
    "buttons", "list", "template", "interactive", "contacts", "reaction",
];

#[rustfmt::skip]
pub const TYPES: [&str; 16] = [
    "text", "location", "contact", "poll", "image", "video", "audio", "document", "sticker", "album", "buttons", "list",
    "template", "interactive", "contacts", "reaction",
];

impl Body {
    pub fn parse(object: &Map<String, Value>) -> Result<Self, Rejection> {
        let fields = Fields::root(object);
        // HTTP takes these out first, so only a row written by SQL still has one.
        if let Some((name, column)) = SendOptions::FIELDS.iter().find(|(name, _)| fields.get(name).is_some()) {
            return Err(Rejection::invalid(name, format_args!("over SQL this goes in the column {column}")));
        }
        if fields.get("messaging_product").is_some() {
            CloudRequest::parse(object).map(Self::Cloud)
        } else {
            Message::parse(object).map(|message| Self::Message(Box::new(message)))
        }
    }

    /// A Cloud API request such as a read receipt has none.
    pub fn recipient(&self) -> Option<&Recipient> {
        match self {
            Self::Message(message) => Some(&message.to),
            Self::Cloud(request) => request.to.as_ref(),
        }
    }

    /// For a session with `require_plus`.
    pub fn require_plus(&self) -> Result<(), Rejection> {
        let lacks_plus = match self {
            Self::Message(message) => message.lacks_plus,
            Self::Cloud(request) => request.lacks_plus,
        };
        let problem =
            "has no +, so it may be a national number (require_plus is set); start with + and the country code";
        if lacks_plus { Err(Rejection::invalid("to", problem)) } else { Ok(()) }
    }

    /// For a provider that does not take Cloud API requests as they are: `encode` gets the common format.
    pub fn translate<T>(self, encode: impl FnOnce(Message) -> Result<T, Rejection>) -> Result<T, Rejection> {
        match self {
            Self::Message(message) => encode(*message),
            Self::Cloud(request) => encode(request.to_message()?).map_err(|refused| request.in_its_own_terms(refused)),
        }
    }
}

impl Message {
    /// The recipient's digits, for a provider that reaches nothing but phone numbers.
    pub fn phone(&self) -> Result<String, Rejection> {
        match &self.to {
            Recipient::Phone(digits) => Ok(digits.clone()),
            other => Err(Rejection::not_implemented("to", other.describe())),
        }
    }

    /// For a provider that takes Meta's user ids too. `prefix` goes before a number's digits.
    pub fn phone_or_user_id(&self, prefix: &str) -> Result<String, Rejection> {
        match &self.to {
            Recipient::BusinessScoped(id) => Ok(id.clone()),
            _ => Ok(format!("{prefix}{}", self.phone()?)),
        }
    }

    /// For a provider that cannot quote an earlier message.
    pub fn refuse_reply(&self) -> Result<(), Rejection> {
        self.reply_to.as_ref().map_or(Ok(()), |_| Err(Rejection::not_implemented("replyTo", "a reply")))
    }

    pub(super) fn parse(object: &Map<String, Value>) -> Result<Self, Rejection> {
        let fields = Fields::root(object).only(FIELDS)?;
        let written = fields.id("to")?;
        let to = Recipient::parse(&written).map_err(|problem| Rejection::invalid("to", problem))?;
        let mention = |(at, written): (usize, &String)| {
            Recipient::parse(written).map_err(|problem| Rejection::invalid(format_args!("mentions[{at}]"), problem))
        };
        let mentions = match fields.get("mentions") {
            Some(_) => fields.texts("mentions")?.iter().enumerate().map(mention).collect::<Result<_, _>>()?,
            None => Vec::new(),
        };
        let (lacks_plus, reply_to) = (to.lacks_plus(&written), fields.optional_id("replyTo")?);
        Ok(Self { to, lacks_plus, reply_to, mentions, content: Content::read(&fields)? })
    }
}

impl Content {
    fn read(fields: &Fields<'_>) -> Result<Self, Rejection> {
        let kind = fields.keyword("type")?.ok_or_else(|| fields.invalid("type", "is required"))?;
        if let Some(kind) = MediaKind::parse(&kind) {
            return captioned_media(fields, kind).map(Self::Media);
        }
        let cloud_object = |name| {
            let mut object = fields.require(name)?.clone();
            if !object.is_object() {
                return Err(fields.invalid(name, "must be an object"));
            }
            loose::tidy(&mut object);
            cloud_limits::check(name, &object).map(|()| without_nulls(&object))
        };
        Ok(match kind.as_str() {
            "text" => Self::Text { text: fields.text("text")?, preview_url: fields.flag("previewUrl")? },
            "location" => Self::Location(Location::read(fields)?),
            "contact" => Self::Contact(Contact::read(fields)?),
            "poll" => Self::Poll(Poll::read(fields)?),
            "album" => Self::Album { items: album_items(fields)?, caption: fields.optional_text("caption")? },
            "buttons" => Self::Buttons(Buttons::read(fields)?),
            "list" => Self::List(List::read(fields)?),
            "template" => Self::Template(cloud_object("template")?),
            "interactive" => Self::Interactive(cloud_object("interactive")?),
            "reaction" => Self::Reaction(cloud_object("reaction")?),
            "contacts" => {
                let cards = fields.array("contacts")?.iter().map(without_nulls).collect();
                cloud_limits::check("contacts", fields.require("contacts")?)?;
                Self::Contacts(cards)
            }
            other => {
                let problem = format!("must be one of {}{}", TYPES.join(", "), suggestion(other, TYPES));
                return Err(fields.invalid("type", problem));
            }
        })
    }

    /// The body's `type`.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Text { .. } => "text",
            Self::Location(_) => "location",
            Self::Contact(_) => "contact",
            Self::Poll(_) => "poll",
            Self::Media(media) => media.kind.as_str(),
            Self::Album { .. } => "album",
            Self::Buttons(_) => "buttons",
            Self::List(_) => "list",
            Self::Template(_) => "template",
            Self::Interactive(_) => "interactive",
            Self::Contacts(_) => "contacts",
            Self::Reaction(_) => "reaction",
        }
    }

    pub fn not_implemented(&self) -> Rejection {
        Rejection::not_implemented("type", format_args!("messages of type {}", self.kind()))
    }
}

impl Location {
    fn read(fields: &Fields<'_>) -> Result<Self, Rejection> {
        Ok(Self {
            latitude: bounds::degrees("latitude", fields.require("latitude")?, 90.0)?,
            longitude: bounds::degrees("longitude", fields.require("longitude")?, 180.0)?,
            name: fields.optional_text("name")?,
            address: fields.optional_text("address")?,
        })
    }

    /// Providers agree on `name` and `address`, and differ in what they call the coordinates.
    pub fn to_object(&self, latitude: &str, longitude: &str) -> Value {
        let coordinates = [(latitude, self.latitude.into()), (longitude, self.longitude.into())];
        let words = [("name", &self.name), ("address", &self.address)];
        let words = words.into_iter().filter_map(|(name, text)| Some((name, Value::from(text.as_deref()?))));
        coordinates.into_iter().chain(words).collect()
    }
}

impl Poll {
    fn read(fields: &Fields<'_>) -> Result<Self, Rejection> {
        let (name, options) = (fields.text("name")?, fields.texts("options")?);
        if options.len() < 2 {
            return Err(fields.invalid("options", "must have at least 2 items"));
        }
        let selectable_count = fields.whole_number("selectableCount")?;
        if selectable_count.is_some_and(|count| count > options.len() as u64) {
            return Err(fields.invalid("selectableCount", "is more than there are options"));
        }
        let (end_time, hide_votes) = (fields.whole_number("pollEndTime")?, fields.flag("pollHideVotes")?);
        Ok(Self { name, options, selectable_count, end_time, hide_votes })
    }
}

/// An album's caption stands beside its files, so people put a single file's there too.
fn captioned_media(fields: &Fields<'_>, kind: MediaKind) -> Result<Media, Rejection> {
    let media = Media::read(&fields.object("media", Media::FIELDS)?, kind)?;
    match (fields.optional_text("caption")?, &media.caption) {
        (Some(outer), Some(inner)) if outer != *inner => Err(fields.invalid("caption", "differs from media.caption")),
        (Some(outer), _) => Ok(Media { caption: Some(outer), ..media }),
        (None, _) => Ok(media),
    }
}

/// A null is an absent field, except in the data for a flow, which is the owner's own.
fn without_nulls(value: &Value) -> Value {
    let member = |(name, value): (&String, &Value)| match name.as_str() {
        _ if value.is_null() => None,
        "data" | "flow_action_data" => Some((name.clone(), value.clone())),
        _ => Some((name.clone(), without_nulls(value))),
    };
    match value {
        Value::Object(object) => object.iter().filter_map(member).collect(),
        Value::Array(items) => items.iter().map(without_nulls).collect(),
        other => other.clone(),
    }
}

fn album_items(fields: &Fields<'_>) -> Result<Vec<Media>, Rejection> {
    let items = fields.objects("medias", &["type", "data", "url", "mimetype"])?;
    bounds::count("medias", items.len(), 2..=10)?;
    let read = |item: &Fields<'_>| match item.keyword("type")?.as_deref() {
        None | Some("image") => Media::read(item, MediaKind::Image),
        Some("video") => Media::read(item, MediaKind::Video),
        Some(_) => Err(item.invalid("type", "must be image or video")),
    };
    items.iter().map(read).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    fn parse(mut body: Value) -> Result<Body, Rejection> {
        let object = body.as_object_mut().unwrap();
        object.entry("to").or_insert("+15550001111".into());
        Body::parse(object)
    }

    #[test]
    fn input_with_one_plain_meaning_reads_like_clean_input() {
        let clean = parse(json!({"to": "15550001111", "type": "location", "latitude": 1.5, "longitude": 0}));
        let loose = json!({"to": 15550001111_u64, "type": " Location", "latitude": "1.5", "longitude": 0.0,
                           "name": "", "replyTo": null, "nonsense": null, "text": ["another type's field"]});
        assert!(clean.is_ok());
        assert_eq!(parse(loose), clean);
    }

    #[test]
    fn slips_name_their_field() {
        let button = json!({"id": "a", "title": "A"});
        for (body, field) in [
            (json!({}), "type"),
            (json!({"type": "txet"}), "type"),
            (json!({"type": "text", "text": " \n"}), "text"),
            (json!({"type": "text", "text": "x", "preview_url": true}), "preview_url"),
            (json!({"type": "text", "text": "x", "mentions": ["nobody"]}), "mentions[0]"),
            (json!({"type": "text", "text": "x", "sendAt": 1}), "sendAt"),
            (json!({"type": "location", "latitude": "NaN", "longitude": 0}), "latitude"),
            (json!({"type": "location", "latitude": 0}), "longitude"),
            (json!({"type": "contact", "contact": {"name": "Ada"}}), "contact.phone"),
            (json!({"type": "poll", "name": "?", "options": ["a", "b"], "selectableCount": 3}), "selectableCount"),
            (json!({"type": "image", "media": {"link": "https://example.com"}}), "media.link"),
            (json!({"type": "image", "media": {"id": "1", "caption": "a"}, "caption": "b"}), "caption"),
            (json!({"type": "album", "medias": [{"url": "https://example.com"}]}), "medias"),
            (json!({"type": "buttons", "text": "x", "buttons": [button, button]}), "buttons[1].id"),
            (json!({"type": "buttons", "text": "x", "buttons": [button, button, button, button]}), "buttons"),
            (json!({"type": "template", "template": {"name": "a"}}), "template.language.code"),
        ] {
            assert_eq!(parse(body.clone()).unwrap_err().field, field, "{body}");
        }
    }

    fn any_json() -> impl Strategy<Value = Value> {
        #[rustfmt::skip]
        let inner = ["data", "url", "id", "title", "vcard", "sections", "rows", "action", "body", "reply", "language", "code"];
        let name = prop::sample::select([FIELDS, &inner].concat());
        let word = prop::sample::select([&TYPES[..], &["button", "BEGIN:VCARD\nFN:\\", "data:,", "AAAA"]].concat());
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<f64>().prop_map(Value::from),
            r"\PC{0,8}".prop_map(Value::from),
            word.prop_map(Value::from),
        ];
        leaf.prop_recursive(4, 48, 6, move |item| {
            prop_oneof![
                prop::collection::vec(item.clone(), 0..4).prop_map(Value::from),
                prop::collection::vec((name.clone(), item), 0..6).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_body_is_read_or_refused_by_field(
            kind in prop::sample::select(&TYPES[..]), cloud in any::<bool>(), content in any_json(),
        ) {
            let mut body: Value = FIELDS[4..].iter().map(|name| (*name, content.clone())).collect();
            body["type"] = kind.into();
            body["messaging_product"] = if cloud { "whatsapp".into() } else { Value::Null };
            match parse(body).and_then(|body| body.translate(Ok)) {
                Ok(message) => prop_assert_eq!(message.content.kind(), kind),
                Err(rejection) => prop_assert!(!rejection.field.is_empty() && !rejection.problem.is_empty()),
            }
        }
    }
}

//! A customer's message, in one form for every provider.

use chrono::{DateTime, Utc};

#[derive(Debug, Clone, PartialEq)]
pub struct Reply {
    /// The provider's id of it. Never empty.
    pub wa_message_id: String,
    /// Every name for the person, as chat JIDs, with the number first if it is given. Never empty.
    pub names: Vec<String>,
    /// The group's JID for what is said in a group, and else the person's first name.
    pub chat_jid: String,
    /// `+` and digits, unless the provider hides the number.
    pub from: Option<String>,
    /// What the person calls themselves.
    pub name: Option<String>,
    pub kind: ReplyKind,
    /// The words, the title, the emoji or the caption. Some providers give a tap no title.
    pub text: Option<String>,
    pub button_id: Option<String>,
    pub media: Option<ReplyMedia>,
    pub place: Option<Place>,
    /// The provider's id of the message that it quotes, taps or reacts to.
    pub quotes: Option<String>,
    pub at: Option<DateTime<Utc>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ReplyKind {
    Text,
    /// Any tap on a button or a list.
    Button,
    Reaction,
    Location,
    Image,
    Video,
    Audio,
    Document,
    Sticker,
    #[default]
    Other,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ReplyMedia {
    /// The provider's id or address of the file. It is never shown, since an address may open the file to anyone.
    pub source: String,
    pub mimetype: Option<String>,
    pub filename: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Place {
    pub latitude: f64,
    pub longitude: f64,
    pub name: Option<String>,
    pub address: Option<String>,
}

impl Reply {
    pub fn is_in_group(&self) -> bool {
        self.chat_jid.ends_with("@g.us")
    }
}

impl ReplyKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Button => "button",
            Self::Reaction => "reaction",
            Self::Location => "location",
            Self::Image => "image",
            Self::Video => "video",
            Self::Audio => "audio",
            Self::Document => "document",
            Self::Sticker => "sticker",
            Self::Other => "other",
        }
    }
}

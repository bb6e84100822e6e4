//! The types that carry files.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::{push, set};
use crate::message::MediaKind;

/// Where a file's bytes are.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct File(pub(super) Value);

impl File {
    /// The provider fetches it.
    pub fn url(url: impl Into<String>) -> Self {
        Self(json!({"url": url.into()}))
    }

    /// Up to 16 MiB, which stay in the message's row until it is sent.
    pub fn bytes(bytes: impl AsRef<[u8]>) -> Self {
        Self(set(Value::Null, "data", BASE64_STANDARD.encode(bytes)))
    }

    /// A file that the provider already has.
    pub fn id(id: impl Into<String>) -> Self {
        Self(json!({"id": id.into()}))
    }

    /// Such as `image/png`. Without it, the bytes tell.
    pub fn mimetype(self, mimetype: impl Into<String>) -> Self {
        Self(set(self.0, "mimetype", mimetype.into()))
    }
}

/// A message that is one file.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Media(pub(super) Value);

impl Media {
    /// A picture.
    pub fn image(file: File) -> Self {
        Self::new(MediaKind::Image, file)
    }

    /// A video.
    pub fn video(file: File) -> Self {
        Self::new(MediaKind::Video, file)
    }

    /// A recording.
    pub fn audio(file: File) -> Self {
        Self::new(MediaKind::Audio, file)
    }

    /// Any file, with the name that the recipient sees.
    pub fn document(file: File, filename: impl Into<String>) -> Self {
        Self::new(MediaKind::Document, File(set(file.0, "filename", filename.into())))
    }

    /// A sticker.
    pub fn sticker(file: File) -> Self {
        Self::new(MediaKind::Sticker, file)
    }

    /// Words under an image, a video or a document.
    pub fn caption(mut self, caption: impl Into<String>) -> Self {
        self.0["media"]["caption"] = caption.into().into();
        self
    }

    fn new(kind: MediaKind, file: File) -> Self {
        Self(set(json!({"type": kind.as_str()}), "media", file.0))
    }
}

/// Two to ten images and videos, which WhatsApp's business platform does not carry.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Album(pub(super) Value);

impl Album {
    /// An empty one.
    pub fn new() -> Self {
        Self(json!({"type": "album"}))
    }

    /// Adds an image, by its address or its bytes.
    pub fn image(self, file: File) -> Self {
        self.with(MediaKind::Image, file)
    }

    /// Adds a video, by its address or its bytes.
    pub fn video(self, file: File) -> Self {
        self.with(MediaKind::Video, file)
    }

    /// Words under the album.
    pub fn caption(self, caption: impl Into<String>) -> Self {
        Self(set(self.0, "caption", caption.into()))
    }

    fn with(mut self, kind: MediaKind, file: File) -> Self {
        push(&mut self.0["medias"], set(file.0, "type", kind.as_str()));
        self
    }
}

impl Default for Album {
    fn default() -> Self {
        Self::new()
    }
}

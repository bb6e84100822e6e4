//! Files: given as bytes, a link or a provider's id.

use base64::{
    Engine, alphabet,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};
use bytes::Bytes;

use super::{Rejection, fields::Fields};

const MAX_BYTES: usize = 16 << 20;
const UNKNOWN_TYPE: &str = "application/octet-stream";
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MediaKind {
    Image,
    Video,
    Audio,
    Document,
    Sticker,
}

impl MediaKind {
    pub fn parse(word: &str) -> Option<Self> {
        [Self::Image, Self::Video, Self::Audio, Self::Document, Self::Sticker].into_iter().find(|k| k.as_str() == word)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Image => "image",
            Self::Video => "video",
            Self::Audio => "audio",
            Self::Document => "document",
            Self::Sticker => "sticker",
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Source {
    Data(Bytes),
    Url(String),
    Id(String),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Media {
    pub kind: MediaKind,
    pub source: Source,
    /// Always present for [`Source::Data`].
    pub mimetype: Option<String>,
    pub caption: Option<String>,
    pub filename: Option<String>,
}

impl Media {
    pub(super) const FIELDS: &[&str] = &["data", "url", "id", "mimetype", "caption", "filename"];

    pub(super) fn read(fields: &Fields<'_>, kind: MediaKind) -> Result<Self, Rejection> {
        let filename = fields.optional_text("filename")?;
        let mut mimetype = fields.optional_str("mimetype")?.and_then(tidy_type);
        let source = match (fields.optional_str("data")?, fields.optional_str("url")?, fields.optional_id("id")?) {
            (Some(data), None, None) => {
                let (declared, bytes) = decode(data, &fields.path_of("data"))?;
                mimetype = mimetype.or(declared).or_else(|| Some(sniff(&bytes, kind, filename.as_deref()).to_owned()));
                Source::Data(bytes.into())
            }
            (None, Some(url), None) if is_web_address(url.trim()) => Source::Url(url.trim().to_owned()),
            (None, Some(_), None) => return Err(fields.invalid("url", "must be an http or https address")),
            (None, None, Some(id)) => Source::Id(id),
            _ => return Err(Rejection::invalid(fields.path(), "must have exactly one of data, url and id")),
        };
        if mimetype.as_deref().is_some_and(|mimetype| !is_media_type(mimetype)) {
            return Err(fields.invalid("mimetype", "must be a media type such as image/png"));
        }
        Ok(Self { kind, source, mimetype, caption: fields.optional_text("caption")?, filename })
    }

    /// The file's address, for a provider that fetches every file itself.
    pub fn url(&self) -> Result<&str, Rejection> {
        match &self.source {
            Source::Url(url) => Ok(url),
            Source::Data(_) => Err(Rejection::not_implemented("media.data", "a file as data; give its url")),
            Source::Id(_) => Err(Rejection::not_implemented("media.id", "a file by id; give its url")),
        }
    }

    /// `data` with the bytes in base64, or `url` with the address, for a provider that has no uploads.
    pub fn data_or_url(&self, field: &str) -> Result<(&'static str, String), Rejection> {
        match &self.source {
            Source::Data(bytes) => Ok(("data", BASE64.encode(bytes))),
            Source::Url(url) => Ok(("url", url.clone())),
            Source::Id(_) => {
                Err(Rejection::not_implemented(format_args!("{field}.id"), "a file by id; give its data or url"))
            }
        }
    }

    /// WhatsApp shows none on these kinds.
    pub fn check_caption(&self, field: &str) -> Result<(), Rejection> {
        if self.caption.is_some() && matches!(self.kind, MediaKind::Audio | MediaKind::Sticker) {
            let what = format!("a caption on {}", self.kind.as_str());
            return Err(Rejection::not_implemented(format_args!("{field}.caption"), what));
        }
        Ok(())
    }

    /// The name that the recipient sees. WhatsApp shows none but a document's.
    pub fn shown_name(&self) -> Option<&str> {
        self.filename.as_deref().filter(|_| self.kind == MediaKind::Document)
    }

    /// The type without its parameters: `audio/ogg` for `audio/ogg; codecs=opus`.
    pub fn essence(&self) -> Option<&str> {
        self.mimetype.as_deref().map(essence)
    }
}

pub(super) fn is_web_address(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        (scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https"))
            && rest.split(['/', '?', '#']).next().is_some_and(|host| !host.is_empty() && !host.contains(' '))
            && !rest.contains(char::is_control)
    })
}

fn essence(mimetype: &str) -> &str {
    mimetype.split(';').next().unwrap_or_default().trim()
}

/// `None` for the types that say nothing, so that the bytes are asked.
fn tidy_type(mimetype: &str) -> Option<String> {
    match mimetype.trim().to_lowercase().as_str() {
        "" | UNKNOWN_TYPE => None,
        "image/jpg" => Some("image/jpeg".into()),
        "audio/mp3" => Some("audio/mpeg".into()),
        "audio/m4a" | "audio/x-m4a" => Some("audio/mp4".into()),
        other => Some(other.into()),
    }
}

/// Strict enough that the type is safe in a header.
fn is_media_type(mimetype: &str) -> bool {
    let token =
        |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_alphanumeric() || b"+-._".contains(&b));
    let pair = |text: &str, between| {
        text.trim().split_once(between).is_some_and(|(left, right)| token(left) && token(right.trim_matches('"')))
    };
    mimetype.len() <= 255
        && !mimetype.contains(char::is_control)
        && pair(essence(mimetype), '/')
        && mimetype.split(';').skip(1).all(|parameter| pair(parameter, '='))
}

/// The type that a `data:` URI declares, and the bytes.
fn decode(data: &str, path: &str) -> Result<(Option<String>, Vec<u8>), Rejection> {
    let data = data.trim();
    let (declared, encoded) = match data.split_at_checked(5) {
        Some((scheme, uri)) if scheme.eq_ignore_ascii_case("data:") => {
            let not_base64 = || Rejection::invalid(path, "must be a data: URI of the form data:TYPE;base64,BYTES");
            let (header, encoded) = uri.split_once(',').ok_or_else(not_base64)?;
            (tidy_type(header.to_lowercase().strip_suffix(";base64").ok_or_else(not_base64)?), encoded)
        }
        _ if is_web_address(data) => return Err(Rejection::invalid(path, "holds an address; put that in url")),
        _ => (None, data),
    };
    let bytes = BASE64.decode(encoded).or_else(|_| {
        let standard = encoded.bytes().filter(|byte| !byte.is_ascii_whitespace()).map(|byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        });
        BASE64.decode(standard.collect::<Vec<_>>())
    });
    match bytes {
        Err(_) => Err(Rejection::invalid(path, "is not valid base64")),
        Ok(bytes) if bytes.is_empty() => Err(Rejection::invalid(path, "holds no bytes")),
        Ok(bytes) if bytes.len() > MAX_BYTES => Err(Rejection::too_large(path, "is larger than 16 MiB once decoded")),
        Ok(bytes) => Ok((declared, bytes)),
    }
}

fn sniff(bytes: &[u8], kind: MediaKind, filename: Option<&str>) -> &'static str {
    let extension = filename.and_then(|name| name.rsplit_once('.')).map(|(_, end)| end.trim().to_lowercase());
    // Office files are containers, whose first bytes do not say which program made them.
    let office = match extension.as_deref() {
        Some("doc") => Some("application/msword"),
        Some("xls") => Some("application/vnd.ms-excel"),
        Some("ppt") => Some("application/vnd.ms-powerpoint"),
        Some("docx") => Some("application/vnd.openxmlformats-officedocument.wordprocessingml.document"),
        Some("xlsx") => Some("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
        Some("pptx") => Some("application/vnd.openxmlformats-officedocument.presentationml.presentation"),
        _ => None,
    };
    match (infer::get(bytes).map(|found| found.mime_type()), office) {
        (_, Some(office)) if bytes.starts_with(b"PK") || bytes.starts_with(b"\xd0\xcf\x11\xe0") => office,
        (Some("audio/opus"), _) => "audio/ogg",
        (Some("audio/m4a"), _) => "audio/mp4",
        (Some("video/mp4"), _) if kind == MediaKind::Audio => "audio/mp4",
        (Some("video/x-m4v"), _) => "video/mp4",
        (Some(found), _) => found,
        (None, _) if bytes.get(4..10) == Some(b"ftyp3g") => "video/3gpp",
        (None, _) if matches!(bytes, [0xff, 0xe2 | 0xe3 | 0xf2 | 0xf3 | 0xfa, ..]) => "audio/mpeg",
        (None, _) if !bytes.contains(&0) && std::str::from_utf8(bytes).is_ok() => "text/plain",
        (None, _) => UNKNOWN_TYPE,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    const PNG: &[u8] = b"\x89PNG\r\n\x1a\n\xfb\xff";

    fn read(media: Value) -> Result<Media, Rejection> {
        Media::read(&Fields::root(media.as_object().unwrap()), MediaKind::Image)
    }

    #[test]
    fn every_spelling_of_base64_gives_the_same_file() {
        for data in [
            "iVBORw0KGgr7/w==",
            "iVBORw0KGgr7/w",
            "iVBORw0K\r\nGgr7/w==\r\n",
            "iVBORw0KGgr7_w",
            "data:image/png;base64,iVBORw0KGgr7/w==",
            "DATA:application/octet-stream;BASE64,iVBORw0KGgr7/w==",
        ] {
            let media = read(json!({"data": data})).unwrap();
            assert_eq!((media.essence(), &media.source), (Some("image/png"), &Source::Data(PNG.into())), "{data}");
        }
    }

    #[test]
    fn slips_name_their_field() {
        let field = |media| read(media).unwrap_err().field;
        assert_eq!(field(json!({"data": "not base64!"})), "data");
        assert_eq!(field(json!({"data": "https://example.com/a.png"})), "data");
        assert_eq!(field(json!({"url": "file:///etc/passwd"})), "url");
        assert_eq!(field(json!({"id": "1", "mimetype": "image/png\r\nX: y"})), "mimetype");
        assert!(read(json!({"id": "1", "url": "https://example.com"})).is_err());
    }

    #[test]
    fn sixteen_mebibytes_is_the_most() {
        let of_size = |size| read(json!({"data": BASE64.encode(vec![0; size])}));
        assert!(of_size(MAX_BYTES).is_ok());
        assert_eq!(of_size(MAX_BYTES + 1).unwrap_err().kind, crate::message::RejectionKind::TooLarge);
    }
}

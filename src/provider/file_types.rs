//! The usual endings of file names, for providers that go by a name where others go by a type.

use percent_encoding::percent_decode_str;
use reqwest::Url;

/// A type's usual ending comes first.
const TYPES: &[(&str, &str)] = &[
    ("jpg", "image/jpeg"),
    ("jpeg", "image/jpeg"),
    ("png", "image/png"),
    ("webp", "image/webp"),
    ("mp4", "video/mp4"),
    ("3gp", "video/3gpp"),
    ("ogg", "audio/ogg"),
    ("oga", "audio/ogg"),
    ("opus", "audio/ogg"),
    ("mp3", "audio/mpeg"),
    ("m4a", "audio/mp4"),
    ("aac", "audio/aac"),
    ("amr", "audio/amr"),
    ("pdf", "application/pdf"),
    ("txt", "text/plain"),
    ("csv", "text/csv"),
    ("zip", "application/zip"),
    ("doc", "application/msword"),
    ("xls", "application/vnd.ms-excel"),
    ("ppt", "application/vnd.ms-powerpoint"),
    ("docx", "application/vnd.openxmlformats-officedocument.wordprocessingml.document"),
    ("xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    ("pptx", "application/vnd.openxmlformats-officedocument.presentationml.presentation"),
];

pub fn type_of(name: &str) -> Option<&'static str> {
    let (_, given) = name.rsplit_once('.')?;
    TYPES.iter().find(|(ending, _)| ending.eq_ignore_ascii_case(given)).map(|(_, mimetype)| *mimetype)
}

pub fn ending_of(essence: &str) -> Option<&'static str> {
    TYPES.iter().find(|(_, mimetype)| *mimetype == essence).map(|(ending, _)| *ending)
}

/// The last part of an address's path, if that has a known ending.
pub fn name_in(url: &str) -> Option<String> {
    let url = Url::parse(url).ok()?;
    let name = percent_decode_str(url.path_segments()?.next_back()?).decode_utf8().ok()?;
    type_of(&name).map(|_| name.into_owned())
}

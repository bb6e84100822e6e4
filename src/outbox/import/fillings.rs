//! What goes into a template's header, body and buttons, and the request that follows from it.

use serde_json::{Value, json};

use super::template::{buttons, is, needs_a_value, part};
use crate::input::text::all_digits;

/// Each is a column, or `=` and a text for everyone. `name=` may stand before either.
#[derive(Default)]
pub struct Fillings {
    pub body: Vec<String>,
    pub header: Option<String>,
    /// An address or a file's id needs no `=`. Its name is its kind.
    pub header_media: Option<String>,
    /// A button's name is its index.
    pub buttons: Vec<String>,
}

const MEDIA_KINDS: [(&str, &[&str]); 3] = [
    ("image", &["jpg", "jpeg", "png"]),
    ("video", &["mp4", "3gp"]),
    ("document", &["pdf", "doc", "docx", "xls", "xlsx", "ppt", "pptx", "txt"]),
];

impl Fillings {
    pub fn is_empty(&self) -> bool {
        self.body.is_empty() && self.header.is_none() && self.header_media.is_none() && self.buttons.is_empty()
    }

    /// The first that names a column, and so is no text.
    pub fn first_column(&self) -> Option<&str> {
        let is_file =
            |given: &&String| given.contains("://") || given.rsplit('=').next().is_some_and(|it| is_id(it.trim()));
        let media = self.header_media.iter().filter(|given| !is_file(given));
        let all = media.chain(&self.header).chain(&self.body).chain(&self.buttons);
        all.map(|given| named(given, |name| !name.is_empty()).1.trim()).find(|source| !source.starts_with('='))
    }

    /// A request's components, each with the flag that gave it. `known` are Meta's, or null.
    pub fn components(&self, known: &Value, warnings: &mut Vec<String>) -> Result<Vec<(&'static str, Value)>, String> {
        let of = |kind: &str, parameters: Vec<Value>| json!({"type": kind, "parameters": parameters});
        let mut components = match (&self.header_media, &self.header) {
            (Some(_), Some(_)) => return Err("give --header-media or --header-param, not both".into()),
            (Some(given), None) => vec![("--header-media", of("header", vec![media(given, known, warnings)?]))],
            (None, Some(given)) => vec![("--header-param", of("header", vec![text("--header-param", given)?]))],
            (None, None) => Vec::new(),
        };
        if !self.body.is_empty() {
            let parameters = self.body.iter().map(|given| text("--param", given));
            components.push(("--param", of("body", parameters.collect::<Result<_, _>>()?)));
        }
        components.extend(self.buttons(known)?.into_iter().map(|button| ("--button-param", button)));
        Ok(components)
    }

    /// One without an index goes to the next button that needs a value, and after those to a quick reply.
    fn buttons(&self, known: &Value) -> Result<Vec<Value>, String> {
        let listed = buttons(known);
        let needy = (0..listed.len()).filter(|at| needs_a_value(&listed[*at]));
        let mut free: Vec<_> = match known.is_null() {
            true => (0..10).collect(),
            false => needy.chain((0..listed.len()).filter(|at| is(&listed[*at], "type", "quick_reply"))).collect(),
        };
        let mut given: Vec<_> = self.buttons.iter().map(|given| named(given, all_digits)).collect();
        given.sort_by_key(|(index, _)| index.is_none());
        let mut filled = Vec::new();
        for (index, source) in given {
            let place = free.iter().position(|at| index.is_none_or(|index| index.parse() == Ok(*at)));
            let index = free.remove(place.ok_or(match index {
                Some(_) => "--button-param: no button at that place takes a value; the first is number 0",
                None => "--button-param: the template has no further button that takes a value",
            })?);
            let (button, value) = (listed.get(index).unwrap_or(&Value::Null), pattern("--button-param", source)?);
            let (kind, parameter) = if is(button, "type", "copy_code") {
                ("copy_code", json!({"type": "coupon_code", "coupon_code": value}))
            } else if is(button, "type", "quick_reply") {
                ("quick_reply", json!({"type": "payload", "payload": value}))
            } else {
                ("url", json!({"type": "text", "text": value}))
            };
            filled.push((
                index,
                json!({"type": "button", "sub_type": kind, "index": index.to_string(), "parameters": [parameter]}),
            ));
        }
        filled.sort_by_key(|(index, _)| *index);
        Ok(filled.into_iter().map(|(_, button)| button).collect())
    }
}

/// Splits `name=` off, if it is a name.
fn named(given: &str, is_name: impl Fn(&str) -> bool) -> (Option<&str>, &str) {
    let split = given.split_once('=').filter(|(name, _)| is_name(name.trim()));
    split.map_or((None, given), |(name, source)| (Some(name.trim()), source))
}

/// A text with `{{Column}}` in it.
fn pattern(flag: &str, source: &str) -> Result<String, String> {
    match source.trim().strip_prefix('=').map(str::trim) {
        Some(text) if text.contains(['\n', '\t']) || text.contains("     ") => {
            Err(format!("{flag}: has a line break, a tab or five spaces in a row, which Meta refuses"))
        }
        Some(text) if !text.is_empty() => Ok(text.to_owned()),
        None if !source.trim().is_empty() => Ok(format!("{{{{{}}}}}", source.trim())),
        _ => Err(format!("{flag}: must not be empty")),
    }
}

fn text(flag: &str, given: &str) -> Result<Value, String> {
    let is_name =
        |name: &str| !name.is_empty() && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    Ok(match named(given, is_name) {
        (Some(name), source) => json!({"type": "text", "parameter_name": name, "text": pattern(flag, source)?}),
        (None, source) => json!({"type": "text", "text": pattern(flag, source)?}),
    })
}

fn media(given: &str, known: &Value, warnings: &mut Vec<String>) -> Result<Value, String> {
    let kinds = || MEDIA_KINDS.iter().map(|(kind, _)| *kind);
    let (stated, source) = named(given, |name| kinds().any(|kind| kind == name));
    let value = match source.trim() {
        plain if !plain.starts_with('=') && (plain.contains("://") || is_id(plain)) => plain.to_owned(),
        other => pattern("--header-media", other)?,
    };
    let is_address = ["https://", "http://", "{{"].iter().any(|start| value.to_lowercase().starts_with(start));
    if !is_address && !is_id(&value) {
        return Err(
            "--header-media: must be an address that starts with https://, or the id of an uploaded file".into()
        );
    }
    let listed = kinds().find(|kind| is(part(known, "header"), "format", kind));
    if !known.is_null() && listed.is_none() {
        return Err("--header-media: the template has no image, video or document above its text".into());
    }
    let ending =
        value.split(['?', '#']).next().and_then(|path| path.rsplit('.').next()).unwrap_or_default().to_lowercase();
    let by_ending = MEDIA_KINDS.iter().find(|(_, endings)| endings.contains(&ending.as_str())).map(|(kind, _)| *kind);
    if let Some((listed, given)) = listed.zip(stated.or(by_ending)).filter(|(listed, given)| listed != given) {
        warnings.push(format!(
            "The template's header is of the kind {listed}, but --header-media looks like a file of the kind {given}."
        ));
    }
    let kind = listed.or(stated).or(by_ending).unwrap_or_else(|| {
        warnings
            .push("The header's file is taken for an image. If it is none, put video= or document= before it.".into());
        "image"
    });
    let field = if is_id(&value) { "id" } else { "link" };
    Ok(json!({"type": kind, kind: {field: value}}))
}

/// Meta's are long, so a column that is headed 2030 stays a column.
fn is_id(text: &str) -> bool {
    text.len() >= 10 && all_digits(text)
}

//! JSON as it arrives, made into a value that PostgreSQL can store.

use std::{borrow::Cow, fmt};

use memchr::{memchr_iter, memchr2_iter};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::Rejection;
use crate::input::text;

pub const MAX_BODY_BYTES: usize = 24 << 20;
const MAX_NESTING: usize = 32;
/// What a parsed object, and any other value, takes besides its text; and the most for all of a document's.
const OBJECT_BYTES: usize = 640;
const VALUE_BYTES: usize = 64;
const MAX_PARSED_BYTES: usize = 100_000 * OBJECT_BYTES;

pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Rejection> {
    text::decode(bytes).ok_or_else(|| Rejection::invalid("body", "is not UTF-8 (or UTF-16); send it as UTF-8"))
}

/// About how much memory parsing takes on top of the text, which for small objects is a hundred times as much.
pub fn parsed_size(text: &[u8]) -> Result<usize, Rejection> {
    // Those within strings count too: a string may be parsed in turn, and a file's bytes have none.
    let (objects, values) = (memchr_iter(b'{', text).count(), memchr2_iter(b',', b'[', text).count());
    let too_many = || Rejection::too_large("body", "has more than 100,000 objects, counting ten other values as one");
    Some(objects * OBJECT_BYTES + values * VALUE_BYTES).filter(|size| *size <= MAX_PARSED_BYTES).ok_or_else(too_many)
}

/// Parses a JSON object, refusing NUL, deep nesting, and a field given twice with different values.
pub fn parse_object(text: &str) -> Result<Map<String, Value>, Rejection> {
    parsed_size(text.as_bytes())?;
    let mut parser = serde_json::Deserializer::from_str(text);
    let mut found = None;
    let parsed = Strict { depth: 1, found: &mut found }.deserialize(&mut parser);
    match (parsed.and_then(|value| parser.end().map(|()| value)), found) {
        (Ok(Value::Object(object)), _) => Ok(object),
        (Ok(_), _) => Err(Rejection::invalid("body", "must be a JSON object")),
        (Err(_), Some(Flaw { path, problem })) if !path.is_empty() => {
            Err(Rejection::invalid(path.trim_start_matches('.'), problem))
        }
        (Err(error), _) => Err(Rejection::invalid("body", format_args!("is not valid JSON: {error}"))),
    }
}

/// An object or array that was given as a string, under the same rules.
pub fn parse_nested(text: &str) -> Option<Value> {
    // Its braces may have been written as escapes, and so have gone uncounted.
    parsed_size(text.as_bytes()).ok().filter(|size| *size <= MAX_PARSED_BYTES / 64)?;
    let mut parser = serde_json::Deserializer::from_str(text);
    let value = Strict { depth: 2, found: &mut None }.deserialize(&mut parser).ok()?;
    (parser.end().is_ok() && (value.is_object() || value.is_array())).then_some(value)
}

/// Replaces NUL, which a provider may send and PostgreSQL cannot store.
pub fn scrub(value: &mut Value) {
    match value {
        Value::String(text) if text.contains('\0') => *text = text.replace('\0', "\u{fffd}"),
        Value::Array(items) => items.iter_mut().for_each(scrub),
        Value::Object(fields) => {
            if fields.keys().any(|name| name.contains('\0')) {
                let renamed = std::mem::take(fields).into_iter();
                *fields = renamed.map(|(name, value)| (name.replace('\0', "\u{fffd}"), value)).collect();
            }
            fields.values_mut().for_each(scrub);
        }
        _ => {}
    }
}

/// Reads a provider's JSON, mending broken UTF-8, lone surrogates and NUL so that the rest is not lost with them.
pub fn parse_leniently(bytes: &[u8]) -> Option<Value> {
    let text = text::decode(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes));
    let mut value = serde_json::from_str(&text).or_else(|_| serde_json::from_str(&mend_surrogates(&text))).ok()?;
    // NUL can only be written as an escape.
    if text.contains('\\') {
        scrub(&mut value);
    }
    Some(value)
}

fn mend_surrogates(text: &str) -> String {
    let unit = |at: &str| u16::from_str_radix(at.strip_prefix("\\u")?.get(..4)?, 16).ok();
    let (mut mended, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(at) = rest.find('\\') {
        let (before, escape) = rest.split_at(at);
        mended.push_str(before);
        let (kept, length) = match unit(escape) {
            Some(0xd800..=0xdbff) if matches!(unit(&escape[6..]), Some(0xdc00..=0xdfff)) => (&escape[..12], 12),
            Some(0xd800..=0xdfff) => ("\\ufffd", 6),
            _ if escape.starts_with("\\\\") => ("\\\\", 2),
            _ => ("\\", 1),
        };
        mended.push_str(kept);
        rest = &escape[length..];
    }
    mended + rest
}

/// The path is built on the way out of the parser, so sound input pays nothing for it.
struct Flaw {
    path: String,
    problem: &'static str,
}

struct Strict<'a> {
    depth: usize,
    found: &'a mut Option<Flaw>,
}

impl Strict<'_> {
    fn flaw<E: de::Error>(&mut self, path: String, problem: &'static str) -> E {
        *self.found = Some(Flaw { path, problem });
        E::custom(problem)
    }

    fn enter<E: de::Error>(&mut self) -> Result<(), E> {
        if self.depth > MAX_NESTING {
            return Err(self.flaw(String::new(), "is nested more than 32 levels deep"));
        }
        Ok(())
    }

    fn child(&mut self) -> Strict<'_> {
        Strict { depth: self.depth + 1, found: self.found }
    }

    fn inside(&mut self, step: fmt::Arguments<'_>) {
        if let Some(flaw) = self.found {
            flaw.path = format!("{step}{}", flaw.path);
        }
    }
}

const HOLDS_NUL: &str = "holds a NUL character (\\u0000), which cannot be stored";

impl<'de> DeserializeSeed<'de> for Strict<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict<'_> {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E: de::Error>(mut self, value: &str) -> Result<Value, E> {
        if value.contains('\0') { Err(self.flaw(String::new(), HOLDS_NUL)) } else { Ok(value.into()) }
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut input: A) -> Result<Value, A::Error> {
        self.enter()?;
        let mut items = Vec::new();
        while let Some(item) =
            input.next_element_seed(self.child()).inspect_err(|_| self.inside(format_args!("[{}]", items.len())))?
        {
            items.push(item);
        }
        Ok(Value::Array(items))
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut input: A) -> Result<Value, A::Error> {
        self.enter()?;
        let mut fields = Map::new();
        while let Some(name) = input.next_key::<String>()? {
            if name.contains('\0') {
                return Err(self.flaw(format!(".{name}"), HOLDS_NUL));
            }
            let value = input.next_value_seed(self.child()).inspect_err(|_| self.inside(format_args!(".{name}")))?;
            if fields.get(&name).is_some_and(|earlier| *earlier != value) {
                return Err(self.flaw(format!(".{name}"), "is given twice, with different values"));
            }
            fields.insert(name, value);
        }
        Ok(Value::Object(fields))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn flaws_are_named_by_their_path() {
        let field = |text| parse_object(text).unwrap_err().field;
        assert_eq!(field(r#"{"a": [1, {"b": "x\u0000"}]}"#), "a[1].b");
        assert_eq!(field(r#"{"to": "1", "to": "2"}"#), "to");
        assert_eq!(field(r#"{"a": "\ud83d"}"#), "body");
        assert_eq!(field("[]"), "body");
        assert_eq!(field("{} {}"), "body");
    }

    #[test]
    fn nesting_stops_after_32_levels() {
        let nested = |arrays| format!(r#"{{"a": {}{}}}"#, "[".repeat(arrays), "]".repeat(arrays));
        assert!(parse_object(&nested(31)).is_ok());
        assert!(parse_object(&nested(32)).unwrap_err().problem.contains("32"));
    }

    #[test]
    fn a_providers_broken_text_is_mended() {
        let raw = b"{\"a\\u0000\": \"\\ud83d \\ud83d\\ude00 \\\\ud83d \xff\\u0000\"}";
        assert_eq!(parse_leniently(raw), Some(json!({"a\u{fffd}": "\u{fffd} 😀 \\ud83d \u{fffd}\u{fffd}"})));
    }
}

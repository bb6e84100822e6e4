//! What an HTTP request says about a send besides the message itself.

use std::collections::HashMap;

use chrono::{DateTime, Datelike, Utc};
use serde_json::{Map, Value, value::RawValue};

use super::{
    Extras, Rejection, bounds,
    fields::{Fields, number},
};
use crate::enqueue::{Priority, Purpose};

const MAX_METADATA_BYTES: usize = 4096;
const MAX_BATCH_NAME: usize = 100;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct SendOptions {
    pub send_at: Option<DateTime<Utc>>,
    pub expires_at: Option<DateTime<Utc>>,
    pub priority: Priority,
    /// JSON text.
    pub metadata: Option<String>,
    pub batch: Option<String>,
    pub purpose: Option<Purpose>,
    /// Storing it cancels the other messages with its tag.
    pub replace: bool,
    pub extras: Extras,
}

impl SendOptions {
    /// Each field, with the column that takes it over SQL.
    pub(super) const FIELDS: [(&str, &str); 12] = [
        ("sendAt", "send_at"),
        ("expiresAt", "expires_at"),
        ("priority", "priority"),
        ("metadata", "metadata"),
        ("batch", "batch"),
        ("purpose", "purpose"),
        ("tag", "tag"),
        ("replace", "replace, which only wa_outbox.enqueue has"),
        ("cancelOnReply", "cancel_on_reply"),
        ("hours", "hours"),
        ("zone", "zone"),
        ("fallback", "fallback"),
    ];

    /// Takes the options out of `object`, which was parsed from `source`.
    pub fn take(object: &mut Map<String, Value>, source: &str) -> Result<Self, Rejection> {
        let fields = Fields::root(object);
        let priority = match fields.keyword("priority")?.as_deref() {
            Some("high") => Priority::High,
            Some("normal") | None => Priority::Normal,
            Some("low") => Priority::Low,
            Some(_) => return Err(fields.invalid("priority", "must be high, normal or low")),
        };
        let (send_at, expires_at) = (instant(&fields, "sendAt")?, instant(&fields, "expiresAt")?);
        if send_at.zip(expires_at).is_some_and(|(send_at, expires_at)| expires_at <= send_at) {
            return Err(fields.invalid("expiresAt", "must be after sendAt"));
        }
        let metadata = fields.get("metadata").map(|value| metadata(value, source)).transpose()?;
        let batch = fields.optional_id("batch")?.map(|name| batch_name(&name)).transpose()?;
        let purpose = match fields.keyword("purpose")?.as_deref() {
            Some("marketing") => Some(Purpose::Marketing),
            Some("transactional") => Some(Purpose::Transactional),
            Some(_) => return Err(fields.invalid("purpose", "must be marketing or transactional")),
            None => None,
        };
        let (replace, extras) = (fields.flag("replace")?.unwrap_or(false), Extras::read(&fields)?);
        if replace && extras.tag.is_none() {
            return Err(fields.invalid("replace", "needs a tag, which says what to replace"));
        }
        for (name, _) in Self::FIELDS {
            object.remove(name);
        }
        Ok(Self { send_at, expires_at, priority, metadata, batch, purpose, replace, extras })
    }
}

/// A batch's name as it is stored.
pub fn batch_name(written: &str) -> Result<String, Rejection> {
    let name = written.trim();
    if name.is_empty() || name.chars().count() > MAX_BATCH_NAME || name.contains(char::is_control) {
        return Err(Rejection::invalid("batch", format_args!("must be 1 to {MAX_BATCH_NAME} characters on one line")));
    }
    Ok(name.to_owned())
}

pub fn check_idempotency_key(key: &str) -> Result<(), Rejection> {
    // An unset variable makes an empty key, and every send after the first would be taken for a replay.
    if key.trim().is_empty() || key.contains('\0') {
        return Err(Rejection::invalid(
            "Idempotency-Key",
            "must not be empty or hold NUL; leave it out to send without",
        ));
    }
    bounds::length("Idempotency-Key", key, 255)
}

/// The caller's own text, since parsing would round a long number.
fn metadata(value: &Value, source: &str) -> Result<String, Rejection> {
    let compact = value.to_string();
    if compact.len() > MAX_METADATA_BYTES {
        return Err(Rejection::invalid("metadata", "is larger than 4 KiB"));
    }
    let raw = serde_json::from_str::<HashMap<String, &RawValue>>(source).ok();
    Ok(raw.and_then(|fields| Some(fields.get("metadata")?.get().to_owned())).unwrap_or(compact))
}

fn instant(fields: &Fields<'_>, name: &str) -> Result<Option<DateTime<Utc>>, Rejection> {
    let Some(value) = fields.get(name) else { return Ok(None) };
    let read = match number(value) {
        // Before 1973 as milliseconds: these are seconds, or a duration.
        Some(millis) if millis < 1e11 => {
            return Err(fields.invalid(name, "is too small for epoch milliseconds; is it in seconds?"));
        }
        Some(millis) => DateTime::from_timestamp_millis(millis as i64),
        None => value.as_str().and_then(|text| text.trim().parse().ok()),
    };
    let forms = "must be epoch milliseconds, or an RFC 3339 time with an offset such as 2030-01-31T09:00:00Z";
    read.filter(|time| (1970..=9999).contains(&time.year())).map(Some).ok_or_else(|| fields.invalid(name, forms))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn take(source: &str) -> Result<SendOptions, Rejection> {
        SendOptions::take(&mut serde_json::from_str(source).unwrap(), source)
    }

    #[test]
    fn times_are_milliseconds_or_carry_an_offset() {
        for time in
            ["1893456000000", r#""1893456000000""#, r#""2030-01-01T01:00:00+01:00""#, r#""2030-01-01 00:00:00z""#]
        {
            let send_at = take(&format!(r#"{{"sendAt": {time}}}"#)).unwrap().send_at;
            assert_eq!(send_at.map(|time| time.timestamp()), Some(1_893_456_000), "{time}");
        }
        for time in ["1893456000", "1893456000000000", "-1", r#""2030-01-01T00:00:00""#, r#""tomorrow""#, "true"] {
            assert_eq!(take(&format!(r#"{{"sendAt": {time}}}"#)).unwrap_err().field, "sendAt", "{time}");
        }
    }

    #[test]
    fn a_batch_is_a_short_line_and_a_purpose_one_of_two_words() {
        let options = take(r#"{"batch": " Sale 2030 ", "purpose": "Marketing"}"#).unwrap();
        assert_eq!((options.batch.as_deref(), options.purpose), (Some("Sale 2030"), Some(Purpose::Marketing)));
        assert!(take(&format!(r#"{{"batch": "{}"}}"#, "é".repeat(100))).is_ok());
        for wrong in [format!(r#""{}""#, "é".repeat(101)), r#""a\nb""#.into(), "[]".into()] {
            assert_eq!(take(&format!(r#"{{"batch": {wrong}}}"#)).unwrap_err().field, "batch", "{wrong}");
        }
        assert_eq!(take(r#"{"purpose": "utility"}"#).unwrap_err().field, "purpose");
    }

    #[test]
    fn metadata_keeps_its_long_numbers() {
        let options = take(r#"{"metadata": {"n": 123456789012345678901234567890}}"#).unwrap();
        assert_eq!(options.metadata.as_deref(), Some(r#"{"n": 123456789012345678901234567890}"#));
    }
}

//! Checks of one field against a bound, which the limits of every format are made from.

use std::{fmt::Display, ops::RangeInclusive};

use serde_json::Value;

use super::{Rejection, fields::number};

pub fn length(field: impl Display, text: &str, most: usize) -> Result<(), Rejection> {
    match text.chars().count() {
        found if found > most => {
            Err(Rejection::invalid(field, format_args!("has {found} characters; the limit is {most}")))
        }
        _ => Ok(()),
    }
}

pub fn count(field: impl Display, found: usize, allowed: RangeInclusive<usize>) -> Result<(), Rejection> {
    if allowed.contains(&found) {
        return Ok(());
    }
    Err(Rejection::invalid(field, format_args!("has {found} items; it takes {} to {}", allowed.start(), allowed.end())))
}

pub(super) fn degrees(field: impl Display, value: &Value, most: f64) -> Result<f64, Rejection> {
    number(value)
        .filter(|degrees| degrees.abs() <= most)
        .ok_or_else(|| Rejection::invalid(field, format_args!("must be a number from -{most} to {most}")))
}

/// Only Twilio, which names a template by a content SID, does without.
pub fn template_language(template: &Value) -> Result<(), Rejection> {
    match &template["language"]["code"] {
        Value::String(code) if !code.trim().is_empty() => Ok(()),
        _ => Err(Rejection::invalid("template.language.code", "is required")),
    }
}

//! Reads the fields of a JSON object, naming each mistake by its path. A null is an absent field.

use serde_json::{Map, Value};

use super::Rejection;
use crate::input::text::suggestion;

pub struct Fields<'a> {
    object: &'a Map<String, Value>,
    path: String,
    unknown: Unknown,
}

/// What a field that the reader does not know is taken for.
#[derive(Clone, Copy)]
enum Unknown {
    Slip,
    /// The Cloud API may well have it, but the format it is being translated into does not.
    NotCarried,
}

impl<'a> Fields<'a> {
    pub fn root(object: &'a Map<String, Value>) -> Self {
        Self { object, path: String::new(), unknown: Unknown::Slip }
    }

    /// A Cloud API object on its way into another format, which has a place for the `known` fields alone.
    pub fn translating(value: &'a Value, path: impl Into<String>, known: &[&str]) -> Result<Self, Rejection> {
        Self::nested(value, path.into(), Unknown::NotCarried)?.only(known)
    }

    pub(super) fn translating_root(object: &'a Map<String, Value>) -> Self {
        Self { unknown: Unknown::NotCarried, ..Self::root(object) }
    }

    fn nested(value: &'a Value, path: String, unknown: Unknown) -> Result<Self, Rejection> {
        let object = value.as_object().ok_or_else(|| Rejection::invalid(&path, "must be an object"))?;
        Ok(Self { object, path, unknown })
    }

    pub fn only(self, known: &[&str]) -> Result<Self, Rejection> {
        let stranger = self.object.iter().find(|(name, value)| !value.is_null() && !known.contains(&name.as_str()));
        match (stranger, self.unknown) {
            (None, _) => Ok(self),
            (Some((name, _)), Unknown::Slip) => {
                Err(self.invalid(name, format!("is not a known field{}", suggestion(name, known.iter().copied()))))
            }
            (Some((name, _)), Unknown::NotCarried) => Err(self.cannot_carry(name, format_args!("the field `{name}`"))),
        }
    }

    /// For a field that the other format leaves unsaid, because it knows only this one value.
    pub fn implied(&self, name: &str, value: &str) -> Result<(), Rejection> {
        match self.optional_id(name)? {
            Some(other) if !other.eq_ignore_ascii_case(value) => {
                Err(self.cannot_carry(name, format_args!("a `{name}` other than {value}")))
            }
            _ => Ok(()),
        }
    }

    pub fn cannot_carry(&self, name: &str, what: impl std::fmt::Display) -> Rejection {
        Rejection::not_implemented(self.path_of(name), what)
    }

    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn path_of(&self, name: &str) -> String {
        if self.path.is_empty() { name.to_owned() } else { format!("{}.{name}", self.path) }
    }

    pub fn invalid(&self, name: &str, problem: impl std::fmt::Display) -> Rejection {
        Rejection::invalid(self.path_of(name), problem)
    }

    pub fn get(&self, name: &str) -> Option<&'a Value> {
        self.object.get(name).filter(|value| !value.is_null())
    }

    pub fn require(&self, name: &str) -> Result<&'a Value, Rejection> {
        self.get(name).ok_or_else(|| self.invalid(name, "is required"))
    }

    /// A blank string is an absent one, as forms and templates produce it.
    pub fn optional_str(&self, name: &str) -> Result<Option<&'a str>, Rejection> {
        match self.get(name) {
            None => Ok(None),
            Some(Value::String(text)) => Ok(Some(text.as_str()).filter(|text| !text.trim().is_empty())),
            Some(_) => Err(self.invalid(name, "must be a string")),
        }
    }

    pub fn optional_text(&self, name: &str) -> Result<Option<String>, Rejection> {
        Ok(self.optional_str(name)?.map(str::to_owned))
    }

    pub fn text(&self, name: &str) -> Result<String, Rejection> {
        self.require(name)?;
        self.optional_text(name)?.ok_or_else(|| self.invalid(name, "must not be empty"))
    }

    /// An identifier: trimmed, and a whole number will do.
    pub fn optional_id(&self, name: &str) -> Result<Option<String>, Rejection> {
        match self.get(name).and_then(Value::as_u64) {
            Some(number) => Ok(Some(number.to_string())),
            None => Ok(self.optional_str(name)?.map(|id| id.trim().to_owned())),
        }
    }

    pub fn id(&self, name: &str) -> Result<String, Rejection> {
        self.require(name)?;
        self.optional_id(name)?.ok_or_else(|| self.invalid(name, "must not be empty"))
    }

    /// One of a fixed set of words, in any letter case.
    pub fn keyword(&self, name: &str) -> Result<Option<String>, Rejection> {
        Ok(self.optional_str(name)?.map(|word| word.trim().to_lowercase()))
    }

    pub fn flag(&self, name: &str) -> Result<Option<bool>, Rejection> {
        let read = |value: &Value| match value {
            Value::Bool(flag) => Some(*flag),
            Value::String(word) => word.trim().to_lowercase().parse().ok(),
            _ => None,
        };
        self.get(name).map(|value| read(value).ok_or_else(|| self.invalid(name, "must be true or false"))).transpose()
    }

    pub fn number(&self, name: &str) -> Result<Option<f64>, Rejection> {
        self.get(name).map(|value| number(value).ok_or_else(|| self.invalid(name, "must be a number"))).transpose()
    }

    pub fn whole_number(&self, name: &str) -> Result<Option<u64>, Rejection> {
        match self.number(name)? {
            Some(number) if number < 0.0 || number.fract() != 0.0 || number > 9e15 => {
                Err(self.invalid(name, "must be a whole number, 0 or more"))
            }
            number => Ok(number.map(|number| number as u64)),
        }
    }

    pub fn object(&self, name: &str, known: &[&str]) -> Result<Self, Rejection> {
        Self::nested(self.require(name)?, self.path_of(name), self.unknown)?.only(known)
    }

    pub fn optional_object(&self, name: &str, known: &[&str]) -> Result<Option<Self>, Rejection> {
        self.get(name).map(|_| self.object(name, known)).transpose()
    }

    pub fn array(&self, name: &str) -> Result<&'a [Value], Rejection> {
        self.require(name)?.as_array().map(Vec::as_slice).ok_or_else(|| self.invalid(name, "must be an array"))
    }

    /// A non-empty array of objects.
    pub fn objects(&self, name: &str, known: &[&str]) -> Result<Vec<Self>, Rejection> {
        if self.array(name)?.is_empty() {
            return Err(self.invalid(name, "must not be empty"));
        }
        self.optional_objects(name, known)
    }

    pub fn optional_objects(&self, name: &str, known: &[&str]) -> Result<Vec<Self>, Rejection> {
        let items = if self.get(name).is_some() { self.array(name)? } else { &[] };
        let read = |(at, item)| Self::nested(item, format!("{}[{at}]", self.path_of(name)), self.unknown)?.only(known);
        items.iter().enumerate().map(read).collect()
    }

    pub fn texts(&self, name: &str) -> Result<Vec<String>, Rejection> {
        let read = |(at, item): (usize, &Value)| match item.as_str() {
            Some(text) if !text.trim().is_empty() => Ok(text.to_owned()),
            _ => Err(self.invalid(&format!("{name}[{at}]"), "must be a string that is not empty")),
        };
        self.array(name)?.iter().enumerate().map(read).collect()
    }
}

/// A number, or one in quotes.
pub fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|number: &f64| number.is_finite())
}

//! A rider: a statement that shares its round trip with a script, such as `COMMIT`.
//!
//! sqlx waits for each answer before it sends more. So a rider is prepared by name, and its arguments are written out
//! in an `EXECUTE`. It goes on its own, with bound arguments, behind a pooler, which may not keep the name, and where
//! it carries people's words, since PostgreSQL logs the text of a statement that fails.

use std::fmt::Write;

use serde::Serialize;
use sqlx::{Encode, Postgres, Type, postgres::PgArguments, query, query::Query, types::Json};
use uuid::Uuid;

use crate::store::Time;

pub struct Rider {
    pub(super) sql: &'static str,
    pub(super) arguments: Arguments,
}

pub(super) enum Arguments {
    /// String constants, with commas between them.
    Written(String),
    Bound(Query<'static, Postgres, PgArguments>),
}

impl Rider {
    pub(super) fn new(sql: &'static str, may_ride: bool) -> Self {
        Self { sql, arguments: if may_ride { Arguments::Written(String::new()) } else { Arguments::Bound(query(sql)) } }
    }

    /// The statement must give each parameter its type with a cast.
    pub fn bind<'a, T: Argument + Encode<'a, Postgres> + Type<Postgres>>(self, value: T) -> Self {
        let arguments = match self.arguments {
            Arguments::Bound(statement) => Arguments::Bound(statement.bind(value)),
            Arguments::Written(mut written) => {
                written += if written.is_empty() { "" } else { "," };
                write_constant(&value, &mut written);
                Arguments::Written(written)
            }
        };
        Self { arguments, ..self }
    }
}

/// An `E'…'` constant reads the same whatever `standard_conforming_strings` says.
fn write_constant(value: &impl Argument, sql: &mut String) {
    if value.is_null() {
        return sql.push_str("NULL");
    }
    let mut text = String::new();
    value.write(&mut text);
    sql.push_str("E'");
    escape(&text, '\'', '\'', sql);
    sql.push('\'');
}

/// Doubles each backslash, and puts `mark` before each `quote`.
fn escape(text: &str, quote: char, mark: char, into: &mut String) {
    let mut copied = 0;
    for at in memchr::memchr2_iter(b'\\', quote as u8, text.as_bytes()) {
        into.push_str(&text[copied..at]);
        into.push(if text[at..].starts_with(quote) { mark } else { '\\' });
        copied = at;
    }
    into.push_str(&text[copied..]);
}

/// A value that can be written as PostgreSQL reads its type.
pub trait Argument {
    /// Whether its text may hold what an array's syntax uses.
    const NEEDS_QUOTES: bool = true;

    fn write(&self, text: &mut String);

    fn is_null(&self) -> bool {
        false
    }
}

macro_rules! plain_arguments {
    ($($kind:ty),*) => {$(
        impl Argument for $kind {
            const NEEDS_QUOTES: bool = false;

            fn write(&self, text: &mut String) {
                let _ = write!(text, "{self}");
            }
        }
    )*};
}

plain_arguments!(bool, i32, i64, Uuid);

impl Argument for Time {
    /// To the microsecond and never rounded up, as a bound one is.
    fn write(&self, text: &mut String) {
        text.push_str(&self.to_rfc3339_opts(chrono::SecondsFormat::Micros, true));
    }
}

impl Argument for &str {
    fn write(&self, text: &mut String) {
        text.push_str(self);
    }
}

impl<T: Serialize> Argument for Json<T> {
    fn write(&self, text: &mut String) {
        // An empty text is no JSON, so the database refuses it.
        text.push_str(&serde_json::to_string(&self.0).unwrap_or_default());
    }
}

impl<T: Argument> Argument for Option<T> {
    const NEEDS_QUOTES: bool = T::NEEDS_QUOTES;

    fn write(&self, text: &mut String) {
        self.iter().for_each(|value| value.write(text));
    }

    fn is_null(&self) -> bool {
        self.is_none()
    }
}

impl<T: Argument> Argument for Vec<T> {
    fn write(&self, text: &mut String) {
        let mut unquoted = String::new();
        text.push('{');
        for (index, element) in self.iter().enumerate() {
            text.push_str(if index == 0 { "" } else { "," });
            if element.is_null() {
                text.push_str("NULL");
            } else if T::NEEDS_QUOTES {
                unquoted.clear();
                element.write(&mut unquoted);
                text.push('"');
                escape(&unquoted, '"', '\\', text);
                text.push('"');
            } else {
                element.write(text);
            }
        }
        text.push('}');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_leave_its_element_or_its_constant() {
        let texts = vec![Some(r#"a"},'); --\"#), Some("NULL"), None, Some(""), Some(" é ")];
        let rider = Rider::new("", true).bind(texts).bind(r"\'").bind(None::<i32>).bind(vec![-1, 2]);
        let Arguments::Written(written) = rider.arguments else { panic!("it was bound") };
        assert_eq!(written, r#"E'{"a\\"},''); --\\\\","NULL",NULL,""," é "}',E'\\''',NULL,E'{-1,2}'"#);
    }
}

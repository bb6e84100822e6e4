//! Standard output: tables for people, JSON for scripts. Users' text must not steer a terminal in either.

use std::{
    ffi::OsStr,
    fmt::{Display, Write as _},
    io::{ErrorKind, Write, stderr, stdout},
};

use comfy_table::{Table, presets};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

pub use crate::view::{count, span};
use crate::{input::text::excerpt, outbox::Time};

/// The other end of a pipe has read enough, as `head` does. It is no failure.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct ReaderLeft;

pub fn line(text: impl Display) -> anyhow::Result<()> {
    writeln!(stdout(), "{}", harmless(&text.to_string())).map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => ReaderLeft.into(),
        _ => error.into(),
    })
}

/// A line for people beside the result, on standard error.
pub fn note(text: impl Display) {
    let _ = writeln!(stderr(), "{}", harmless(&text.to_string()));
}

pub fn json(value: &impl Serialize) -> anyhow::Result<()> {
    line(serde_json::to_string_pretty(value)?)
}

/// `value` for a script, or else what `for_people` writes of it.
pub fn either<T: Serialize>(
    as_json: bool,
    value: T,
    for_people: impl FnOnce(T) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    if as_json { json(&value) } else { for_people(value) }
}

/// Shown only on a terminal, and gone when it is dropped.
pub fn progress_bar(doing: &str, total: u64) -> anyhow::Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len}, {eta} left")?;
    Ok(ProgressBar::new(total).with_style(style).with_message(doing.to_owned()).with_finish(ProgressFinish::AndClear))
}

/// Cells are cut to one line.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> anyhow::Result<()> {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header);
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| harmless(&excerpt(&cell, 200)))));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    line(table.trim_fmt())
}

/// A name and its value a line, without those that have none.
pub fn fields<'a>(fields: impl IntoIterator<Item = (&'a str, Option<String>)>) -> anyhow::Result<()> {
    let mut present = fields.into_iter().filter_map(|(name, value)| Some((name, value?)));
    present.try_for_each(|(name, value)| line(format_args!("{name:<13}{}", excerpt(&value, 5000))))
}

/// As JSON has it, but text without its quotes.
pub fn plain(value: impl Serialize) -> String {
    let value = serde_json::json!(value);
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub fn time(time: Time) -> String {
    time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

/// As a shell takes it.
pub fn shell_word(word: impl AsRef<OsStr>) -> String {
    let word = word.as_ref().to_string_lossy();
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "/._-:@".contains(c));
    if is_plain { word.into_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// Writes controls, and the marks that reorder a line, as JSON's escapes, so that JSON keeps its meaning.
fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        let reorders = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if reorders || (character.is_control() && !matches!(character, '\n' | '\t')) {
            let _ = write!(shown, "\\u{:04x}", u32::from(character));
        } else {
            shown.push(character);
        }
    }
    shown
}

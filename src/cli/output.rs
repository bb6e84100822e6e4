//! Standard output: tables for people, JSON for scripts.

use std::{
    fmt::Display,
    io::{ErrorKind, Write, stdout},
};

use comfy_table::{Table, presets};
use serde::Serialize;

use crate::{store::Time, text::excerpt};

/// The other end of a pipe has read enough, as `head` does. It is no failure.
#[derive(Debug, thiserror::Error)]
#[error("standard output was closed")]
pub struct ReaderLeft;

pub fn line(text: impl Display) -> anyhow::Result<()> {
    writeln!(stdout(), "{text}").map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => ReaderLeft.into(),
        _ => error.into(),
    })
}

pub fn json(value: &impl Serialize) -> anyhow::Result<()> {
    line(serde_json::to_string_pretty(value)?)
}

/// Cells are cut to one line without control characters, since users' text must not steer a terminal.
pub fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> anyhow::Result<()> {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING).set_header(header);
    table.add_rows(rows.into_iter().map(|row| row.map(|cell| excerpt(&cell, 200))));
    table.column_iter_mut().for_each(|column| _ = column.set_padding((0, 2)));
    line(table.trim_fmt())
}

pub fn time(time: Time) -> String {
    time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)
}

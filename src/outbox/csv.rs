//! CSV that a spreadsheet opens without running or changing anything.

use std::{borrow::Cow, str::FromStr};

/// Starts a file. Without it, Excel takes the file for its computer's code page.
pub const BYTE_ORDER_MARK: char = '\u{feff}';

#[derive(Debug, Clone, Copy, Default)]
pub enum Separator {
    #[default]
    Comma,
    /// What Excel expects where numbers have a decimal comma.
    Semicolon,
}

impl Separator {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Comma => ",",
            Self::Semicolon => ";",
        }
    }
}

impl FromStr for Separator {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        match word.trim().to_lowercase().as_str() {
            "comma" | "," => Ok(Self::Comma),
            "semicolon" | ";" => Ok(Self::Semicolon),
            _ => Err("must be comma or semicolon"),
        }
    }
}

/// With its line ending, and no cell that a spreadsheet would run or change.
pub fn csv_line(cells: impl Iterator<Item = impl AsRef<str>>, separator: Separator) -> String {
    cells.map(|cell| field(cell.as_ref(), separator)).collect::<Vec<_>>().join(separator.as_str()) + "\r\n"
}

/// One line, with an apostrophe before whatever a spreadsheet would run, round or take for a date.
fn field(text: &str, separator: Separator) -> String {
    let text = text.replace(char::is_control, " ");
    // A spreadsheet that expects the other separator starts a new cell after each.
    let other = match separator {
        Separator::Comma => ";",
        Separator::Semicolon => ",",
    };
    let guarded: Vec<_> = text.split(other).enumerate().map(|(at, part)| guard(part, at == 0)).collect();
    let text = guarded.join(other);
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

fn guard(text: &str, is_first: bool) -> Cow<'_, str> {
    let would_run = text.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let is_numeric = text.starts_with(|c: char| c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_digit() || " .,:/-+eE%".contains(c));
    let is_kept = text.len() < 12 && text.parse::<u64>().is_ok_and(|number| number.to_string() == text);
    if would_run || (is_first && is_numeric && !is_kept) { format!("'{text}").into() } else { text.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_runs_and_no_number_is_changed() {
        for (text, written) in [
            ("=2+2", "'=2+2"),
            ("\t@SUM(A1)", "' @SUM(A1)"),
            ("a;=1, \"b\"\nc", "\"a;'=1, \"\"b\"\" c\""),
            ("+15550001111", "'+15550001111"),
            ("007", "'007"),
            ("123456789012", "'123456789012"),
            ("3-4", "'3-4"),
            ("12e5", "'12e5"),
            ("131026", "131026"),
            ("0", "0"),
            ("Zoë", "Zoë"),
        ] {
            assert_eq!(field(text, Separator::Comma), written);
        }
        assert_eq!(field("a,=1", Separator::Semicolon), "\"a,'=1\"");
    }
}

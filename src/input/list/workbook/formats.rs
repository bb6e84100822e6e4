//! Numbers and dates as their sheet shows them.

use std::collections::HashMap;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use ssfmt::{DateSystem, FormatOptions, NumberFormat, format_code_from_id};

use crate::input::list::{Cell, CellKind, ListError};

/// No reader can mistake its day for its month.
const PLAIN_DATE: &str = "yyyy-mm-dd";
/// 31 December 9999.
const LAST_DAY: f64 = 2_958_465.0;
/// A spreadsheet allows no more.
const LONGEST_CODE: usize = 255;
const MAX_PARSED: usize = 256;

/// What a spreadsheet takes from its computer's settings, so that a workbook does not hold it.
#[derive(Default, Clone)]
pub struct NumberStyle {
    /// For cells in the computer's own date format, in a spreadsheet's notation: `dd.mm.yyyy`.
    pub date_format: Option<String>,
    /// `1.234,50` rather than `1,234.50`.
    pub decimal_comma: bool,
}

#[derive(Default)]
pub struct Formats {
    /// The id of each style's format.
    pub ids: Vec<u32>,
    /// The formats that the workbook spells out. The others are built in.
    pub codes: HashMap<u32, String>,
    style: NumberStyle,
    options: FormatOptions,
    /// `None` is the format General.
    parsed: HashMap<u32, Option<NumberFormat>>,
    has_assumed_dates: bool,
}

impl Formats {
    pub fn new(style: &NumberStyle) -> Result<Self, ListError> {
        if style.date_format.as_deref().is_some_and(|code| !parse(code).is_some_and(|format| format.is_date_format())) {
            return Err(ListError("--date-format: must be a spreadsheet's format, such as dd.mm.yyyy".into()));
        }
        Ok(Self { style: style.clone(), ..Self::default() })
    }

    pub fn count_from_1904(&mut self) {
        self.options.date_system = DateSystem::Date1904;
    }

    pub fn assumption(&self) -> Option<String> {
        let words = "The workbook leaves the form of its dates to the computer, so they are written like 2030-01-31. \
                     For another form, use --date-format.";
        self.has_assumed_dates.then(|| words.to_owned())
    }

    pub fn cell(&mut self, column: usize, value: f64, style: usize) -> Option<Cell> {
        self.in_format(column, value, self.ids.get(style).copied().filter(|_| value.is_finite()).unwrap_or(0))
    }

    /// A number whose text was saved with it, in the notation of whoever saved it.
    pub fn as_shown(&self, column: usize, value: f64, text: &str) -> Option<Cell> {
        if text.is_empty() || text.starts_with('#') || text.contains("E+") {
            return self.number(column, &general(value), value);
        }
        let with_a_point = text.replace(|c: char| !c.is_ascii_digit() && c != '.', "").parse().unwrap_or(f64::NAN);
        let shown = value.abs() * if text.contains('%') { 100.0 } else { 1.0 };
        // Rounding changes a number by less than half. Taking a comma for a point changes it tenfold at least.
        match (0.5 * shown..=2.0 * shown).contains(&with_a_point) {
            true => self.number(column, text, value),
            false => Cell::new(column, text, CellKind::Number(value)),
        }
    }

    /// A date without a format, written like `2030-01-31` or `2030-01-31T09:00:00`.
    pub fn plain_date(&mut self, column: usize, written: &str) -> Option<Cell> {
        let Some(serial) = self.serial(written) else { return Cell::new(column, written, CellKind::Text) };
        self.in_format(column, serial, if serial.fract() == 0.0 { 14 } else { 22 })
    }

    fn in_format(&mut self, column: usize, value: f64, id: u32) -> Option<Cell> {
        if !self.parsed.contains_key(&id) {
            if self.parsed.len() == MAX_PARSED {
                self.parsed.clear();
            }
            let parsed = parse(&self.code_of(id));
            self.parsed.insert(id, parsed);
        }
        match &self.parsed[&id] {
            Some(format) if format.is_date_format() && (0.0..=LAST_DAY).contains(&value) => {
                Cell::new(column, &format.format(value, &self.options), CellKind::Text)
            }
            Some(format) if format.is_date_format() => Cell::new(column, "########", CellKind::ERROR),
            Some(format) if value.abs() < 1e15 => {
                self.number(column, &format.format(past_the_half(value), &self.options), value)
            }
            Some(_) | None => self.number(column, &general(value), value),
        }
    }

    fn number(&self, column: usize, shown: &str, value: f64) -> Option<Cell> {
        let shown = if self.style.decimal_comma { with_decimal_comma(shown) } else { shown.to_owned() };
        // An accountant's format pads between the sign and the amount.
        let shown = shown.split(' ').filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
        Cell::new(column, &shown, CellKind::Number(value))
    }

    fn code_of(&mut self, id: u32) -> String {
        let spelled_out = self.codes.get(&id).map(String::as_str).filter(|code| code.len() <= LONGEST_CODE);
        // The codes that the standard gives for the computer's own dates are not what a sheet shows.
        let is_stand_in = |code: &&str| matches!((id, *code), (_, "General") | (14, "mm-dd-yy") | (22, "m/d/yy h:mm"));
        let (before, after) = match (spelled_out.filter(|code| !is_stand_in(code)), id) {
            (Some(code), _) => return without_asian_signs(code),
            (None, 14 | 27..=31 | 36 | 50 | 51 | 54 | 57 | 58) => ("", ""),
            (None, 22) => ("", " hh:mm"),
            // A time in some East Asian countries, and a date in others.
            (None, 34 | 52 | 55) => ("[<1]h:mm;", ""),
            (None, 35 | 53 | 56) => ("[<1]h:mm:ss;", ""),
            (None, _) => return built_in(id).to_owned(),
        };
        self.has_assumed_dates |= self.style.date_format.is_none();
        format!("{before}{}{after}", self.style.date_format.as_deref().unwrap_or(PLAIN_DATE))
    }

    /// The number that stands for a date which a strict workbook writes out.
    pub fn serial(&self, written: &str) -> Option<f64> {
        let day = || Some(written.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN));
        let moment = written.trim_end_matches('Z').parse::<NaiveDateTime>().ok().or_else(day)?;
        let first_day = match self.options.date_system {
            DateSystem::Date1900 => NaiveDate::from_ymd_opt(1899, 12, 30),
            DateSystem::Date1904 => NaiveDate::from_ymd_opt(1904, 1, 1),
        };
        Some((moment - first_day?.and_time(NaiveTime::MIN)).num_seconds() as f64 / 86_400.0)
    }
}

fn built_in(id: u32) -> &'static str {
    // Thai numbers, and dates in the Buddhist era.
    const THAI: [&str; 15] = [
        "0%",
        "0.00%",
        "# ?/?",
        "# ??/??",
        "d/m/bbbb",
        "d-mmm-bb",
        "d-mmm",
        "mmm-bb",
        "h:mm",
        "h:mm:ss",
        "d/m/bbbb h:mm",
        "mm:ss",
        "[h]:mm:ss",
        "mm:ss.0",
        "d/m/bb",
    ];
    match id {
        // Amounts in the computer's currency.
        5 | 6 => "#,##0",
        7 | 8 => "#,##0.00",
        41 => r#"#,##0;(#,##0);"-""#,
        42 => r#"$#,##0;$(#,##0);$"-""#,
        43 => r#"#,##0.00;(#,##0.00);"-""#,
        44 => r#"$#,##0.00;$(#,##0.00);$"-""#,
        32 => "h:mm",
        33 => "h:mm:ss",
        59..=62 => built_in(id - 58),
        67..=81 => THAI[id as usize - 67],
        _ => format_code_from_id(id).unwrap_or("General"),
    }
}

/// The formatter knows no Japanese eras, no Asian days of the week and halves of the day, and no Thai letters.
fn without_asian_signs(code: &str) -> String {
    const SIGNS: [(&str, &str); 4] = [("上午/下午", ""), ("aaaa", "dddd"), ("aaa", "ddd"), ("ว/ด/ปปปป", "d/m/bbbb")];
    const ERAS: [(&str, &str); 4] = [("gggee", "yyyy"), ("ggge", "yyyy"), ("gge", "yyyy"), ("ge", "yyyy")];
    let is_japanese = code.contains("411]") || code.contains("ja-JP");
    let signs = SIGNS.iter().chain(ERAS.iter().filter(|_| is_japanese));
    signs.fold(code.to_owned(), |code, (sign, plain)| code.replace(sign, plain))
}

fn parse(code: &str) -> Option<NumberFormat> {
    let is_general = code.eq_ignore_ascii_case("general") || code == "@" || code.len() > LONGEST_CODE;
    if is_general { None } else { NumberFormat::parse(code).ok() }
}

/// 1.005 is stored as a little less, and a sheet rounds it up all the same.
fn past_the_half(value: f64) -> f64 {
    if value.fract() == 0.0 { value } else { value * (1.0 + 4.0 * f64::EPSILON) }
}

/// A whole number in full, and any other to the ten digits that hide the error of binary fractions.
fn general(value: f64) -> String {
    match value.fract() == 0.0 {
        true if value.abs() < 1e21 => format!("{value:.0}"),
        true => format!("{value:E}"),
        false => {
            let digits = if value.abs() < 1e7 { 9 } else { 14 };
            format!("{value:.digits$e}").parse().unwrap_or(value).to_string()
        }
    }
}

/// Swaps the points and commas that stand between digits.
fn with_decimal_comma(shown: &str) -> String {
    let is_digit = |at: Option<usize>| at.and_then(|at| shown.as_bytes().get(at)).is_some_and(u8::is_ascii_digit);
    let swap = |(at, character): (usize, char)| match character {
        '.' | ',' if !(is_digit(at.checked_sub(1)) && is_digit(Some(at + 1))) => character,
        '.' => ',',
        ',' => '.',
        _ => character,
    };
    shown.char_indices().map(swap).collect()
}

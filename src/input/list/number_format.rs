//! Numbers and dates as their sheet shows them.

use std::collections::HashMap;

use chrono::{NaiveDate, NaiveDateTime, NaiveTime};
use ssfmt::{DateSystem, FormatOptions, NumberFormat};

use super::{Cell, CellKind, ListError};

/// No reader can mistake its day for its month.
const PLAIN_DATE: &str = "yyyy-mm-dd";
/// 31 December 9999.
const LAST_DAY: f64 = 2_958_465.0;
/// A spreadsheet allows no more.
const LONGEST_CODE: usize = 255;

/// What a spreadsheet takes from its computer's settings, so that a workbook does not hold it.
#[derive(Default, Clone)]
pub struct NumberStyle {
    /// For cells in the computer's own date format, in a spreadsheet's notation: `dd.mm.yyyy`.
    pub date_format: Option<String>,
    /// `1.234,50` rather than `1,234.50`.
    pub decimal_comma: bool,
}

pub(super) struct Formats {
    style: NumberStyle,
    options: FormatOptions,
    /// By the cell's style. `None` is the format General.
    parsed: HashMap<usize, Option<NumberFormat>>,
    has_assumed_dates: bool,
}

impl Formats {
    pub fn new(style: &NumberStyle, counts_from_1904: bool) -> Result<Self, ListError> {
        if style.date_format.as_deref().is_some_and(|code| !parse(code).is_some_and(|format| format.is_date_format())) {
            return Err(ListError("--date-format: must be a spreadsheet's format, such as dd.mm.yyyy".into()));
        }
        let date_system = if counts_from_1904 { DateSystem::Date1904 } else { DateSystem::Date1900 };
        let options = FormatOptions { date_system, ..FormatOptions::default() };
        Ok(Self { style: style.clone(), options, parsed: HashMap::new(), has_assumed_dates: false })
    }

    pub fn assumption(&self) -> Option<String> {
        let words = "The workbook leaves the form of its dates to the computer, so they are written like 2030-01-31. \
                     For another form, use --date-format.";
        self.has_assumed_dates.then(|| words.to_owned())
    }

    pub fn cell(
        &mut self,
        column: usize,
        value: f64,
        style: usize,
        format: Option<&calamine::NumberFormat>,
    ) -> Option<Cell> {
        let Some(format) = format.filter(|_| value.is_finite()) else {
            return self.number(column, &general(value), value);
        };
        if !self.parsed.contains_key(&style) {
            let parsed = parse(&self.code_of(format));
            self.parsed.insert(style, parsed);
        }
        match &self.parsed[&style] {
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

    fn code_of(&mut self, format: &calamine::NumberFormat) -> String {
        let (code, is_unnamed) = (format.format_code.as_str(), format.format_code == "General");
        let time = match format.format_id {
            Some(14) if code == "mm-dd-yy" => "",
            Some(22) if code == "m/d/yy h:mm" => " hh:mm",
            // East Asian dates and times, and amounts in the computer's currency.
            Some(27..=31 | 36 | 50..=58) if is_unnamed => "",
            Some(32..=35) if is_unnamed => return "h:mm:ss".into(),
            Some(5 | 6) if is_unnamed => return "#,##0".into(),
            Some(7 | 8) if is_unnamed => return "#,##0.00".into(),
            _ => return code.to_owned(),
        };
        self.has_assumed_dates |= self.style.date_format.is_none();
        format!("{}{time}", self.style.date_format.as_deref().unwrap_or(PLAIN_DATE))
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

//! A list of prices by country and category, as people save it from Meta's rate card.

use std::{collections::HashMap, fmt, iter::Sum, ops::ControlFlow};

use serde::Serialize;

use crate::{
    input::{
        country,
        list::{CellKind, Hints, List, ListError, Row, Source},
        text::{all_digits, excerpt, plain_words},
    },
    view::UsageRow,
};

const MOST_ROWS: usize = 10_000;
const DECIMALS: usize = 9;
const UNIT: u128 = 1_000_000_000;
/// The names of the three columns, in the order that a file without headings has them.
const HEADINGS: [&[&str]; 3] = [&["country", "market"], &["category"], &["price", "rate"]];

/// In billionths of the file's currency, so that sums are exact.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Amount(u128);

/// By country and category. No country stands for all that the file does not name.
#[derive(Default)]
pub struct Rates(HashMap<(Option<&'static str>, String), Amount>);

impl Rates {
    pub fn read(source: Box<dyn Source>) -> Result<Self, ListError> {
        let mut rows = Vec::new();
        List::open(source, &Hints::default())?.read(|row| {
            rows.push(row);
            if rows.len() > MOST_ROWS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        if rows.len() > MOST_ROWS {
            return Err(ListError("the file has more than 10,000 rows".into()));
        }
        let headings = rows.iter().enumerate().find_map(|(at, row)| Some((at + 1, columns(row)?)));
        let (first, columns) = headings.unwrap_or((0, [0, 1, 2]));
        let width = rows[..first].last().map_or(3, |headings| headings.width);
        let mut rates = Self::default();
        for row in &rows[first..] {
            rates.add(row, columns, width).map_err(|problem| ListError(format!("row {}: {problem}", row.number)))?;
        }
        if rates.0.is_empty() { Err(ListError("the file has no price".into())) } else { Ok(rates) }
    }

    fn add(&mut self, row: &Row, [country, category, price]: [usize; 3], width: usize) -> Result<(), String> {
        let text = |column| row.cell(column).map_or("", |cell| &*cell.text);
        if let Some(flaw) = row.flaw {
            return Err(flaw.into());
        }
        // A decimal comma without quotes would pass for a price of 0.
        if row.width > 0 && row.cells.last().is_some_and(|cell| cell.column >= width) {
            return Err("has more cells than country, category and price; write the price as 0.0625".into());
        }
        let country = match plain_words(text(country)).as_str() {
            "*" | "other" => None,
            letters => Some(country::named(letters).ok_or_else(|| {
                format!(
                    "the country {:?} must be two letters such as BR, or * for all others",
                    excerpt(text(country), 40)
                )
            })?),
        };
        let category = Some(keyword(text(category))).filter(|word| !word.is_empty()).ok_or("has no category")?;
        let written = match row.cell(price).map(|cell| cell.kind) {
            Some(CellKind::Number(number)) => format!("{number:.DECIMALS$}"),
            // Meta's card has this where a category does not exist.
            _ if text(price).eq_ignore_ascii_case("n/a") => return Ok(()),
            _ => text(price).to_owned(),
        };
        let price = Amount::parse(&written)
            .ok_or_else(|| format!("the price {:?} must be a number such as 0.0625", excerpt(&written, 40)))?;
        match self.0.insert((country, category), price) {
            Some(earlier) if earlier != price => {
                Err("an earlier row has another price for its country and category".into())
            }
            _ => Ok(()),
        }
    }

    /// `None` if it has billable messages and no price.
    pub fn cost(&self, row: &UsageRow) -> Option<Amount> {
        let category = keyword(&row.category);
        // What goes by Meta's marketing route costs the same, unless the file says otherwise.
        let categories = [category.as_str(), category.trim_end_matches("_lite")];
        let mut keys = [row.country.as_deref().and_then(country::named), None]
            .into_iter()
            .flat_map(|country| categories.map(|category| (country, category.to_owned())));
        let price = keys.find_map(|key| self.0.get(&key).copied());
        let price = price.or((row.billable == 0).then(Amount::default))?;
        Some(Amount(price.0 * u128::from(row.billable.unsigned_abs())))
    }
}

fn columns(row: &Row) -> Option<[usize; 3]> {
    let [country, category, price] = HEADINGS.map(|names| {
        let is_named = |text: &str| names.iter().any(|name| plain_words(text).starts_with(name));
        row.cells.iter().find(|cell| is_named(&cell.text)).map(|cell| cell.column)
    });
    Some([country?, category?, price?])
}

/// Meta writes one category with a hyphen, and the others with underscores.
fn keyword(category: &str) -> String {
    plain_words(category).replace([' ', '-'], "_")
}

impl Amount {
    fn parse(written: &str) -> Option<Self> {
        let number = written.trim_matches(|c: char| c.is_whitespace() || "$€£₹".contains(c));
        let (whole, fraction) = number.split_once(['.', ',']).unwrap_or((number, "0"));
        // 1,250 may be either.
        let may_be_thousands = number.contains(',') && fraction.len() == 3 && !whole.starts_with('0');
        let is_sound = (whole.is_empty() || all_digits(whole)) && all_digits(fraction) && !number.is_empty();
        if may_be_thousands || !is_sound || whole.len() > 9 || fraction.len() > DECIMALS {
            return None;
        }
        format!("{whole}{fraction:0<DECIMALS$}").parse().ok().map(Self)
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        Self(amounts.map(|amount| amount.0).sum())
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fraction = format!("{:0DECIMALS$}", self.0 % UNIT);
        write!(formatter, "{}.{:0<2}", self.0 / UNIT, fraction.trim_end_matches('0'))
    }
}

impl Serialize for Amount {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.0 as f64 / UNIT as f64)
    }
}

//! Finds the row of headings, which may have a title above it, and the columns by their names.

use std::{cmp::Reverse, ops::ControlFlow};

use super::{Cell, List, ListError, Row};
use crate::input::text::{excerpt, plain_words, suggestion};

const RECIPIENT_WORDS: [&str; 4] = ["phone", "mobile", "whatsapp", "recipient"];
/// How many rows from the top are searched, and show what the columns hold.
const SAMPLE: usize = 50;
const SAMPLE_BYTES: usize = 4 << 20;

pub struct Headings {
    row: Row,
    /// The most cells that a line of delimited text may have, empty ones included.
    width: usize,
    /// The recipient's column.
    pub recipient: usize,
}

impl Headings {
    /// `recipient` names the recipient's column, and `others` the columns that the caller will ask for.
    /// `is_phone` tells a phone number from other long numbers, where no heading says which column has them.
    pub fn find(
        list: &mut List,
        recipient: Option<&str>,
        others: &[&str],
        is_phone: impl Fn(&Cell) -> bool,
    ) -> Result<Self, ListError> {
        let (mut headings, sample) = Self::locate(list, recipient, others)?;
        headings.recipient = match recipient {
            Some(name) => headings.column(name).or_else(|error| headings.lettered(name).ok_or(error))?,
            None => headings.guess_recipient(&sample, &is_phone)?,
        };
        Ok(headings)
    }

    /// For choosing among them, even where the recipient's is in doubt.
    pub fn names_in(list: &mut List, recipient: Option<&str>) -> Result<Vec<String>, ListError> {
        Ok(Self::locate(list, recipient, &[])?.0.names())
    }

    /// Also gives the first rows.
    fn locate(list: &mut List, recipient: Option<&str>, others: &[&str]) -> Result<(Self, Vec<Row>), ListError> {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        list.read(|mut row| {
            row.cells.iter_mut().for_each(|cell| cell.text = excerpt(&cell.text, 300).into());
            bytes += row.size();
            rows.push(row);
            if rows.len() < SAMPLE && bytes < SAMPLE_BYTES { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        // Nothing under the first recipient can be the headings, or that row would be lost.
        let is_data = |row: &Row| row.cells.iter().any(is_recipient) && recipient_headings(row, recipient).is_empty();
        let has_candidates = |at: &usize| !recipient_headings(&rows[*at], recipient).is_empty();
        let first_candidate = (0..rows.len()).find(has_candidates);
        let end = first_candidate.and_then(|first| (first..rows.len()).find(|at| is_data(&rows[*at])));
        let first_data = rows.iter().position(is_data).unwrap_or(0);
        let likelihood = |at: usize| {
            let (row, candidates) = (&rows[at], recipient_headings(&rows[at], recipient));
            let found = others.iter().filter(|name| !named(row, name).is_empty()).count();
            let is_over_a_number =
                |heading: &&Cell| rows.get(at + 1).and_then(|next| next.cell(heading.column)).is_some_and(is_recipient);
            // A title such as "Phone list" is told from the one heading of a list by what stands under it.
            let is_last_title = row.cells.len() == 1 && candidates.iter().any(is_over_a_number);
            let is_words = !row.cells.iter().any(is_recipient);
            // In a language that we do not know, the headings are the widest row above the numbers.
            let breadth = if at < first_data && candidates.is_empty() { row.cells.len() } else { 0 };
            (found, is_words, row.cells.len() > 1, !candidates.is_empty(), is_last_title, breadth, Reverse(at))
        };
        let above = 0..end.unwrap_or(rows.len());
        let best = above.clone().filter(has_candidates).max_by_key(|at| likelihood(*at));
        let widest = above.max_by_key(|at| likelihood(*at)).ok_or_else(|| ListError("the file has no rows".into()))?;
        // A title may have a recipient's word where the headings have none.
        let is_title = |at: usize| rows[at].cells.len() == 1 && (at + 1..first_data).contains(&widest);
        let at = best.filter(|best| likelihood(*best).0 >= likelihood(widest).0 && !is_title(*best)).unwrap_or(widest);
        // Some programs end every line but the headings' with a separator.
        let below = &rows[at + 1..];
        let narrowest = below.iter().map(|row| row.width).min().filter(|_| below.len() > 1).unwrap_or(0);
        Ok((Self { row: rows[at].clone(), width: rows[at].width.max(narrowest), recipient: 0 }, rows))
    }

    fn guess_recipient(&self, sample: &[Row], is_phone: &dyn Fn(&Cell) -> bool) -> Result<usize, ListError> {
        let (above, below) = sample.split_at(sample.partition_point(|row| row.number <= self.row.number));
        let mut candidates = recipient_headings(&self.row, None);
        // A word within a longer one may be chance, as in "Phonetic First Name", so it needs digits under it.
        let has_digits = |cell: &Cell| cell.text.contains(char::is_numeric);
        candidates.retain(|heading| {
            has_word(heading, |word, known| word == known)
                || below.iter().filter_map(|row| row.cell(heading.column)).any(has_digits)
        });
        // "Recipient name" and "Valid to" are told from a recipient's column by what they hold.
        let holds_other_things = |heading: &&Cell| {
            let mut cells = below.iter().filter_map(|row| row.cell(heading.column)).peekable();
            cells.peek().is_some() && !cells.any(is_recipient)
        };
        if !candidates.iter().all(holds_other_things) {
            candidates.retain(|heading| !holds_other_things(heading));
        }
        // Such as "WhatsApp" over yes and no, or "Valid to" over dates.
        let is_about_something_else = |heading: &&Cell| {
            let is_only_to = !RECIPIENT_WORDS.iter().any(|word| heading.text.to_lowercase().contains(word));
            holds_other_things(heading)
                && (is_only_to || !below.iter().filter_map(|row| row.cell(heading.column)).any(has_digits))
        };
        if candidates.iter().all(is_about_something_else) {
            let by_content = self.over_phone_numbers(below, is_phone);
            // With a number above it, this row is one of a list without headings.
            let is_on_top =
                |heading: &&Cell| !above.iter().filter_map(|row| row.cell(heading.column)).any(is_recipient);
            if !by_content.is_empty() && by_content.iter().all(is_on_top) {
                candidates = by_content;
            }
        }
        Err(ListError(match candidates.as_slice() {
            [only] => return Ok(only.column),
            [] if above.iter().flat_map(|row| &row.cells).any(is_recipient) => {
                "the list has no headings; add a first row that names the columns, such as Phone and Name".into()
            }
            [] if below.is_empty() => "the list has no rows under its headings".into(),
            [] => format!(
                "no column is headed phone, mobile, whatsapp, recipient or to, and none holds phone numbers; name the \
                 recipient's column with --to-column: {}",
                listed(self.row.cells.iter())
            ),
            _ => format!(
                "several columns could be the recipient's ({}); name one, or give its letter, with --to-column",
                listed(candidates.into_iter())
            ),
        }))
    }

    /// The headings of the columns that hold long numbers. Of several, those whose numbers can be phones'.
    fn over_phone_numbers(&self, below: &[Row], is_phone: &dyn Fn(&Cell) -> bool) -> Vec<&Cell> {
        let mostly = |heading: &Cell, is_one: &dyn Fn(&Cell) -> bool| {
            let cells: Vec<_> = below.iter().filter_map(|row| row.cell(heading.column)).collect();
            !cells.is_empty() && 2 * cells.iter().filter(|cell| is_one(cell)).count() >= cells.len()
        };
        // A column that a spreadsheet has rounded may well be the recipients'.
        let is_rounded = |cell: &Cell| cell.text.contains("E+1");
        let is_long = |cell: &Cell| is_recipient(cell) || is_rounded(cell);
        let long: Vec<_> = self.row.cells.iter().filter(|heading| mostly(heading, &is_long)).collect();
        let is_likely = |heading: &&Cell| mostly(heading, &|cell| is_phone(cell) || is_rounded(cell));
        let likely: Vec<_> = long.iter().copied().filter(is_likely).collect();
        if likely.is_empty() { long } else { likely }
    }

    /// By its heading, in any letter case.
    pub fn column(&self, name: &str) -> Result<usize, ListError> {
        let shown = excerpt(name, 100);
        match named(&self.row, name).as_slice() {
            [only] => Ok(only.column),
            [] => {
                let hint = suggestion(name, self.row.cells.iter().map(|cell| &*cell.text));
                Err(ListError(format!(
                    "no column is named {shown:?}{hint}; there are {}",
                    listed(self.row.cells.iter())
                )))
            }
            _ => Err(ListError(format!("several columns are named {shown:?}; rename all but one"))),
        }
    }

    /// By a spreadsheet's letter, for one of two columns of the same name.
    fn lettered(&self, letter: &str) -> Option<usize> {
        let &[letter @ b'A'..=b'Z'] = letter.trim().as_bytes() else { return None };
        self.row.cell(usize::from(letter - b'A')).map(|heading| heading.column)
    }

    pub fn name(&self, column: usize) -> &str {
        self.row.cell(column).map_or("", |heading| &heading.text)
    }

    /// From left to right.
    pub fn names(&self) -> Vec<String> {
        self.row.cells.iter().map(|heading| heading.text.to_string()).collect()
    }

    /// Whether the row is one of the list's own: not a title, nor the headings, which recur where files were joined.
    pub fn is_data_row(&self, row: &Row) -> bool {
        let repeats = |heading: &Cell| row.cell(heading.column).is_some_and(|cell| cell.text == heading.text);
        row.number > self.row.number && !self.row.cells.iter().all(repeats)
    }

    /// Why the row's cells cannot be told apart.
    pub fn flaw(&self, row: &Row) -> Option<&'static str> {
        let has_stray_cell = self.row.width > 0 && row.cells.last().is_some_and(|cell| cell.column >= self.row.width);
        let overflows = has_stray_cell || row.width > self.width;
        row.flaw.or(overflows.then_some("has more cells than there are headings; a cell with a comma needs quotes"))
    }
}

/// Those that are written exactly so, or else those that differ only in case and spacing.
fn named<'a>(row: &'a Row, name: &str) -> Vec<&'a Cell> {
    let plain = |text: &str| plain_words(text).replace([' ', '_'], "");
    let exact: Vec<_> = row.cells.iter().filter(|cell| *cell.text == *name).collect();
    let name = plain(name);
    if exact.is_empty() { row.cells.iter().filter(|cell| plain(&cell.text) == name).collect() } else { exact }
}

fn recipient_headings<'a>(row: &'a Row, name: Option<&str>) -> Vec<&'a Cell> {
    if let Some(name) = name {
        return named(row, name);
    }
    // PhoneNumber and Telephone have the word too.
    row.cells.iter().filter(|cell| has_word(cell, |word, known| word.contains(known)) && !is_recipient(cell)).collect()
}

fn has_word(heading: &Cell, matches: impl Fn(&str, &str) -> bool) -> bool {
    let is_telling = |word: &str| word == "to" || RECIPIENT_WORDS.iter().any(|known| matches(word, known));
    heading.text.to_lowercase().split(|c: char| !c.is_alphabetic()).any(is_telling)
}

/// Whether it looks like a phone number or a JID, however badly it is written.
pub fn is_recipient(cell: &Cell) -> bool {
    let groups = cell.text.split(|c: char| !c.is_numeric()).filter(|group| !group.is_empty());
    let lengths: Vec<_> = groups.map(|group| group.chars().count()).collect();
    let is_date =
        matches!(lengths.as_slice(), [4, 1..=2, 1..=2, ..] | [1..=2, 1..=2, 4] | [1..=2, 1..=2, 4, 1..=2, 2, ..]);
    let has_words = cell.text.chars().filter(|c| c.is_alphabetic()).count() > 3;
    let is_address =
        ["@s.whatsapp.net", "@c.us", "@g.us", "@lid", "whatsapp:+"].iter().any(|part| cell.text.contains(part));
    is_address || (lengths.iter().sum::<usize>() >= 7 && !has_words && (!is_date || cell.text.starts_with('+')))
}

fn listed<'a>(headings: impl Iterator<Item = &'a Cell>) -> String {
    super::listed(headings.map(|heading| &*heading.text))
}

//! A cell of an OpenDocument spreadsheet.

use super::count;
use crate::input::list::{
    Cell, CellKind, MAX_ROW_BYTES,
    workbook::{
        NEVER_CALCULATED, boolean,
        formats::Formats,
        xml::{Node, Tag},
    },
};

pub struct WrittenCell {
    pub repeats: u32,
    /// How many were written as a count.
    pub spaces: usize,
    value: Value,
    text: String,
    paragraphs: usize,
    in_paragraph: bool,
}

/// What the cell holds, whatever it shows.
enum Value {
    Text(String),
    Number(f64),
    Date(String),
    Boolean(bool),
    Error,
    /// One without a type. A spreadsheet saves an empty result so too, but with an empty paragraph.
    Formula(String),
}

/// A cell that a merged one covers keeps its place.
pub fn is_cell(name: &str) -> bool {
    matches!(name, "table-cell" | "covered-table-cell")
}

pub fn has_content(name: &str, tag: &Tag<'_>) -> bool {
    name == "span" || name == "a" || (is_cell(name) && !matches!(&*tag.get("value-type"), "" | "void"))
}

impl WrittenCell {
    pub fn new(tag: &Tag<'_>) -> Self {
        let value = match &*tag.get("value-type") {
            "" if !tag.get("formula").is_empty() => Value::Formula(tag.get("formula").into_owned()),
            "" => Value::Text(String::new()),
            "float" | "percentage" | "currency" => {
                tag.get("value").trim().parse().map_or(Value::Text(String::new()), Value::Number)
            }
            "date" => Value::Date(tag.get("date-value").into_owned()),
            "boolean" => Value::Boolean(tag.is("boolean-value")),
            _ => Value::Text(tag.get("string-value").into_owned()),
        };
        let value = if tag.has("value-type", "error") { Value::Error } else { value };
        Self {
            repeats: count(tag, "number-columns-repeated"),
            spaces: 0,
            value,
            text: String::new(),
            paragraphs: 0,
            in_paragraph: false,
        }
    }

    /// Takes a node within the cell, and gives the length of its text so far.
    pub fn add(&mut self, node: Node<'_>) -> usize {
        match node {
            Node::Start("p", _) => {
                self.text.extend((self.paragraphs > 0).then_some('\n'));
                (self.paragraphs, self.in_paragraph) = (self.paragraphs + 1, true);
            }
            _ if !self.in_paragraph => {}
            Node::Start(name, tag) => {
                self.text += tag.text_before;
                match name {
                    "s" => {
                        let spaces = (count(&tag, "c") as usize).min(MAX_ROW_BYTES + 1);
                        self.text += &" ".repeat(spaces);
                        self.spaces += spaces;
                    }
                    "tab" => self.text.push('\t'),
                    "line-break" => self.text.push('\n'),
                    _ => {}
                }
            }
            Node::End(name, text) => {
                self.text += text;
                self.in_paragraph = name != "p";
            }
        }
        self.text.len()
    }

    /// A script may have left the text out.
    pub fn shown(&self, column: usize, formats: &mut Formats) -> Option<Cell> {
        let text = self.text.trim();
        match &self.value {
            Value::Number(value) => formats.as_shown(column, *value, text),
            Value::Date(written) if text.is_empty() || text.starts_with('#') => formats.plain_date(column, written),
            Value::Boolean(value) => Cell::new(column, boolean(*value), CellKind::Text),
            Value::Error => Cell::new(column, if text.is_empty() { "#N/A" } else { text }, CellKind::ERROR),
            Value::Formula(formula) if self.paragraphs == 0 => Cell::new(column, formula, NEVER_CALCULATED),
            Value::Text(value) if text.is_empty() => Cell::new(column, value, CellKind::Text),
            Value::Text(_) | Value::Date(_) | Value::Formula(_) => Cell::new(column, text, CellKind::Text),
        }
    }
}

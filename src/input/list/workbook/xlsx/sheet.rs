//! Makes rows of a sheet's XML.

use std::{mem::take, sync::Arc};

use super::with_controls;
use crate::input::list::{
    Cell, CellKind, ListError, MAX_COLUMNS, MAX_ROW_BYTES, Row,
    workbook::{NEVER_CALCULATED, boolean, damaged, formats::Formats, xml::Node},
};

/// What the workbook has for all of its sheets.
pub struct Shared {
    pub texts: Vec<Arc<str>>,
    pub formats: Formats,
    /// A script wrote it, and left its formulas to the program that opens it.
    pub awaits_calculation: bool,
}

#[derive(Default)]
pub struct RowReader {
    row: Row,
    bytes: usize,
    cell: WrittenCell,
}

#[derive(Default)]
struct WrittenCell {
    column: usize,
    style: usize,
    kind: String,
    value: Option<String>,
    formula: Option<String>,
}

impl RowReader {
    /// Gives a row when it is complete, unless it is empty.
    pub fn take(&mut self, node: Node<'_>, shared: &mut Shared) -> Result<Option<Row>, ListError> {
        match node {
            // A row or a cell that does not say where it is follows the one before.
            Node::Start("row", tag) => {
                self.row.number = tag.get("r").parse().unwrap_or(self.row.number.saturating_add(1));
                self.row.is_hidden = tag.is("hidden") || tag.get("ht").parse() == Ok(0.0);
                (self.cell.column, self.bytes) = (0, 0);
            }
            Node::Start("c", tag) => {
                let column = column_of(&tag.get("r")).unwrap_or(self.cell.column);
                let (style, kind) = (tag.get("s").parse().unwrap_or(0), tag.get("t").into_owned());
                self.cell = WrittenCell { column, style, kind, value: None, formula: None };
            }
            Node::End("v", _) if self.cell.kind == "inlineStr" => {}
            Node::End("v" | "is", text) => self.cell.value = Some(with_controls(text).into_owned()),
            Node::End("f", text) => self.cell.formula = Some(format!("={text}")),
            Node::End("c", _) => {
                let cell = self.cell.shown(shared)?;
                self.bytes += cell.as_ref().map_or(0, |cell| cell.text.len());
                self.row.cells.extend(cell);
                self.cell.column += 1;
                if self.row.cells.len() > MAX_COLUMNS || self.bytes > MAX_ROW_BYTES {
                    return Err(self.row.too_large());
                }
            }
            Node::End("row", _) if !self.row.cells.is_empty() => {
                return Ok(Some(Row { cells: take(&mut self.row.cells), ..self.row }));
            }
            _ => {}
        }
        Ok(None)
    }
}

impl WrittenCell {
    fn shown(&self, shared: &mut Shared) -> Result<Option<Cell>, ListError> {
        let (column, value) = (self.column, self.value.as_deref().unwrap_or_default().trim());
        // Scripts write no result, or a 0 in its place. A spreadsheet writes an empty one only as a text.
        let is_empty_text = self.value.is_some() && matches!(&*self.kind, "str" | "inlineStr");
        let lacks_result =
            if shared.awaits_calculation { matches!(value, "" | "0") } else { value.is_empty() && !is_empty_text };
        if let Some(formula) = self.formula.as_ref().filter(|_| lacks_result) {
            return Ok(Cell::new(column, formula, NEVER_CALCULATED));
        }
        let number = match &*self.kind {
            _ if value.is_empty() => return Ok(None),
            "s" => {
                let text = value.parse().ok().and_then(|at: usize| shared.texts.get(at));
                return Ok(Cell::of_tidy(
                    column,
                    text.ok_or_else(|| damaged("a text is missing"))?.clone(),
                    CellKind::Text,
                ));
            }
            "b" => return Ok(Cell::new(column, boolean(matches!(value, "1" | "true")), CellKind::Text)),
            "e" => return Ok(Cell::new(column, value, CellKind::ERROR)),
            "d" => shared.formats.serial(value),
            "" | "n" => value.parse().ok(),
            _ => None,
        };
        Ok(match number {
            Some(number) => shared.formats.cell(column, number, self.style),
            None => Cell::new(column, value, CellKind::Text),
        })
    }
}

/// 27 for `AB3`.
fn column_of(reference: &str) -> Option<usize> {
    let letters = reference.bytes().take_while(u8::is_ascii_alphabetic).take(3);
    letters.fold(0, |column, letter| column * 26 + usize::from(letter.to_ascii_uppercase() - b'@')).checked_sub(1)
}

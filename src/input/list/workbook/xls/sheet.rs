//! Makes rows of an XLS sheet's records.

use std::{collections::HashMap, sync::Arc};

use super::records::{BEGIN, END, Record};
use crate::input::list::{
    Cell, CellKind, ListError, MAX_COLUMNS, MAX_ROW_BYTES, Row, Visit,
    workbook::{boolean, damaged, formats::Formats},
};

const FORMULA: u16 = 0x0006;
const SHORT_NUMBERS: u16 = 0x00bd;
const STYLED_TEXT: u16 = 0x00d6;
const SHARED_TEXT: u16 = 0x00fd;
const NUMBER: u16 = 0x0203;
const TEXT: u16 = 0x0204;
const BOOLEAN_OR_ERROR: u16 = 0x0205;
const FORMULAS_TEXT: u16 = 0x0207;
const ROW: u16 = 0x0208;
const USUAL_HEIGHT: u16 = 0x0225;
const SHORT_NUMBER: u16 = 0x027e;

/// Scripts write cells in any order, so the records are first found and then read by row.
#[derive(Default)]
struct Index {
    /// The row of each record of cells, and where it starts.
    cells: Vec<(u16, u32)>,
    is_hidden: HashMap<u16, bool>,
    /// For the rows that have no record of their own.
    others_are_hidden: bool,
}

pub fn read(records: &[u8], texts: &[Arc<str>], formats: &mut Formats, visit: Visit<'_>) -> Result<(), ListError> {
    let index = Index::of(records)?;
    for places in index.cells.chunk_by(|one, next| one.0 == next.0) {
        let is_hidden = index.is_hidden.get(&places[0].0).copied().unwrap_or(index.others_are_hidden);
        let (mut row, mut bytes) = (Row { number: u32::from(places[0].0) + 1, is_hidden, ..Row::default() }, 0);
        for (_, at) in places {
            let known = row.cells.len();
            add_cells(Record::first_of(&records[*at as usize..])?, texts, formats, &mut row.cells)?;
            bytes += row.cells[known..].iter().map(|cell| cell.text.len()).sum::<usize>();
            if row.cells.len() > MAX_COLUMNS || bytes > MAX_ROW_BYTES {
                return Err(row.too_large());
            }
        }
        // Of a cell that was written twice, a spreadsheet shows the last.
        row.cells.reverse();
        row.cells.sort_by_key(|cell| cell.column);
        row.cells.dedup_by_key(|cell| cell.column);
        if !row.cells.is_empty() && visit(row).is_break() {
            break;
        }
    }
    Ok(())
}

impl Index {
    fn of(records: &[u8]) -> Result<Self, ListError> {
        let (mut index, mut rest, mut depth) = (Self::default(), records, 0);
        loop {
            let (at, mut record) = ((records.len() - rest.len()) as u32, Record::first_of(rest)?);
            rest = record.rest;
            match record.kind {
                // A chart within the sheet has records of its own.
                BEGIN => depth += 1,
                _ if depth == 0 => return Err(damaged("a sheet is missing")),
                END if depth == 1 => break,
                END => depth -= 1,
                _ if depth > 1 => {}
                USUAL_HEIGHT => index.others_are_hidden = record.short()? & 2 != 0,
                ROW => {
                    let row = record.short()?;
                    record.skip(10)?;
                    index.is_hidden.insert(row, record.byte()? & 0x20 != 0);
                }
                FORMULA | SHORT_NUMBERS | STYLED_TEXT | SHARED_TEXT | NUMBER | TEXT | BOOLEAN_OR_ERROR
                | SHORT_NUMBER => {
                    index.cells.push((record.short()?, at));
                }
                _ => {}
            }
        }
        index.cells.sort_unstable();
        Ok(index)
    }
}

fn add_cells(
    mut record: Record<'_>,
    texts: &[Arc<str>],
    formats: &mut Formats,
    cells: &mut Vec<Cell>,
) -> Result<(), ListError> {
    record.skip(2)?;
    let (mut column, mut style) = (usize::from(record.short()?), usize::from(record.short()?));
    let cell = match record.kind {
        NUMBER => formats.cell(column, f64::from_le_bytes(record.bytes()?), style),
        SHORT_NUMBER | SHORT_NUMBERS => loop {
            let cell = formats.cell(column, short_number(record.long()?), style);
            // A run of them ends in its last column's number.
            if record.left() < 8 {
                break cell;
            }
            cells.extend(cell);
            (column, style) = (column + 1, record.short()?.into());
        },
        SHARED_TEXT => {
            let text = texts.get(record.long()? as usize).ok_or_else(|| damaged("a text is missing"))?;
            Cell::of_tidy(column, text.clone(), CellKind::Text)
        }
        BOOLEAN_OR_ERROR => match record.bytes()? {
            [value, 0] => Cell::new(column, boolean(value != 0), CellKind::Text),
            [code, _] => Cell::new(column, error(code), CellKind::ERROR),
        },
        FORMULA => match record.bytes::<8>()? {
            [0, .., 0xff, 0xff] => Cell::new(column, &formulas_text(record)?, CellKind::Text),
            [1, _, value, .., 0xff, 0xff] => Cell::new(column, boolean(value != 0), CellKind::Text),
            [2, _, code, .., 0xff, 0xff] => Cell::new(column, error(code), CellKind::ERROR),
            [.., 0xff, 0xff] => None,
            number => formats.cell(column, f64::from_le_bytes(number), style),
        },
        _ => Cell::new(column, &record.text()?, CellKind::Text),
    };
    cells.extend(cell);
    Ok(())
}

/// It follows the formula, after a few records at most of one that several cells share.
fn formulas_text(mut record: Record<'_>) -> Result<String, ListError> {
    for _ in 0..4 {
        record = record.next()?;
        match record.kind {
            FORMULAS_TEXT => return record.text(),
            FORMULA | END => break,
            _ => {}
        }
    }
    Ok(String::new())
}

/// Thirty bits of a whole number or of a fraction. The two lowest say which, and whether it counts hundredths.
fn short_number(bits: u32) -> f64 {
    let value = match bits & 2 {
        0 => f64::from_bits(u64::from(bits & !3) << 32),
        _ => f64::from(bits.cast_signed() >> 2),
    };
    if bits & 1 == 0 { value } else { value / 100.0 }
}

fn error(code: u8) -> &'static str {
    match code {
        0x00 => "#NULL!",
        0x07 => "#DIV/0!",
        0x0f => "#VALUE!",
        0x17 => "#REF!",
        0x1d => "#NAME?",
        0x24 => "#NUM!",
        _ => "#N/A",
    }
}

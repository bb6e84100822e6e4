//! One sheet of an XLSX workbook.

use std::{io::BufReader, mem::take, ops::ControlFlow};

use calamine::{DataRef, DataType, Reader, SheetType, SheetVisible, Xlsx};

use super::{
    Cell, CellKind, Hints, ListError, MAX_ROW_BYTES, Row, Source, Visit,
    number_format::Formats,
    package::{self, Contents, damaged},
};
use crate::input::text::excerpt;

/// What 200 MB of ordinary texts take.
const MOST_MEMORY: u64 = 400 << 20;
/// A sheet has no more.
const MOST_COLUMNS: usize = 16_384;

pub(super) struct Workbook {
    xlsx: Xlsx<BufReader<Box<dyn Source>>>,
    formats: Formats,
    pub sheet: String,
    pub contents: Contents,
}

impl Workbook {
    pub fn open(mut source: Box<dyn Source>, hints: &Hints) -> Result<Self, ListError> {
        let contents = package::measure(&mut *source)?;
        if contents.memory > hints.memory.unwrap_or(MOST_MEMORY) {
            return Err(ListError("the workbook has too many texts or styles to be read; save the list as CSV".into()));
        }
        source.rewind()?;
        let xlsx = Xlsx::new(BufReader::new(source)).map_err(damaged)?;
        let formats = Formats::new(&hints.numbers, xlsx.has_1904_epoch())?;
        let mut workbook = Self { xlsx, formats, sheet: String::new(), contents };
        workbook.sheet = workbook.choose_sheet(hints.sheet.as_deref())?;
        Ok(workbook)
    }

    /// The one that is named, or else the only visible one with anything in it.
    fn choose_sheet(&mut self, wanted: Option<&str>) -> Result<String, ListError> {
        let mut sheets = self.xlsx.sheets_metadata().to_vec();
        sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
        let listed = |names: &[String]| excerpt(&format!("\"{}\"", names.join("\", \"")), 300);
        if let Some(wanted) = wanted {
            let names: Vec<_> = sheets.into_iter().map(|sheet| sheet.name).collect();
            let found = names.iter().find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase());
            let missing = || ListError(format!("--sheet: there is no sheet {wanted:?}, only {}", listed(&names)));
            return found.cloned().ok_or_else(missing);
        }
        let mut filled = Vec::new();
        for sheet in sheets.into_iter().filter(|sheet| sheet.visible == SheetVisible::Visible).take(100) {
            self.sheet.clone_from(&sheet.name);
            self.read(&mut |_| {
                filled.push(sheet.name.clone());
                ControlFlow::Break(())
            })?;
        }
        match filled.as_slice() {
            [] => Err(ListError("the workbook is empty".into())),
            [only] => Ok(only.clone()),
            _ => {
                Err(ListError(format!("the workbook has several sheets ({}); name one with --sheet", listed(&filled))))
            }
        }
    }

    pub fn read(&mut self, visit: Visit<'_>) -> Result<(), ListError> {
        let mut reader = self.xlsx.worksheet_cells_reader(&self.sheet).map_err(damaged)?;
        let (mut row, mut bytes) = (Row::default(), 0);
        while let Some((cell, style)) = reader.next_cell_with_style_id().map_err(damaged)? {
            let (line, column) = cell.get_position();
            let (number, column) = (line.saturating_add(1), column as usize);
            if number != row.number && !row.cells.is_empty() && visit(take(&mut row)).is_break() {
                return Ok(());
            }
            // One shared text may stand in every cell of a row.
            bytes = if row.cells.is_empty() { 0 } else { bytes } + cell.get_value().get_string().map_or(0, str::len);
            if row.cells.len() >= MOST_COLUMNS || bytes > MAX_ROW_BYTES {
                return Err(ListError(format!("row {number} is larger than 1 MiB, or wider than a sheet")));
            }
            let format = reader.styles().get(style).and_then(|style| style.number_format.as_ref());
            let mut shown = |value| self.formats.cell(column, value, style, format);
            row.number = number;
            row.cells.extend(match cell.get_value() {
                DataRef::Empty => None,
                DataRef::String(text) | DataRef::DurationIso(text) => Cell::new(column, text, CellKind::Text),
                DataRef::SharedString(text) => Cell::new(column, text, CellKind::Text),
                DataRef::Bool(flag) => Cell::new(column, if *flag { "TRUE" } else { "FALSE" }, CellKind::Text),
                DataRef::Error(error) => Cell::new(column, &error.to_string(), CellKind::ERROR),
                DataRef::Int(value) => shown(*value as f64),
                DataRef::Float(value) => shown(*value),
                DataRef::DateTime(moment) => shown(moment.as_f64()),
                DataRef::DateTimeIso(text) => match self.formats.serial(text) {
                    Some(serial) => self.formats.cell(column, serial, style, format),
                    None => Cell::new(column, text, CellKind::Text),
                },
            });
        }
        if !row.cells.is_empty() {
            let _ = visit(row);
        }
        Ok(())
    }

    pub fn assumptions(&self) -> Vec<String> {
        let hidden = self.contents.hidden_rows;
        let hidden = (hidden > 0).then(|| {
            format!("Rows that are hidden or filtered out are read like the others, and the workbook has {hidden}.")
        });
        hidden.into_iter().chain(self.formats.assumption()).collect()
    }
}

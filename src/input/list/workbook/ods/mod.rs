//! An OpenDocument spreadsheet. All of its sheets are in one part, and each cell has its text as it was shown.

mod cell;

use std::{collections::HashSet, mem::take, ops::ControlFlow};

use self::cell::WrittenCell;
use super::{
    Archive, Book, Opened, SHEET_OVERHEAD, Sheet, TEXT_OVERHEAD,
    formats::Formats,
    has_password,
    xml::{Node, Tag},
};
use crate::input::list::{Cell, Limits, ListError, MAX_BYTES, MAX_COLUMNS, MAX_ROW_BYTES, Row, Visit, too_large};

pub const CONTENT: &str = "content.xml";
/// About what a cell's tags take. A repeated cell counts towards the unpacked size as if it were written out.
const CELL_BYTES: u64 = 60;

pub struct Ods {
    archive: Archive,
    limits: Limits,
    formats: Formats,
    /// The places of the sheets that have anything in them.
    filled: HashSet<usize>,
}

impl Ods {
    pub(super) fn open(mut archive: Archive, formats: Formats, mut limits: Limits) -> Result<Opened, ListError> {
        archive.walk(archive.find("META-INF/manifest.xml"), &limits, &mut |node| match node {
            Node::Start("encryption-data", _) => Err(has_password()),
            _ => Ok(ControlFlow::Continue(())),
        })?;
        let (mut sheets, mut filled, mut tables) = (Vec::new(), HashSet::new(), Tables::default());
        let (mut style, mut hiding_styles, mut is_spreadsheet) = (String::new(), HashSet::new(), false);
        archive.walk(archive.find(CONTENT), &limits.clone(), &mut |node| {
            match (tables.follow(&node), node) {
                (None, Node::Start("spreadsheet", _)) => is_spreadsheet = true,
                (None, Node::Start("style", tag)) => style = tag.get("name").into_owned(),
                (None, Node::Start("table-properties", tag)) if tag.has("display", "false") => {
                    limits.spend(style.len() + TEXT_OVERHEAD)?;
                    hiding_styles.insert(take(&mut style));
                }
                (Some(place), Node::Start("table", tag)) if is_spreadsheet => {
                    limits.spend(SHEET_OVERHEAD)?;
                    let is_visible = !hiding_styles.contains(&*tag.get("style-name"));
                    sheets.push(Sheet::new(&tag.get("name"), Some(place), is_visible));
                }
                (Some(place), Node::Start(name, tag)) if !filled.contains(&place) && cell::has_content(name, &tag) => {
                    filled.insert(place);
                }
                (Some(place), Node::End("p", text)) if !text.trim().is_empty() => drop(filled.insert(place)),
                _ => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok((Box::new(Self { archive, limits, formats, filled }), sheets))
    }
}

impl Book for Ods {
    fn read(&mut self, place: usize, visit: Visit<'_>) -> Result<(), ListError> {
        let (mut tables, mut rows) = (Tables::default(), RowReader::default());
        self.archive.walk(self.archive.find(CONTENT), &self.limits, &mut |node| match tables.follow(&node) {
            Some(at) if at == place => rows.take(node, &mut self.formats, visit),
            Some(at) if at > place => Ok(ControlFlow::Break(())),
            _ => Ok(ControlFlow::Continue(())),
        })
    }

    fn formats(&self) -> &Formats {
        &self.formats
    }

    fn has_rows(&mut self, place: usize) -> Result<bool, ListError> {
        Ok(self.filled.contains(&place))
    }
}

/// Tells which sheet a node belongs to.
#[derive(Default)]
struct Tables {
    begun: usize,
    /// The elements that are open within the present sheet, outermost first: whether each is a cell.
    open: Vec<bool>,
    /// How many are open within a comment, a picture or a link's copy of another table. Their texts are no cell's.
    aside: usize,
}

impl Tables {
    fn follow(&mut self, node: &Node<'_>) -> Option<usize> {
        match *node {
            Node::Start(..) if self.aside > 0 => self.aside += 1,
            Node::End(..) if self.aside > 0 => self.aside -= 1,
            Node::Start(name, _) => {
                let is_aside = match self.open.last() {
                    None if name == "table" => false,
                    None if name == "dde-links" => true,
                    None => return None,
                    Some(true) => name != "p",
                    Some(false) => matches!(name, "shapes" | "forms" | "annotation" | "table"),
                };
                if !is_aside {
                    self.begun += usize::from(self.open.is_empty());
                    self.open.push(cell::is_cell(name));
                    return Some(self.begun - 1);
                }
                self.aside = 1;
            }
            Node::End(..) => return self.open.pop().map(|_| self.begun - 1),
        }
        None
    }
}

#[derive(Default)]
struct RowReader {
    row: Row,
    /// How many rows the present one stands for.
    repeats: u32,
    column: usize,
    row_bytes: usize,
    sheet_bytes: u64,
    /// For each open group of rows, whether it is folded away.
    groups: Vec<bool>,
    cell: Option<WrittenCell>,
}

impl RowReader {
    fn take(&mut self, node: Node<'_>, formats: &mut Formats, visit: Visit<'_>) -> Result<ControlFlow<()>, ListError> {
        match node {
            Node::Start("table-row-group", tag) => self.groups.push(tag.has("display", "false")),
            Node::End("table-row-group", _) => drop(self.groups.pop()),
            Node::Start("table-row", tag) => {
                let is_hidden = matches!(&*tag.get("visibility"), "collapse" | "filter") || self.groups.contains(&true);
                self.row = Row { number: self.row.number.saturating_add(1), is_hidden, ..Row::default() };
                (self.repeats, self.column, self.row_bytes) = (count(&tag, "number-rows-repeated"), 0, 0);
            }
            Node::End("table-row", _) => return self.end_row(visit),
            Node::Start(name, tag) if cell::is_cell(name) => self.cell = Some(WrittenCell::new(&tag)),
            Node::End(name, _) if cell::is_cell(name) => self.end_cell(formats)?,
            node => {
                if self.cell.as_mut().is_some_and(|cell| cell.add(node) > MAX_ROW_BYTES) {
                    return Err(self.row.too_large());
                }
            }
        }
        Ok(ControlFlow::Continue(()))
    }

    fn end_cell(&mut self, formats: &mut Formats) -> Result<(), ListError> {
        let Some(written) = self.cell.take() else { return Ok(()) };
        let columns = self.column..self.column.saturating_add(written.repeats as usize);
        self.column = columns.end;
        // A few bytes can stand for a million spaces, which the cell then drops.
        self.sheet_bytes += written.spaces as u64;
        if self.sheet_bytes > MAX_BYTES {
            return Err(too_large());
        }
        let Some(cell) = written.shown(columns.start, formats) else { return Ok(()) };
        self.row_bytes = self.row_bytes.saturating_add(cell.text.len().saturating_mul(columns.len()));
        if columns.end > MAX_COLUMNS || self.row_bytes > MAX_ROW_BYTES {
            return Err(self.row.too_large());
        }
        self.row.cells.extend(columns.map(|column| Cell { column, ..cell.clone() }));
        Ok(())
    }

    /// A sheet ends in a million empty rows, which cost nothing. Any others are counted before they are made.
    fn end_row(&mut self, visit: Visit<'_>) -> Result<ControlFlow<()>, ListError> {
        let (mut cells, first) = (take(&mut self.row.cells), self.row.number);
        self.row.number = first.saturating_add(self.repeats.saturating_sub(1));
        if cells.is_empty() {
            return Ok(ControlFlow::Continue(()));
        }
        self.sheet_bytes += (self.row_bytes as u64 + CELL_BYTES * cells.len() as u64) * u64::from(self.repeats);
        if self.sheet_bytes > MAX_BYTES {
            return Err(too_large());
        }
        Ok((first..=self.row.number).try_for_each(|number| {
            let cells = if number == self.row.number { take(&mut cells) } else { cells.clone() };
            visit(Row { number, cells, ..self.row })
        }))
    }
}

/// An attribute that says how often something stands there.
fn count(tag: &Tag<'_>, name: &str) -> u32 {
    match tag.get(name).trim() {
        "" => 1,
        written => written.parse().unwrap_or(u32::MAX).max(1),
    }
}

//! Lists as people save them: CSV, TSV, XLSX, XLS, ODS and JSON Lines, read a row at a time and as often as needed.

mod cell;
mod delimited;
mod encoding;
mod headings;
mod json_lines;
mod workbook;

use std::{
    io::{self, BufRead, Read, Seek, SeekFrom},
    ops::ControlFlow,
    sync::Arc,
};

pub use cell::{Cell, CellKind};
pub use encoding::encoding_named;
use encoding_rs::Encoding;
pub use headings::{Headings, is_recipient};
use tokio_util::sync::CancellationToken;
pub use workbook::NumberStyle;

use self::{
    encoding::TextFile,
    workbook::{Archive, Workbook},
};
use super::text::excerpt;

const MAX_ROWS: u32 = 1_000_000;
/// Of a text file, or of a workbook once it is unpacked.
pub const MAX_BYTES: u64 = 200_000_000;
const MAX_ROW_BYTES: usize = 1 << 20;
/// A sheet has no more.
const MAX_COLUMNS: usize = 16_384;
const ZIP_START: &[u8] = b"PK\x03\x04";
const COMPOUND_FILE_START: &[u8] = b"\xd0\xcf\x11\xe0";

/// Why a file cannot be read as a list, with the option that settles it if there is one.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ListError(pub String);

impl From<io::Error> for ListError {
    fn from(error: io::Error) -> Self {
        Self(format!("cannot read the file: {error}"))
    }
}

pub trait Source: Read + Seek + Send {}

impl<T: Read + Seek + Send> Source for T {}

/// What a file does not say about itself.
#[derive(Default, Clone)]
pub struct Hints {
    pub sheet: Option<String>,
    pub encoding: Option<&'static Encoding>,
    /// Two letters. It helps to tell one code page from another.
    pub country: Option<&'static str>,
    pub numbers: NumberStyle,
    pub limits: Limits,
}

#[derive(Clone)]
pub struct Limits {
    /// The most that a workbook's texts and styles may take.
    pub memory: u64,
    /// Ends the reading with an error, once nobody waits for it.
    pub stop: CancellationToken,
}

impl Default for Limits {
    fn default() -> Self {
        Self { memory: 2 * MAX_BYTES, stop: CancellationToken::new() }
    }
}

impl Limits {
    fn check_wanted(&self) -> Result<(), ListError> {
        if self.stop.is_cancelled() { Err(ListError("the reading was stopped".into())) } else { Ok(()) }
    }
}

/// A row that is not empty.
#[derive(Debug, Clone, Default)]
pub struct Row {
    /// The number that a spreadsheet shows.
    pub number: u32,
    /// Those that are not empty, from left to right.
    pub cells: Vec<Cell>,
    /// How many cells a line of delimited text has, empty ones included. 0 in other formats.
    pub width: usize,
    /// Why the row cannot be read.
    pub flaw: Option<&'static str>,
    /// By a filter, or by the sheet's owner.
    pub is_hidden: bool,
}

impl Row {
    pub fn cell(&self, column: usize) -> Option<&Cell> {
        self.cells.binary_search_by_key(&column, |cell| cell.column).ok().map(|at| &self.cells[at])
    }

    /// About how much memory it takes, besides the texts that it shares.
    pub fn size(&self) -> usize {
        let own = self.cells.iter().filter(|cell| Arc::strong_count(&cell.text) == 1);
        size_of_val(&*self.cells) + own.map(|cell| cell.text.len()).sum::<usize>()
    }

    fn too_large(&self) -> ListError {
        ListError(format!("row {} is larger than 1 MiB, or wider than a sheet", self.number))
    }
}

type Visit<'a> = &'a mut dyn FnMut(Row) -> ControlFlow<()>;

pub struct List {
    format: Format,
    limits: Limits,
}

enum Format {
    Delimited(TextFile, delimited::Dialect),
    JsonLines(TextFile, Vec<String>),
    Workbook(Workbook),
}

impl List {
    /// Tells the format by the content, since a file's name often lies.
    pub fn open(mut source: Box<dyn Source>, hints: &Hints) -> Result<Self, ListError> {
        match source.seek(SeekFrom::End(0))? {
            0 => return Err(ListError("the file is empty".into())),
            length if length > MAX_BYTES => return Err(too_large()),
            _ => source.rewind()?,
        }
        let mut start = Vec::new();
        source.by_ref().take(8).read_to_end(&mut start)?;
        source.rewind()?;
        let refuse = |what| Err(ListError(format!("the file is {what}")));
        let format = match start.as_slice() {
            _ if start.starts_with(ZIP_START) => Workbook::of_archive(source, hints).map(Format::Workbook),
            _ if start.starts_with(COMPOUND_FILE_START) => {
                Workbook::of_compound_file(source, hints).map(Format::Workbook)
            }
            [0x09, 0 | 2 | 4 | 8, 4..=16, 0, ..] => Err(too_old()),
            [0x1f, 0x8b, ..] => refuse("compressed with gzip; unpack it first"),
            [b'%', b'P', b'D', b'F', ..] => refuse("a PDF; save the list as .xlsx or CSV"),
            _ => Self::of_text(TextFile::open(source, hints)?),
        };
        Ok(Self { format: format?, limits: hints.limits.clone() })
    }

    fn of_text(mut file: TextFile) -> Result<Format, ListError> {
        let sample = file.text()?.fill_buf().map(|start| String::from_utf8_lossy(start).into_owned())?;
        let start: String = sample.chars().filter(|c| !c.is_whitespace()).take(6).collect::<String>().to_lowercase();
        if start.starts_with("[{") {
            return Err(ListError("the file is one JSON array; write an object a line, as `jq -c '.[]'` does".into()));
        }
        if ["<html", "<?xml", "<!doc", "<table"].iter().any(|tag| start.starts_with(tag)) {
            return Err(ListError("the file is HTML or XML; open it in a spreadsheet, and save it as .xlsx".into()));
        }
        Ok(if start.starts_with("{\"") {
            let names = json_lines::names(file.text()?)?;
            Format::JsonLines(file, names)
        } else {
            Format::Delimited(file, delimited::Dialect::of(&sample))
        })
    }

    /// Gives each row that is not empty, a title and the headings included, until `visit` breaks.
    pub fn read(&mut self, mut visit: impl FnMut(Row) -> ControlFlow<()>) -> Result<(), ListError> {
        let mut visit = |mut row: Row| {
            row.cells.sort_by_key(|cell| cell.column);
            if self.limits.stop.is_cancelled() { ControlFlow::Break(()) } else { visit(row) }
        };
        match &mut self.format {
            Format::Delimited(file, dialect) => dialect.read(file.text()?, &mut visit)?,
            Format::JsonLines(file, names) => json_lines::read(file.text()?, names, &mut visit)?,
            Format::Workbook(workbook) => workbook.read(&mut visit)?,
        }
        self.limits.check_wanted()
    }

    /// Refuses a list that is too large, before any work is spent on it.
    /// `weigh` gives the bytes that a row counts for, or `None` if it is not one of the list's own.
    pub fn check_size(&mut self, weigh: impl Fn(&Row) -> Option<usize>) -> Result<(), ListError> {
        let (mut rows, mut bytes) = (0, 0);
        self.read(|row| {
            if let Some(weight) = weigh(&row) {
                (rows, bytes) = (rows + 1, bytes + weight as u64);
            }
            if rows > MAX_ROWS || bytes > MAX_BYTES { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        })?;
        let refuse = |problem| Err(ListError(format!("the file {problem}; split it, and import each part")));
        match rows > MAX_ROWS {
            true => refuse("has more than 1,000,000 rows"),
            false if bytes > MAX_BYTES => refuse("would fill its messages with more than 200 MB of long texts"),
            false => Ok(()),
        }
    }

    /// How it is read, such as `CSV with semicolons, in windows-1252`.
    pub fn describe(&self) -> String {
        match &self.format {
            Format::Delimited(file, dialect) => format!("{}, in {}", dialect.describe(), file.encoding.name()),
            Format::JsonLines(file, _) => format!("JSON Lines, in {}", file.encoding.name()),
            Format::Workbook(workbook) => format!("the sheet {:?} of a workbook", workbook.sheet.name),
        }
    }

    /// What was assumed in reading it, which the sender should check.
    pub fn assumptions(&self) -> Vec<String> {
        match &self.format {
            Format::Delimited(file, _) | Format::JsonLines(file, _) => file.assumption().into_iter().collect(),
            Format::Workbook(workbook) => workbook.assumptions(),
        }
    }
}

/// What a workbook holds once it is unpacked. `None` for any other file.
pub fn unpacked_size(mut source: Box<dyn Source>) -> Option<u64> {
    let mut start = [0; ZIP_START.len()];
    source.read_exact(&mut start).ok()?;
    match start.as_slice() {
        ZIP_START => Some(Archive::open(source).ok()?.unpacked_size),
        // It is kept whole, and short texts take three times as much again.
        COMPOUND_FILE_START => Some(4 * source.seek(SeekFrom::End(0)).ok()?),
        _ => None,
    }
}

/// Names in quotes, for an error.
fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    excerpt(&names.take(30).map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", "), 500)
}

fn too_large() -> ListError {
    ListError("the file is larger than 200 MB once unpacked; split it, and import each part".into())
}

fn too_old() -> ListError {
    ListError(
        "the workbook is in the format of Excel 95 or before; open it in a spreadsheet, and save it as .xlsx".into(),
    )
}

#[cfg(test)]
mod tests;

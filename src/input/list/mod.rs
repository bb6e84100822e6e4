//! Lists as people save them: CSV, TSV, XLSX and JSON Lines, read a row at a time and as often as needed.

mod cell;
mod delimited;
mod encoding;
mod headings;
mod json_lines;
mod number_format;
mod package;
mod workbook;

use std::{
    io::{self, BufRead, Read, Seek, SeekFrom},
    ops::ControlFlow,
};

pub use cell::{Cell, CellKind, is_invisible};
pub use encoding::encoding_named;
use encoding_rs::Encoding;
pub use headings::Headings;
pub use number_format::NumberStyle;

use self::{encoding::TextFile, workbook::Workbook};

pub const MAX_ROWS: u32 = 1_000_000;
/// Of a text file, or of a workbook once it is unpacked.
pub const MAX_BYTES: u64 = 200_000_000;
const MAX_ROW_BYTES: usize = 1 << 20;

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
    pub country: Option<String>,
    pub numbers: NumberStyle,
    /// The most memory that a workbook's texts and styles may take.
    pub memory: Option<u64>,
}

/// A row that is not empty.
#[derive(Debug, Clone, Default)]
pub struct Row {
    /// The number that a spreadsheet shows.
    pub number: u32,
    /// Those that are not empty.
    pub cells: Vec<Cell>,
    /// How many cells a line of delimited text has, empty ones included. 0 in other formats.
    pub width: usize,
    /// Why the row cannot be read.
    pub flaw: Option<&'static str>,
}

impl Row {
    pub fn cell(&self, column: usize) -> Option<&Cell> {
        self.cells.iter().find(|cell| cell.column == column)
    }

    /// About how much memory it takes.
    pub fn size(&self) -> usize {
        self.cells.iter().map(|cell| size_of::<Cell>() + cell.text.len()).sum()
    }
}

type Visit<'a> = &'a mut dyn FnMut(Row) -> ControlFlow<()>;

pub struct List(Format);

enum Format {
    Delimited(TextFile, delimited::Dialect),
    JsonLines(TextFile, Vec<String>),
    Workbook(Box<Workbook>),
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
        match start.as_slice() {
            [b'P', b'K', 3, 4, ..] => Ok(Self(Format::Workbook(Box::new(Workbook::open(source, hints)?)))),
            [0xd0, 0xcf, 0x11, 0xe0, ..] => {
                refuse("an old .xls workbook, or has a password; save it as .xlsx without one, or as CSV")
            }
            [0x1f, 0x8b, ..] => refuse("compressed with gzip; unpack it first"),
            [b'%', b'P', b'D', b'F', ..] => refuse("a PDF; save the list as .xlsx or CSV"),
            _ => Self::of_text(TextFile::open(source, hints)?),
        }
    }

    fn of_text(mut file: TextFile) -> Result<Self, ListError> {
        let sample = file.text()?.fill_buf().map(|start| String::from_utf8_lossy(start).into_owned())?;
        let start: String = sample.chars().filter(|c| !c.is_whitespace()).take(6).collect::<String>().to_lowercase();
        if start.starts_with("[{") {
            return Err(ListError("the file is one JSON array; write an object a line, as `jq -c '.[]'` does".into()));
        }
        if ["<html", "<?xml", "<!doc", "<table"].iter().any(|tag| start.starts_with(tag)) {
            return Err(ListError("the file is HTML or XML; open it in a spreadsheet, and save it as .xlsx".into()));
        }
        Ok(Self(if start.starts_with("{\"") {
            let names = json_lines::names(file.text()?)?;
            Format::JsonLines(file, names)
        } else {
            Format::Delimited(file, delimited::Dialect::of(&sample))
        }))
    }

    /// Gives each row that is not empty, a title and the headings included, until `visit` breaks.
    pub fn read(&mut self, mut visit: impl FnMut(Row) -> ControlFlow<()>) -> Result<(), ListError> {
        match &mut self.0 {
            Format::Delimited(file, dialect) => dialect.read(file.text()?, &mut visit),
            Format::JsonLines(file, names) => json_lines::read(file.text()?, names, &mut visit),
            Format::Workbook(workbook) => workbook.read(&mut visit),
        }
    }

    /// Refuses a list with too many rows under its headings, before any work is spent on them.
    pub fn check_length(&mut self, headings: &Headings) -> Result<(), ListError> {
        let at_most = match &self.0 {
            Format::Delimited(file, _) | Format::JsonLines(file, _) => file.lines,
            Format::Workbook(workbook) => workbook.contents.rows,
        };
        let mut rows = 0;
        if at_most > u64::from(MAX_ROWS) {
            self.read(|row| {
                rows += u32::from(headings.is_above(&row));
                if rows > MAX_ROWS { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
        }
        if rows > MAX_ROWS {
            return Err(ListError("the file has more than 1,000,000 rows; split it, and import each part".into()));
        }
        Ok(())
    }

    /// How it is read, such as `CSV with semicolons, in windows-1252`.
    pub fn describe(&self) -> String {
        match &self.0 {
            Format::Delimited(file, dialect) => format!("{}, in {}", dialect.describe(), file.encoding.name()),
            Format::JsonLines(file, _) => format!("JSON Lines, in {}", file.encoding.name()),
            Format::Workbook(workbook) => format!("the sheet {:?} of a workbook", workbook.sheet),
        }
    }

    /// What was assumed in reading it, which the sender should check.
    pub fn assumptions(&self) -> Vec<String> {
        match &self.0 {
            Format::Delimited(file, _) | Format::JsonLines(file, _) => file.assumption().into_iter().collect(),
            Format::Workbook(workbook) => workbook.assumptions(),
        }
    }
}

fn too_large() -> ListError {
    ListError("the file is larger than 200 MB once unpacked; split it, and import each part".into())
}

#[cfg(test)]
mod tests;

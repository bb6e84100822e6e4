//! Workbooks: XLSX, XLS and ODS. Each format gives the same rows for the same sheet.

mod archive;
mod formats;
mod ods;
#[cfg(test)]
mod tests;
mod xls;
mod xlsx;
mod xml;

use std::{collections::HashSet, ops::ControlFlow};

pub use self::{archive::Archive, formats::NumberStyle};
use self::{formats::Formats, ods::Ods, xls::Xls, xlsx::Xlsx};
use super::{CellKind, Hints, Limits, ListError, Source, Visit};
use crate::input::text::excerpt;

/// What keeping a text takes besides its bytes.
const TEXT_OVERHEAD: usize = 40;
const SHEET_OVERHEAD: usize = 10 * TEXT_OVERHEAD;
const NEVER_CALCULATED: CellKind =
    CellKind::Unusable("is a formula that was never calculated; recalculate the file in a spreadsheet, and save it");

pub struct Workbook {
    book: Box<dyn Book>,
    pub sheet: Sheet,
}

#[derive(Clone)]
pub struct Sheet {
    pub name: String,
    /// Where its book finds it.
    place: Option<usize>,
    is_visible: bool,
}

/// A workbook in one format.
trait Book: Send {
    fn read(&mut self, place: usize, visit: Visit<'_>) -> Result<(), ListError>;

    fn formats(&self) -> &Formats;

    fn has_rows(&mut self, place: usize) -> Result<bool, ListError> {
        let mut found = false;
        self.read(place, &mut |_| {
            found = true;
            ControlFlow::Break(())
        })?;
        Ok(found)
    }
}

type Opened = (Box<dyn Book>, Vec<Sheet>);

impl Workbook {
    /// XLSX or ODS.
    pub fn of_archive(source: Box<dyn Source>, hints: &Hints) -> Result<Self, ListError> {
        let (archive, formats) = (Archive::open(source)?, Formats::new(&hints.numbers)?);
        let opened = match archive.find(ods::CONTENT) {
            Some(_) => Ods::open(archive, formats, hints.limits.clone())?,
            None => Xlsx::open(archive, formats, hints.limits.clone())?,
        };
        Self::choose(opened, hints.sheet.as_deref())
    }

    /// XLS.
    pub fn of_compound_file(source: Box<dyn Source>, hints: &Hints) -> Result<Self, ListError> {
        Self::choose(Xls::open(source, Formats::new(&hints.numbers)?, hints.limits.clone())?, hints.sheet.as_deref())
    }

    /// The sheet that is named, or else the only visible one with anything in it.
    fn choose((mut book, sheets): Opened, wanted: Option<&str>) -> Result<Self, ListError> {
        if sheets.is_empty() {
            return Err(no_workbook());
        }
        let listed = |sheets: &[Sheet]| super::listed(sheets.iter().map(|sheet| sheet.name.as_str()));
        if let Some(wanted) = wanted {
            let found = sheets.iter().find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
            let missing = || ListError(format!("--sheet: there is no sheet {wanted:?}, only {}", listed(&sheets)));
            return found.cloned().map(|sheet| Self { book, sheet }).ok_or_else(missing);
        }
        let (mut filled, mut places) = (Vec::new(), HashSet::new());
        for sheet in sheets.into_iter().filter(|sheet| sheet.is_visible).take(100) {
            // Or one large part could be read a hundred times.
            if places.insert(sheet.place) && book.has_rows(sheet.place()?)? {
                filled.push(sheet);
            }
        }
        match filled.as_slice() {
            [] => Err(ListError("the workbook is empty".into())),
            [only] => Ok(Self { book, sheet: only.clone() }),
            _ => {
                Err(ListError(format!("the workbook has several sheets ({}); name one with --sheet", listed(&filled))))
            }
        }
    }

    pub fn read(&mut self, visit: Visit<'_>) -> Result<(), ListError> {
        self.book.read(self.sheet.place()?, visit)
    }

    pub fn assumptions(&self) -> Vec<String> {
        self.book.formats().assumption().into_iter().collect()
    }
}

impl Sheet {
    fn new(name: &str, place: Option<usize>, is_visible: bool) -> Self {
        Self { name: excerpt(name, 100), place, is_visible }
    }

    fn place(&self) -> Result<usize, ListError> {
        self.place.ok_or_else(|| damaged("a sheet is missing"))
    }
}

impl Limits {
    /// For what a workbook keeps in memory.
    fn spend(&mut self, bytes: usize) -> Result<(), ListError> {
        let too_much =
            || ListError("the workbook has too many texts or styles to be read; save the list as CSV".into());
        self.memory.checked_sub(bytes as u64).map(|left| self.memory = left).ok_or_else(too_much)
    }
}

fn boolean(is_true: bool) -> &'static str {
    if is_true { "TRUE" } else { "FALSE" }
}

fn damaged(cause: impl std::fmt::Display) -> ListError {
    ListError(format!("the workbook is damaged or incomplete ({}); save it again", excerpt(&cause.to_string(), 200)))
}

fn has_password() -> ListError {
    ListError("the workbook has a password; save it without one, or as CSV".into())
}

fn no_workbook() -> ListError {
    ListError("the file is an archive or another program's document; save the list as .xlsx or CSV".into())
}

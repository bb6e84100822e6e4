//! An XLSX workbook: its sheets, and the texts and formats that they share.

mod sheet;

use std::{borrow::Cow, collections::HashMap, ops::ControlFlow, sync::Arc};

use self::sheet::Shared;
use super::{Archive, Book, Opened, SHEET_OVERHEAD, Sheet, TEXT_OVERHEAD, formats::Formats, xml::Node};
use crate::input::list::{Cell, Limits, ListError, Visit};

const MAX_SHEETS: usize = 2000;

pub struct Xlsx {
    archive: Archive,
    limits: Limits,
    shared: Shared,
}

impl Xlsx {
    pub(super) fn open(archive: Archive, formats: Formats, limits: Limits) -> Result<Opened, ListError> {
        let mut book =
            Self { archive, limits, shared: Shared { texts: Vec::new(), formats, awaits_calculation: false } };
        let path = book.links("", "", "/officeDocument")?.into_values().next().unwrap_or_default();
        let (folder, file) = path.split_at(path.rfind('/').map_or(0, |at| at + 1));
        let sheets = book.read_sheets(folder, file)?;
        book.read_texts(folder)?;
        book.read_formats(folder)?;
        Ok((Box::new(book), sheets))
    }

    /// Walks a part that is kept in memory. `keep` says how many bytes it has kept of a node, if any.
    fn load(
        &mut self,
        path: &str,
        keep: &mut dyn FnMut(&mut Shared, Node<'_>) -> Option<usize>,
    ) -> Result<(), ListError> {
        self.archive.walk(self.archive.find(path), &self.limits.clone(), &mut |node| {
            self.limits.spend(keep(&mut self.shared, node).unwrap_or(0)).map(ControlFlow::Continue)
        })
    }

    /// The paths of the parts of one kind that a part links to, by the links' ids.
    fn links(&mut self, folder: &str, file: &str, kind: &str) -> Result<HashMap<String, String>, ListError> {
        let mut links = HashMap::new();
        self.load(&format!("{folder}_rels/{file}.rels"), &mut |_, node| match node {
            Node::Start("Relationship", link) if link.get("Type").ends_with(kind) => {
                let (id, target) = (link.get("Id").into_owned(), link.get("Target"));
                let path = target.strip_prefix('/').map_or_else(|| format!("{folder}{target}"), str::to_owned);
                let size = id.len() + path.len() + 3 * TEXT_OVERHEAD;
                links.insert(id, path);
                Some(size)
            }
            _ => None,
        })?;
        Ok(links)
    }

    fn read_sheets(&mut self, folder: &str, file: &str) -> Result<Vec<Sheet>, ListError> {
        let (mut paths, mut sheets) = (self.links(folder, file, "/worksheet")?, Vec::new());
        self.load(&format!("{folder}{file}"), &mut |shared, node| {
            match node {
                Node::Start("workbookPr", tag) if tag.is("date1904") => shared.formats.count_from_1904(),
                Node::Start("calcPr", tag) => shared.awaits_calculation = tag.is("fullCalcOnLoad"),
                Node::Start("sheet", tag) => {
                    let (name, path) = (tag.get("name"), paths.remove(&*tag.get("id"))?);
                    sheets.push((Sheet::new(&name, None, matches!(&*tag.get("state"), "" | "visible")), path));
                    return Some(SHEET_OVERHEAD);
                }
                _ => {}
            }
            None
        })?;
        // Each search goes through all parts.
        let found = sheets.into_iter().take(MAX_SHEETS);
        Ok(found.map(|(sheet, path)| Sheet { place: self.archive.find(&path), ..sheet }).collect())
    }

    fn read_texts(&mut self, folder: &str) -> Result<(), ListError> {
        self.load(&format!("{folder}sharedStrings.xml"), &mut |shared, node| {
            let Node::End("si", text) = node else { return None };
            shared.texts.push(Arc::from(Cell::tidy(&with_controls(text))));
            Some(text.len() + TEXT_OVERHEAD)
        })
    }

    fn read_formats(&mut self, folder: &str) -> Result<(), ListError> {
        // The same tags stand in other lists too, for named styles and conditional formats.
        let (mut in_codes, mut in_styles) = (false, false);
        self.load(&format!("{folder}styles.xml"), &mut |Shared { formats, .. }, node| {
            match node {
                Node::Start("numFmts", _) | Node::End("numFmts", _) => in_codes = !in_codes,
                Node::Start("cellXfs", _) | Node::End("cellXfs", _) => in_styles = !in_styles,
                Node::Start("numFmt", tag) if in_codes => {
                    let code = tag.get("formatCode");
                    formats.codes.insert(tag.get("numFmtId").parse().ok()?, code.to_string());
                    return Some(code.len() + 2 * TEXT_OVERHEAD);
                }
                Node::Start("xf", tag) if in_styles => {
                    formats.ids.push(tag.get("numFmtId").parse().unwrap_or(0));
                    return Some(size_of::<u32>());
                }
                _ => {}
            }
            None
        })
    }
}

impl Book for Xlsx {
    fn read(&mut self, place: usize, visit: Visit<'_>) -> Result<(), ListError> {
        let mut rows = sheet::RowReader::default();
        self.archive.walk(Some(place), &self.limits, &mut |node| {
            Ok(rows.take(node, &mut self.shared)?.map_or(ControlFlow::Continue(()), &mut *visit))
        })
    }

    fn formats(&self) -> &Formats {
        &self.shared.formats
    }
}

/// A spreadsheet writes a carriage return, and whatever else XML cannot hold, like `_x000D_`.
fn with_controls(mut text: &str) -> Cow<'_, str> {
    let mut units = Vec::new();
    while let Some((before, after)) = text.split_once("_x") {
        let digits = after.get(..5).and_then(|code| code.strip_suffix('_'));
        let unit = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok());
        units.extend(before.encode_utf16());
        match unit {
            Some(unit) => units.push(unit),
            None => units.extend("_x".encode_utf16()),
        }
        text = if unit.is_some() { &after[5..] } else { after };
    }
    if units.is_empty() { text.into() } else { (String::from_utf16_lossy(&units) + text).into() }
}

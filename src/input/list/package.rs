//! Measures a workbook's ZIP archive before anything of it is kept in memory. Its own sizes are not trusted.

use std::io::{self, BufRead, BufReader, Read};

use zip::ZipArchive;

use super::{ListError, MAX_BYTES, MAX_ROW_BYTES, Source, too_large};

#[derive(Default)]
pub(super) struct Contents {
    /// In all sheets, empty ones included.
    pub rows: u64,
    pub hidden_rows: u64,
    /// About what calamine keeps: the texts, the styles and the list of sheets.
    pub memory: u64,
}

pub(super) fn measure(source: &mut dyn Source) -> Result<Contents, ListError> {
    let mut archive = ZipArchive::new(BufReader::new(source)).map_err(damaged)?;
    if archive.decompressed_size().is_some_and(|size| size > u128::from(MAX_BYTES)) {
        return Err(too_large());
    }
    let (mut contents, mut unpacked, mut is_xlsx) = (Contents::default(), 0, false);
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        let mut part = BufReader::new(part.take(MAX_BYTES - unpacked + 1));
        let is_xml = name.ends_with(".xml") || name.ends_with(".rels");
        let (bytes, tags) = match is_xml {
            true => contents.scan(&mut part)?,
            false => (io::copy(&mut part, &mut io::sink()).map_err(damaged)?, 0),
        };
        unpacked += bytes;
        if unpacked > MAX_BYTES {
            return Err(too_large());
        }
        is_xlsx |= name.contains("workbook") && name.ends_with(".xml");
        contents.memory += match name.rsplit(['/', '\\']).next().unwrap_or_default() {
            "sharedstrings.xml" => bytes + 8 * tags,
            "styles.xml" => bytes + 256 * tags,
            other if other.contains("workbook") => 4 * bytes,
            _ => 0,
        };
    }
    if !is_xlsx {
        let problem = "the file is a ZIP archive or another program's spreadsheet; save the list as .xlsx or CSV";
        return Err(ListError(problem.into()));
    }
    Ok(contents)
}

impl Contents {
    /// Counts the rows of one XML part, and gives its bytes and its tags.
    fn scan(&mut self, part: &mut impl BufRead) -> Result<(u64, u64), ListError> {
        let (mut bytes, mut tags, mut piece) = (0, 0, Vec::new());
        // A cell's text may come in any number of runs, each with a style of its own.
        let mut cell_start = None;
        loop {
            piece.clear();
            let length = part.take(MAX_ROW_BYTES as u64 + 1).read_until(b'<', &mut piece).map_err(damaged)?;
            if length == 0 {
                return Ok((bytes, tags));
            }
            bytes += length as u64;
            if length > MAX_ROW_BYTES || cell_start.is_some_and(|start| bytes - start > MAX_ROW_BYTES as u64) {
                return Err(ListError("the workbook has a cell that is larger than 1 MiB once unpacked".into()));
            }
            tags += 1;
            let name = piece.split(|byte| *byte == b'>' || byte.is_ascii_whitespace()).next().unwrap_or_default();
            let is_end = name.starts_with(b"/");
            match name.rsplit(|byte| matches!(byte, b':' | b'/')).next().unwrap_or_default() {
                b"is" | b"si" if is_end => cell_start = None,
                b"is" | b"si" if !piece.ends_with(b"/><") => cell_start = cell_start.or(Some(bytes)),
                b"row" if !is_end => {
                    self.rows += 1;
                    let is_hidden = piece.windows(9).any(|at| at == b"hidden=\"1" || at == b"hidden=\"t");
                    self.hidden_rows += u64::from(is_hidden);
                }
                _ => {}
            }
        }
    }
}

pub(super) fn damaged(cause: impl std::fmt::Display) -> ListError {
    let cause = crate::input::text::excerpt(&cause.to_string(), 200);
    ListError(format!("the workbook is damaged or incomplete ({cause}); save it again"))
}

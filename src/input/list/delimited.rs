//! CSV and its kin.

use std::{
    collections::{HashMap, VecDeque},
    io::{self, BufRead, Read},
};

use csv::{ReaderBuilder, StringRecord};

use super::{Cell, ListError, MAX_COLUMNS, MAX_ROW_BYTES, Row, Visit};

/// Of two that fit equally well the later is taken, since a comma is the likeliest to be part of a cell.
const SEPARATORS: [u8; 4] = *b",|;\t";

pub(super) struct Dialect {
    separator: u8,
    /// The first line is Excel's `sep=;`, which it does not show as a row.
    is_declared: bool,
}

impl Dialect {
    pub fn of(sample: &str) -> Self {
        let first_line = sample.lines().next().unwrap_or_default().trim_start_matches('"').to_lowercase();
        if let Some(separator) =
            first_line.strip_prefix("sep=").and_then(|rest| rest.bytes().next()).filter(u8::is_ascii)
        {
            return Self { separator, is_declared: true };
        }
        let best = SEPARATORS.into_iter().map(|separator| (fit(sample, separator), separator));
        let best = best.filter(|((rows, _), _)| *rows > 0).max_by_key(|(fit, _)| *fit);
        Self { separator: best.map_or(b',', |(_, separator)| separator), is_declared: false }
    }

    pub fn describe(&self) -> String {
        match self.separator {
            b',' => "CSV".into(),
            b';' => "CSV with semicolons".into(),
            b'\t' => "TSV".into(),
            other => format!("CSV with {:?}", char::from(other)),
        }
    }

    pub fn read(&self, mut text: impl BufRead, visit: Visit<'_>) -> Result<(), ListError> {
        if self.is_declared {
            text.skip_until(b'\n')?;
        }
        let mut reader = parser(self.separator).from_reader(Recorder { text, unparsed: VecDeque::new() });
        let (mut record, mut number, mut parsed) = (StringRecord::new(), 0_u32, 0);
        loop {
            match reader.read_record(&mut record).map_err(csv::Error::into_kind) {
                Ok(true) => {}
                Ok(false) => return Ok(()),
                Err(csv::ErrorKind::Io(error)) if error.kind() != io::ErrorKind::FileTooLarge => {
                    return Err(error.into());
                }
                Err(_) => {
                    return Err(ListError(format!(
                        "the row after row {number} is larger than 1 MiB; is a quote left open?"
                    )));
                }
            }
            let end = reader.position().byte();
            let written: Vec<u8> = reader.get_mut().unparsed.drain(..(end - parsed) as usize).collect();
            parsed = end;
            // The parser passes over empty lines, which a spreadsheet counts.
            number += 1 + written.iter().take_while(|byte| **byte == b'\n').count() as u32;
            if has_stray_quote(&record, &written) {
                return Err(ListError(format!(
                    "row {number} has a quote (\") that is not closed, which would swallow the rows after it"
                )));
            }
            let cells = record.iter().enumerate().filter_map(|(at, field)| Cell::of_field(at, field));
            let row =
                Row { number, cells: cells.take(MAX_COLUMNS + 1).collect(), width: record.len(), ..Row::default() };
            if row.cells.len() > MAX_COLUMNS {
                return Err(row.too_large());
            }
            if !row.cells.is_empty() && visit(row).is_break() {
                return Ok(());
            }
        }
    }
}

fn parser(separator: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder
}

/// How many of the first rows the separator divides, and how many of those into the same number of cells.
fn fit(sample: &str, separator: u8) -> (usize, usize) {
    let mut rows_by_width = HashMap::new();
    let records = parser(separator).from_reader(sample.as_bytes()).into_byte_records();
    for record in records.flatten().take(200).filter(|record| record.len() > 1) {
        *rows_by_width.entry(record.len()).or_insert(0) += 1;
    }
    (rows_by_width.values().sum(), rows_by_width.into_values().max().unwrap_or(0))
}

/// The parser forgives any quoting. A cell of several lines that is not properly quoted is several rows run together.
fn has_stray_quote(record: &StringRecord, written: &[u8]) -> bool {
    let mut several_lines = record.iter().filter(|field| field.contains('\n')).peekable();
    if several_lines.peek().is_none() {
        return false;
    }
    let written = String::from_utf8_lossy(written);
    let mut rest = &*written;
    several_lines.any(|field| {
        let quoted = format!("\"{}\"", field.trim_end_matches(' ').replace('"', "\"\""));
        let padded = format!("\"{}\"", field.replace('"', "\"\""));
        rest.split_once(&padded).or_else(|| rest.split_once(&quoted)).map(|(_, after)| rest = after).is_none()
    })
}

/// Keeps what the parser has been given, until its row is complete.
struct Recorder<R> {
    text: R,
    unparsed: VecDeque<u8>,
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // Empty lines at the end of a sheet may run to a million.
        if self.unparsed.len() > MAX_ROW_BYTES * if self.unparsed.front() == Some(&b'\n') { 2 } else { 1 } {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let count = self.text.read(buffer)?;
        self.unparsed.extend(&buffer[..count]);
        Ok(count)
    }
}

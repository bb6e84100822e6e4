//! An XLS workbook, as Excel has saved it since 1997. Nothing in it is packed, so it is kept in memory whole.

mod records;
mod sheet;

use std::{
    collections::BTreeSet,
    io::{BufReader, Read},
    sync::Arc,
};

use cfb::CompoundFile;

use self::records::{BEGIN, END, Record};
use super::{Book, Opened, SHEET_OVERHEAD, Sheet, TEXT_OVERHEAD, damaged, formats::Formats, has_password, no_workbook};
use crate::input::list::{Cell, Limits, ListError, Source, Visit, too_old};

const VERSION_OF_1997: u16 = 0x0600;
const DATE_SYSTEM: u16 = 0x0022;
const PASSWORD: u16 = 0x002f;
const SHEET: u16 = 0x0085;
const STYLE: u16 = 0x00e0;
const TEXTS: u16 = 0x00fc;
const FORMAT: u16 = 0x041e;

pub struct Xls {
    stream: Vec<u8>,
    /// Where in the stream the sheets begin.
    places: BTreeSet<usize>,
    texts: Vec<Arc<str>>,
    formats: Formats,
}

impl Xls {
    pub(super) fn open(source: Box<dyn Source>, mut formats: Formats, mut limits: Limits) -> Result<Opened, ListError> {
        let stream = read_stream(source, &mut limits)?;
        let mut record = Record::first_of(&stream)?;
        if record.kind != BEGIN || record.short()? != VERSION_OF_1997 {
            return Err(too_old());
        }
        let (mut sheets, mut texts) = (Vec::new(), Vec::new());
        while record.kind != END {
            record = record.next()?;
            match record.kind {
                PASSWORD => return Err(has_password()),
                DATE_SYSTEM => {
                    let is_from_1904 = record.short()? == 1;
                    if is_from_1904 {
                        formats.count_from_1904();
                    }
                }
                SHEET => {
                    let (place, [hiding, kind, length]) = (record.long()? as usize, record.bytes()?);
                    let name = record.text_of(length.into())?;
                    limits.spend(SHEET_OVERHEAD)?;
                    // The other kinds are charts and macros.
                    sheets.extend((kind == 0).then(|| Sheet::new(&name, Some(place), hiding & 3 == 0)));
                }
                FORMAT => {
                    let (id, code) = (record.short()?, record.text()?);
                    limits.spend(code.len() + 2 * TEXT_OVERHEAD)?;
                    formats.codes.insert(id.into(), code);
                }
                STYLE => {
                    record.skip(2)?;
                    formats.ids.push(record.short()?.into());
                }
                TEXTS => {
                    record.skip(4)?;
                    let mut left = record.long()?;
                    while left > 0 && record.has_more() {
                        let text = record.text()?;
                        limits.spend(text.len() + TEXT_OVERHEAD)?;
                        texts.push(Arc::from(Cell::tidy(&text)));
                        left -= 1;
                    }
                }
                _ => {}
            }
        }
        let places = sheets.iter().filter_map(|sheet| sheet.place).collect();
        Ok((Box::new(Self { stream, places, texts, formats }), sheets))
    }
}

fn read_stream(source: Box<dyn Source>, limits: &mut Limits) -> Result<Vec<u8>, ListError> {
    let mut file = CompoundFile::open(BufReader::new(source)).map_err(damaged)?;
    let Ok(entry) = file.entry("Workbook") else {
        // An XLSX workbook with a password is wrapped in such a file.
        return Err(match (file.exists("EncryptedPackage"), file.exists("Book")) {
            (true, _) => has_password(),
            (false, true) => too_old(),
            (false, false) => no_workbook(),
        });
    };
    let length = usize::try_from(entry.len()).unwrap_or(usize::MAX);
    limits.spend(length)?;
    let mut stream = vec![0; length];
    file.open_stream("Workbook").and_then(|mut opened| opened.read_exact(&mut stream)).map_err(damaged)?;
    Ok(stream)
}

impl Book for Xls {
    fn read(&mut self, place: usize, visit: Visit<'_>) -> Result<(), ListError> {
        let end = self.places.range(place.saturating_add(1)..).next().map_or(self.stream.len(), |next| *next);
        let records = self.stream.get(place..end).ok_or_else(|| damaged("a sheet is missing"))?;
        sheet::read(records, &self.texts, &mut self.formats, visit)
    }

    fn formats(&self) -> &Formats {
        &self.formats
    }
}

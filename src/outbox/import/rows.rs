//! Makes a message of each row. It blocks, so it runs on a thread of its own.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    hash::{DefaultHasher, Hash, Hasher},
    mem::take,
    ops::ControlFlow,
    panic::resume_unwind,
    thread,
};

use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::{
    Error, Hidden, Numbering, Options, Target,
    numbering::has_unknown_length,
    options::Flags,
    pattern::{Pattern, usable},
    report::Report,
    schedule::Schedule,
    template::has_unencoded_link,
};
use crate::{
    input::{
        hours::Hours,
        list::{Headings, List, MAX_BYTES, Row, Source},
        text::excerpt,
        zone::Zone,
    },
    message::{Recipient, Rejection, other_spelling},
    outbox::check::{Request, Sound},
    store::{NewMessage, Skip, SkippedRow},
};

/// Rows a statement: few enough that it is over within some tens of milliseconds.
const SLICE_ROWS: usize = 500;
const SLICE_BYTES: usize = 512 << 10;
/// What a row's cells may put into its message for free. The rest counts as part of the file, since a small
/// workbook can repeat one long text in every row.
const FREE_BYTES: usize = 1024;
/// What the batch's report keeps of a cell, in characters, and of a row.
const KEPT_OF_A_CELL: usize = 300;
const KEPT_OF_A_ROW: usize = 4096;

/// A row that is sound, and the first with its key.
pub struct Prepared {
    pub row: u32,
    pub recipient: Recipient,
    pub message: NewMessage,
    /// It would expire before its own hours open.
    pub misses_its_hours: bool,
    pub has_unencoded_link: bool,
    /// For the batch's report, as a JSON object. A check needs none.
    pub cells: Option<String>,
}

impl Prepared {
    pub fn skipped(&self, reason: Skip) -> SkippedRow {
        let cells = self.cells.clone().unwrap_or_else(|| "{}".into());
        let chat_jid = Some(self.recipient.jid());
        SkippedRow { row: self.row.into(), chat_jid, reason, problem: None, cells, key: None }
    }
}

#[derive(Default)]
pub struct Slice {
    pub sound: Vec<Prepared>,
    /// A check gives none.
    pub skipped: Vec<SkippedRow>,
    /// Of the rows that are hidden or invalid. Only a check gives them.
    pub left_out_keys: Vec<String>,
}

pub struct Rows {
    pub list: List,
    maker: Maker,
    /// For each key, its first row and a hash of that row's message. It is all that grows with the list.
    first_rows: BTreeMap<KeyHash, (u32, u32)>,
}

type KeyHash = [u8; 12];

/// What is the same for every row.
struct Maker {
    target: Target,
    batch: String,
    pattern: Pattern,
    numbering: Numbering,
    headings: Headings,
    /// The list's column for each that the pattern names.
    columns: Vec<usize>,
    key_column: Option<usize>,
    zone_column: Option<usize>,
    schedule: Schedule,
    flags: Flags,
    hidden: Option<Hidden>,
}

enum RowError {
    Hidden,
    Cell(usize, String),
    Row(&'static str),
    /// In a field that no cell goes into.
    Message(Rejection),
}

impl Rows {
    pub fn open(
        source: Box<dyn Source>,
        target: Target,
        options: &Options,
        pattern: Pattern,
        flags: Flags,
        schedule: Schedule,
    ) -> Result<Self, Error> {
        let (mut list, numbering) = options.list.open(source, target.limits.clone())?;
        let others = [options.key_column.as_deref(), schedule.own.as_ref().map(|own| own.column.as_str())];
        let named: Vec<_> = pattern.columns.iter().map(String::as_str).chain(others.into_iter().flatten()).collect();
        let to_column = options.list.to_column.as_deref();
        let headings = Headings::find(&mut list, to_column, &named, |cell| numbering.is_likely(cell))?;
        let columns = pattern.columns.iter().map(|name| headings.column(name)).collect::<Result<_, _>>()?;
        let [key_column, zone_column] = others.map(|name| name.map(|name| headings.column(name)).transpose());
        let (key_column, zone_column, batch, hidden) =
            (key_column?, zone_column?, options.batch.clone(), options.hidden);
        let maker = Maker {
            target,
            batch,
            pattern,
            numbering,
            headings,
            columns,
            key_column,
            zone_column,
            schedule,
            flags,
            hidden,
        };
        list.check_size(|row| {
            maker.headings.is_data_row(row).then(|| maker.used_bytes(row).saturating_sub(FREE_BYTES))
        })?;
        Ok(Self { list, maker, first_rows: BTreeMap::new() })
    }

    pub fn headings(&self) -> Vec<String> {
        self.maker.headings.names()
    }

    /// Gives `send` the sound rows in slices until it says no, and reports on the others.
    pub fn check(&mut self, send: impl FnMut(Slice) -> bool) -> Result<Report, Error> {
        let (maker, headings) = (&self.maker, &self.maker.headings);
        let mut report = Report { to_column: headings.name(headings.recipient).to_owned(), ..Report::default() };
        let (first_rows, mut too_long) = (&mut self.first_rows, 0);
        maker.read(&mut self.list, send, |row, made, slice| {
            report.rows += 1;
            if made.is_err() && (!row.is_hidden || maker.hidden.is_some()) {
                slice.left_out_keys.extend(maker.hash_of(row).map(|hash| maker.key(hash)));
            }
            match made {
                Ok((key, content, prepared)) => match first_rows.entry(key) {
                    Entry::Vacant(entry) => {
                        entry.insert((row.number, content));
                        too_long += u64::from(has_unknown_length(&prepared.recipient));
                        slice.sound.push(prepared);
                    }
                    Entry::Occupied(entry) => {
                        report.duplicates += 1;
                        if entry.get().1 != content {
                            report.add_conflict(row.number, Some(entry.get().0));
                        }
                    }
                },
                Err(RowError::Hidden) if maker.hidden.is_some() => report.hidden += 1,
                Err(RowError::Message(rejection)) if first_rows.is_empty() => {
                    return Err(Error::Invalid(format!(
                        "the message cannot be sent: {}",
                        maker.flags.explain(&rejection)
                    )));
                }
                Err(error) => {
                    report.hidden_undecided += u64::from(matches!(error, RowError::Hidden));
                    let (column, message) = maker.mistake(error);
                    let cell = column.and_then(|column| row.cell(column)).map_or("", |cell| &cell.text);
                    report.invalid.add(row.number, column.map_or("", |column| headings.name(column)), &message, cell);
                    report.invalid_count += 1;
                }
            }
            Ok(())
        })?;
        if too_long > 0 {
            report.warnings.push(format!("Numbers that are longer than their country's are known to be are sent as written, and the list has {too_long}."));
        }
        Ok(report)
    }

    /// Gives `send` the same rows again. The file may have been saved anew since, and only what was checked may go.
    pub fn repeat(&mut self, mut send: impl FnMut(Slice) -> bool) -> Result<(), Error> {
        let (mut repeated, mut is_wanted, mut kept_bytes) = (0, true, 0);
        let send = |slice| {
            is_wanted = send(slice);
            is_wanted
        };
        self.maker.read(&mut self.list, send, |row, made, slice| {
            // A small workbook can repeat long texts in every row.
            let cells = (kept_bytes < 2 * MAX_BYTES).then(|| self.maker.cells(row));
            kept_bytes += cells.as_ref().map_or(0, |cells| cells.len() as u64);
            match made.map(|(key, content, prepared)| (self.first_rows.get(&key), content, prepared)) {
                Ok((Some(first), content, prepared)) if *first == (row.number, content) => {
                    repeated += 1;
                    slice.sound.push(Prepared { cells, ..prepared });
                }
                Ok((Some((first_row, _)), _, prepared)) if *first_row < row.number => {
                    slice.skipped.push(Prepared { cells, ..prepared }.skipped(Skip::Duplicate));
                }
                Ok(_) => return Err(Error::FileChanged),
                Err(error) => {
                    // The report must not call someone unreached whom another row reaches.
                    let hash = self.maker.hash_of(row);
                    if hash.is_none_or(|hash| !self.first_rows.contains_key(&hash)) {
                        slice.skipped.push(self.maker.skipped(row, hash, error, cells));
                    }
                }
            }
            Ok(())
        })?;
        if is_wanted && repeated < self.first_rows.len() { Err(Error::FileChanged) } else { Ok(()) }
    }
}

type Made = Result<(KeyHash, u32, Prepared), RowError>;

impl Maker {
    fn used_bytes(&self, row: &Row) -> usize {
        let others = self.key_column.into_iter().chain([self.headings.recipient]).filter_map(|column| row.cell(column));
        self.pattern.size(row, &self.columns) + others.map(|cell| cell.text.len()).sum::<usize>()
    }

    /// The column at fault, if one is, and what is wrong.
    fn mistake(&self, error: RowError) -> (Option<usize>, String) {
        match error {
            RowError::Hidden => (None, "is hidden or filtered out; say whether to send it with --hidden".into()),
            RowError::Message(rejection) => (None, self.flags.explain(&rejection)),
            RowError::Row(why) => (None, why.to_owned()),
            RowError::Cell(column, why) => (Some(column), why),
        }
    }

    fn recipient(&self, row: &Row) -> Option<Recipient> {
        self.numbering.read(row.cell(self.headings.recipient)?).ok()
    }

    /// For a row that makes no message, as far as it can be read.
    fn hash_of(&self, row: &Row) -> Option<KeyHash> {
        let key = self.key_column.map(|column| usable(row, column, false)).transpose().ok()?;
        Some(key_hash(&self.batch, key, &self.recipient(row)?))
    }

    fn key(&self, hash: KeyHash) -> String {
        format!("{}:{}", self.batch, hex::encode(hash))
    }

    fn skipped(&self, row: &Row, hash: Option<KeyHash>, error: RowError, cells: Option<String>) -> SkippedRow {
        let (reason, problem) = match error {
            RowError::Hidden => (Skip::Hidden, None),
            error => {
                let (column, why) = self.mistake(error);
                (
                    Skip::Invalid,
                    Some(format!("{} {why}", column.map_or("The row", |column| self.headings.name(column)))),
                )
            }
        };
        let cells = cells.unwrap_or_else(|| "{}".into());
        let (chat_jid, key) = (self.recipient(row).map(|it| it.jid()), hash.map(|hash| self.key(hash)));
        SkippedRow { row: row.number.into(), chat_jid, reason, problem, cells, key }
    }

    fn cells(&self, row: &Row) -> String {
        let (mut cells, mut bytes) = (Map::new(), 0);
        for (heading, cell) in row.cells.iter().map(|cell| (self.headings.name(cell.column), cell)) {
            if !heading.is_empty() && bytes < KEPT_OF_A_ROW {
                let text = excerpt(&cell.text, KEPT_OF_A_CELL);
                bytes += heading.len() + text.len();
                cells.entry(heading).or_insert(text.into());
            }
        }
        Value::Object(cells).to_string()
    }

    /// `place` puts each row in its slice, or leaves it out.
    fn read(
        &self,
        list: &mut List,
        mut send: impl FnMut(Slice) -> bool,
        mut place: impl FnMut(&Row, Made, &mut Slice) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let mut finish = |rows: Vec<Row>| -> Result<bool, Error> {
            let mut slice = Slice::default();
            rows.iter().zip(self.make_all(&rows)).try_for_each(|(row, made)| place(row, made, &mut slice))?;
            Ok(send(slice))
        };
        let (mut rows, mut bytes, mut goes_on) = (Vec::new(), 0, Ok(true));
        list.read(|row| {
            if !self.headings.is_data_row(&row) {
                return ControlFlow::Continue(());
            }
            bytes += row.size() + self.pattern.body_size + self.used_bytes(&row);
            rows.push(row);
            if rows.len() >= SLICE_ROWS || bytes >= SLICE_BYTES {
                bytes = 0;
                goes_on = finish(take(&mut rows));
            }
            if matches!(goes_on, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        if goes_on? { finish(rows).map(drop) } else { Ok(()) }
    }

    /// Most of an import's own time goes here, so a second thread takes half of the rows.
    fn make_all(&self, rows: &[Row]) -> Vec<Made> {
        let make = |rows: &[Row]| rows.iter().map(|row| self.make(row)).collect::<Vec<_>>();
        let (first, second) = rows.split_at(rows.len() / 2);
        thread::scope(|scope| {
            let helper = scope.spawn(|| make(second));
            let mut made = make(first);
            made.extend(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
            made
        })
    }

    fn make(&self, row: &Row) -> Made {
        let Self { target: Target { session, checker, .. }, batch, pattern, numbering, .. } = self;
        let to_column = self.headings.recipient;
        if row.is_hidden && self.hidden != Some(Hidden::Send) {
            return Err(RowError::Hidden);
        }
        if let Some(why) = self.headings.flaw(row) {
            return Err(RowError::Row(why));
        }
        let in_cell = |column| move |why: &str| RowError::Cell(column, why.to_owned());
        let recipient = row.cell(to_column).ok_or("is empty").and_then(|cell| numbering.read(cell));
        let recipient = recipient.map_err(in_cell(to_column))?;
        let key = self.key_column.map(|column| usable(row, column, false).map_err(in_cell(column))).transpose()?;
        let mut body = pattern.fill(row, &self.columns).map_err(|(column, why)| in_cell(column)(why))?;
        body["to"] = recipient.written().into();
        let hours = self.own_hours(row)?;
        if let Some(hours) = &hours {
            (body["hours"], body["zone"]) = (hours.between().into(), hours.zone().into());
        }
        let has_unencoded_link = has_unencoded_link(&body);
        let checked = Request::read(body.to_string().into_bytes()).and_then(checker);
        let Sound { body, mut options, .. } =
            checked.map_err(|rejection| match pattern.column_of(&rejection.field) {
                _ if rejection.field == "to" => RowError::Cell(to_column, rejection.problem),
                Some(place) => RowError::Cell(self.columns[place], rejection.problem),
                None => RowError::Message(rejection),
            })?;
        options.batch = Some(batch.clone());
        let mut content = DefaultHasher::new();
        (&body, options.send_at, hours.as_ref().map(Hours::zone)).hash(&mut content);
        options.metadata.get_or_insert_with(|| match key {
            Some(key) => json!({"row": row.number, "key": excerpt(key, 255)}).to_string(),
            None => format!(r#"{{"row":{}}}"#, row.number),
        });
        let hash = key_hash(batch, key, &recipient);
        let message = NewMessage {
            session: session.name.clone(),
            organization: session.organization.clone(),
            key: Some(self.key(hash)),
            body,
            options,
        };
        let misses_its_hours = hours.is_some_and(|hours| self.schedule.misses(&hours));
        Ok((
            hash,
            content.finish() as u32,
            Prepared { row: row.number, recipient, message, misses_its_hours, has_unencoded_link, cells: None },
        ))
    }

    fn own_hours(&self, row: &Row) -> Result<Option<Hours>, RowError> {
        let Some((own, column)) = self.schedule.own.as_ref().zip(self.zone_column) else { return Ok(None) };
        let mistake = |why: &str| RowError::Cell(column, why.to_owned());
        let name = row.cell(column).map(|cell| &*cell.text).or(own.usual_zone.as_deref());
        let zone = Zone::find(name.ok_or_else(|| mistake("is empty; give --zone for such rows"))?);
        Ok(Some(own.hours.in_zone(zone.ok_or_else(|| mistake("is no time zone; write one such as Europe/Berlin"))?)))
    }
}

/// A hash, since a key outlasts the erasure of its recipient. Never change it: a repeated import would send again.
fn key_hash(batch: &str, key: Option<&str>, recipient: &Recipient) -> KeyHash {
    let what = match key {
        Some(key) => format!("key\n{}", same_key(key)),
        None => format!("to\n{}", same_person(recipient.jid())),
    };
    let digest = Sha256::digest(format!("{batch}\n{what}"));
    std::array::from_fn(|at| digest[at])
}

/// A spreadsheet that opens and saves the list makes 123 of 00123, and other programs make 123.0 of that.
fn same_key(key: &str) -> &str {
    let whole = key.split_once('.').filter(|(_, fraction)| *fraction == "0").map_or(key, |(whole, _)| whole);
    if whole.bytes().all(|byte| byte.is_ascii_digit()) { whole.trim_start_matches('0') } else { key }
}

/// In a few countries two numbers reach the same phone.
fn same_person(jid: String) -> String {
    other_spelling(&jid).filter(|other| other.len() < jid.len()).unwrap_or(jid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_stay_the_same_from_release_to_release() {
        let hash = |key, digits: &str| hex::encode(key_hash("sale", key, &Recipient::Phone(digits.into())));
        assert_eq!(hash(None, "15550001111"), "8ca1a6fb322afc1cc753e2dc");
        assert_eq!(hash(Some("A-1"), "15550001111"), "8e605d56a052b0102bec1b29");
        assert_eq!(hash(None, "5215512345678"), hash(None, "525512345678"));
        assert_eq!(hash(None, "5511988887777"), hash(None, "551188887777"));
        assert_eq!([hash(Some("00123"), ""), hash(Some("123.0"), "")], [hash(Some("123"), ""), hash(Some("123"), "")]);
        assert_ne!(hash(Some("1.10"), ""), hash(Some("1.1"), ""));
    }
}

//! What an import found, and what it did.

use std::collections::HashMap;

use indicatif::HumanCount;
use serde::{Serialize, Serializer};
use utoipa::ToSchema;
use uuid::Uuid;

use super::{bubble::Bubble, estimate::Estimate, verdict::Verdict};
use crate::{
    input::text::excerpt,
    outbox::csv::{BYTE_ORDER_MARK, Separator, csv_line},
    store::Standing,
};

/// How many mistakes keep their cell's text, and how many conflicts are listed.
const MOST_DETAILS: usize = 1000;
/// A provider's check may put a cell's length or text in its words, so that there is no end of them.
const MOST_CAUSES: usize = 10_000;

#[derive(Default, Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = ImportReport)]
pub struct Report {
    pub batch: String,
    /// The sum of `queued`, `replayed`, `duplicates`, `suppressed`, `hidden`, `recentSkipped` and `invalidCount`,
    /// unless nothing was queued or it is a test.
    pub rows: u64,
    /// In a dry run, how many would be.
    pub queued: u64,
    /// Queued by an earlier import.
    pub replayed: u64,
    /// They repeat an earlier row's recipient, or its key.
    pub duplicates: u64,
    /// Their recipients have opted out.
    pub suppressed: u64,
    /// The sheet hides them, and they were left out.
    pub hidden: u64,
    /// Of the invalid rows: those that the sheet hides, while nothing says whether to send them.
    pub hidden_undecided: u64,
    /// Of `queued`: those who have had the same template within a week, outside this batch.
    pub recent: u64,
    /// Such rows that were left out.
    pub recent_skipped: u64,
    /// Each row's first mistake. Over HTTP, the first 1,000.
    #[schema(value_type = Vec<Mistake>)]
    pub invalid: Mistakes,
    pub invalid_count: u64,
    pub dry_run: bool,
    /// The first duplicates and replays whose message differs from the one that is sent.
    pub conflicts: Vec<Conflict>,
    pub conflict_count: u64,
    /// How the file was read.
    pub format: String,
    pub to_column: String,
    /// The first messages.
    pub preview: Vec<Sample>,
    pub estimate: Estimate,
    /// What the sender should know before going on.
    pub warnings: Vec<String>,
    /// When they go, in words: their start, hours and zone.
    pub schedule: String,
    /// Messages that already wait in the batch get other hours.
    pub changes_hours: bool,
    /// What the check comes to. Null once the list is queued.
    pub verdict: Option<Verdict>,
    /// Only for a test.
    pub test: Option<TestMessage>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = ImportTest)]
pub struct TestMessage {
    pub to: String,
    /// Null until it is queued.
    pub outbox_id: Option<Uuid>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = ImportConflict)]
pub struct Conflict {
    pub row: u32,
    /// The row that is sent in its place. Null if that message is from an earlier import.
    pub first_row: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ImportSample)]
pub struct Sample {
    pub row: u32,
    pub to: String,
    /// As the recipient will read it.
    pub text: String,
    /// The same in its parts.
    pub parts: Bubble,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ImportMistake)]
pub struct Mistake<'a> {
    /// As a spreadsheet shows it.
    pub row: u32,
    /// Its heading. Empty if the row as a whole is wrong.
    pub column: &'a str,
    pub message: &'a str,
}

/// A million of them take a few megabytes, since those with the same cause share its words.
#[derive(Default, Clone)]
pub struct Mistakes {
    rows: Vec<(u32, u32)>,
    /// Each a column and a message.
    causes: Vec<(String, String)>,
    places: HashMap<(String, String), u32>,
    first_cells: Vec<String>,
}

impl Mistakes {
    pub fn add(&mut self, row: u32, column: &str, message: &str, cell: &str) {
        let mut cause = (column.to_owned(), message.to_owned());
        if self.causes.len() >= MOST_CAUSES && !self.places.contains_key(&cause) {
            cause.1 = "does not fit the message".into();
        }
        let place = *self.places.entry(cause).or_insert_with_key(|cause| {
            self.causes.push(cause.clone());
            self.causes.len() as u32 - 1
        });
        self.rows.push((row, place));
        if self.first_cells.len() < MOST_DETAILS {
            self.first_cells.push(excerpt(cell, 60));
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Mistake<'_>> {
        self.rows.iter().map(|&(row, place)| {
            let (column, message) = &self.causes[place as usize];
            Mistake { row, column, message }
        })
    }

    /// The texts of the cells of the first mistakes.
    pub fn cells(&self) -> &[String] {
        &self.first_cells
    }

    /// All of them for a spreadsheet, a line at a time.
    pub fn into_csv(self, separator: Separator) -> impl Iterator<Item = String> + Send {
        let Self { rows, causes, first_cells, .. } = self;
        let headings = format!("{BYTE_ORDER_MARK}{}", csv_line(["row", "column", "cell", "problem"].iter(), separator));
        let line = move |(at, (row, place)): (usize, (u32, u32))| {
            let ((column, problem), cell) = (&causes[place as usize], first_cells.get(at).map_or("", String::as_str));
            csv_line([row.to_string().as_str(), column, cell, problem].iter(), separator)
        };
        [headings].into_iter().chain(rows.into_iter().enumerate().map(line))
    }

    pub fn keep_only_the_first(&mut self) {
        self.rows.truncate(MOST_DETAILS);
    }
}

impl Serialize for Mistakes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl Report {
    /// How many rows met each fate.
    pub fn outcomes(&self) -> [(&'static str, u64); 7] {
        [
            ("queued", self.queued),
            ("replayed", self.replayed),
            ("duplicate", self.duplicates),
            ("suppressed", self.suppressed),
            ("hidden", self.hidden),
            ("recent", self.recent_skipped),
            ("invalid", self.invalid_count),
        ]
    }

    /// Whether its mistakes keep the list from being queued. Only `--hidden` settles hidden rows.
    pub fn is_refused(&self, skip_invalid: bool) -> bool {
        self.hidden_undecided > 0 || (self.invalid_count > 0 && !skip_invalid)
    }

    pub(super) fn count(&mut self, row: u32, standing: Standing) {
        match standing {
            Standing::New => self.queued += 1,
            Standing::Known => self.replayed += 1,
            Standing::Changed => {
                self.replayed += 1;
                self.add_conflict(row, None);
            }
            Standing::Suppressed => self.suppressed += 1,
            Standing::Recent => self.recent_skipped += 1,
        }
    }

    /// Adds what the database said of the sound rows to what the file showed.
    pub(super) fn merge(&mut self, sound: Self) {
        self.queued = sound.queued;
        self.replayed = sound.replayed;
        self.suppressed = sound.suppressed;
        self.recent = sound.recent;
        self.recent_skipped = sound.recent_skipped;
        self.preview = sound.preview;
        self.conflict_count += sound.conflict_count;
        self.conflicts.extend(sound.conflicts);
        self.conflicts.sort_by_key(|conflict| conflict.row);
        self.conflicts.truncate(MOST_DETAILS);
    }

    pub(super) fn add_conflict(&mut self, row: u32, first_row: Option<u32>) {
        self.conflict_count += 1;
        if self.conflicts.len() < MOST_DETAILS {
            self.conflicts.push(Conflict { row, first_row });
        }
    }
}

/// Such as `1 row` or `1,200 rows`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", HumanCount(count), if count == 1 { "" } else { "s" })
}

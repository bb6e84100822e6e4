//! A batch's report as CSV, which a spreadsheet opens without running or changing anything.

use std::{borrow::Cow, collections::HashMap, str::FromStr};

use uuid::Uuid;

use super::Batch;
use crate::{
    message::{Delivery, ErrorCode, Status},
    store::{self, ExportRow, Skip, SkippedRow},
    view,
};

const ROWS_A_PART: u32 = 1000;
const HEADINGS: [&str; 16] = [
    "recipient",
    "result",
    "reason",
    "row",
    "key",
    "status",
    "delivery",
    "error_code",
    "provider_code",
    "error_message",
    "sent_at",
    "attempts",
    "session",
    "outbox_id",
    "wa_message_id",
    "reached",
];

#[derive(Debug, Clone, Copy, Default)]
pub struct Layout {
    pub rows: ReportRows,
    pub separator: Separator,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum ReportRows {
    #[default]
    Messages,
    /// Also the rows that the import left out.
    All,
    /// Of all, those who surely got nothing.
    Unreached,
}

#[derive(Debug, Clone, Copy, Default)]
pub enum Separator {
    #[default]
    Comma,
    /// What Excel expects where numbers have a decimal comma.
    Semicolon,
}

impl FromStr for ReportRows {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        match word.trim().to_lowercase().as_str() {
            "messages" => Ok(Self::Messages),
            "all" => Ok(Self::All),
            "unreached" => Ok(Self::Unreached),
            _ => Err("must be messages, all or unreached"),
        }
    }
}

impl Separator {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Comma => ",",
            Self::Semicolon => ";",
        }
    }
}

impl FromStr for Separator {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Self, Self::Err> {
        match word.trim().to_lowercase().as_str() {
            "comma" | "," => Ok(Self::Comma),
            "semicolon" | ";" => Ok(Self::Semicolon),
            _ => Err("must be comma or semicolon"),
        }
    }
}

pub struct Export {
    batch: Batch,
    layout: Layout,
    /// The list's own.
    headings: Vec<String>,
    next: Part,
}

#[derive(Clone, Copy)]
enum Part {
    Headings,
    MessagesAfter(Uuid),
    SkippedAfter(u64),
    End,
}

struct Line {
    ours: [String; HEADINGS.len()],
    /// The row of the list, as a JSON object.
    theirs: Option<String>,
    is_unreached: bool,
}

impl Batch {
    pub fn export(self, layout: Layout) -> Export {
        Export { batch: self, layout, headings: Vec::new(), next: Part::Headings }
    }
}

impl Export {
    /// The next part of the file, or `None` at its end. No transaction stays open between two.
    pub async fn next(&mut self) -> store::Result<Option<String>> {
        let Batch { store, id } = &self.batch;
        let lines: Vec<Line> = match self.next {
            Part::End => return Ok(None),
            Part::Headings => {
                (self.headings, self.next) = (store.list_headings(id).await?, Part::MessagesAfter(Uuid::nil()));
                let theirs = self.headings.iter().map(|heading| match HEADINGS.contains(&&*heading.to_lowercase()) {
                    true => format!("{heading} (list)"),
                    false => heading.clone(),
                });
                // Without the mark, Excel takes the file for its computer's code page.
                return Ok(Some(format!(
                    "\u{feff}{}",
                    self.written(HEADINGS.map(String::from).into_iter().chain(theirs))
                )));
            }
            Part::MessagesAfter(after) => {
                let rows = store.export_rows(id, after, ROWS_A_PART).await?;
                let then = if self.layout.rows == ReportRows::Messages { Part::End } else { Part::SkippedAfter(0) };
                self.next = rows.last().map_or(then, |last| Part::MessagesAfter(last.id));
                rows.into_iter().map(of_message).collect()
            }
            Part::SkippedAfter(after) => {
                let rows = store.skipped_rows(id, after, ROWS_A_PART).await?;
                self.next = rows.last().map_or(Part::End, |last| Part::SkippedAfter(last.row));
                rows.into_iter().map(of_skipped).collect()
            }
        };
        let wanted = lines.into_iter().filter(|line| line.is_unreached || self.layout.rows != ReportRows::Unreached);
        let written = wanted.map(|Line { ours, theirs, .. }| {
            let mut cells: HashMap<String, String> =
                theirs.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
            let theirs = self.headings.iter().map(|heading| cells.remove(heading).unwrap_or_default());
            self.written(ours.into_iter().chain(theirs))
        });
        Ok(Some(written.collect()))
    }

    fn written(&self, cells: impl Iterator<Item = String>) -> String {
        csv_line(cells, self.layout.separator)
    }
}

/// With its line ending, and no cell that a spreadsheet would run or change.
pub fn csv_line(cells: impl Iterator<Item = impl AsRef<str>>, separator: Separator) -> String {
    cells.map(|cell| field(cell.as_ref(), separator)).collect::<Vec<_>>().join(separator.as_str()) + "\r\n"
}

fn of_skipped(SkippedRow { row, chat_jid, reason, problem, cells, .. }: SkippedRow) -> Line {
    let (words, reached) = match reason {
        Skip::Invalid => ("The row has a mistake.", "no"),
        Skip::Duplicate => ("It repeats an earlier row.", "see its first row"),
        Skip::Suppressed => (ErrorCode::Suppressed.explain(Status::Failed, false, None).meaning, "no"),
        Skip::Hidden => ("The row is hidden in the spreadsheet.", "no"),
        Skip::Recent => ("Its recipient has had this template lately.", "by an earlier batch"),
    };
    let ours = HEADINGS.map(|heading| match heading {
        "recipient" => chat_jid.as_deref().map(view::recipient).unwrap_or_default(),
        "result" => "skipped".into(),
        "reason" => words.into(),
        "row" => row.to_string(),
        "error_code" => reason.as_str().into(),
        "error_message" => problem.clone().unwrap_or_default(),
        "reached" => reached.into(),
        _ => String::new(),
    });
    Line { ours, theirs: Some(cells), is_unreached: reached == "no" }
}

/// `no` is certain, since whoever sends those rows anew relies on it.
fn reached(row: &ExportRow) -> &'static str {
    match (row.status, row.delivery) {
        (_, Some(Delivery::Delivered | Delivery::Read | Delivery::Played)) => "yes",
        _ if row.has_fallen_back => "see its fallback",
        (Status::Queued | Status::Sending, _) => "not yet",
        _ if row.in_doubt => "maybe",
        (Status::Failed | Status::Canceled | Status::Expired, _) | (Status::Sent, Some(Delivery::Failed)) => "no",
        (Status::Sent | Status::Unknown, _) => "maybe",
    }
}

fn of_message(row: ExportRow) -> Line {
    let reached = reached(&row);
    let result = match (row.status, row.delivery) {
        (Status::Sent, Some(Delivery::Failed)) => "undelivered",
        (Status::Sent, Some(delivery)) => delivery.as_str(),
        (status, _) => status.as_str(),
    };
    let went_wrong = matches!(result, "failed" | "unknown" | "undelivered" | "canceled" | "expired");
    let words = view::explain(row.status, row.in_doubt, &row.error_code, &row.provider, &row.provider_code);
    // Whoever sends the failed rows anew must learn of those that may have arrived.
    let reason = words.filter(|_| went_wrong).map(|words| match row.in_doubt {
        true => format!("{} {}", words.meaning, words.cure),
        false => words.meaning.to_owned(),
    });
    let ours = [
        row.chat_jid.as_deref().map(view::recipient),
        Some(result.into()),
        reason,
        row.row,
        row.key.or(row.idempotency_key),
        Some(row.status.as_str().into()),
        row.delivery.map(|delivery| delivery.as_str().into()),
        row.error_code,
        row.provider_code,
        row.error_message,
        row.sent_at.map(|time| time.to_rfc3339_opts(chrono::SecondsFormat::Secs, true)),
        Some(row.attempts.to_string()),
        Some(row.session),
        Some(row.id.to_string()),
        row.wa_message_id,
        Some(reached.into()),
    ];
    Line { ours: ours.map(Option::unwrap_or_default), theirs: row.cells, is_unreached: reached == "no" }
}

/// One line, with an apostrophe before whatever a spreadsheet would run, round or take for a date.
fn field(text: &str, separator: Separator) -> String {
    let text = text.replace(char::is_control, " ");
    // A spreadsheet that expects the other separator starts a new cell after each.
    let other = match separator {
        Separator::Comma => ";",
        Separator::Semicolon => ",",
    };
    let guarded: Vec<_> = text.split(other).enumerate().map(|(at, part)| guard(part, at == 0)).collect();
    let text = guarded.join(other);
    if text.contains([',', ';', '"']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

fn guard(text: &str, is_first: bool) -> Cow<'_, str> {
    let would_run = text.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let is_numeric = text.starts_with(|c: char| c.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_digit() || " .,:/-+eE%".contains(c));
    let is_kept = text.len() < 12 && text.parse::<u64>().is_ok_and(|number| number.to_string() == text);
    if would_run || (is_first && is_numeric && !is_kept) { format!("'{text}").into() } else { text.into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_runs_and_no_number_is_changed() {
        for (text, written) in [
            ("=2+2", "'=2+2"),
            ("\t@SUM(A1)", "' @SUM(A1)"),
            ("a;=1, \"b\"\nc", "\"a;'=1, \"\"b\"\" c\""),
            ("+15550001111", "'+15550001111"),
            ("007", "'007"),
            ("123456789012", "'123456789012"),
            ("3-4", "'3-4"),
            ("12e5", "'12e5"),
            ("131026", "131026"),
            ("0", "0"),
            ("Zoë", "Zoë"),
        ] {
            assert_eq!(field(text, Separator::Comma), written);
        }
        assert_eq!(field("a,=1", Separator::Semicolon), "\"a,'=1\"");
    }
}

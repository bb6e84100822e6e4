//! A batch's report as CSV, a row a message.

use std::{collections::HashMap, str::FromStr};

use uuid::Uuid;

use super::Batch;
use crate::{
    message::{Delivery, ErrorCode, Status},
    outbox::csv::{BYTE_ORDER_MARK, Separator, csv_line},
    rules::reach::Reached,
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
    reached: Reached,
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
                let headings = csv_line(HEADINGS.map(String::from).into_iter().chain(theirs), self.layout.separator);
                return Ok(Some(format!("{BYTE_ORDER_MARK}{headings}")));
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
        let wanted =
            lines.into_iter().filter(|line| line.reached == Reached::No || self.layout.rows != ReportRows::Unreached);
        let written = wanted.map(|Line { ours, theirs, .. }| {
            let mut cells: HashMap<String, String> =
                theirs.and_then(|json| serde_json::from_str(&json).ok()).unwrap_or_default();
            let theirs = self.headings.iter().map(|heading| cells.remove(heading).unwrap_or_default());
            csv_line(ours.into_iter().chain(theirs), self.layout.separator)
        });
        Ok(Some(written.collect()))
    }
}

fn of_skipped(SkippedRow { row, chat_jid, reason, problem, cells, .. }: SkippedRow) -> Line {
    let (words, reached) = match reason {
        Skip::Invalid => ("The row has a mistake.", Reached::No),
        Skip::Duplicate => ("It repeats an earlier row.", Reached::Elsewhere("see its first row")),
        Skip::Suppressed => (ErrorCode::Suppressed.explain(Status::Failed, false, None).meaning, Reached::No),
        Skip::Hidden => ("The row is hidden in the spreadsheet.", Reached::No),
        Skip::Recent => ("Its recipient has had this template lately.", Reached::Elsewhere("by an earlier batch")),
    };
    let ours = HEADINGS.map(|heading| match heading {
        "recipient" => chat_jid.as_deref().map(view::recipient).unwrap_or_default(),
        "result" => "skipped".into(),
        "reason" => words.into(),
        "row" => row.to_string(),
        "error_code" => reason.as_str().into(),
        "error_message" => problem.clone().unwrap_or_default(),
        "reached" => reached.as_str().into(),
        _ => String::new(),
    });
    Line { ours, theirs: Some(cells), reached }
}

fn of_message(row: ExportRow) -> Line {
    let reached = Reached::of(row.status, row.delivery, row.in_doubt, row.has_fallen_back);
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
        Some(reached.as_str().into()),
    ];
    Line { ours: ours.map(Option::unwrap_or_default), theirs: row.cells, reached }
}

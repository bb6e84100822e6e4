//! A batch's report as CSV, which a spreadsheet opens without running or changing anything.

use std::borrow::Cow;

use uuid::Uuid;

use super::Batch;
use crate::{
    message::{Delivery, Status},
    store::{self, ExportRow},
    view,
};

const ROWS_A_PART: u32 = 1000;
const HEADINGS: [&str; 15] = [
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
];

pub struct Export {
    batch: Batch,
    /// `None` after the last row.
    after: Option<Uuid>,
}

impl Batch {
    pub fn export(self) -> Export {
        Export { batch: self, after: Some(Uuid::nil()) }
    }
}

impl Export {
    /// The next part of the file, or `None` at its end. No transaction stays open between two.
    pub async fn next(&mut self) -> store::Result<Option<String>> {
        let Some(after) = self.after else { return Ok(None) };
        let rows = self.batch.store.export_rows(&self.batch.id, after, ROWS_A_PART).await?;
        self.after = rows.last().filter(|_| rows.len() == ROWS_A_PART as usize).map(|row| row.id);
        // Without the mark, Excel takes the file for its computer's code page.
        let mut part = if after.is_nil() { format!("\u{feff}{}\r\n", HEADINGS.join(",")) } else { String::new() };
        for row in rows {
            part += &cells(row).map(|cell| field(&cell)).join(",");
            part += "\r\n";
        }
        Ok(Some(part))
    }
}

fn cells(row: ExportRow) -> [String; HEADINGS.len()] {
    let result = match (row.status, row.delivery) {
        (Status::Sent, Some(Delivery::Failed)) => "undelivered",
        (Status::Sent, Some(delivery)) => delivery.as_str(),
        (status, _) => status.as_str(),
    };
    let went_wrong = matches!(result, "failed" | "unknown" | "undelivered");
    let words = view::explain(row.status, row.in_doubt, &row.error_code, &row.provider, &row.provider_code);
    // Whoever sends the failed rows anew must learn of those that may have arrived.
    let reason = words.filter(|_| went_wrong).map(|words| match row.in_doubt {
        true => format!("{} {}", words.meaning, words.cure),
        false => words.meaning.to_owned(),
    });
    [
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
    ]
    .map(Option::unwrap_or_default)
}

/// One line, with an apostrophe before whatever a spreadsheet would run, round or take for a date.
pub fn field(text: &str) -> String {
    let text = text.replace(char::is_control, " ");
    // Where the semicolon is the separator, a spreadsheet starts a new cell after each.
    let guarded: Vec<_> = text.split(';').enumerate().map(|(at, part)| guard(part, at == 0)).collect();
    let text = guarded.join(";");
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
            assert_eq!(field(text), written);
        }
    }
}

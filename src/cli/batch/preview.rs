//! What an import shows before it asks. It goes to standard error, so that `--json` has the output to itself.

use indicatif::HumanCount;

use crate::{
    cli::output,
    input::text::excerpt,
    outbox::import::{Report, counted},
};

const MOST_LISTED: usize = 10;

pub fn show(report: &Report, session: &str) {
    let Report { format, to_column, .. } = report;
    output::note(format_args!("Read {} as {format}. Recipients are in {to_column:?}.", counted(report.rows, "row")));
    for sample in &report.preview {
        output::note(format_args!("\nRow {}, to {}", sample.row, sample.to));
        sample.text.lines().take(30).for_each(|line| output::note(format_args!("  │ {}", excerpt(line, 1100))));
    }
    mistakes(report);
    conflicts(report);
    match &report.test {
        Some(test) => output::note(format_args!("\nA test for {} alone, through {session}.", test.to)),
        None => counts(report, session),
    }
    report.warnings.iter().for_each(|warning| output::note(format_args!("warning: {warning}")));
}

fn counts(report: &Report, session: &str) {
    output::note(format_args!("\nThe batch {:?}, through {session}:", report.batch));
    for (count, what) in [
        (report.replayed, "queued by an earlier import, and not sent again"),
        (report.duplicates, "repeating an earlier row"),
        (report.suppressed, "opted out"),
        (report.hidden, "hidden in the sheet, and left out"),
        (report.recent_skipped, "had it lately, and left out"),
        (report.invalid_count, "invalid"),
    ] {
        if count > 0 {
            output::note(format_args!("{:>11} {what}", HumanCount(count).to_string()));
        }
    }
    output::note(format_args!("{:>11} to queue, {}\n", HumanCount(report.queued).to_string(), report.schedule));
    if let Some(because) = report.estimate.because.as_ref().filter(|_| report.queued > 0) {
        output::note(format_args!(
            "Sending will take at least {}, because of {because}.",
            output::span(report.estimate.seconds)
        ));
    }
}

fn mistakes(report: &Report) {
    if report.invalid_count > 0 {
        output::note("\nMistakes");
    }
    for (mistake, cell) in report.invalid.iter().zip(report.invalid.cells()).take(MOST_LISTED) {
        let cell = if cell.is_empty() { String::new() } else { format!(" \"{cell}\"") };
        output::note(format_args!(
            "  Row {}: {}",
            mistake.row,
            format!("{}{cell} {}", mistake.column, mistake.message).trim()
        ));
    }
    more(report.invalid_count, "--mistakes FILE or --json");
}

fn conflicts(report: &Report) {
    if report.conflict_count > 0 {
        output::note("\nRepeated rows whose message differs. They are not sent");
    }
    for conflict in report.conflicts.iter().take(MOST_LISTED) {
        let first =
            conflict.first_row.map_or("the message that an earlier import queued".into(), |row| format!("row {row}"));
        output::note(format_args!("  Row {} differs from {first}", conflict.row));
    }
    more(report.conflict_count, "--json");
}

fn more(count: u64, flags: &str) {
    if count > MOST_LISTED as u64 {
        output::note(format_args!("  and {} more; {flags} lists them", HumanCount(count - MOST_LISTED as u64)));
    }
}

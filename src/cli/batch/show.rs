//! Batches for people.

use std::time::Duration;

use tokio::time::sleep;

use super::find;
use crate::{
    cli::output,
    input::text::excerpt,
    outbox::batches::Batch,
    view::{BatchPage, BatchPhase, BatchRecord, BatchState},
};

const POLL: Duration = Duration::from_millis(500);

pub fn list(page: BatchPage) -> anyhow::Result<()> {
    if page.data.is_empty() {
        return output::line("There is no batch yet; `wa-outbox batch import --help` says how to start one.");
    }
    let rows = page.data.iter().map(|batch| {
        let counts =
            [batch.total, batch.queued + batch.sending, batch.sent, batch.delivered, batch.undelivered, batch.failed];
        let [total, left, sent, delivered, undelivered, failed] = counts.map(|count| count.to_string());
        let (name, state, created) = (batch.batch.clone(), state(batch), output::time(batch.created_at));
        [name, state, total, left, sent, delivered, undelivered, failed, created]
    });
    output::table(["BATCH", "STATE", "TOTAL", "LEFT", "SENT", "DELIVERED", "UNDELIVERED", "FAILED", "CREATED"], rows)
}

pub fn one(batch: BatchRecord) -> anyhow::Result<()> {
    let any = |count: i64| (count > 0).then(|| count.to_string());
    let share = |count: i64| any(count).map(|shown| format!("{shown} ({}%)", count * 100 / batch.total.max(1)));
    output::fields([
        ("Batch", Some(batch.batch.clone())),
        ("State", Some(state(&batch))),
        ("Starts", batch.scheduled_for.map(output::time)),
        ("Reason", batch.reason.clone()),
        (
            "Hours",
            batch.between.as_ref().zip(batch.zone.as_ref()).map(|(between, zone)| format!("{between} in {zone}")),
        ),
        ("Total", any(batch.total)),
        ("Queued", any(batch.queued)),
        ("Sending", any(batch.sending)),
        ("Sent", share(batch.sent)),
        ("  delivered", share(batch.delivered)),
        ("  read", share(batch.read)),
        ("Undelivered", share(batch.undelivered)),
        ("Failed", share(batch.failed)),
        ("Unknown", share(batch.unknown)),
        ("Canceled", share(batch.canceled)),
        ("Expired", share(batch.expired)),
        ("Skipped rows", batch.skipped_rows.and_then(any)),
    ])?;
    for failure in batch.failures.iter().chain(&batch.withdrawn).flatten() {
        let code = failure.provider_code.as_ref().or(failure.error_code.as_ref()).map_or("no code", String::as_str);
        output::line(format_args!("\n{} {} ({code}): {}", failure.count, failure.outcome, failure.meaning))?;
        if let Some(words) = &failure.error_message {
            output::line(format_args!("  For example: {}", excerpt(words, 300)))?;
        }
        output::line(format_args!("  What now: {}", failure.cure))?;
    }
    Ok(())
}

/// With its phase, where that says more.
fn state(batch: &BatchRecord) -> String {
    match batch.phase {
        BatchPhase::Sending | BatchPhase::Paused | BatchPhase::Done => output::plain(batch.state),
        phase => format!("{} ({})", output::plain(batch.state), output::plain(phase)),
    }
}

/// Shows a progress bar for as long as the batch is active.
pub async fn watch(named: &Batch) -> anyhow::Result<BatchRecord> {
    let mut batch = find(named).await?;
    let finished = |batch: &BatchRecord| (batch.total - batch.queued - batch.sending).unsigned_abs();
    let bar = output::progress_bar("", 0)?.with_position(finished(&batch));
    bar.reset_eta();
    while batch.state == BatchState::Active {
        bar.set_length(batch.total.unsigned_abs());
        bar.set_position(finished(&batch));
        let counts = format!("{} delivered, {} failed", batch.delivered, batch.failed + batch.undelivered);
        bar.set_message(excerpt(&batch.reason.unwrap_or(counts), 50));
        sleep(POLL).await;
        batch = find(named).await?;
    }
    Ok(batch)
}

//! Sends one message to a list. The list is read to check every row, and again to queue the sound ones.

mod bubble;
mod estimate;
mod fillings;
mod form;
mod numbering;
mod options;
mod pattern;
mod report;
mod rows;
mod schedule;
mod single;
mod slices;
mod tally;
mod template;
mod upload;
mod verdict;

pub use fillings::Fillings;
pub use form::TemplateForm;
pub use numbering::Numbering;
pub use options::{Hidden, ListOptions, Options};
pub use report::{Report, counted};
pub use schedule::When;
use serde_json::{Value, json};
pub use single::Single;
use tokio::{sync::mpsc, task::spawn_blocking};
pub use upload::Upload;

use self::{
    estimate::{Plan, estimate},
    pattern::Pattern,
    report::TestMessage,
    rows::{Prepared, Rows},
    schedule::Schedule,
    slices::Slices,
    tally::{Tally, sample},
    verdict::{Before, Verdict},
};
use super::{
    Outbox,
    check::{Request, Sound},
};
use crate::{
    config::SessionConfig,
    input::{
        hours::Hours,
        list::{Limits, ListError, Source},
    },
    message::{Recipient, Rejection, SendOptions, batch_name},
    store::{self, Allowance, BatchName, NewMessage, SessionRecord, Standing, Store},
    view::BatchRecord,
};

/// Checks a message as a send would, for the session's provider where that is known.
type Checker = Box<dyn Fn(Request) -> Result<Sound, Rejection> + Send + Sync>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// In the options or the file as a whole.
    #[error("{0}")]
    Invalid(String),
    #[error("the list has no row that could be sent as a test")]
    NothingToTest,
    #[error("the file has changed since it was checked")]
    FileChanged,
    #[error("the batch was canceled during the import")]
    Canceled,
    /// Only an [`Upload`] waits for others, or is stopped.
    #[error("another import is under way")]
    Busy,
    #[error("the import broke off; repeat it")]
    Stopped,
    #[error(transparent)]
    Store(#[from] store::Error),
}

impl From<ListError> for Error {
    fn from(error: ListError) -> Self {
        Self::Invalid(error.0)
    }
}

/// Where a list goes.
pub struct Target {
    store: Store,
    session: SessionRecord,
    checker: Checker,
    limits: Limits,
}

impl Target {
    /// For a command. Whether a session that is not `configured` can carry a message is left to the worker.
    pub fn new(
        Outbox { store, .. }: Outbox,
        session: SessionRecord,
        configured: Vec<SessionConfig>,
        registered: Vec<SessionRecord>,
    ) -> Self {
        let own = session.clone();
        let checker = Box::new(move |request: Request| request.check_offline(&own, &configured, &registered));
        Self { store, session, checker, limits: Limits::default() }
    }
}

/// A list whose every row has been checked. Nothing is written before [`Self::queue`].
pub struct Import {
    /// As of a dry run.
    pub report: Report,
    slices: Slices,
    rows: Rows,
    hours: Option<Hours>,
    key_column: String,
    /// It goes in place of the list.
    test: Option<NewMessage>,
}

impl Import {
    /// `progress` is told of the sound rows as they are found.
    pub async fn check(
        target: Target,
        mut options: Options,
        source: Box<dyn Source>,
        mut progress: impl FnMut(u64),
    ) -> Result<Self, Error> {
        options.batch = batch_name(&options.batch).map_err(|it| Error::Invalid(format!("--name: {}", it.problem)))?;
        let (store, session) = (target.store.clone(), target.session.clone());
        let batch = BatchName { organization: session.organization.clone(), name: options.batch.clone() };
        let mut schedule = Schedule::of(&options, store.now().await?)?;
        let tester = options.test_to.as_deref().map(|to| options.list.recipient("--test-to", to)).transpose()?;
        let mut draft = options.draft(&store, session.id, &schedule).await?;
        let earlier = store.batch(&batch).await?;
        let is_scheduled = earlier.as_ref().is_some_and(|it| it.scheduled_for.is_some() && !it.is_being_canceled);
        let earlier_start = if is_scheduled { store.first_send_at(&batch).await? } else { None };
        let takes_its_start = tester.is_none() && draft.body.get("sendAt").is_none_or(Value::is_null);
        if let Some(start) = earlier_start.filter(|_| takes_its_start) {
            schedule.inherit(start)?;
            draft.body.insert("sendAt".into(), start.to_rfc3339().into());
        }
        draft.body.entry("priority").or_insert("low".into());
        options.list.to_column = options.list.to_column.or(draft.to_column.take());
        let key_column = options.key_column.clone().unwrap_or_default();
        let slices = Slices::new(store.clone(), session.id, batch.clone(), &options);
        let (sender, mut receiver) = mpsc::channel(2);
        let (pattern, flags, own_schedule) = (Pattern::new(draft.body.clone()), draft.flags.clone(), schedule.clone());
        let reading = spawn_blocking(move || {
            let mut rows = Rows::open(source, target, &options, pattern, flags, own_schedule)?;
            rows.check(|slice| sender.blocking_send(slice).is_ok()).map(|report| (rows, report))
        });
        let (mut tally, mut first) = (Tally::default(), None);
        while let Some(slice) = receiver.recv().await {
            if tester.is_none() {
                for (prepared, fate) in slice.sound.iter().zip(slices.fates(&slice.sound).await?) {
                    tally.add(prepared, fate, &draft);
                }
                if earlier.is_some() {
                    tally.left_out_too_late += slices.count_queued(&slice.left_out_keys).await?;
                }
            }
            progress(slice.sound.len() as u64);
            first = first.or_else(|| slice.sound.into_iter().next());
        }
        let (rows, mut report) = reading.await.map_err(unreadable)??;
        if report.rows == 0 {
            return Err(Error::Invalid("the list has no rows under its headings".into()));
        }
        let of_the_rows = tally.warnings(&draft);
        report.merge(tally.report);
        report.warnings.extend([&draft.warnings[..], &rows.list.assumptions()].concat());
        let mut test = None;
        if let Some(tester) = tester {
            report.test = Some(TestMessage { to: tester.written(), outbox_id: None });
            if let Some(prepared) = first.map(|first| as_a_test(first, tester, &batch.name)) {
                if slices
                    .fates(std::slice::from_ref(&prepared))
                    .await?
                    .iter()
                    .any(|it| it.standing == Standing::Suppressed)
                {
                    return Err(Error::Invalid("--test-to: that number has opted out".into()));
                }
                (report.queued, report.preview) = (1, vec![sample(&prepared, &draft)]);
                test = Some(prepared.message);
            }
            report.schedule = "starting at once".into();
        } else {
            let (allowance, now) = (store.allowance(session.id, &batch).await?, store.now().await?);
            let outlook = schedule.beside(&allowance, earlier_start, report.queued, now);
            let are_templates = draft.body.contains_key("template");
            let plan =
                Plan { messages: report.queued, are_templates, send_at: schedule.send_at, hours: outlook.hours() };
            report.estimate = estimate(&plan, &allowance, now);
            (report.schedule, report.changes_hours) = (outlook.words(), outlook.changes_hours());
            let of_the_time = outlook.warnings(report.estimate.seconds, tally.missing_their_hours);
            report.warnings.extend([of_the_rows, of_the_time, warnings(&allowance, &key_column)].concat());
            let canceled = earlier.as_ref().filter(|it| it.was_canceled && it.canceled > 0 && report.replayed > 0);
            report.warnings.extend(canceled.map(of_the_cancel));
            let before = match (canceled, &earlier) {
                (Some(_), _) => Before::Canceled,
                (None, Some(_)) => Before::Messages,
                (None, None) => Before::Nothing,
            };
            report.verdict = Some(Verdict::of(&report, &session.name, before));
        }
        let report = Report { batch: batch.name, dry_run: true, format: rows.list.describe(), ..report };
        Ok(Self { report, slices, rows, hours: schedule.hours, key_column, test })
    }

    /// Queues the sound rows, a few at a time. After an error, a second import queues the rest.
    /// `progress` is told how many rows each step dealt with.
    pub async fn queue(self, mut progress: impl FnMut(u64)) -> Result<Report, Error> {
        let Self { mut report, mut slices, mut rows, hours, key_column, test } = self;
        (report.dry_run, report.verdict) = (false, None);
        if let Some(shown) = &mut report.test {
            let message = test.ok_or(Error::NothingToTest)?;
            shown.outbox_id = slices.queue_alone(&message).await?;
            return Ok(report);
        }
        slices.are_all_new = report.replayed + report.suppressed + report.recent_skipped == 0;
        slices.begin(hours.as_ref(), &key_column, &rows.headings()).await?;
        let (sender, receiver) = mpsc::channel(2);
        let reading = spawn_blocking(move || rows.repeat(|slice| sender.blocking_send(slice).is_ok()));
        let mut done = Report::default();
        let count = |slice: &[Prepared], standings: Vec<Standing>| {
            slice.iter().zip(standings).for_each(|(prepared, standing)| done.count(prepared.row, standing));
            progress(slice.len() as u64);
        };
        slices.queue_all(receiver, count).await?;
        reading.await.map_err(unreadable)??;
        let Report { queued, replayed, suppressed, recent_skipped, .. } = done;
        Ok(Report { queued, replayed, suppressed, recent_skipped, ..report })
    }
}

/// Without a key, a batch or a time, so that it goes at once and counts for nothing when the list is sent.
fn as_a_test(Prepared { row, message, .. }: Prepared, tester: Recipient, batch: &str) -> Prepared {
    let mut body: Value = serde_json::from_str(&message.body).unwrap_or_default();
    body["to"] = tester.written().into();
    let metadata = Some(json!({"testOf": batch, "row": row}).to_string());
    let options = SendOptions { purpose: message.options.purpose, metadata, ..SendOptions::default() };
    let message = NewMessage { key: None, body: body.to_string(), options, ..message };
    Prepared { row, recipient: tester, message, misses_its_hours: false, has_unencoded_link: false, cells: None }
}

/// A reader that panics has met a file that is not what it claims to be.
fn unreadable(_: tokio::task::JoinError) -> Error {
    Error::Invalid("the file cannot be read; save the list as CSV".into())
}

/// About a batch that is there already.
fn warnings(allowance: &Allowance, key_column: &str) -> Vec<String> {
    let earlier = allowance.key_column.as_ref().filter(|earlier| earlier.to_lowercase() != key_column.to_lowercase());
    let other_keys = earlier.map(|earlier| {
        let source = if earlier.is_empty() { "their recipients".into() } else { format!("the column {earlier:?}") };
        format!("The batch's earlier rows were told apart by {source}. With another --key-column they are sent again.")
    });
    let paused = allowance.is_paused.then(|| "The batch is paused, so these wait until it is resumed.".to_owned());
    other_keys.into_iter().chain(paused).collect()
}

fn of_the_cancel(batch: &BatchRecord) -> String {
    let has_sent = batch.sent + batch.sending + batch.unknown > 0;
    format!(
        "The batch was canceled, which withdrew {}. Under this name they are not queued again. To send them, use another batch name{}.",
        counted(batch.canceled.unsigned_abs(), "message"),
        if has_sent { ", and --skip-recent for those who have had theirs" } else { "" }
    )
}

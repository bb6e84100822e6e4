//! A server's imports. Each organization runs one at a time, and all together have a bound on their memory.

use std::{
    io::Cursor,
    sync::{Arc, LazyLock},
    time::Duration,
};

use bytes::Bytes;
use tokio::{
    sync::{Mutex, Semaphore, watch},
    task::spawn_blocking,
    time::timeout,
};
use tokio_util::sync::CancellationToken;
use tracing::info;

use super::{Error, Import, Options, Report, Target, unreadable};
use crate::{
    engine::InUse,
    input::list::{Headings, Limits, Source, unpacked_size},
    outbox::Outbox,
    session::{Session, Sessions},
    store::{SessionRecord, Share},
    telemetry,
};

const MIB: u64 = 1 << 20;
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// Lists up to this size have places of their own, so that none waits behind a large one.
const SMALL_BYTES: u64 = 256 << 10;
/// The most memory for a workbook's texts, for the hashes of a million rows, and for the rows on their way.
const MAX_TEXTS: u64 = 48 * MIB;
const MAX_HASHES: u64 = 36 * MIB;
const SLICES: u64 = 4 * MIB;

static ORGANIZATIONS: LazyLock<InUse<String, Mutex<()>>> = LazyLock::new(InUse::default);
static SMALL_LISTS: Semaphore = Semaphore::const_new(4);
/// A permit a byte. The largest workbook leaves room for the largest text file.
static LARGE_LISTS: Semaphore = Semaphore::const_new((MAX_TEXTS + 2 * (MAX_HASHES + SLICES)) as usize);

pub struct Upload {
    pub session: Arc<Session>,
    pub options: Options,
    pub file: Bytes,
}

impl Upload {
    /// The report is that of a dry run if invalid rows kept the list from being queued.
    /// Dropping this stops the import. The statements under way still end, or they could commit behind a cancel.
    pub async fn import(
        self,
        Outbox { store, .. }: Outbox,
        sessions: watch::Receiver<Sessions>,
        dry_run: bool,
        skip_invalid: bool,
    ) -> Result<Report, Error> {
        self.in_its_turn(move |session, options, source, limits| async move {
            let (name, stop) = (session.name.clone(), limits.stop.clone());
            let record =
                SessionRecord { id: session.id, name: name.clone(), organization: session.organization.clone() };
            let target = Target {
                store,
                session: record,
                checker: Box::new(move |it| it.check_for(&session, &sessions)),
                limits,
            };
            let checked = stop.run_until_cancelled(Import::check(target, options, source, |_| {})).await;
            let import = checked.ok_or(Error::Stopped)??;
            if dry_run || import.report.is_refused(skip_invalid) {
                return Ok(import.report);
            }
            let report = import.queue(|_| {}).await?;
            if report.test.is_none() {
                info!(session = name, batch = report.batch, queued = report.queued, "a list is imported");
                telemetry::count_imported_rows(report.outcomes());
            }
            Ok(report)
        })
        .await
    }

    /// The list's headings.
    pub async fn columns(self) -> Result<Vec<String>, Error> {
        self.in_its_turn(|_, Options { list, .. }, source, limits| async move {
            let read = move || Headings::names_in(&mut list.open(source, limits)?.0, list.to_column.as_deref());
            Ok(spawn_blocking(read).await.map_err(unreadable)??)
        })
        .await
    }

    /// Dropping this tells `work` to stop, by its limits.
    async fn in_its_turn<T: Send + 'static, F: Future<Output = Result<T, Error>> + Send + 'static>(
        self,
        work: impl FnOnce(Arc<Session>, Options, Box<dyn Source>, Limits) -> F + Send + 'static,
    ) -> Result<T, Error> {
        let stop = CancellationToken::new();
        let _stop_when_dropped = stop.clone().drop_guard();
        Share::current().spawn(self.run(stop, work)).await.unwrap_or(Err(Error::Stopped))
    }

    async fn run<T, F: Future<Output = Result<T, Error>>>(
        self,
        stop: CancellationToken,
        work: impl FnOnce(Arc<Session>, Options, Box<dyn Source>, Limits) -> F,
    ) -> Result<T, Error> {
        let Self { session, options, file } = self;
        let (source, length) = (Box::new(Cursor::new(file)), |source: &Cursor<Bytes>| source.get_ref().len() as u64);
        let organization = ORGANIZATIONS.get(&session.organization, Mutex::default);
        let wait = async {
            let turn = organization.lock().await;
            let copy = source.clone();
            let workbook = spawn_blocking(move || unpacked_size(copy)).await.ok()?;
            // A row's hash takes about as much as its XML, or as four times its line.
            let (texts, hashes) = workbook.map_or((0, 4 * length(&source)), |size| (size.min(MAX_TEXTS), size));
            let place = match workbook.unwrap_or(length(&source)) {
                ..=SMALL_BYTES => SMALL_LISTS.acquire().await,
                _ => LARGE_LISTS.acquire_many((texts + hashes.min(MAX_HASHES) + SLICES) as u32).await,
            };
            Some((texts, turn, place.ok()?))
        };
        let admitted = stop.run_until_cancelled(timeout(LONGEST_WAIT, wait)).await.ok_or(Error::Stopped)?;
        let (texts, _turn, _place) = admitted.ok().flatten().ok_or(Error::Busy)?;
        work(session, options, source, Limits { memory: texts + MIB, stop }).await
    }
}

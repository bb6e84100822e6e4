//! An import's statements. Each may be repeated, so they outlast a failover or a lock.

use std::{
    collections::HashSet,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Duration,
};

use futures_util::{StreamExt, stream::FuturesOrdered};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep},
};

use uuid::Uuid;

use super::{
    Error, Options,
    rows::{Prepared, Slice},
};
use crate::{
    input::hours::Hours,
    store::{self, BatchName, Lately, NewMessage, RowFate, Skip, SkippedRow, Standing, Store},
};

const RETRY_FOR: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(500);

pub struct Slices {
    store: Store,
    session_id: i32,
    batch: BatchName,
    /// How often the batch had been canceled when queueing began.
    cancels: i32,
    /// The check found every row new. The insert sees a taken key and the workers an opt-out, so none is looked up again.
    pub are_all_new: bool,
    lately: Lately,
    skips_recent: bool,
    /// Rows an insert. It is halved whenever one takes too long.
    step: AtomicUsize,
}

impl Slices {
    pub fn new(store: Store, session_id: i32, batch: BatchName, options: &Options) -> Self {
        // With a key column, one person is meant to get the template several times.
        let lately = if options.key_column.is_some() { Lately::SameBody } else { Lately::SameTemplate };
        let skips_recent = options.skip_recent;
        Self { store, session_id, batch, cancels: 0, are_all_new: false, lately, skips_recent, step: usize::MAX.into() }
    }

    pub async fn fates(&self, slice: &[Prepared]) -> store::Result<Vec<RowFate>> {
        if slice.is_empty() {
            return Ok(Vec::new());
        }
        let jids: Vec<_> = slice.iter().map(|prepared| prepared.recipient.jid()).collect();
        let rows: Vec<_> = slice.iter().zip(&jids).map(|(prepared, jid)| (&prepared.message, jid.as_str())).collect();
        let mut fates = with_retries(|| self.store.fates(self.session_id, &self.batch, &rows, self.lately)).await?;
        for fate in fates.iter_mut().filter(|fate| self.skips_recent && fate.lately.is_some()) {
            fate.standing = Standing::Recent;
        }
        Ok(fates)
    }

    /// How many of these keys an earlier import has queued, without the canceled ones.
    pub async fn count_queued(&self, keys: &[String]) -> store::Result<u64> {
        if keys.is_empty() { Ok(0) } else { with_retries(|| self.store.count_in_batch(&self.batch, keys)).await }
    }

    /// Never repeated, since the message has no key.
    pub async fn queue_alone(&self, message: &NewMessage) -> store::Result<Option<Uuid>> {
        Ok(self.store.enqueue(&[message]).await?.pop().flatten())
    }

    /// The hours are set first, so that no message goes before them.
    pub async fn begin(&mut self, hours: Option<&Hours>, key_column: &str, headings: &[String]) -> store::Result<()> {
        with_retries(|| self.store.note_import(&self.batch, key_column)).await?;
        with_retries(|| self.store.begin_list(&self.batch, headings)).await?;
        if hours.is_some() {
            with_retries(|| self.store.set_batch_hours(&self.batch, hours)).await?;
        }
        self.cancels = with_retries(|| self.store.batch_cancels(&self.batch)).await?;
        Ok(())
    }

    /// Queues two slices at a time, unless they have a recipient in common, whose messages must keep their order.
    /// `report` is told of each slice in turn what became of its rows: `New` for those that are queued now.
    pub async fn queue_all(
        &self,
        mut slices: mpsc::Receiver<Slice>,
        mut report: impl FnMut(&[Prepared], Vec<Standing>),
    ) -> Result<(), Error> {
        let (mut under_way, mut last_recipients) = (FuturesOrdered::new(), HashSet::new());
        let (mut next, mut has_more, mut result) = (None::<Slice>, true, Ok(()));
        // After an error the slice under way still ends, or it could commit behind a cancel.
        while !under_way.is_empty() || (has_more && result.is_ok()) {
            let running = under_way.len();
            let has_room = |slice: &mut Slice| match running {
                0 => true,
                1 => !slice.sound.iter().any(|prepared| last_recipients.contains(&prepared.recipient.jid())),
                _ => false,
            };
            if let Some(slice) = next.take_if(|slice| result.is_ok() && has_room(slice)) {
                last_recipients = slice.sound.iter().map(|prepared| prepared.recipient.jid()).collect();
                under_way.push_back(async move {
                    let Slice { sound, skipped, .. } = slice;
                    let standings = self.queue(&sound).await?;
                    self.keep_for_the_report(&sound, &standings, skipped).await?;
                    Ok::<_, Error>((sound, standings))
                });
            }
            tokio::select! {
                Some(queued) = under_way.next() => {
                    result = result.and(queued.map(|(slice, standings)| report(&slice, standings)));
                }
                slice = slices.recv(), if has_more && next.is_none() => (has_more, next) = (slice.is_some(), slice),
            }
        }
        result
    }

    async fn queue(&self, slice: &[Prepared]) -> Result<Vec<Standing>, Error> {
        let mut standings = match self.are_all_new {
            true => vec![Standing::New; slice.len()],
            false => self.fates(slice).await?.iter().map(|fate| fate.standing).collect(),
        };
        let new: Vec<_> = (0..slice.len()).filter(|at| standings[*at] == Standing::New).collect();
        let mut rest = new.as_slice();
        while !rest.is_empty() {
            let (places, later) = rest.split_at(self.step.load(Relaxed).min(rest.len()));
            let messages: Vec<_> = places.iter().map(|at| &slice[*at].message).collect();
            match with_retries(|| self.store.enqueue(&messages)).await {
                Err(store::Error::TooSlow(_)) if places.len() > 1 => self.step.store(places.len() / 2, Relaxed),
                ids => {
                    // Another import was quicker, or a commit whose answer was lost did happen.
                    let taken = places.iter().zip(ids?).filter(|(_, id)| id.is_none());
                    taken.for_each(|(at, _)| standings[*at] = Standing::Known);
                    rest = later;
                }
            }
        }
        if !new.is_empty()
            && with_retries(|| self.store.cancel_again_if_canceled_since(&self.batch, self.cancels)).await?
        {
            return Err(Error::Canceled);
        }
        Ok(standings)
    }

    async fn keep_for_the_report(
        &self,
        sound: &[Prepared],
        standings: &[Standing],
        mut skipped: Vec<SkippedRow>,
    ) -> store::Result<()> {
        let mut cells = Vec::new();
        for (prepared, standing) in sound.iter().zip(standings) {
            match standing {
                // An import that broke off may have queued a row and not kept its cells.
                Standing::New | Standing::Known => {
                    cells.extend(prepared.message.key.as_deref().zip(prepared.cells.as_deref()))
                }
                Standing::Changed => {}
                Standing::Suppressed => skipped.push(prepared.skipped(Skip::Suppressed)),
                Standing::Recent => skipped.push(prepared.skipped(Skip::Recent)),
            }
        }
        if !cells.is_empty() {
            with_retries(|| self.store.keep_cells(&self.batch, &cells)).await?;
        }
        if !skipped.is_empty() {
            with_retries(|| self.store.keep_skipped(&self.batch, &skipped)).await?;
        }
        Ok(())
    }
}

async fn with_retries<T, F: Future<Output = store::Result<T>>>(work: impl Fn() -> F) -> store::Result<T> {
    let deadline = Instant::now() + RETRY_FOR;
    loop {
        match work().await {
            Err(store::Error::Unavailable(_) | store::Error::Busy(_)) if Instant::now() < deadline => {
                sleep(PAUSE).await
            }
            result => return result,
        }
    }
}

//! The engine's one loop: it hears what happened, starts turns, and starts the calls that they claimed.

use std::{sync::Arc, time::Instant};

use tokio::{
    runtime::{Builder, Handle},
    sync::mpsc,
    task::{JoinHandle, JoinSet, spawn_blocking},
    time::sleep_until,
};
use tokio_util::task::TaskTracker;
use tracing::{error, info, warn};

use super::{
    Context,
    call::{Call, Ended, Origin},
    file_memory::Reservation,
    report::{self, Lines},
    turn::Turn,
};
use crate::{
    rules::{
        Time,
        lane::{Lane, Position},
        schedule::Schedule,
    },
    session::Sessions,
    store::{self, Poll, Store},
};

/// Calls that start together go through each step together, so they all end late and the database idles meanwhile.
/// A few at a time end one after another, and their memory is still in the processor's cache.
const CALLS_STARTED_TOGETHER: usize = 8;

pub enum Signal {
    Ended(Box<Ended>),
    Due {
        session_id: i32,
        lane: Lane,
        due_at: Time,
        now: Time,
    },
    Polled {
        poll: Poll,
        asked: tokio::time::Instant,
    },
    StartClaiming,
    StopClaiming,
    /// No more sync sends will come: end once every result is written.
    Finish,
}

/// Runs on a thread of its own. Among hundreds of calls, each of a turn's round trips would wait in line, with the
/// gate locked and the database idle. `store` must be used by nothing else, since a connection is tied to its runtime.
pub fn spawn(
    context: Arc<Context>,
    store: Store,
    inbox: mpsc::UnboundedReceiver<Signal>,
) -> std::io::Result<(JoinHandle<()>, Handle)> {
    let (calls_runtime, runtime) = (Handle::current(), Builder::new_current_thread().enable_all().build()?);
    let handle = runtime.handle().clone();
    Ok((spawn_blocking(move || runtime.block_on(run(context, store, inbox, calls_runtime))), handle))
}

async fn run(context: Arc<Context>, store: Store, mut inbox: mpsc::UnboundedReceiver<Signal>, calls_runtime: Handle) {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut schedule = Schedule::new(context.settings.concurrency, cores, Instant::now());
    let (mut turns, mut signals, tasks) = (JoinSet::new(), Vec::new(), TaskTracker::new());
    let (mut finishing, mut last_error) = (false, None);
    let mut sessions = context.sessions.clone();
    sessions.mark_changed();
    while !(finishing && schedule.is_idle()) {
        while let Some(plan) = schedule.next_turn(Instant::now()) {
            let mut turn = Turn::new(plan, &sessions.borrow(), !schedule.claiming);
            let (context, store) = (context.clone(), store.clone());
            turns.spawn(async move {
                let result = turn.run(&context, &store).await;
                (turn, result)
            });
        }
        // While nothing can be planned anyway, signals wait in the inbox rather than wake this thread one by one.
        let now = Instant::now();
        let (wake_at, listening) = (schedule.wake_at(now), !schedule.is_full(now));
        tokio::select! {
            biased;
            Ok(()) = sessions.changed() => {
                let sessions = sessions.borrow();
                schedule.note_configuration(sessions.len(), |id| sessions.by_id(id).is_some());
            }
            Some(joined) = turns.join_next() => {
                let Ok((mut turn, result)) = joined else { return error!("a turn panicked") };
                let lines = result.is_ok().then(|| report::count(&mut turn));
                log_outage(&mut last_error, &result);
                let (plan, calls) = turn.close(&result);
                for Ended { call, .. } in schedule.note_turn(plan, Instant::now()) {
                    let (outbox_id, session) = (call.claim.message_id, &call.session.name);
                    error!(%outbox_id, session, "the database refuses this message's result, or has lost its session");
                }
                tasks.spawn_on(start_calls(context.clone(), calls, lines), &calls_runtime);
            }
            _ = inbox.recv_many(&mut signals, 4096), if listening => {}
            () = sleep_until(wake_at.unwrap_or(now).into()), if wake_at.is_some() => {}
        }
        signals.extend(std::iter::from_fn(|| inbox.try_recv().ok()).take(4096));
        finishing |= signals.iter().any(|signal| matches!(signal, Signal::Finish));
        hear(&mut schedule, &sessions.borrow(), signals.drain(..));
    }
    tasks.close();
    tasks.wait().await;
}

fn hear(schedule: &mut Schedule<Ended>, sessions: &Sessions, signals: impl Iterator<Item = Signal>) {
    let (now, is_configured) = (Instant::now(), |id| sessions.by_id(id).is_some());
    for signal in signals {
        match signal {
            Signal::Ended(ended) => {
                let session_id = ended.call.session.id;
                schedule.note_result(session_id, is_configured(session_id), *ended, now);
            }
            Signal::Due { session_id, lane, due_at, now: time } => {
                schedule.note_time(time, None, now);
                if is_configured(session_id) {
                    schedule.note_row(session_id, lane, Position::at(due_at));
                }
            }
            Signal::Polled { poll, asked } => {
                schedule.note_time(poll.now, Some(asked.into_std()), now);
                for start in poll.lanes.into_iter().filter(|start| is_configured(start.session_id)) {
                    let opens_at = if start.paused { Time::MAX_UTC } else { start.opens_at.unwrap_or_default() };
                    schedule.note_row(start.session_id, start.lane, start.position);
                    schedule.note_gate(start.session_id, opens_at, poll.now);
                }
            }
            Signal::StartClaiming => schedule.claiming = true,
            Signal::StopClaiming => schedule.claiming = false,
            Signal::Finish => {}
        }
    }
}

async fn start_calls(context: Arc<Context>, calls: Vec<(Call, Option<Reservation>)>, lines: Option<Lines>) {
    for (index, (mut call, reservation)) in calls.into_iter().enumerate() {
        if index > 0 && index.is_multiple_of(CALLS_STARTED_TOGETHER) {
            tokio::task::yield_now().await;
        }
        let context = context.clone();
        // Boxed, since a call's state is large and a task would copy it several times.
        tokio::spawn(Box::pin(async move {
            let verdict = call.make(&context).await;
            drop(reservation);
            let _ = context.signals.send(Signal::Ended(Box::new(Ended { call, verdict, origin: Origin::Queue })));
        }));
    }
    tokio::task::yield_now().await;
    lines.into_iter().for_each(Lines::write);
}

/// A line when the trouble begins, changes and ends, rather than one for each try.
fn log_outage(last_error: &mut Option<String>, result: &store::Result<()>) {
    let error = result.as_ref().err().map(ToString::to_string);
    match &error {
        _ if error == *last_error => {}
        Some(error) => warn!(error, "cannot claim messages or write results; they are kept and tried again"),
        None => info!("claiming messages and writing results again"),
    }
    *last_error = error;
}

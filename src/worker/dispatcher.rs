//! The pool's one loop: it hears what happened, starts turns, and starts the calls that they claimed.

use std::sync::Arc;

use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::{Instant, sleep_until},
};
use tracing::{error, info, warn};

use super::{
    Context,
    call::{Ended, Origin},
    schedule::Schedule,
};
use crate::{
    sessions::Sessions,
    store::{self, Survey, Time},
};

pub enum Signal {
    Ended(Box<Ended>),
    Due {
        session_id: i32,
        lane: usize,
        due_at: Time,
        now: Time,
    },
    Surveyed {
        survey: Survey,
        asked: Instant,
    },
    StartClaiming,
    StopClaiming,
    /// No more sync sends will come: end once every result is written.
    Finish,
}

pub async fn run(
    context: Arc<Context>,
    mut inbox: mpsc::UnboundedReceiver<Signal>,
    mut sessions: watch::Receiver<Sessions>,
) {
    let mut schedule = Schedule::new(context.settings.concurrency);
    schedule.configure(&sessions.borrow_and_update());
    let (mut turns, mut signals) = (JoinSet::new(), Vec::new());
    let (mut finishing, mut last_error) = (false, None);
    while !(finishing && schedule.is_idle()) {
        while let Some(mut turn) = schedule.next_turn() {
            let context = context.clone();
            turns.spawn(async move {
                let result = turn.run(&context).await;
                (turn, result)
            });
        }
        let wake_at = schedule.wake_at();
        tokio::select! {
            biased;
            Some(joined) = turns.join_next() => {
                let Ok((turn, result)) = joined else { return error!("a turn panicked") };
                log_outage(&mut last_error, &result);
                for (mut call, reservation) in schedule.note_turn(turn, &result) {
                    let context = context.clone();
                    tokio::spawn(async move {
                        let verdict = call.make(&context).await;
                        drop(reservation);
                        let _ = context.signals.send(Signal::Ended(Box::new(Ended { call, verdict, origin: Origin::Queue })));
                    });
                }
            }
            Ok(()) = sessions.changed() => schedule.configure(&sessions.borrow_and_update()),
            _ = inbox.recv_many(&mut signals, 4096) => {}
            () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
        }
        signals.extend(std::iter::from_fn(|| inbox.try_recv().ok()).take(4096));
        for signal in signals.drain(..) {
            match signal {
                Signal::Ended(ended) => schedule.note_ended(*ended),
                Signal::Due { session_id, lane, due_at, now } => schedule.note_due(session_id, lane, due_at, now),
                Signal::Surveyed { survey, asked } => schedule.note_survey(survey, asked),
                Signal::StartClaiming => schedule.claiming = true,
                Signal::StopClaiming => schedule.claiming = false,
                Signal::Finish => finishing = true,
            }
        }
    }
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

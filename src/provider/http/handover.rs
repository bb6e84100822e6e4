//! A request's body that knows whether a connection has taken it. Until then, no server can have acted on the request.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll, ready},
    time::Duration,
    vec,
};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use tokio::{
    sync::OwnedMutexGuard,
    time::{Instant, Sleep, sleep_until},
};

/// A server that is shutting down closes a connection right after a reply, though that reply promised to keep it.
const PAUSE_AFTER_REPLY: Duration = Duration::from_millis(10);
/// Too little of a body for a server to act on.
const LONGEST_LEAD: usize = 64;

/// The parts of a body, without a copy, so that it can be sent again. A form with a file has several.
pub async fn parts_of(mut body: reqwest::Body) -> reqwest::Result<Vec<Bytes>> {
    let mut parts = Vec::new();
    while let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {
        parts.extend(frame?.into_data().ok().filter(|part| !part.is_empty()));
    }
    Ok(parts)
}

/// How one client's requests get onto its connections.
#[derive(Default)]
pub struct Streams {
    /// Held from the offer of a body until it is taken. Otherwise each of the requests that find no HTTP/2 connection
    /// would make a handshake of its own, for a connection that only one of them needs.
    pub offering: Arc<tokio::sync::Mutex<()>>,
    taken: AtomicUsize,
    last_reply: Mutex<Option<Instant>>,
}

impl Streams {
    /// The requests that are taken and not yet answered.
    pub fn taken(&self) -> usize {
        self.taken.load(Ordering::Relaxed)
    }

    /// At a reply's head and at its end, since the connection is free for the next request somewhere between them.
    pub fn note_reply(&self) {
        *self.last_reply() = Some(Instant::now());
    }

    fn last_reply(&self) -> MutexGuard<'_, Option<Instant>> {
        self.last_reply.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// None if every connection has been quiet long enough for us to know that it is open.
    fn pause(&self) -> Option<Pin<Box<Sleep>>> {
        let end = (*self.last_reply())? + PAUSE_AFTER_REPLY;
        (end > Instant::now()).then(|| Box::pin(sleep_until(end)))
    }
}

/// When a body is offered.
pub enum Timing {
    AtOnce,
    /// It holds [`Streams::offering`].
    OneAtATime {
        _guard: OwnedMutexGuard<()>,
    },
    /// After the head, and a moment after the last reply, so that a connection which was closed then is found out first.
    AfterPause,
}

/// Our hold on a body that was offered to a connection. Dropping it withdraws a body that is still on offer.
pub struct Handover(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    streams: Arc<Streams>,
}

enum State {
    Offered { _timing: Timing },
    Taken,
    Withdrawn,
}

struct Offered {
    /// The body's first bytes, which commit to nothing. hyper asks for a first part even while the request waits for a
    /// stream, and for a second one only when it has one.
    lead: Option<Bytes>,
    parts: vec::IntoIter<Bytes>,
    pauses: bool,
    pause: Option<Pin<Box<Sleep>>>,
    shared: Arc<Shared>,
}

impl Handover {
    pub fn offer(mut parts: Vec<Bytes>, streams: &Arc<Streams>, timing: Timing) -> (Self, reqwest::Body) {
        let first = parts.first_mut().filter(|_| matches!(timing, Timing::OneAtATime { .. }));
        let lead = first.map(|first| first.split_to((first.len() / 2).min(LONGEST_LEAD)));
        let pauses = matches!(timing, Timing::AfterPause);
        let shared =
            Arc::new(Shared { state: Mutex::new(State::Offered { _timing: timing }), streams: streams.clone() });
        let body = Offered { lead, parts: parts.into_iter(), pauses, pause: None, shared: shared.clone() };
        (Self(shared), reqwest::Body::wrap(body))
    }

    /// For a request that is answered. A server may answer first and read the body afterwards.
    pub fn let_go(&self) {
        self.0.take();
        self.0.streams.note_reply();
    }

    /// True if no server has the request whole, or ever will.
    pub fn withdraw(&self) -> bool {
        let mut state = self.0.state();
        if let State::Offered { .. } = *state {
            *state = State::Withdrawn;
        }
        matches!(*state, State::Withdrawn)
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        if !self.withdraw() {
            self.0.streams.taken.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// False if the body was withdrawn.
    fn take(&self) -> bool {
        let mut state = self.state();
        if let State::Offered { .. } = *state {
            self.streams.taken.fetch_add(1, Ordering::Relaxed);
            *state = State::Taken;
        }
        matches!(*state, State::Taken)
    }
}

impl Body for Offered {
    type Data = Bytes;
    type Error = &'static str;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        if let Some(lead) = self.lead.take() {
            return Poll::Ready(Some(Ok(Frame::data(lead))));
        }
        if std::mem::take(&mut self.pauses) {
            self.pause = self.shared.streams.pause();
        }
        if let Some(pause) = &mut self.pause {
            ready!(pause.as_mut().poll(context));
        }
        if !self.shared.take() {
            return Poll::Ready(Some(Err("the request was withdrawn")));
        }
        Poll::Ready(self.parts.next().map(|part| Ok(Frame::data(part))))
    }

    fn is_end_stream(&self) -> bool {
        self.parts.len() == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.lead.iter().chain(self.parts.as_slice()).map(|part| part.len() as u64).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_a_body_that_follows_a_reply_closely_waits() {
        let streams: Arc<Streams> = Arc::default();
        let offer = || Handover::offer(vec![Bytes::from_static(b"{}")], &streams, Timing::AfterPause);
        assert!(streams.pause().is_none());

        let before_the_reply = Instant::now();
        offer().0.let_go();
        let (_handover, body) = offer();
        parts_of(body).await.unwrap();
        assert!(before_the_reply.elapsed() >= PAUSE_AFTER_REPLY);
        assert!(streams.pause().is_none());
    }
}

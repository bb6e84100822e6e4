//! A request's body that knows whether a connection has taken it. Until then, no server can have acted on the request.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll},
    vec,
};

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};

/// The parts of a body, without a copy, so that it can be sent again. A form with a file has several.
pub async fn parts_of(mut body: reqwest::Body) -> reqwest::Result<Vec<Bytes>> {
    let mut parts = Vec::new();
    while let Some(frame) = poll_fn(|context| Pin::new(&mut body).poll_frame(context)).await {
        parts.extend(frame?.into_data().ok().filter(|part| !part.is_empty()));
    }
    Ok(parts)
}

/// Our hold on a body that was offered to a connection. Dropping it withdraws a body that is still on offer.
pub struct Handover(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    /// Counts the requests of one client that are taken and not yet answered.
    taken: Arc<AtomicUsize>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Offered,
    Taken,
    Withdrawn,
}

struct Offered {
    parts: vec::IntoIter<Bytes>,
    is_taken: bool,
    shared: Arc<Shared>,
}

impl Handover {
    pub fn offer(parts: &[Bytes], taken: &Arc<AtomicUsize>) -> (Self, reqwest::Body) {
        let shared = Arc::new(Shared { state: Mutex::new(State::Offered), taken: taken.clone() });
        let parts: Vec<_> = parts.to_vec();
        let body = Offered { parts: parts.into_iter(), is_taken: false, shared: shared.clone() };
        (Self(shared), reqwest::Body::wrap(body))
    }

    /// True if not a byte of the body has left, or ever will.
    pub fn withdraw(&self) -> bool {
        let mut state = self.0.state();
        if *state == State::Offered {
            *state = State::Withdrawn;
        }
        *state == State::Withdrawn
    }
}

impl Drop for Handover {
    fn drop(&mut self) {
        if !self.withdraw() {
            self.0.taken.fetch_sub(1, Ordering::Relaxed);
        }
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn take(&self) -> bool {
        let mut state = self.state();
        if *state == State::Offered {
            *state = State::Taken;
            self.taken.fetch_add(1, Ordering::Relaxed);
        }
        *state == State::Taken
    }
}

impl Body for Offered {
    type Data = Bytes;
    type Error = &'static str;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        self.is_taken = self.is_taken || self.shared.take();
        if !self.is_taken {
            return Poll::Ready(Some(Err("the request was withdrawn")));
        }
        Poll::Ready(self.parts.next().map(|part| Ok(Frame::data(part))))
    }

    fn is_end_stream(&self) -> bool {
        self.parts.len() == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.parts.as_slice().iter().map(|part| part.len() as u64).sum())
    }
}

//! Reading a request's body, within its party's memory.

use std::{future::poll_fn, pin::pin, time::Duration};

use axum::body::{Body, HttpBody};
use futures_util::StreamExt;
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    ApiError, App, Code,
    admission::{Memory, SMALL, Use},
};
use crate::message::{Rejection, json};

/// So much of a body, and of the work on it, counts as part of its connection.
const FREE_BODY: usize = 8 << 10;
const FREE_WORK: usize = 24 << 10;
/// Each so many bytes that arrive earn a body another second.
const SLOWEST_BYTES_A_SECOND: u64 = 128 << 10;

pub struct Received {
    pub bytes: Vec<u8>,
    /// Hold it for as long as the body, in any form, is in memory.
    pub share: Option<Memory>,
}

/// Room to parse a body and to store it. Hold it until both are done.
pub struct Work {
    _memory: Option<Memory>,
    is_long: bool,
}

impl Work {
    /// Runs what takes as long as the body is large, without keeping other requests from their thread.
    pub fn run<T>(&self, work: impl FnOnce() -> T) -> T {
        if self.is_long { tokio::task::block_in_place(work) } else { work() }
    }

    /// The same for work that also waits.
    pub async fn drive<F: Future>(&self, work: F) -> F::Output {
        let mut work = pin!(work);
        poll_fn(|context| self.run(|| work.as_mut().poll(context))).await
    }
}

impl App {
    pub(super) async fn read_body(&self, body: Body, most: usize) -> Result<Received, ApiError> {
        let too_large = || {
            let limit = if most < 1 << 20 { format!("{} KiB", most >> 10) } else { format!("{} MiB", most >> 20) };
            ApiError::from(Rejection::too_large("body", format_args!("is larger than {limit}")))
        };
        let declared = body.size_hint().exact().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
        if declared.is_some_and(|length| length > most) {
            return Err(too_large());
        }
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        let (mut share, mut room) = (None::<Memory>, FREE_BODY);
        let (patience, mut began) = (self.settings.request_timeout, Instant::now());
        loop {
            if declared.unwrap_or(bytes.len()) > room {
                room = declared.unwrap_or(if bytes.len() <= SMALL { SMALL } else { most });
                let purpose = if room <= SMALL { Use::SmallBody } else { Use::LargeBody };
                share = Some(self.wait_for_memory(purpose, room).await?);
                bytes.reserve_exact(declared.unwrap_or(0));
                began = Instant::now();
            }
            let earned = Duration::from_secs(bytes.len() as u64 / SLOWEST_BYTES_A_SECOND);
            match timeout_at((began + earned).min(Instant::now()) + patience, chunks.next()).await {
                Ok(None) => return Ok(Received { share: share.and_then(|mut all| all.split(bytes.len())), bytes }),
                Ok(Some(Ok(chunk))) if bytes.len() + chunk.len() > most => return Err(too_large()),
                Ok(Some(Ok(chunk))) => bytes.extend_from_slice(&chunk),
                Ok(Some(Err(_))) => return Err(ApiError::invalid("body", "broke off before its end")),
                Err(_) => return Err(ApiError::new(Code::RequestTimeout, "the body came too slowly")),
            }
        }
    }

    /// For a body that is about to be parsed as JSON, which can take a hundred times its size.
    pub(super) async fn room_for_json(&self, bytes: &[u8]) -> Result<Work, ApiError> {
        let parsed = json::parsed_size(bytes)?;
        // Its text is copied once by the parser, once into the statement, and once into the connection's buffer.
        self.room_for(3 * bytes.len() + parsed).await
    }

    pub(super) async fn room_for(&self, bytes: usize) -> Result<Work, ApiError> {
        let is_long = bytes > SMALL;
        let purpose = if is_long { Use::LargeWork } else { Use::SmallWork };
        let memory = if bytes > FREE_WORK { Some(self.wait_for_memory(purpose, bytes).await?) } else { None };
        Ok(Work { _memory: memory, is_long })
    }

    async fn wait_for_memory(&self, purpose: Use, bytes: usize) -> Result<Memory, ApiError> {
        let party = self.admission.current();
        let memory = timeout(self.settings.request_timeout, party.memory(purpose, bytes)).await;
        memory.ok().flatten().ok_or_else(|| party.refuse("bodies", "too many large requests at once"))
    }
}

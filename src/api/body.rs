//! Reading a request's body, within its party's memory.

use std::{future::poll_fn, pin::pin, time::Duration};

use axum::{
    body::{Body, HttpBody},
    http::HeaderMap,
};
use futures_util::StreamExt;
use serde_json::{Map, Value};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    ApiError, App, Code,
    limits::{Reservation, SMALL, Use},
};
use crate::message::{Rejection, json};

/// So much of a body, and of the work on it, counts as part of its connection.
const FREE_BODY: usize = 8 << 10;
const FREE_WORK: usize = 24 << 10;
/// Each so many bytes that arrive earn a body another second.
const SLOWEST_BYTES_A_SECOND: u64 = 128 << 10;
const MAX_OBJECT_BYTES: usize = 64 << 10;

pub struct Received {
    pub bytes: Vec<u8>,
    /// Hold it for as long as the body, in any form, is in memory.
    pub reserved: Option<Reservation>,
}

/// Room to parse a body and to store it. Hold it until both are done.
pub struct Work {
    _reserved: Option<Reservation>,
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
        let (mut reserved, mut room) = (None::<Reservation>, FREE_BODY);
        let (patience, mut began) = (self.settings.request_timeout, Instant::now());
        loop {
            if declared.unwrap_or(bytes.len()) > room {
                room = declared.unwrap_or(if bytes.len() <= SMALL { SMALL } else { most });
                let purpose = if room <= SMALL { Use::SmallBody } else { Use::LargeBody };
                reserved = Some(self.reserve(purpose, room).await?);
                bytes.reserve_exact(declared.unwrap_or(0));
                began = Instant::now();
            }
            let earned = Duration::from_secs(bytes.len() as u64 / SLOWEST_BYTES_A_SECOND);
            match timeout_at((began + earned).min(Instant::now()) + patience, chunks.next()).await {
                Ok(None) => {
                    return Ok(Received { reserved: reserved.and_then(|mut all| all.split(bytes.len())), bytes });
                }
                Ok(Some(Ok(chunk))) if bytes.len() + chunk.len() > most => return Err(too_large()),
                Ok(Some(Ok(chunk))) => bytes.extend_from_slice(&chunk),
                Ok(Some(Err(_))) => return Err(ApiError::invalid("body", "broke off before its end")),
                Err(_) => return Err(ApiError::new(Code::RequestTimeout, "the body came too slowly")),
            }
        }
    }

    /// A small body that is one JSON object.
    pub(super) async fn read_object(&self, body: Body) -> Result<Map<String, Value>, ApiError> {
        let bytes = self.read_body(body, MAX_OBJECT_BYTES).await?.bytes;
        Ok(json::parse_object(&json::decode(&bytes)?)?)
    }

    /// With room to parse it as JSON, which can take a hundred times its size.
    pub(super) async fn read_json(&self, body: Body, most: usize) -> Result<(Received, Work), ApiError> {
        let received = self.read_body(body, most).await?;
        // Its text is copied once by the parser, once into the statement, and once into the connection's buffer.
        let work = self.room_for(3 * received.bytes.len() + json::parsed_size(&received.bytes)?).await?;
        Ok((received, work))
    }

    /// The body of a route that takes messages.
    pub(super) async fn read_messages(&self, headers: &HeaderMap, body: Body) -> Result<(Received, Work), ApiError> {
        if headers.get("content-encoding").is_some_and(|encoding| encoding != "identity") {
            return Err(ApiError::invalid("Content-Encoding", "is not supported; send the body uncompressed"));
        }
        self.read_json(body, json::MAX_BODY_BYTES).await
    }

    pub(super) async fn room_for(&self, bytes: usize) -> Result<Work, ApiError> {
        let is_long = bytes > SMALL;
        let purpose = if is_long { Use::LargeWork } else { Use::SmallWork };
        let reserved = if bytes > FREE_WORK { Some(self.reserve(purpose, bytes).await?) } else { None };
        Ok(Work { _reserved: reserved, is_long })
    }

    async fn reserve(&self, purpose: Use, bytes: usize) -> Result<Reservation, ApiError> {
        let party = self.limits.current();
        let reserved = timeout(self.settings.request_timeout, party.reserve(purpose, bytes)).await;
        reserved.ok().flatten().ok_or_else(|| party.refuse("bodies", "too many large requests at once"))
    }
}

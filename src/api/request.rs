//! Reading a request's path, query and body, with errors in the API's shape.

use std::{collections::HashMap, fmt::Display, str::FromStr, time::Duration};

use axum::{
    body::{Body, HttpBody},
    extract::{FromRequestParts, Path},
    http::{Uri, request::Parts},
};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use tokio::{
    sync::OwnedSemaphorePermit,
    time::{Instant, timeout, timeout_at},
};

use super::{ApiError, App, Code};
use crate::{input::text, message::Rejection};

const MAX_PAGE: u32 = 1000;
/// Above this, a body needs a share of the memory for large ones.
const LARGE: usize = 4 << 20;
/// Each so many bytes that arrive earn a body another second.
const SLOWEST_BYTES_A_SECOND: u64 = 128 << 10;

pub struct Segments<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Segments<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        Path::from_request_parts(parts, state)
            .await
            .map(|Path(path)| Self(path))
            .map_err(|_| ApiError::not_found("route"))
    }
}

pub struct Query(HashMap<String, String>);

impl Query {
    /// A name that is not `known` is refused, since a misspelt filter or mode would be ignored unnoticed.
    /// An empty value is an absent one, and a name alone means `true`.
    pub fn parse(uri: &Uri, known: &[&str]) -> Result<Self, ApiError> {
        let mut values = HashMap::new();
        for pair in uri.query().unwrap_or_default().split('&') {
            let Some((name, value)) = form_urlencoded::parse(pair.as_bytes()).next() else { continue };
            let name = name.trim().to_lowercase();
            let value = if pair.contains('=') { value.into_owned() } else { "true".into() };
            if name == "_" {
                continue;
            } else if !known.contains(&name.as_str()) {
                let suggestion = text::suggestion(&name, known.iter().copied());
                return Err(ApiError::invalid(&name, format_args!("is not a parameter of this route{suggestion}")));
            } else if value.contains('\0') {
                return Err(ApiError::invalid(&name, "holds a NUL character"));
            } else if values.get(&name).is_some_and(|earlier| *earlier != value) {
                return Err(ApiError::invalid(&name, "is given twice, with different values"));
            } else if !value.trim().is_empty() {
                values.insert(name, value);
            }
        }
        Ok(Self(values))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn read<T, E: Display>(
        &self,
        name: &str,
        read: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, ApiError> {
        self.text(name).map(|text| read(text.trim()).map_err(|problem| ApiError::invalid(name, problem))).transpose()
    }

    pub fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.read(name, str::parse)
    }

    pub fn limit(&self) -> Result<u32, ApiError> {
        let read = |text: &str| {
            let limit = text.parse().ok().filter(|limit| (1..=MAX_PAGE).contains(limit));
            limit.ok_or("must be a whole number from 1 to 1000")
        };
        Ok(self.read("limit", read)?.unwrap_or(100))
    }
}

pub struct Received {
    pub bytes: Vec<u8>,
    /// Hold it for as long as the body, in any form, is in memory.
    pub share: Option<OwnedSemaphorePermit>,
}

impl App {
    pub(super) async fn read_body(&self, body: Body, most: usize) -> Result<Received, ApiError> {
        let too_large =
            || ApiError::from(Rejection::too_large("body", format_args!("is larger than {} MiB", most >> 20)));
        let declared = body.size_hint().exact().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
        if declared.is_some_and(|length| length > most) {
            return Err(too_large());
        }
        let (mut chunks, mut bytes, mut share) = (body.into_data_stream(), Vec::new(), None);
        let (patience, mut began) = (self.settings.request_timeout, Instant::now());
        loop {
            if share.is_none() && declared.unwrap_or(bytes.len()) > LARGE {
                let waiting = self.large_bodies.clone().acquire_many_owned(declared.unwrap_or(most) as u32);
                let busy = || ApiError::unavailable("too many large requests at once", Duration::from_secs(5));
                share = Some(timeout(patience, waiting).await.ok().and_then(Result::ok).ok_or_else(busy)?);
                bytes.reserve_exact(declared.unwrap_or(0));
                began = Instant::now();
            }
            let earned = Duration::from_secs(bytes.len() as u64 / SLOWEST_BYTES_A_SECOND);
            match timeout_at((began + earned).min(Instant::now()) + patience, chunks.next()).await {
                Ok(None) => return Ok(Received { bytes, share }),
                Ok(Some(Ok(chunk))) if bytes.len() + chunk.len() > most => return Err(too_large()),
                Ok(Some(Ok(chunk))) => bytes.extend_from_slice(&chunk),
                Ok(Some(Err(_))) => return Err(ApiError::invalid("body", "broke off before its end")),
                Err(_) => return Err(ApiError::new(Code::RequestTimeout, "the body came too slowly")),
            }
        }
    }
}

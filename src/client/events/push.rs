//! Checking that a pushed event is the server's.

use chrono::Utc;

use super::Event;
use crate::client::signature::Signature;

/// Each try is signed anew, so only the clocks' difference has to fit.
const TOLERANCE_SECONDS: u64 = 300;

/// Why a request is not taken as an event.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum PushError {
    /// Anybody could sign with an empty secret, which is what an unset variable gives.
    #[error("the webhook's secret is empty")]
    EmptySecret,
    /// The request lacks this header. The server signs only for a webhook that has a `secret`.
    #[error("the header {0} is missing or malformed")]
    Header(&'static str),
    /// Another secret signed it, or its body has been changed.
    #[error("the signature does not match; check the secret, and pass the body's bytes as they came")]
    Signature,
    /// It was signed more than five minutes from now: it is a replay, or a clock is wrong.
    #[error("the push was signed more than five minutes from now")]
    Stale,
    /// It is the server's, but no event.
    #[error("the body is no event")]
    Body(#[source] serde_json::Error),
}

/// Checks a pushed event's signature and age, and reads it.
///
/// `secret` is the webhook's, as the server has it. `header` looks up a header of the request by its name in lower
/// case, as `|name| headers.get(name)` does in axum and actix. `body` must be the bytes as they came.
pub fn verify<H: AsRef<[u8]>>(
    secret: &str,
    header: impl Fn(&'static str) -> Option<H>,
    body: &[u8],
) -> Result<Event, PushError> {
    // The server trims its settings too.
    let secret = Some(secret.trim()).filter(|secret| !["", "whsec_"].contains(secret)).ok_or(PushError::EmptySecret)?;
    let text = |name| {
        let value = header(name).ok_or(PushError::Header(name))?;
        std::str::from_utf8(value.as_ref()).map(|text| text.trim().to_owned()).map_err(|_| PushError::Header(name))
    };
    let (id, signatures) = (text("webhook-id")?, text("webhook-signature")?);
    let seconds = text("webhook-timestamp")?.parse().map_err(|_| PushError::Header("webhook-timestamp"))?;
    if !Signature::of(secret, &id, seconds, body).is_some_and(|signature| signature.is_in(&signatures)) {
        return Err(PushError::Signature);
    }
    if Utc::now().timestamp().abs_diff(seconds) > TOLERANCE_SECONDS {
        return Err(PushError::Stale);
    }
    serde_json::from_slice(body).map_err(PushError::Body)
}

//! The gateway's send route, and its look-up by key.

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, HeaderValue, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::{
    ApiError, Code, State,
    auth::Caller,
    error::ErrorBody,
    request::{Query, Segments},
    schemas::SendRequest,
    submit::{Mode, Valid},
};
use crate::{message::Status, outbox::submit::Submitted, view::Capability};

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SendResult {
    /// `sync` once the message is finished, else `async`.
    mode: &'static str,
    /// `queued`, `sent`, `unknown` or `failed`.
    status: &'static str,
    outbox_id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    wa_message_id: Option<String>,
    /// When it was sent, in epoch milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    timestamp: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    replayed: Option<bool>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the answer")]
enum Finished {
    Sent(SendResult),
    DryRun(Valid),
}

/// Send a message. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/messages", tag = "messages", request_body = SendRequest,
    params(
        ("session" = String, Path, example = "main"),
        ("async" = Option<bool>, Query, description = "Answer 202 once the message is stored"),
        ("dry_run" = Option<bool>, Query, description = "Make every check, store nothing, and answer `{\"valid\": true}`"),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255),
        ("traceparent" = Option<String>, Header, nullable = false, description = "The W3C trace that the spans join"),
    ),
    responses(
        (status = 200, description = "The message is finished, or a dry run has passed", body = Finished, headers(
            ("Ignored-Fields" = String, description = "The fields of another type that had content, if any"),
        )),
        (status = 202, description = "The message is queued", body = SendResult, headers(
            ("Ignored-Fields" = String, description = "The fields of another type that had content, if any"),
        )),
        (status = 409, description = "The key has another body, and `on_key_mismatch` is `reject`", body = ErrorBody),
        (status = 413, description = "The body is too large", body = ErrorBody),
        (status = 422, description = "A sync send failed", body = ErrorBody),
        (status = 429, description = "A sync send found no permit", body = ErrorBody),
        (status = 501, description = "The session's provider cannot carry it", body = ErrorBody),
    ),
)]
pub async fn send(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, ApiError> {
    let session = app.session_to_send(caller.may(Capability::Send)?, &session)?;
    let query = Query::parse(&uri, &["async", "dry_run"])?;
    let (mode, is_dry) = (if query.flag("async")? { Mode::Async } else { Mode::Sync }, query.flag("dry_run")?);
    let checked = app.check(&session, &headers, body, mode).await?;
    let ignored = (!checked.ignored.is_empty()).then(|| [("ignored-fields", checked.ignored.join(", "))]);
    if is_dry {
        return Ok((ignored, app.dry_run(&checked).await?).into_response());
    }
    let has_fallback = checked.has_fallback();
    let submitted = app.submit(&session, checked, mode).await?;
    // An app that took the 422 for the end would send the message once more.
    let fallback_id = match has_fallback && matches!(submitted.progress.status, Status::Failed | Status::Canceled) {
        true => app.outbox.message(submitted.progress.id).await.ok().flatten().and_then(|message| message.fallback_id),
        false => None,
    };
    Ok((ignored, answer(submitted, mode, fallback_id)).into_response())
}

/// What a replay of an async send would answer, without sending. Needs `send`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/outbox/by-idempotency", tag = "messages",
    params(("session" = String, Path, example = "main"), ("key" = String, Query, min_length = 1)),
    responses(
        (status = 200, description = "The message is finished", body = SendResult),
        (status = 202, description = "The message is queued", body = SendResult),
    ),
)]
pub async fn by_idempotency(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
    uri: Uri,
) -> Result<Response, ApiError> {
    let session_id = app.session_id(caller.may(Capability::Send)?, &session).await?;
    let query = Query::parse(&uri, &["key"])?;
    let key = query.text("key").ok_or_else(|| ApiError::invalid("key", "is required"))?;
    let submitted = app.intake.by_key(session_id, key).await?.ok_or_else(|| ApiError::not_found("message"))?;
    Ok(answer(submitted, Mode::Async, None))
}

impl SendResult {
    /// The answer to an async send.
    pub fn of(Submitted { progress, replayed, .. }: &Submitted) -> Self {
        let (mode, status) = match progress.status {
            Status::Queued | Status::Sending => ("async", "queued"),
            Status::Sent => ("sync", "sent"),
            Status::Unknown => ("sync", "unknown"),
            Status::Failed | Status::Canceled | Status::Expired => ("sync", "failed"),
        };
        Self {
            mode,
            status,
            outbox_id: progress.id,
            wa_message_id: progress.wa_message_id.clone(),
            timestamp: progress.sent_at.map(|at| at.timestamp_millis()),
            replayed: replayed.then_some(true),
        }
    }
}

fn answer(submitted: Submitted, mode: Mode, fallback_id: Option<Uuid>) -> Response {
    let result = Json(SendResult::of(&submitted));
    let Submitted { progress, replayed, mismatch } = submitted;
    let response = match (progress.status, mode) {
        (Status::Queued | Status::Sending, _) => (StatusCode::ACCEPTED, result).into_response(),
        (Status::Sent | Status::Unknown, _) | (Status::Failed | Status::Canceled | Status::Expired, Mode::Async) => {
            result.into_response()
        }
        (Status::Failed | Status::Canceled | Status::Expired, Mode::Sync) => {
            let error = ApiError::new(Code::SendFailed, progress.error_message.unwrap_or_default())
                .detail("outboxId", progress.id.to_string())
                .detail("errorCode", progress.error_code)
                .detail("providerCode", progress.provider_code)
                .detail("replayed", replayed);
            fallback_id.into_iter().fold(error, |error, id| error.detail("fallbackId", id.to_string())).into_response()
        }
    };
    flag_mismatch(response, mismatch)
}

pub fn flag_mismatch(mut response: Response, mismatch: bool) -> Response {
    if mismatch {
        response.headers_mut().insert("idempotency-mismatch", HeaderValue::from_static("true"));
    }
    response
}

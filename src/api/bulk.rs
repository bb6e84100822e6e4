//! Queues many messages with one request.

use std::time::Duration;

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, StatusCode, Uri},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use serde_json::Value;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::{
    ApiError, State,
    auth::Caller,
    body::Received,
    error::ErrorBody,
    request::{Query, Segments},
    send::{SendResult, flag_mismatch},
    submit::Valid,
    trace,
};
use crate::{
    input::text::parse_bool,
    outbox::{bulk, submit},
    view::Capability,
};

/// For keys that an app's open transaction holds. The other messages' answers wait for it too.
const KEY_PATIENCE: Duration = Duration::from_secs(2);

#[derive(ToSchema)]
#[schema(example = json!({"messages": [{"to": "+15550001111", "type": "text", "text": "Hi", "idempotencyKey": "hi-1"}]}))]
#[expect(dead_code, reason = "it only describes the body, which `outbox::bulk` reads")]
struct BulkRequest {
    /// Each as for an async send, and with its `idempotencyKey`.
    #[schema(max_items = 1000)]
    messages: Vec<Value>,
}

#[derive(Serialize, ToSchema)]
struct BulkAnswer {
    /// In the order of the request.
    data: Vec<BulkResult>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum BulkResult {
    Stored(SendResult),
    DryRun(Valid),
    Refused { error: ApiError },
}

/// Queue up to 1,000 messages. One that is refused does not stop the others. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/messages/bulk", tag = "batches", operation_id = "send_bulk",
    request_body = BulkRequest, params(
        ("session" = String, Path, example = "main"),
        ("dry_run" = Option<bool>, Query, description = "Make every check, and store nothing"),
        ("traceparent" = Option<String>, Header, nullable = false, description = "The W3C trace that the spans join"),
    ),
    responses(
        (status = 200, description = "A dry run: for each message, `{\"valid\": true}` or its error", body = BulkAnswer),
        (status = 202, description = "For each message, the answer to an async send or its error", body = BulkAnswer),
        (status = 413, description = "The body is too large", body = ErrorBody),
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
    let only_async =
        |word: &str| parse_bool(word).filter(|queued| *queued).ok_or("must be true: this route only queues");
    let query = Query::parse(&uri, &["async", "dry_run"])?;
    query.read("async", only_async)?;
    let (Received { bytes, reserved: _reserved }, work) = app.read_messages(&headers, body).await?;
    let checked = work.run(|| bulk::check(bytes, &session, &app.sessions, trace::traceparent(&headers)))?;
    // Its sender would take a repeated request for safe.
    if headers.contains_key("idempotency-key") && checked.iter().flatten().any(|message| message.key.is_none()) {
        return Err(ApiError::invalid("Idempotency-Key", "does not apply here; give each message its idempotencyKey"));
    }
    if query.flag("dry_run")? {
        let mut data = Vec::new();
        for message in checked {
            let result = async { app.intake.check_expiry(&*message?).await }.await;
            data.push(
                result.map_or_else(
                    |error| BulkResult::Refused { error: error.into() },
                    |()| BulkResult::DryRun(Valid::YES),
                ),
            );
        }
        return Ok(Json(BulkAnswer { data }).into_response());
    }
    let results = app.intake.queue_all(&checked, Instant::now() + KEY_PATIENCE).await?;
    let mismatch = results.iter().flatten().any(|submitted| submitted.mismatch);
    let data = results.into_iter().inspect(|result| submit::record(&session, result)).map(|result| match result {
        Ok(submitted) => BulkResult::Stored(SendResult::of(&submitted)),
        Err(error) => BulkResult::Refused { error: error.into() },
    });
    Ok(flag_mismatch((StatusCode::ACCEPTED, Json(BulkAnswer { data: data.collect() })).into_response(), mismatch))
}

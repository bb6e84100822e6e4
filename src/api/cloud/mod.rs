//! The Cloud API's own routes, for clients that were written against Meta.

pub mod error;
pub mod media;
mod number;

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, Uri},
    response::{IntoResponse, Response},
};
use serde_json::json;

use self::{error::GraphError, number::Number};
use super::{ApiError, Code, State, send::flag_mismatch, submit::Mode};
use crate::{
    input::text::parse_bool,
    message::{Recipient, Status},
    outbox::{Progress, submit::Submitted},
};

/// A sync send in the Cloud API's own request, reply and error format. Needs `send`.
#[utoipa::path(
    post, path = "/{version}/{phone_number_id}/messages", tag = "messages", operation_id = "send_cloud_request",
    params(
        ("version" = String, Path, pattern = r"^v[0-9]+\.[0-9]+$", example = "v25.0"),
        ("phone_number_id" = String, Path),
        ("dry_run" = Option<bool>, Query, description = "Make every check, and store nothing"),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255),
        ("traceparent" = Option<String>, Header, nullable = false, description = "The W3C trace that the spans join"),
    ),
    request_body = super::schemas::CloudRequest,
    responses(
        (status = 200, description = "Sent; or unknown or still queued, with the outbox id as its id", body = Object),
        (status = "default", description = "An error in Meta's format", body = Object),
    ),
)]
pub async fn send(
    app: State,
    Number(session): Number,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, GraphError> {
    let mut checked = app.check(&session, &headers, body, Mode::Sync).await?;
    let to = checked.cloud_recipient.take().ok_or_else(|| ApiError::invalid("messaging_product", "is required"))?;
    // Meta's clients add parameters of their own, so no other is refused.
    let dry_run = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes())
        .find(|(name, _)| name.eq_ignore_ascii_case("dry_run"));
    if dry_run.is_some_and(|(_, value)| parse_bool(&value) != Some(false)) {
        return Ok(app.dry_run(&checked).await?.into_response());
    }
    let Submitted { progress, mismatch, .. } = app.submit(&session, checked, Mode::Sync).await?;
    let outbox_id = [("x-outbox-id", progress.id.to_string()), ("x-outbox-status", progress.status.as_str().into())];
    Ok(flag_mismatch((outbox_id, reply(progress, to)).into_response(), mismatch))
}

fn reply(progress: Progress, to: Option<Recipient>) -> Response {
    let id = match progress.status {
        // These clients repeat a request that fails, which would send the message twice.
        Status::Sent | Status::Unknown | Status::Queued | Status::Sending => {
            progress.wa_message_id.unwrap_or_else(|| progress.id.to_string())
        }
        Status::Failed | Status::Canceled | Status::Expired => {
            let error = ApiError::new(Code::SendFailed, progress.error_message.unwrap_or_default());
            return GraphError { error, provider_code: progress.provider_code }.into_response();
        }
    };
    let contact = match to {
        None => return Json(json!({"success": true})).into_response(),
        Some(Recipient::Phone(digits)) => json!({"input": format!("+{digits}"), "wa_id": digits}),
        Some(Recipient::BusinessScoped(id)) => json!({"input": id, "user_id": id}),
        Some(Recipient::Group(id) | Recipient::Lid(id)) => json!({"input": id, "wa_id": id}),
    };
    Json(json!({"messaging_product": "whatsapp", "contacts": [contact], "messages": [{"id": id}]})).into_response()
}

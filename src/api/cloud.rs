//! The Cloud API's own send route, for clients that were written against Meta.

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, StatusCode},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::{ApiError, App, Code, State, request::Segments, send::flag_mismatch, submit::Mode};
use crate::{
    message::{Recipient, Status},
    outbox::submit::Submitted,
    store::{Capability, Progress},
};

/// A sync send in the Cloud API's own request, reply and error format. Needs `send`.
#[utoipa::path(
    post, path = "/{version}/{phone_number_id}/messages", tag = "messages", operation_id = "send_cloud_request",
    params(
        ("version" = String, Path, pattern = r"^v[0-9]+\.[0-9]+$", example = "v25.0"),
        ("phone_number_id" = String, Path),
        ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255),
    ),
    request_body = super::openapi::CloudRequest,
    responses(
        (status = 200, description = "Sent; or unknown or still queued, with the outbox id as its id", body = Object),
        (status = "default", description = "An error in Meta's format", body = Object),
    ),
)]
pub async fn send(
    app: State,
    Segments((version, phone_number_id)): Segments<(String, String)>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    if !version.strip_prefix(['v', 'V']).is_some_and(|number| number.starts_with(|c: char| c.is_ascii_digit())) {
        return ApiError::not_found("route").into_response();
    }
    match submit(&app, &phone_number_id, &headers, body).await {
        Ok((Submitted { progress, mismatch, .. }, to)) => {
            let outbox_id =
                [("x-outbox-id", progress.id.to_string()), ("x-outbox-status", progress.status.as_str().into())];
            flag_mismatch((outbox_id, reply(progress, to)).into_response(), mismatch)
        }
        Err(error) => in_metas_format(error, None),
    }
}

async fn submit(
    app: &App,
    number: &str,
    headers: &HeaderMap,
    body: Body,
) -> Result<(Submitted, Option<Recipient>), ApiError> {
    let caller = app.authenticator.caller(headers).await?;
    let organization = caller.may(Capability::Send)?;
    let session = (app.sessions.borrow().values())
        .find(|session| session.organization == organization && session.channel.phone_number_id() == Some(number))
        .cloned()
        .ok_or_else(|| ApiError::not_found("phone number id"))?;
    let mut checked = app.check(&session, headers, body, Mode::Sync).await?;
    let to = checked.cloud_recipient.take().ok_or_else(|| ApiError::invalid("messaging_product", "is required"))?;
    Ok((app.submit(&session, checked, Mode::Sync).await?, to))
}

fn reply(progress: Progress, to: Option<Recipient>) -> Response {
    let id = match progress.status {
        // These clients repeat a request that fails, which would send the message twice.
        Status::Sent | Status::Unknown | Status::Queued | Status::Sending => {
            progress.wa_message_id.unwrap_or_else(|| progress.id.to_string())
        }
        Status::Failed | Status::Canceled | Status::Expired => {
            let error = ApiError::new(Code::SendFailed, progress.error_message.unwrap_or_default());
            return in_metas_format(error, progress.provider_code.and_then(|code| code.parse().ok()));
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

fn in_metas_format(mut error: ApiError, providers_own: Option<i64>) -> Response {
    let code = providers_own.unwrap_or(match error.code {
        Code::Unauthorized => 190,
        Code::Forbidden => 10,
        Code::ValidationError | Code::NotFound | Code::MethodNotAllowed | Code::RequestTimeout | Code::Conflict => 100,
        Code::NotImplemented => 131051,
        Code::SendFailed => 135000,
        Code::RateLimited => 130429,
        Code::GatewayUnavailable => 131016,
        Code::Internal => 131000,
    });
    if matches!(error.code, Code::SendFailed | Code::NotImplemented) {
        error.status = StatusCode::BAD_REQUEST;
    }
    error.respond_with(|ApiError { message, .. }| -> Value {
        let details = json!({"messaging_product": "whatsapp", "details": message});
        json!({"error": {"message": message, "type": "OAuthException", "code": code, "error_data": details, "fbtrace_id": ""}})
    })
}

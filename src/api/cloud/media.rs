//! The Cloud API's upload route. A file is no message, so it is passed on and not stored.

use std::time::Duration;

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, Uri, header::CONTENT_TYPE},
};
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::{error::GraphError, number::Number};
use crate::{
    api::{ApiError, Code, State, schemas::UploadForm},
    provider::{Class, Fault, UploadedForm},
};

/// A file of 16 MiB, and the form around it.
const MAX_FORM_BYTES: usize = (16 << 20) + (16 << 10);
/// The form's fields that clients also put in the query. The rest of it, and so the caller's key, stays here.
const PASSED_ON: [&str; 3] = ["messaging_product", "type", "ttl_minutes"];
/// How a form names a field with the caller's key.
const KEY_FIELD: &[u8] = b"form-data; name=\"access_token\"";

#[derive(Serialize, ToSchema)]
pub struct Uploaded {
    /// Meta's id for the file.
    id: String,
}

/// Upload a file to Meta with the session's token, in the Cloud API's own formats. Needs `send`.
#[utoipa::path(
    post, path = "/{version}/{phone_number_id}/media", tag = "messages", operation_id = "upload_cloud_media",
    params(
        ("version" = String, Path, pattern = r"^v[0-9]+\.[0-9]+$", example = "v25.0"),
        ("phone_number_id" = String, Path),
    ),
    request_body(content = UploadForm, content_type = "multipart/form-data"),
    responses(
        (status = 200, description = "Meta has the file", body = Uploaded),
        (status = "default", description = "An error in Meta's format", body = Object),
    ),
)]
pub async fn upload(
    app: State,
    Number(session): Number,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Uploaded>, GraphError> {
    let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let content_type = content_type.filter(|value| value.trim().to_lowercase().starts_with("multipart/form-data"));
    let content_type = content_type.ok_or_else(|| ApiError::invalid("Content-Type", "must be multipart/form-data"))?;
    let received = app.read_body(body, MAX_FORM_BYTES).await?;
    let _reserved = received.reserved;
    if memchr::memmem::find(&received.bytes, KEY_FIELD).is_some() {
        return Err(ApiError::invalid("access_token", "must not be in the form, which goes to Meta as it is").into());
    }
    let query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).into_owned();
    let query = query.filter(|(name, _)| PASSED_ON.contains(&name.as_str())).collect();
    let form = UploadedForm { content_type: content_type.to_owned(), bytes: received.bytes.into(), query };
    let deadline = Instant::now() + app.workers.provider_timeout();
    let id = session.channel.pass_on_upload(app.workers.caller(), form, deadline).await.map_err(not_uploaded)?;
    Ok(Json(Uploaded { id }))
}

/// An upload can be repeated without harm, so whatever is not the file's fault invites that.
fn not_uploaded(Fault { class, provider_code, words, retry_after, .. }: Fault) -> GraphError {
    let wait = retry_after.unwrap_or(Duration::from_secs(1));
    let error = match class {
        Class::Refused | Class::Unexplained | Class::TemplatePaused | Class::OptedOut | Class::FailedBefore => {
            ApiError::new(Code::SendFailed, words)
        }
        Class::Throttled | Class::PairLimited => ApiError::new(Code::RateLimited, words).retry_after(wait),
        Class::Blocked => ApiError::unavailable(format!("Meta refuses the session's token or account: {words}"), wait),
        Class::Unreachable | Class::Unavailable | Class::Ambiguous | Class::Pending | Class::Undetermined => {
            ApiError::unavailable(words, wait)
        }
    };
    GraphError { error, provider_code }
}

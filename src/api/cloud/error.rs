//! Errors in Meta's format, which is the only one that its clients can read.

use axum::{
    http::{StatusCode, Uri},
    response::{IntoResponse, Response},
};
use serde_json::json;

use crate::api::{ApiError, Code};

pub struct GraphError {
    pub error: ApiError,
    /// Meta's own code, if the error is Meta's.
    pub provider_code: Option<String>,
}

/// `error` in the format that a client of this address expects.
pub fn for_address(uri: &Uri, error: ApiError) -> Response {
    if is_graph_address(uri) { GraphError::from(error).into_response() } else { error.into_response() }
}

/// Whether it starts with a version, such as `/v25.0/`.
pub fn is_graph_address(uri: &Uri) -> bool {
    let version = uri.path().trim_start_matches('/').strip_prefix(['v', 'V']);
    version.is_some_and(|number| number.starts_with(|c: char| c.is_ascii_digit()))
}

impl From<ApiError> for GraphError {
    fn from(error: ApiError) -> Self {
        Self { error, provider_code: None }
    }
}

impl IntoResponse for GraphError {
    fn into_response(self) -> Response {
        let Self { mut error, provider_code } = self;
        let code: i64 = provider_code.and_then(|code| code.parse().ok()).unwrap_or(match error.code {
            Code::Unauthorized => 190,
            Code::Forbidden => 10,
            Code::ValidationError | Code::NotFound | Code::MethodNotAllowed | Code::RequestTimeout | Code::Conflict => {
                100
            }
            Code::NotImplemented => 131051,
            Code::SendFailed => 135000,
            Code::RateLimited => 130429,
            Code::GatewayUnavailable => 131016,
            Code::Internal => 131000,
        });
        if matches!(error.code, Code::SendFailed | Code::NotImplemented) {
            error.status = StatusCode::BAD_REQUEST;
        }
        error.respond_with(|ApiError { message, .. }| {
            let details = json!({"messaging_product": "whatsapp", "details": message});
            json!({"error": {"message": message, "type": "OAuthException", "code": code, "error_data": details, "fbtrace_id": ""}})
        })
    }
}

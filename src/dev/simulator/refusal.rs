//! Meta's error replies.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

pub struct Refusal {
    status: StatusCode,
    code: u32,
    title: &'static str,
    details: String,
}

impl Refusal {
    /// HTTP 400, which is what Meta answers to nearly everything, throttling included.
    pub fn new(code: u32, title: &'static str, details: impl Into<String>) -> Self {
        Self { status: StatusCode::BAD_REQUEST, code, title, details: details.into() }
    }

    pub fn invalid(details: impl Into<String>) -> Self {
        Self::new(100, "Invalid parameter", details)
    }

    pub fn bad_token(details: &str) -> Self {
        Self { status: StatusCode::UNAUTHORIZED, ..Self::new(190, "Error validating access token", details) }
    }

    pub fn unavailable(details: &str) -> Self {
        Self { status: StatusCode::SERVICE_UNAVAILABLE, ..Self::new(133004, "Server temporarily unavailable", details) }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let error = json!({
            "message": format!("(#{}) {}", self.code, self.title),
            "type": "OAuthException",
            "code": self.code,
            "error_data": { "messaging_product": "whatsapp", "details": self.details },
            "fbtrace_id": format!("{:016x}", rand::random::<u64>()),
        });
        (self.status, Json(json!({ "error": error }))).into_response()
    }
}

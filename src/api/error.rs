//! The one shape of every error. Callers see their own mistakes; internal causes go to the log.

use std::time::Duration;

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use serde::Serialize;
use serde_json::{Map, Value};
use tracing::{debug, error, warn};
use utoipa::ToSchema;

use crate::{
    input::settings::ConfigError,
    message::{Rejection, RejectionKind},
    outbox::DatabaseError,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ErrorCode)]
pub enum Code {
    ValidationError,
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    SendFailed,
    RateLimited,
    Internal,
    NotImplemented,
    GatewayUnavailable,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Error)]
pub struct ApiError {
    pub code: Code,
    pub message: String,
    #[schema(value_type = Object)]
    pub details: Map<String, Value>,
    #[serde(skip)]
    pub status: StatusCode,
}

#[derive(Serialize, ToSchema)]
pub struct ErrorBody {
    error: ApiError,
}

impl ApiError {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        let status = match code {
            Code::ValidationError => StatusCode::BAD_REQUEST,
            Code::Unauthorized => StatusCode::UNAUTHORIZED,
            Code::Forbidden => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Code::RequestTimeout => StatusCode::REQUEST_TIMEOUT,
            Code::Conflict => StatusCode::CONFLICT,
            Code::SendFailed => StatusCode::UNPROCESSABLE_ENTITY,
            Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Code::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Code::NotImplemented => StatusCode::NOT_IMPLEMENTED,
            Code::GatewayUnavailable => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self { code, message: message.into(), details: Map::new(), status }
    }

    pub fn not_found(what: &str) -> Self {
        Self::new(Code::NotFound, format!("{what} not found"))
    }

    pub fn invalid(field: &str, problem: impl std::fmt::Display) -> Self {
        Rejection::invalid(field, problem).into()
    }

    pub fn unavailable(message: impl Into<String>, retry_after: Duration) -> Self {
        Self::new(Code::GatewayUnavailable, message).retry_after(retry_after)
    }

    /// For a stored session that this process cannot decrypt. Another process may be able to.
    pub fn unusable_session() -> Self {
        Self::unavailable("this server cannot use the session's settings; its log says why", Duration::from_secs(10))
    }

    pub fn detail(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.to_owned(), value.into());
        self
    }

    pub fn retry_after(self, wait: Duration) -> Self {
        self.detail("retryAfterSeconds", (wait.as_secs_f64().ceil() as u64).max(1))
    }

    /// The status and headers of this error around another body.
    pub fn respond_with<T: Serialize>(self, body: impl FnOnce(Self) -> T) -> Response {
        let (status, retry_after) = (self.status, self.details.get("retryAfterSeconds").and_then(Value::as_u64));
        let mut response = (status, Json(body(self))).into_response();
        if let Some(seconds) = retry_after {
            response.headers_mut().insert(header::RETRY_AFTER, seconds.into());
        }
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        self.respond_with(|error| ErrorBody { error })
    }
}

impl From<Rejection> for ApiError {
    fn from(rejection: Rejection) -> Self {
        let (code, status) = match rejection.kind {
            RejectionKind::Invalid => (Code::ValidationError, StatusCode::BAD_REQUEST),
            RejectionKind::TooLarge => (Code::ValidationError, StatusCode::PAYLOAD_TOO_LARGE),
            RejectionKind::NotImplemented => (Code::NotImplemented, StatusCode::NOT_IMPLEMENTED),
        };
        Self { status, ..Self::new(code, rejection.to_string()) }.detail("field", rejection.field)
    }
}

impl From<ConfigError> for ApiError {
    fn from(ConfigError(text): ConfigError) -> Self {
        let (field, problem) = text.split_once(": ").unwrap_or(("body", &text));
        Self::invalid(field, problem)
    }
}

impl From<DatabaseError> for ApiError {
    fn from(error: DatabaseError) -> Self {
        match &error {
            DatabaseError::Unavailable(_) | DatabaseError::Busy(_) | DatabaseError::TooSlow(_) => {
                debug!(%error, "answering 503");
                Self::unavailable("the database is away or busy; try again with the same key", Duration::from_secs(1))
            }
            DatabaseError::Other(cause) if cause.starts_with("wa_outbox: unknown session") => {
                warn!(%error, "answering 503");
                Self::unavailable(
                    "the database does not have the session; it may have just been deleted",
                    Duration::from_secs(1),
                )
            }
            DatabaseError::Refused(cause) => {
                let field = if cause.starts_with("wa_outbox: metadata") { "metadata" } else { "body" };
                Self::invalid(field, format_args!("cannot be stored: {cause}"))
            }
            DatabaseError::Other(_) => {
                error!(%error, "answering 500");
                Self::new(Code::Internal, "internal error; the server's log has the cause")
            }
        }
    }
}

//! The span of a request, and the trace that its messages belong to.

use axum::{
    extract::Request,
    http::{HeaderMap, HeaderValue},
};

use crate::telemetry::traces::{self, HEADER, RequestSpan};

/// Puts the span in the header's place, so that the request's messages become its children.
pub fn start(request: &mut Request, method: &'static str, route: &str) -> Option<RequestSpan> {
    // Probes and the console's files would drown the rest.
    if ["/healthz", "/readyz", "unmatched"].contains(&route) || route.starts_with("/console") {
        return None;
    }
    let span = RequestSpan::start(method, route, header(request.headers()))?;
    request.headers_mut().insert(HEADER, HeaderValue::try_from(span.traceparent()).ok()?);
    Some(span)
}

/// What the request's messages store. A process without an exporter passes the header on to the one that sends.
pub fn traceparent(headers: &HeaderMap) -> Option<String> {
    traces::sound_traceparent(header(headers)?)
}

fn header(headers: &HeaderMap) -> Option<&str> {
    headers.get(HEADER)?.to_str().ok()
}

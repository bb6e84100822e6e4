//! Where providers post receipts, and whatever else they have to say.

use std::sync::Arc;

use axum::{
    body::Body,
    http::{HeaderMap, Uri, header},
    response::{IntoResponse, Response},
};
use serde::Deserialize;

use super::{ApiError, App, Code, State, body::Received, error::ErrorBody, request::Segments};
use crate::{provider::Webhook, session::Session};

pub const MAX_POST_BYTES: usize = 4 << 20;

#[derive(Deserialize)]
pub struct Address {
    session: String,
}

/// The Cloud API's check that this address is yours.
#[utoipa::path(
    get, path = "/webhooks/{session}", tag = "providers", security(()),
    params(
        ("session" = String, Path, example = "main"),
        ("hub.mode" = String, Query), ("hub.verify_token" = String, Query), ("hub.challenge" = String, Query),
    ),
    responses((status = 200, description = "The challenge", body = String, content_type = "text/plain")),
)]
pub async fn handshake(
    app: State,
    Segments(address): Segments<Address>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let webhook = Webhook { path_and_query: path_and_query(&uri), headers: &headers, body: &[] };
    let challenge = addressed(&app, &address)?.channel.handshake(&webhook);
    let challenge =
        challenge.ok_or_else(|| ApiError::new(Code::Forbidden, "not a handshake with this session's verify_token"))?;
    Ok(([(header::X_CONTENT_TYPE_OPTIONS, "nosniff")], challenge).into_response())
}

/// Receipts and notices, in the provider's own format and with its signature.
#[utoipa::path(
    post, path = "/webhooks/{session}", tag = "providers", security(()), request_body = Object,
    params(("session" = String, Path, example = "main")),
    responses(
        (status = 200, description = "Stored", content((Object = "application/json"), (String = "text/xml"))),
        (status = 413, description = "Over 4 MiB", body = ErrorBody),
    ),
)]
pub async fn receive(
    app: State,
    Segments(address): Segments<Address>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, ApiError> {
    let session = addressed(&app, &address)?;
    let Received { bytes: body, share: _memory } = app.read_body(body, MAX_POST_BYTES).await?;
    let work = app.room_for_json(&body).await?;
    let webhook = Webhook { path_and_query: path_and_query(&uri), headers: &headers, body: &body };
    if !work.run(|| session.channel.is_authentic(&webhook)) {
        return Err(ApiError::new(
            Code::Unauthorized,
            "the signature is missing or wrong, or the session has no secret set",
        ));
    }
    work.drive(app.posts.receive(&session, &webhook)).await?;
    let (content_type, answer) = session.channel.acknowledgement();
    Ok(([(header::CONTENT_TYPE, content_type)], answer).into_response())
}

fn addressed(app: &App, address: &Address) -> Result<Arc<Session>, ApiError> {
    let sessions = app.sessions.borrow();
    // The provider posts it again, when the key may be back.
    if sessions.unusable(&address.session).is_some() {
        return Err(ApiError::unusable_session());
    }
    sessions.get(&address.session).cloned().ok_or_else(|| ApiError::not_found("session"))
}

pub fn path_and_query(uri: &Uri) -> &str {
    uri.path_and_query().map_or("", |path| path.as_str())
}

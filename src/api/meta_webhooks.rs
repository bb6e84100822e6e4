//! One address for all the numbers of a Meta app.

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, Uri, header},
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::{
    ApiError, Code, State,
    body::Received,
    error::ErrorBody,
    request::Segments,
    webhooks::{MAX_POST_BYTES, path_and_query},
};
use crate::{
    outbox::app_posts::{self, AppPost},
    provider::Webhook,
};

/// Meta's check that this address is your app's.
#[utoipa::path(
    get, path = "/meta-webhooks/{app}", tag = "providers", operation_id = "meta_app_handshake", security(()),
    params(
        ("app" = String, Path, example = "platform"),
        ("hub.mode" = String, Query), ("hub.verify_token" = String, Query), ("hub.challenge" = String, Query),
    ),
    responses((status = 200, description = "The challenge", body = String, content_type = "text/plain")),
)]
pub async fn handshake(
    app: State,
    Segments(name): Segments<String>,
    uri: Uri,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let platform = app.registry.platform();
    let meta_app = platform.meta_apps.get(&name).ok_or_else(|| ApiError::not_found("Meta app"))?;
    let challenge = meta_app.handshake(&Webhook { path_and_query: path_and_query(&uri), headers: &headers, body: &[] });
    let challenge =
        challenge.ok_or_else(|| ApiError::new(Code::Forbidden, "not a handshake with this app's verify_token"))?;
    Ok(([(header::X_CONTENT_TYPE_OPTIONS, "nosniff")], challenge).into_response())
}

/// Receipts and notices for all the sessions with this `meta_app`, signed with its secret.
#[utoipa::path(
    post, path = "/meta-webhooks/{app}", tag = "providers", operation_id = "meta_app_receive", security(()),
    request_body = Object,
    params(("app" = String, Path, example = "platform")),
    responses(
        (status = 200, description = "Stored", body = Object),
        (status = 413, description = "Over 4 MiB", body = ErrorBody),
    ),
)]
pub async fn receive(
    app: State,
    Segments(name): Segments<String>,
    uri: Uri,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    let platform = app.registry.platform();
    let meta_app = platform.meta_apps.get(&name).ok_or_else(|| ApiError::not_found("Meta app"))?;
    let Received { bytes: body, share: _memory } = app.read_body(body, MAX_POST_BYTES).await?;
    let work = app.room_for_json(&body).await?;
    let webhook = Webhook { path_and_query: path_and_query(&uri), headers: &headers, body: &body };
    if !work.run(|| meta_app.is_authentic(&webhook)) {
        return Err(ApiError::new(Code::Unauthorized, "the signature is missing or wrong"));
    }
    let parts = work.run(|| meta_app.read_webhook(&webhook));
    match work.drive(app_posts::receive(&app.store, &app.posts, &app.registry, &name, parts)).await? {
        AppPost::Stored => Ok(Json(json!({}))),
        AppPost::PartlyForUnusable => Err(ApiError::unusable_session()),
    }
}

//! The search box: one term, tried as an outbox id, a key and a recipient, in all of an organization's sessions.

use axum::{Json, http::Uri};

use super::{ApiError, State, auth::Caller, request::Query};
use crate::{
    message::Status,
    outbox::find,
    store::{Capability, Filter, MessagePage},
};

/// Find messages in all sessions, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/search", tag = "messages", operation_id = "search_messages",
    params(
        ("q" = String, Query, pattern = r"\S", description = "A whole outbox id, idempotency key or recipient"),
        ("session" = Option<String>, Query),
        ("status" = Option<Status>, Query),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = MessagePage)),
)]
pub async fn search(app: State, caller: Caller, uri: Uri) -> Result<Json<MessagePage>, ApiError> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["q", "session", "status", "cursor", "limit"])?;
    let term = query.text("q").ok_or_else(|| ApiError::invalid("q", "is required"))?;
    let session_id = match query.text("session") {
        Some(name) => Some(app.session_id(organization, name.trim()).await?),
        None => None,
    };
    let status = query.parsed("status")?;
    let scope = Filter { organization: Some(organization.to_owned()), session_id, status, ..Filter::default() };
    let cursor = query.read("cursor", |text| text.parse().map_err(|_| "must be the `next` of an earlier page"))?;
    Ok(Json(find::search(&app.store, term, &scope, cursor, query.limit()?).await?))
}

//! One list over all of an organization's sessions, and the search box on it.

use axum::{Json, http::Uri};

use super::{ApiError, State, auth::Caller, request::Query};
use crate::{
    message::{Delivery, Status},
    outbox::find,
    store::{Capability, Filter, MessagePage},
};

/// List or find messages in all sessions, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/search", tag = "messages", operation_id = "search_messages",
    params(
        ("q" = Option<String>, Query, description = "A whole outbox id, idempotency key, provider's id or recipient"),
        ("prefix" = Option<String>, Query, description = "The start of an idempotency key"),
        ("session" = Option<String>, Query),
        ("status" = Option<Status>, Query),
        ("delivery" = Option<Delivery>, Query, description = "`failed` finds the undelivered"),
        ("providerCode" = Option<String>, Query, description = "The provider's own code, from a reply or a receipt"),
        ("batch" = Option<String>, Query),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = MessagePage)),
)]
pub async fn search(app: State, caller: Caller, uri: Uri) -> Result<Json<MessagePage>, ApiError> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(
        &uri,
        &["q", "prefix", "session", "status", "delivery", "providercode", "batch", "cursor", "limit"],
    )?;
    let session_id = match query.text("session") {
        Some(name) => Some(app.session_id(organization, name.trim()).await?),
        None => None,
    };
    let status = query.parsed("status")?;
    let scope = Filter {
        organization: Some(organization.to_owned()),
        session_id,
        status,
        delivery: query.parsed("delivery")?,
        provider_code: query.text("providercode").map(|code| code.trim().to_owned()),
        batch: query.text("batch").map(|name| name.trim().to_owned()),
        key_prefix: query.text("prefix").map(str::to_owned),
        ..Filter::default()
    };
    let cursor = query.read("cursor", |text| text.parse().map_err(|_| "must be the `next` of an earlier page"))?;
    Ok(Json(find::search(&app.store, query.text("q"), &scope, cursor, query.limit()?).await?))
}

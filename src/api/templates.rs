//! The templates of a session's business account, as far as they are known here.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::{ApiError, State, auth::Caller, request::Segments};
use crate::store::{Capability, CatalogState, TemplateRecord};

#[derive(Serialize, ToSchema)]
pub struct TemplateList {
    data: Vec<TemplateRecord>,
    /// Null for a session without `waba_id`.
    catalog: Option<CatalogState>,
}

/// The templates that were read from Meta, with their categories and states. Calls no provider. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/templates", tag = "sessions", operation_id = "list_templates",
    params(("session" = String, Path, example = "main")),
    responses((status = 200, description = "The templates", body = TemplateList)),
)]
pub async fn list(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
) -> Result<Json<TemplateList>, ApiError> {
    let session_id = app.session_id(caller.may(Capability::Read)?, &session).await?;
    Ok(Json(TemplateList {
        data: app.store.templates(session_id).await?,
        catalog: app.store.catalog_state(session_id).await?,
    }))
}

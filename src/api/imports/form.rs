//! What a form needs around an import: a list's columns, a template's blanks, and one message without a list.

use axum::{Json, body::Body, http::Uri};
use serde::Serialize;
use utoipa::ToSchema;

use super::{query, read_file};
use crate::{
    api::{
        ApiError, State,
        auth::Caller,
        error::ErrorBody,
        request::{Query, Segments},
    },
    outbox::import::{Single, TemplateForm, Upload},
    view::Capability,
};

#[derive(Serialize, ToSchema)]
pub struct ListColumns {
    /// The headings, from left to right.
    data: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct TemplateForms {
    data: Vec<TemplateForm>,
}

/// Read a list's headings. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/imports/columns", tag = "batches", operation_id = "list_columns",
    request_body(content = String, content_type = "text/csv", description = "As for an import"),
    params(
        ("session" = String, Path, example = "main"),
        ("toColumn" = Option<String>, Query),
        ("country" = Option<String>, Query),
        ("sheet" = Option<String>, Query),
        ("encoding" = Option<String>, Query),
    ),
    responses(
        (status = 200, description = "Its columns", body = ListColumns),
        (status = 413, description = "The file is too large", body = ErrorBody),
    ),
)]
pub async fn columns(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
    uri: Uri,
    body: Body,
) -> Result<Json<ListColumns>, ApiError> {
    let session = app.session_to_send(caller.may(Capability::Send)?, &session)?;
    let options = query::options(&Query::parse(&uri, &query::OF_THE_FILE)?)?;
    let file = read_file(&app, body).await?;
    Ok(Json(ListColumns { data: Upload { session, options, file }.columns().await? }))
}

/// The session's templates, each with the values that it needs. Needs `send`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/template-forms", tag = "batches", operation_id = "list_template_forms",
    params(("session" = String, Path, example = "main")),
    responses((status = 200, description = "Those whose text Meta has listed", body = TemplateForms)),
)]
pub async fn templates(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
) -> Result<Json<TemplateForms>, ApiError> {
    let session = app.session_to_send(caller.may(Capability::Send)?, &session)?;
    Ok(Json(TemplateForms { data: app.outbox.template_forms(session.id).await? }))
}

/// Make one message's body from an import's options, and show it as it will be read. Nothing is stored. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/drafts", tag = "batches", operation_id = "draft_message",
    params(
        ("session" = String, Path, example = "main"),
        ("to" = String, Query, example = "+15550001111"),
        ("template" = Option<String>, Query),
        ("language" = Option<String>, Query),
        ("params" = Option<String>, Query, description = "A JSON array. Each value starts with `=`"),
        ("headerMedia" = Option<String>, Query),
        ("headerParam" = Option<String>, Query),
        ("buttonParams" = Option<String>, Query),
        ("text" = Option<String>, Query),
        ("body" = Option<String>, Query),
        ("priority" = Option<String>, Query),
        ("purpose" = Option<String>, Query),
    ),
    responses((status = 200, description = "The message", body = Single)),
)]
pub async fn draft(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
    uri: Uri,
) -> Result<Json<Single>, ApiError> {
    let session = app.session_to_send(caller.may(Capability::Send)?, &session)?;
    let query = Query::parse(&uri, &[&query::OF_THE_MESSAGE[..], &["to"]].concat())?;
    let to = query.text("to").ok_or_else(|| ApiError::invalid("to", "is required"))?;
    Ok(Json(app.outbox.draft(&session, &app.sessions, &query::options(&query)?, to).await?))
}

//! Changes to many queued messages at once: cancel by tag, and move.

use axum::{Json, body::Body};
use tracing::info;
use utoipa::ToSchema;

use super::{Answer, ApiError, State, auth::Caller, request::Segments};
use crate::{
    input::settings::Settings,
    message::tag_name,
    outbox::{DatabaseError, Share},
    view::{CanceledTag, Capability, MoveResult},
};

#[derive(ToSchema)]
#[schema(example = json!({"tag": "appointment-812"}))]
#[expect(dead_code, reason = "it only describes the body")]
struct CancelRequest {
    #[schema(min_length = 1, max_length = 255)]
    tag: String,
}

#[derive(ToSchema)]
#[schema(example = json!({"to": "spare"}))]
#[expect(dead_code, reason = "it only describes the body")]
struct MoveRequest {
    /// Another session of the organization.
    #[schema(min_length = 1)]
    to: String,
}

/// Cancel the messages with a tag, in all sessions. It also stops their fallbacks and resends. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/cancel", tag = "messages", operation_id = "cancel_tag", request_body = CancelRequest,
    responses((status = 200, description = "The messages that had not finished", body = CanceledTag)),
)]
pub async fn cancel_tag(app: State, caller: Caller, body: Body) -> Answer<CanceledTag> {
    let organization = caller.may(Capability::Send)?;
    let mut fields = Settings::from_json(&app.read_object(body).await?);
    let tag = tag_name(&fields.required_text("tag")?)?;
    fields.finish()?;
    let canceled = app.outbox.cancel_tag(organization, &tag).await?;
    info!(organization, messages = canceled.data.len(), "a tag is canceled on request");
    Ok(Json(canceled))
}

/// Hand the queued messages to another session, with their ids, keys and order. Those in doubt stay. Needs `manage`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/move", tag = "sessions", request_body = MoveRequest,
    params(("session" = String, Path, example = "main")),
    responses((status = 200, description = "How many were moved", body = MoveResult)),
)]
pub async fn move_backlog(
    app: State,
    caller: Caller,
    Segments(from): Segments<String>,
    body: Body,
) -> Answer<MoveResult> {
    let organization = caller.may(Capability::Manage)?;
    let from_id = app.session_id(organization, &from).await?;
    let mut fields = Settings::from_json(&app.read_object(body).await?);
    let to = fields.required_text("to")?;
    fields.finish()?;
    let others = app.outbox.sessions().await?;
    let to = others.iter().find(|other| other.name == to && other.organization == organization && other.id != from_id);
    let to = to.ok_or_else(|| ApiError::invalid("to", "must be another session of this organization"))?.id;
    // A large backlog takes a while, and is moved to the end even if the caller hangs up.
    let outbox = app.outbox.clone();
    let moved = Share::current().spawn(async move {
        let mut done = MoveResult::default();
        outbox.move_backlog((from_id, &from), to, &mut done).await.map(|()| done)
    });
    Ok(Json(moved.await.unwrap_or_else(|error| Err(DatabaseError::Other(error.to_string())))?))
}

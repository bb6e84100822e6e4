//! An organization's sessions: how they are doing, pause and resume.

use axum::Json;
use serde::Serialize;
use tracing::info;
use utoipa::ToSchema;

use super::{ApiError, App, State, auth::Caller, request::Segments};
use crate::store::{Activity, Capability, SessionReport};

#[derive(Serialize, ToSchema)]
pub struct SessionList {
    data: Vec<SessionReport>,
}

#[derive(Serialize, ToSchema)]
pub struct ActivityList {
    data: Vec<Activity>,
}

/// Each session's state, reason for a hold, and backlog. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions", tag = "sessions", operation_id = "list_sessions",
    responses((status = 200, description = "The sessions", body = SessionList)),
)]
pub async fn list(app: State, caller: Caller) -> Result<Json<SessionList>, ApiError> {
    Ok(Json(SessionList { data: app.backlogs.reports(&app.store, Some(caller.may(Capability::Read)?)).await? }))
}

/// Messages that finished in the last hour, by session and minute. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/activity", tag = "sessions",
    responses((status = 200, description = "The minutes that had any", body = ActivityList)),
)]
pub async fn activity(app: State, caller: Caller) -> Result<Json<ActivityList>, ApiError> {
    Ok(Json(ActivityList { data: app.activity.last_hour(&app.store, caller.may(Capability::Read)?).await? }))
}

/// Stop sending for a session, in every process. Calls under way finish. Needs `manage`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/pause", tag = "sessions",
    params(("session" = String, Path, example = "main")),
    responses((status = 200, description = "The session", body = SessionReport)),
)]
pub async fn pause(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
) -> Result<Json<SessionReport>, ApiError> {
    set_paused(&app, &caller, &session, true).await
}

/// End a pause, and have a held session probe at once. Needs `manage`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/resume", tag = "sessions",
    params(("session" = String, Path, example = "main")),
    responses((status = 200, description = "The session", body = SessionReport)),
)]
pub async fn resume(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
) -> Result<Json<SessionReport>, ApiError> {
    set_paused(&app, &caller, &session, false).await
}

async fn set_paused(app: &App, caller: &Caller, session: &str, paused: bool) -> Result<Json<SessionReport>, ApiError> {
    let organization = caller.may(Capability::Manage)?;
    app.store.set_paused(app.session_id(organization, session).await?, paused).await?;
    info!(session, "session is {} on request", if paused { "paused" } else { "resumed" });
    let report = app.store.session_reports(Some(organization), Some(session)).await?.pop();
    report.map(Json).ok_or_else(|| ApiError::not_found("session"))
}

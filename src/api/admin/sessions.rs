//! The sessions of all organizations.

use axum::{
    Json,
    body::{Body, HttpBody},
    http::{StatusCode, Uri},
};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Operator, created_or_ok};
use crate::{
    api::{
        Answer, ApiError,
        error::ErrorBody,
        request::{Query, Segments},
    },
    config::SendingRules,
    outbox::admin::{SessionView, check_live},
    provider::{Channel, live::Finding},
    view::{cut_page, page},
};

page!(AdminSessionPage, SessionView, String);

#[derive(Serialize, ToSchema)]
pub struct DeletedSession {
    name: String,
    /// How many queued messages were canceled before this answer. The rest of a large backlog follows.
    canceled: u64,
}

#[derive(Serialize, ToSchema)]
pub struct Findings {
    data: Vec<Finding>,
    /// The provider has accepted the credentials. It may have neither accepted nor refused them.
    verified: bool,
}

/// The names of `[sessions.NAME]`, which differ by provider. `${…}` is plain text here.
#[derive(ToSchema)]
#[schema(example = json!({"organization": "globex", "provider": "cloud", "phone_number_id": "7000", "token": "EAAG…"}))]
#[expect(dead_code, reason = "it only describes the body, which `config::Platform` reads")]
pub struct SessionSettings {
    organization: Option<String>,
    provider: Option<String>,
    /// The provider's own, if it is left out.
    base_url: Option<String>,
    phone_number_id: Option<String>,
    #[schema(write_only)]
    token: Option<String>,
    meta_app: Option<String>,
}

/// The sessions of all organizations, stored ones and those of files, by name. Needs `admin`.
#[utoipa::path(
    get, path = "/api/v1/admin/sessions", tag = "admin", operation_id = "admin_list_sessions",
    params(
        ("organization" = Option<String>, Query, nullable = false),
        ("q" = Option<String>, Query, nullable = false, description = "A part of a name or of an organization"),
        ("cursor" = Option<String>, Query, nullable = false),
        ("limit" = Option<u32>, Query, nullable = false, minimum = 1, maximum = 1000),
    ),
    responses((status = 200, description = "A page", body = AdminSessionPage)),
)]
pub async fn list(operator: Operator, uri: Uri) -> Answer<AdminSessionPage> {
    let query = Query::parse(&uri, &["organization", "q", "cursor", "limit"])?;
    let (text, limit) = (|name| query.trimmed(name), query.limit()?);
    let after = text("cursor").unwrap_or_default();
    let mut data = operator.admin().sessions(text("organization"), text("q"), after, limit + 1).await?;
    Ok(Json(AdminSessionPage { next: cut_page(&mut data, limit, |view| view.name.clone()), data }))
}

/// A stored session's settings, without its credentials. Needs `admin`.
#[utoipa::path(
    get, path = "/api/v1/admin/sessions/{name}", tag = "admin", operation_id = "admin_show_session",
    params(("name" = String, Path, example = "shop")),
    responses(
        (status = 200, description = "The session", body = SessionView),
        (status = 409, description = "It is a file's", body = ErrorBody),
    ),
)]
pub async fn show(operator: Operator, Segments(name): Segments<String>) -> Answer<SessionView> {
    Ok(Json(operator.admin().session(&name).await?))
}

/// Add a session, or replace all its settings. Needs `admin`.
#[utoipa::path(
    put, path = "/api/v1/admin/sessions/{name}", tag = "admin", operation_id = "admin_put_session",
    params(
        ("name" = String, Path, example = "shop"),
        ("adopt" = Option<bool>, Query, nullable = false, description = "Take over a session that a file used to have"),
    ),
    request_body = SessionSettings,
    responses(
        (status = 200, description = "Replaced", body = SessionView),
        (status = 201, description = "Added", body = SessionView),
        (status = 409, description = "It is a file's or another organization's, or `secret_keys` is not set", body = ErrorBody),
    ),
)]
pub async fn put(
    operator: Operator,
    Segments(name): Segments<String>,
    uri: Uri,
    body: Body,
) -> Result<(StatusCode, Json<SessionView>), ApiError> {
    let adopt = Query::parse(&uri, &["adopt"])?.flag("adopt")?;
    let settings = operator.app.read_object(body).await?;
    let put = |operator: Operator| async move { operator.admin().put_session(&name, settings, adopt).await };
    operator.change(put).await.map(created_or_ok)
}

/// Change some settings; a null takes one out. A new address needs the credentials again. Needs `admin`.
#[utoipa::path(
    patch, path = "/api/v1/admin/sessions/{name}", tag = "admin", operation_id = "admin_patch_session",
    params(("name" = String, Path, example = "shop")),
    request_body = SessionSettings,
    responses(
        (status = 200, description = "Changed", body = SessionView),
        (status = 409, description = "It is a file's, or cannot be decrypted", body = ErrorBody),
    ),
)]
pub async fn patch(operator: Operator, Segments(name): Segments<String>, body: Body) -> Answer<SessionView> {
    let changes = operator.app.read_object(body).await?;
    operator.change(|operator| async move { operator.admin().patch_session(&name, changes).await }).await.map(Json)
}

/// Delete a session's credentials and cancel its queued messages. Its history stays. Needs `admin`.
#[utoipa::path(
    delete, path = "/api/v1/admin/sessions/{name}", tag = "admin", operation_id = "admin_delete_session",
    params(("name" = String, Path, example = "shop")),
    responses(
        (status = 200, description = "Deleted", body = DeletedSession),
        (status = 409, description = "It is a file's", body = ErrorBody),
    ),
)]
pub async fn delete(operator: Operator, Segments(name): Segments<String>) -> Answer<DeletedSession> {
    let delete = |operator: Operator| async move {
        Ok(DeletedSession { canceled: operator.admin().delete_session(&name).await?, name })
    };
    operator.change(delete).await.map(Json)
}

/// Ask the provider whether the credentials work, without sending. With a body it checks those settings and stores
/// nothing; without one, the session as it is. Needs `admin`.
#[utoipa::path(
    post, path = "/api/v1/admin/sessions/{name}/check", tag = "admin", operation_id = "admin_check_session",
    params(("name" = String, Path, example = "shop")),
    request_body = SessionSettings,
    responses(
        (status = 200, description = "What was found, a refused token included", body = Findings),
        (status = 409, description = "It cannot be decrypted", body = ErrorBody),
    ),
)]
pub async fn check(operator: Operator, Segments(name): Segments<String>, body: Body) -> Answer<Findings> {
    let app = &operator.app;
    let ask = async |organization: &str, channel: &Channel, rules: &SendingRules| {
        let data = check_live((&name, organization), channel, rules, &app.sessions, app.workers.caller()).await;
        Json(Findings { verified: data.iter().any(Finding::proves_credentials), data })
    };
    let settings = if body.is_end_stream() { Default::default() } else { app.read_object(body).await? };
    let in_use = app.sessions.borrow().get(&name).cloned();
    let config = match in_use {
        _ if !settings.is_empty() => operator.platform.session(&name, &settings)?.config,
        // Its own login, since at some providers a second one ends the first.
        Some(session) => return Ok(ask(&session.organization, &session.channel, &session.rules).await),
        None => operator.admin().open_session(&name).await?,
    };
    Ok(ask(&config.organization, &config.channel, &config.rules).await)
}

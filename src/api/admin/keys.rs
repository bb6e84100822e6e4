//! The organizations' API keys.

use axum::{
    Json,
    body::Body,
    http::{StatusCode, Uri},
};
use serde::Serialize;
use utoipa::ToSchema;
use uuid::Uuid;

use super::Operator;
use crate::{
    api::{
        Answer, ApiError,
        request::{Query, Segments},
    },
    config,
    input::settings::Settings,
    view::{Capability, Key, KeyPage},
};

#[derive(ToSchema)]
#[schema(example = json!({"organization": "globex", "can": ["send", "read", "events"]}))]
pub struct KeyRequest {
    organization: String,
    /// Any but `admin`.
    #[schema(min_items = 1)]
    can: Vec<Capability>,
}

#[derive(Serialize, ToSchema)]
pub struct NewKey {
    id: Uuid,
    /// Shown this once.
    key: String,
}

impl KeyRequest {
    fn read(mut fields: Settings) -> Result<Self, ApiError> {
        let organization = fields.required_text("organization")?;
        config::check_name(&organization).map_err(|problem| ApiError::invalid("organization", problem))?;
        let capability = |word: &String| match Capability::parse(word) {
            Some(Capability::Admin) => Err("`admin` is given only by `wa-outbox key create`"),
            found => found.ok_or("must hold only send, read, events and manage"),
        };
        let can: Result<Vec<_>, _> = fields.list("can")?.iter().map(capability).collect();
        let can = can.map_err(|problem| ApiError::invalid("can", problem))?;
        fields.finish()?;
        if can.is_empty() {
            return Err(fields.missing("can").into());
        }
        Ok(Self { organization, can })
    }
}

/// Make a key for an organization. Needs `admin`.
#[utoipa::path(
    post, path = "/api/v1/admin/keys", tag = "admin", operation_id = "admin_create_key", request_body = KeyRequest,
    responses((status = 201, description = "The key, which cannot be had again", body = NewKey)),
)]
pub async fn create(operator: Operator, body: Body) -> Result<(StatusCode, Json<NewKey>), ApiError> {
    let KeyRequest { organization, can } =
        KeyRequest::read(Settings::from_json(&operator.app.read_object(body).await?))?;
    let create =
        |operator: Operator| async move { Ok(operator.app.outbox.create_key(&organization, &can, operator.by).await?) };
    let (record, key) = operator.change(create).await?;
    Ok((StatusCode::CREATED, Json(NewKey { id: record.id, key })))
}

/// The keys, oldest first, without the keys themselves. Needs `admin`.
#[utoipa::path(
    get, path = "/api/v1/admin/keys", tag = "admin", operation_id = "admin_list_keys",
    params(
        ("organization" = Option<String>, Query, nullable = false),
        ("cursor" = Option<Uuid>, Query, nullable = false),
        ("limit" = Option<u32>, Query, nullable = false, minimum = 1, maximum = 1000),
    ),
    responses((status = 200, description = "A page", body = KeyPage)),
)]
pub async fn list(operator: Operator, uri: Uri) -> Answer<KeyPage> {
    let query = Query::parse(&uri, &["organization", "cursor", "limit"])?;
    Ok(Json(operator.app.outbox.keys(query.trimmed("organization"), query.cursor()?, query.limit()?).await?))
}

/// Revoke a key. It stops working within 2 seconds, its open streams too. Needs `admin`.
#[utoipa::path(
    delete, path = "/api/v1/admin/keys/{id}", tag = "admin", operation_id = "admin_revoke_key",
    params(("id" = Uuid, Path)),
    responses((status = 200, description = "Revoked", body = Key)),
)]
pub async fn revoke(operator: Operator, Segments(id): Segments<String>) -> Answer<Key> {
    let (app, id) = (operator.app.clone(), id.trim().parse().map_err(|_| ApiError::not_found("key"))?);
    let key =
        operator.change(|operator| async move { Ok(operator.app.outbox.revoke_key(id, operator.by).await?) }).await?;
    app.keys.forget(id);
    key.map(Json).ok_or_else(|| ApiError::not_found("key"))
}

//! An organization's opt-outs.

use axum::{
    Json,
    body::Body,
    http::{StatusCode, Uri},
};
use serde_json::Value;
use tracing::info;
use utoipa::ToSchema;

use super::{
    Answer, ApiError, State,
    auth::Caller,
    request::{Query, Segments},
};
use crate::{
    input::text::suggestion,
    message::{Recipient, Scope, json},
    outbox::{
        OptOutFilter,
        opt_outs::{Suppression, SuppressionPage},
        sought,
    },
    view::Capability,
};

#[derive(ToSchema)]
pub struct SuppressionRequest {
    scope: Scope,
}

/// List the recipients who have opted out, in the order of their numbers. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/suppressions", tag = "opt-outs", operation_id = "list_suppressions",
    params(
        ("to" = Option<String>, Query, description = "A recipient, written in any form that a send takes"),
        ("scope" = Option<Scope>, Query),
        ("cursor" = Option<String>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = SuppressionPage)),
)]
pub async fn list(app: State, caller: Caller, uri: Uri) -> Answer<SuppressionPage> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["to", "scope", "cursor", "limit"])?;
    let chat_jid = query.read("to", sought::recipient)?.map(|to| to.jid());
    let after = query
        .read("cursor", |text| Recipient::parse_stored(text).map_err(|_| "must be the `next` of an earlier page"))?;
    let after = after.map(|last| last.jid());
    let filter = OptOutFilter { chat_jid: chat_jid.as_deref(), scope: query.parsed("scope")?, after: after.as_deref() };
    Ok(Json(app.outbox.opt_outs(organization, &filter, query.limit()?).await?))
}

/// Send a recipient no marketing, or nothing at all, from any of the organization's sessions. Needs `manage`.
#[utoipa::path(
    put, path = "/api/v1/suppressions/{recipient}", tag = "opt-outs", operation_id = "add_suppression",
    params(("recipient" = String, Path, example = "+15550001111")), request_body = SuppressionRequest,
    responses((status = 200, description = "The entry", body = Suppression)),
)]
pub async fn add(app: State, caller: Caller, Segments(written): Segments<String>, body: Body) -> Answer<Suppression> {
    let (organization, to) = (caller.may(Capability::Manage)?, Recipient::parse(&written).map_err(no_recipient)?);
    let SuppressionRequest { scope } = SuppressionRequest::read(&app.read_body(body, 1 << 20).await?.bytes)?;
    let entry = app.outbox.add_opt_out(organization, &to, scope).await?;
    info!(organization, scope = scope.as_str(), "an opt-out is added on request");
    Ok(Json(entry))
}

/// Remove a recipient's opt-out, whoever added it. Needs `manage`.
#[utoipa::path(
    delete, path = "/api/v1/suppressions/{recipient}", tag = "opt-outs", operation_id = "remove_suppression",
    params(("recipient" = String, Path, example = "+15550001111")),
    responses((status = 204, description = "It is removed, or there was none")),
)]
pub async fn remove(app: State, caller: Caller, Segments(written): Segments<String>) -> Result<StatusCode, ApiError> {
    let organization = caller.may(Capability::Manage)?;
    let chat_jid = Recipient::parse_stored(&written).map_err(no_recipient)?.jid();
    if app.outbox.remove_opt_out(organization, &chat_jid).await? {
        info!(organization, "an opt-out is removed on request");
    }
    Ok(StatusCode::NO_CONTENT)
}

fn no_recipient(problem: &str) -> ApiError {
    ApiError::invalid("recipient", problem)
}

impl SuppressionRequest {
    fn read(body: &[u8]) -> Result<Self, ApiError> {
        let Some(Value::Object(mut fields)) = json::parse_leniently(body) else {
            return Err(ApiError::invalid("body", r#"must be {"scope": "marketing"} or {"scope": "all"}"#));
        };
        let scope = fields.remove("scope").unwrap_or_default();
        if let Some(name) = fields.keys().next() {
            return Err(ApiError::invalid(
                name,
                format_args!("is not a field of an opt-out{}", suggestion(name, ["scope"])),
            ));
        }
        let scope =
            scope.as_str().unwrap_or_default().parse().map_err(|problem| ApiError::invalid("scope", problem))?;
        Ok(Self { scope })
    }
}

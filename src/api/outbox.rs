//! A session's messages: list, look up, cancel and retry.

use axum::{Json, http::Uri};
use tracing::info;

use super::{
    ApiError, App, Code, State,
    auth::Caller,
    error::ErrorBody,
    request::{Query, Segments},
};
use crate::{
    input::text::parse_bool,
    message::{Delivery, Recipient, Status},
    outbox::{act, find},
    store::{Action, Capability, Filter, MessagePage, MessageRecord},
};

/// List messages, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/outbox", tag = "messages", operation_id = "list_messages",
    params(
        ("session" = String, Path, example = "main"),
        ("status" = Option<Status>, Query),
        ("delivery" = Option<Delivery>, Query, description = "`failed` finds the undelivered"),
        ("providerCode" = Option<String>, Query, description = "The provider's own code, from a reply or a receipt"),
        ("to" = Option<String>, Query, description = "A recipient, written in any form that a send takes"),
        ("key" = Option<String>, Query, description = "An idempotency key"),
        ("prefix" = Option<String>, Query, description = "The start of an idempotency key"),
        ("batch" = Option<String>, Query),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = MessagePage)),
)]
pub async fn list(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
    uri: Uri,
) -> Result<Json<MessagePage>, ApiError> {
    let session_id = app.session_id(caller.may(Capability::Read)?, &session).await?;
    let query =
        Query::parse(&uri, &["status", "delivery", "providercode", "batch", "to", "key", "prefix", "cursor", "limit"])?;
    let filter = Filter {
        session_id: Some(session_id),
        status: query.parsed("status")?,
        chat_jid: query.read("to", Recipient::parse)?.map(|to| to.jid()),
        key: query.text("key").map(str::to_owned),
        delivery: query.parsed("delivery")?,
        provider_code: query.text("providercode").map(|code| code.trim().to_owned()),
        batch: query.text("batch").map(|name| name.trim().to_owned()),
        key_prefix: query.text("prefix").map(str::to_owned),
        ..Filter::default()
    };
    let cursor = query.read("cursor", |text| text.parse().map_err(|_| "must be the `next` of an earlier page"))?;
    Ok(Json(find::page(&app.store, &filter, cursor, query.limit()?).await?))
}

/// One message, with its history. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/outbox/{id}", tag = "messages", operation_id = "show_message",
    params(("session" = String, Path, example = "main"), ("id" = Uuid, Path)),
    responses((status = 200, description = "The message", body = MessageRecord)),
)]
pub async fn show(
    app: State,
    caller: Caller,
    Segments(path): Segments<(String, String)>,
) -> Result<Json<MessageRecord>, ApiError> {
    find(&app, caller.may(Capability::Read)?, &path).await.map(Json)
}

/// Cancel a `queued` message. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/outbox/{id}/cancel", tag = "messages",
    params(("session" = String, Path, example = "main"), ("id" = Uuid, Path)),
    responses(
        (status = 200, description = "The message", body = MessageRecord),
        (status = 409, description = "Its status forbids it", body = ErrorBody),
    ),
)]
pub async fn cancel(
    app: State,
    caller: Caller,
    Segments(path): Segments<(String, String)>,
) -> Result<Json<MessageRecord>, ApiError> {
    act(&app, &caller, &path, Action::Cancel).await
}

/// Queue a `failed` or `unknown` message again. An `unknown` one may then arrive twice. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/outbox/{id}/retry", tag = "messages",
    params(
        ("session" = String, Path, example = "main"), ("id" = Uuid, Path),
        ("undelivered" = Option<bool>, Query, description = "Also take a `sent` message whose `delivery` is `failed`"),
    ),
    responses(
        (status = 200, description = "The message", body = MessageRecord),
        (status = 409, description = "Its status forbids it", body = ErrorBody),
    ),
)]
pub async fn retry(
    app: State,
    caller: Caller,
    Segments(path): Segments<(String, String)>,
    uri: Uri,
) -> Result<Json<MessageRecord>, ApiError> {
    let query = Query::parse(&uri, &["undelivered"])?;
    let undelivered = query.read("undelivered", |word| parse_bool(word).ok_or("must be true or false"))?;
    act(&app, &caller, &path, if undelivered == Some(true) { Action::RetryUndelivered } else { Action::Retry }).await
}

async fn act(
    app: &App,
    caller: &Caller,
    path: &(String, String),
    action: Action,
) -> Result<Json<MessageRecord>, ApiError> {
    let organization = caller.may(Capability::Send)?;
    let changed = act::one(&app.store, action, &find(app, organization, path).await?).await?;
    let message = find(app, organization, path).await?;
    let (done, rule) = (action.done(), action.rule());
    if !changed {
        let status = message.status.as_str();
        let is_undelivered = action == Action::Retry && message.delivery == Some(Delivery::Failed);
        let hint = if is_undelivered { ". It is undelivered: add ?undelivered=true to send it again" } else { "" };
        return Err(
            ApiError::new(Code::Conflict, format!("the message is {status}; {rule}{hint}")).detail("status", status)
        );
    }
    info!(outbox_id = %message.outbox_id, session = message.session, "message is {done} on request");
    Ok(Json(message))
}

async fn find(app: &App, organization: &str, (session, id): &(String, String)) -> Result<MessageRecord, ApiError> {
    let session_id = app.session_id(organization, session).await?;
    find::by_id(&app.store, id, Some(session_id)).await?.ok_or_else(|| ApiError::not_found("message"))
}

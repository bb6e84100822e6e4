//! Stored messages: list, search, look up, cancel and retry.

use axum::{Json, http::Uri};
use tracing::info;

use super::{
    Answer, ApiError, App, Code, State,
    auth::Caller,
    error::ErrorBody,
    request::{Query, Segments},
};
use crate::{
    message::{Delivery, Recipient, Status},
    outbox::{Action, Filter},
    view::{Capability, MessagePage, MessageRecord},
};

/// List messages, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/outbox", tag = "messages", operation_id = "list_messages",
    params(
        ("session" = String, Path, example = "main"),
        ("status" = Option<Status>, Query),
        ("delivery" = Option<Delivery>, Query, description = "`failed` finds the undelivered"),
        ("undelivered" = Option<bool>, Query, description = "`false` leaves the undelivered out"),
        ("providerCode" = Option<String>, Query, description = "The provider's own code, from a reply or a receipt"),
        ("to" = Option<String>, Query, description = "A recipient, written in any form that a send takes"),
        ("key" = Option<String>, Query, description = "An idempotency key"),
        ("prefix" = Option<String>, Query, description = "The start of an idempotency key"),
        ("batch" = Option<String>, Query),
        ("tag" = Option<String>, Query),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = MessagePage)),
)]
pub async fn list(app: State, caller: Caller, Segments(session): Segments<String>, uri: Uri) -> Answer<MessagePage> {
    let session_id = app.session_id(caller.may(Capability::Read)?, &session).await?;
    let query = Query::parse(
        &uri,
        &[
            "status",
            "delivery",
            "undelivered",
            "providercode",
            "batch",
            "tag",
            "to",
            "key",
            "prefix",
            "cursor",
            "limit",
        ],
    )?;
    page(&app, &query, None, Some(session_id)).await
}

/// List or find messages in all sessions, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/search", tag = "messages", operation_id = "search_messages",
    params(
        ("q" = Option<String>, Query, description = "A whole outbox id, idempotency key, provider's id or recipient"),
        ("prefix" = Option<String>, Query, description = "The start of an idempotency key"),
        ("session" = Option<String>, Query),
        ("status" = Option<Status>, Query),
        ("delivery" = Option<Delivery>, Query, description = "`failed` finds the undelivered"),
        ("undelivered" = Option<bool>, Query, description = "`false` leaves the undelivered out"),
        ("providerCode" = Option<String>, Query, description = "The provider's own code, from a reply or a receipt"),
        ("batch" = Option<String>, Query),
        ("tag" = Option<String>, Query),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = MessagePage)),
)]
pub async fn search(app: State, caller: Caller, uri: Uri) -> Answer<MessagePage> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(
        &uri,
        &[
            "q",
            "prefix",
            "session",
            "status",
            "delivery",
            "undelivered",
            "providercode",
            "batch",
            "tag",
            "cursor",
            "limit",
        ],
    )?;
    page(&app, &query, Some(organization.to_owned()), app.session_in(organization, &query).await?).await
}

/// `query` has only the parameters that its route takes.
async fn page(app: &App, query: &Query, organization: Option<String>, session_id: Option<i32>) -> Answer<MessagePage> {
    let undelivered = query.flag("undelivered")?;
    let filter = Filter {
        organization,
        session_id,
        status: query.parsed("status")?,
        chat_jid: query.read("to", Recipient::parse_stored)?.map(|to| to.jid()),
        key: query.text("key").map(str::to_owned),
        delivery: query.parsed("delivery")?.or(undelivered.then_some(Delivery::Failed)),
        without_undelivered: query.text("undelivered").is_some() && !undelivered,
        provider_code: query.trimmed("providercode").map(str::to_owned),
        batch: query.trimmed("batch").map(str::to_owned),
        tag: query.trimmed("tag").map(str::to_owned),
        key_prefix: query.text("prefix").map(str::to_owned),
        ..Filter::default()
    };
    Ok(Json(app.outbox.search(query.text("q"), &filter, query.cursor()?, query.limit()?).await?))
}

/// One message, with its history. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/sessions/{session}/outbox/{id}", tag = "messages", operation_id = "show_message",
    params(("session" = String, Path, example = "main"), ("id" = Uuid, Path)),
    responses((status = 200, description = "The message", body = MessageRecord)),
)]
pub async fn show(app: State, caller: Caller, Segments(path): Segments<(String, String)>) -> Answer<MessageRecord> {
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
pub async fn cancel(app: State, caller: Caller, Segments(path): Segments<(String, String)>) -> Answer<MessageRecord> {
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
) -> Answer<MessageRecord> {
    let undelivered = Query::parse(&uri, &["undelivered"])?.flag("undelivered")?;
    act(&app, &caller, &path, if undelivered { Action::RetryUndelivered } else { Action::Retry }).await
}

async fn act(app: &App, caller: &Caller, path: &(String, String), action: Action) -> Answer<MessageRecord> {
    let organization = caller.may(Capability::Send)?;
    let changed = app.outbox.act(action, &find(app, organization, path).await?).await?;
    let message = find(app, organization, path).await?;
    let (done, rule) = (action.done(), action.rule());
    if !changed {
        let status = message.status.as_str();
        let is_undelivered = action == Action::Retry && message.delivery == Some(Delivery::Failed);
        let hint = if is_undelivered { ". It is undelivered: add ?undelivered=true to send it again" } else { "" };
        let problem = match action.obstacle(&message) {
            Some(obstacle) => format!("the message cannot be sent again. {}", obstacle.trim_end_matches('.')),
            None => format!("the message is {status}; {rule}{hint}"),
        };
        return Err(ApiError::new(Code::Conflict, problem).detail("status", status));
    }
    info!(outbox_id = %message.outbox_id, session = message.session, "message is {done} on request");
    Ok(Json(message))
}

async fn find(app: &App, organization: &str, (session, id): &(String, String)) -> Result<MessageRecord, ApiError> {
    let session_id = app.session_id(organization, session).await?;
    let missing = || ApiError::not_found("message");
    let message = app.outbox.message(id.trim().parse().map_err(|_| missing())?).await?;
    message.filter(|message| message.session_id == session_id).ok_or_else(missing)
}

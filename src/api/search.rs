//! The search box: one term, tried as an outbox id, a key and a recipient, in all of an organization's sessions.

use std::cmp::Reverse;

use axum::{Json, http::Uri};

use super::{ApiError, State, auth::Caller, request::Query};
use crate::{
    message::{Recipient, Status},
    store::{Capability, Filter, MessagePage, MessageRecord},
};

/// Find messages in all sessions, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/search", tag = "messages", operation_id = "search_messages",
    params(
        ("q" = String, Query, pattern = r"\S", description = "A whole outbox id, idempotency key or recipient"),
        ("session" = Option<String>, Query),
        ("status" = Option<Status>, Query),
        ("cursor" = Option<Uuid>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = MessagePage)),
)]
pub async fn search(app: State, caller: Caller, uri: Uri) -> Result<Json<MessagePage>, ApiError> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["q", "session", "status", "cursor", "limit"])?;
    let term = query.text("q").ok_or_else(|| ApiError::invalid("q", "is required"))?;
    let session_id = match query.text("session") {
        Some(name) => Some(app.session_id(organization, name.trim()).await?),
        None => None,
    };
    let status = query.parsed("status")?;
    let scope = Filter { organization: Some(organization.to_owned()), session_id, status, ..Filter::default() };
    let cursor = query.read("cursor", |text| text.parse().map_err(|_| "must be the `next` of an earlier page"))?;
    let limit = query.limit()?;

    let mut data = Vec::new();
    for filter in readings(term, &scope) {
        data.extend(app.store.messages(&filter, cursor, limit + 1).await?);
    }
    if let Ok(id) = term.trim().parse()
        && cursor.is_none_or(|cursor| id < cursor)
        && let Some(message) = app.store.message(id).await?
        && message.organization == organization
        && scope.session_id.is_none_or(|id| id == message.session_id)
        && scope.status.is_none_or(|status| status == message.status)
    {
        data.push(MessageRecord { history: None, ..message });
    }
    data.sort_by_key(|message| Reverse(message.outbox_id));
    data.dedup_by_key(|message| message.outbox_id);
    Ok(Json(MessagePage::of(data, limit)))
}

/// The term as a key, with and without the spaces around it, and as a recipient.
fn readings(term: &str, scope: &Filter) -> Vec<Filter> {
    let mut keys = vec![term, term.trim()];
    keys.dedup();
    let by_key = keys.into_iter().map(|key| Filter { key: Some(key.to_owned()), ..scope.clone() });
    let by_recipient = Recipient::parse(term.trim()).map(|to| Filter { chat_jid: Some(to.jid()), ..scope.clone() });
    by_key.chain(by_recipient).collect()
}

//! Accounts that fail after the 200, and resending what they lost.

use axum::{Json, http::Uri};
use serde::Serialize;
use tracing::info;
use utoipa::ToSchema;

use super::{
    Answer, ApiError, State,
    auth::Caller,
    request::{Query, Segments},
};
use crate::view::{AccountFault, Capability};

#[derive(Serialize, ToSchema)]
pub struct AccountFaultList {
    data: Vec<AccountFault>,
}

#[derive(Serialize, ToSchema)]
pub struct Resent {
    /// How many messages are queued again.
    queued: u64,
}

/// The sessions whose receipts blame their account, such as for a card that has lapsed. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/account-faults", tag = "sessions", operation_id = "list_account_faults",
    responses((status = 200, description = "One for each session and code", body = AccountFaultList)),
)]
pub async fn list(app: State, caller: Caller) -> Answer<AccountFaultList> {
    Ok(Json(AccountFaultList { data: app.outbox.account_faults(caller.may(Capability::Read)?).await? }))
}

/// Queue again the last week's messages that are undelivered with one code, unless they may have arrived. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/resend", tag = "sessions", operation_id = "resend_undelivered",
    params(("session" = String, Path, example = "main"), ("providerCode" = String, Query, example = "131042")),
    responses((status = 200, description = "How many", body = Resent)),
)]
pub async fn resend(app: State, caller: Caller, Segments(session): Segments<String>, uri: Uri) -> Answer<Resent> {
    let session_id = app.session_id(caller.may(Capability::Send)?, &session).await?;
    let query = Query::parse(&uri, &["providercode"])?;
    let code = query.trimmed("providercode").ok_or_else(|| ApiError::invalid("providerCode", "is required"))?;
    let queued = app.outbox.resend_undelivered(session_id, code).await?;
    info!(session, queued, "undelivered messages are queued again on request");
    Ok(Json(Resent { queued }))
}

//! What was sent, delivered and billable.

use axum::{
    Json,
    http::{HeaderMap, Uri, header},
    response::{IntoResponse, Response},
};

use super::{ApiError, State, auth::Caller, request::Query};
use crate::{
    outbox::usage::{self, UsageFilter},
    view::{Capability, UsageList},
};

/// Counts by UTC day, session, country and category, from the receipts' `pricing`. They are an estimate: Meta's
/// invoice decides. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/usage", tag = "usage", operation_id = "read_usage",
    params(
        ("from" = Option<String>, Query, format = Date, description = "The first day"),
        ("to" = Option<String>, Query, format = Date, description = "The last day"),
        ("session" = Option<String>, Query),
        ("batch" = Option<String>, Query),
        ("format" = Option<String>, Query, pattern = "^(json|csv)$", description = "`Accept: text/csv` gives CSV too"),
        ("separator" = Option<String>, Query, description = "Of the CSV: `comma` or `semicolon`"),
    ),
    responses((status = 200, description = "The counts", content((UsageList = "application/json"), (String = "text/csv")))),
)]
pub async fn read(app: State, caller: Caller, uri: Uri, headers: HeaderMap) -> Result<Response, ApiError> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["from", "to", "session", "batch", "format", "separator"])?;
    let separator = query.parsed("separator")?.unwrap_or_default();
    let is_csv = query.read("format", |word| match word.to_lowercase().as_str() {
        "csv" => Ok(true),
        "json" => Ok(false),
        _ => Err("must be json or csv"),
    })?;
    let accepts_csv = headers.get(header::ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/csv"));
    let filter = UsageFilter {
        organization,
        from: query.read("from", usage::day)?,
        to: query.read("to", usage::day)?,
        session_id: app.session_in(organization, &query).await?,
        batch: query.trimmed("batch"),
    };
    let data = app.outbox.usage(&filter).await??;
    if !is_csv.unwrap_or(accepts_csv) {
        return Ok(Json(UsageList { data }).into_response());
    }
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"usage.csv\""),
    ];
    Ok((headers, usage::csv(&data, None, separator)).into_response())
}

//! Imports a list, for the console and for programs that would otherwise call the command line.

pub mod form;
mod query;

use std::{convert::Infallible, sync::Arc, time::Duration};

use axum::{
    Json, Router,
    body::Body,
    http::{Uri, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{
    ApiError, App, Code, State,
    auth::Caller,
    error::ErrorBody,
    request::{Query, Segments},
};
use crate::{
    message::json::MAX_BODY_BYTES,
    outbox::import::{self, Report, Upload},
    view::Capability,
};

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/api/v1/sessions/{session}/imports", post(import))
        .route("/api/v1/sessions/{session}/imports/columns", post(form::columns))
        .route("/api/v1/sessions/{session}/template-forms", get(form::templates))
        .route("/api/v1/sessions/{session}/drafts", post(form::draft))
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ImportAnswer {
    #[serde(flatten)]
    report: Report,
    /// The start of the cell of each of `invalid`.
    invalid_cells: Vec<String>,
}

/// Check a list, and queue a message for each row. The parameters are the options of `wa-outbox batch import`.
/// It stops if the caller hangs up. A repeated request queues nothing twice. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/sessions/{session}/imports", tag = "batches", operation_id = "import_list",
    request_body(content = String, content_type = "text/csv", description = "CSV, TSV, XLSX, XLS, ODS or JSON Lines, up to 24 MiB"),
    params(
        ("session" = String, Path, example = "main"),
        ("name" = String, Query, example = "winter-sale", description = "The batch"),
        ("template" = Option<String>, Query),
        ("language" = Option<String>, Query),
        ("params" = Option<String>, Query, description = "The template's columns: with commas between, or a JSON array. `=TEXT` is a text for everyone"),
        ("headerMedia" = Option<String>, Query, description = "The address or id of the header's file, or a column of addresses"),
        ("headerParam" = Option<String>, Query, description = "The column for the header's parameter"),
        ("buttonParams" = Option<String>, Query, description = "As `params`, for the buttons that take a value"),
        ("text" = Option<String>, Query, description = "Instead of a template: a text with `{{Column}}`"),
        ("body" = Option<String>, Query, description = "Instead of a template: a JSON body with `{{Column}}`"),
        ("toColumn" = Option<String>, Query),
        ("keyColumn" = Option<String>, Query),
        ("country" = Option<String>, Query, example = "US"),
        ("international" = Option<bool>, Query),
        ("sheet" = Option<String>, Query),
        ("encoding" = Option<String>, Query),
        ("dateFormat" = Option<String>, Query),
        ("decimalComma" = Option<bool>, Query),
        ("priority" = Option<String>, Query, description = "`low` by default"),
        ("purpose" = Option<String>, Query),
        ("sendAt" = Option<String>, Query, description = "RFC 3339 with an offset, or a time such as `2030-01-31T09:00` in `zone`"),
        ("expiresAt" = Option<String>, Query, description = "RFC 3339 with an offset, or a time such as `2030-01-31T09:00` in `zone`"),
        ("between" = Option<String>, Query, example = "Mon-Fri 09:00-12:00,14:00-18:00"),
        ("zone" = Option<String>, Query),
        ("zoneColumn" = Option<String>, Query, description = "The column with each recipient's zone for `between`"),
        ("hidden" = Option<String>, Query, description = "`send` or `skip`. Without it, a hidden row is a 400"),
        ("skipRecent" = Option<bool>, Query, description = "Leave out those who have had the template within 7 days"),
        ("testTo" = Option<String>, Query, description = "Send only the first row, to this number and outside the batch"),
        ("mistakes" = Option<String>, Query, description = "`comma` or `semicolon`: only check, and give every mistake as CSV"),
        ("skipInvalid" = Option<bool>, Query, description = "Without it, an invalid row is a 400, and nothing is queued"),
        ("dryRun" = Option<bool>, Query, description = "Only check, and report"),
    ),
    responses(
        (status = 200, description = "What was queued, or would be", body = ImportAnswer),
        (status = 409, description = "The batch was canceled during the import", body = ErrorBody),
        (status = 413, description = "The file is too large", body = ErrorBody),
    ),
)]
pub async fn import(
    app: State,
    caller: Caller,
    Segments(session): Segments<String>,
    uri: Uri,
    body: Body,
) -> Result<Response, ApiError> {
    let session = app.session_to_send(caller.may(Capability::Send)?, &session)?;
    let query = Query::parse(&uri, &[&query::OF_THE_MESSAGE[..], &query::OF_THE_FILE, &query::OF_THE_IMPORT].concat())?;
    query.text("name").ok_or_else(|| ApiError::invalid("name", "is required"))?;
    let (options, separator) = (query::options(&query)?, query.parsed("mistakes")?);
    let (dry_run, skip_invalid) = (query.flag("dryrun")? || separator.is_some(), query.flag("skipinvalid")?);
    let file = read_file(&app, body).await?;
    let mut report = Upload { session, options, file }
        .import(app.outbox.clone(), app.sessions.clone(), dry_run, skip_invalid)
        .await?;
    if let Some(separator) = separator {
        let parts = stream::iter(report.invalid.into_csv(separator))
            .chunks(500)
            .map(|lines| Ok::<_, Infallible>(lines.concat()));
        return Ok(([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], Body::from_stream(parts)).into_response());
    }
    if report.dry_run && !dry_run {
        return Err(refusal(&report));
    }
    report.invalid.keep_only_the_first();
    Ok(Json(ImportAnswer { invalid_cells: report.invalid.cells().to_vec(), report }).into_response())
}

async fn read_file(app: &App, body: Body) -> Result<Bytes, ApiError> {
    let received = app.read_body(body, MAX_BODY_BYTES).await?;
    let file = Bytes::from(received.bytes);
    Ok(if let Some(memory) = received.reserved { memory.attach(file) } else { file })
}

fn refusal(report: &Report) -> ApiError {
    let first: Value = report.invalid.iter().take(100).map(|mistake| json!(mistake)).collect();
    let problem = match report.hidden_undecided {
        0 => "has invalid rows, so this request queued nothing; mend them, or add skipInvalid=true",
        _ => "has hidden rows, so this request queued nothing; add hidden=send or hidden=skip",
    };
    ApiError::invalid("body", problem).detail("invalid", first).detail("invalidCount", report.invalid_count)
}

impl From<import::Error> for ApiError {
    fn from(error: import::Error) -> Self {
        match error {
            import::Error::Invalid(problem) => Self::new(Code::ValidationError, problem).detail("field", "body"),
            import::Error::NothingToTest => Self::new(Code::ValidationError, error.to_string()).detail("field", "body"),
            import::Error::Canceled | import::Error::FileChanged => Self::new(Code::Conflict, error.to_string()),
            import::Error::Busy => Self::unavailable("another import is under way", Duration::from_secs(10)),
            import::Error::Stopped => Self::new(Code::Internal, error.to_string()),
            import::Error::Store(error) => error.into(),
        }
    }
}

//! Batches: their counts, their control and their export.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use axum::{
    Json, Router,
    body::Body,
    http::{Uri, header},
    response::{IntoResponse, Response},
    routing::{get, post},
};
use bytes::Bytes;
use futures_util::stream;
use tokio::time::timeout;
use tracing::{info, warn};

use super::{
    Answer, ApiError, App, State,
    auth::Caller,
    bulk,
    limits::{Place, Use},
    request::{Query, Segments},
};
use crate::{
    input::hours::Hours,
    message::batch_name,
    outbox::{
        DatabaseError, Share,
        batches::{Batch, Control, Layout, Retried},
    },
    view::{BatchPage, BatchRecord, Capability},
};

/// A large batch's cancel or retry goes on after the answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// What is set aside for a part of an export before it is read.
const EXPORT_PART_BYTES: usize = 2 << 20;

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/api/v1/sessions/{session}/messages/bulk", post(bulk::send))
        .route("/api/v1/batches", get(list))
        .route("/api/v1/batches/{batch}", get(show))
        .route("/api/v1/batches/{batch}/pause", post(pause))
        .route("/api/v1/batches/{batch}/resume", post(resume))
        .route("/api/v1/batches/{batch}/cancel", post(cancel))
        .route("/api/v1/batches/{batch}/retry", post(retry))
        .route("/api/v1/batches/{batch}/hours", post(set_hours))
        .route("/api/v1/batches/{batch}/start", post(set_start))
        .route("/api/v1/batches/{batch}/export", get(export))
}

/// List batches, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/batches", tag = "batches", operation_id = "list_batches",
    params(
        ("cursor" = Option<String>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = BatchPage)),
)]
pub async fn list(app: State, caller: Caller, uri: Uri) -> Answer<BatchPage> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["cursor", "limit"])?;
    Ok(Json(app.outbox.batches(organization, query.text("cursor"), query.limit()?).await?))
}

/// One batch, with its failures by reason. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/batches/{batch}", tag = "batches", operation_id = "show_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn show(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer<BatchRecord> {
    find(&named(&app, &caller, Capability::Read, &name)?).await
}

/// Have a batch's messages wait. Calls under way finish. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/pause", tag = "batches", operation_id = "pause_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn pause(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer<BatchRecord> {
    control(named(&app, &caller, Capability::Send, &name)?, Control::Pause).await
}

/// End a batch's pause, and start the brake's count anew. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/resume", tag = "batches", operation_id = "resume_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn resume(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer<BatchRecord> {
    control(named(&app, &caller, Capability::Send, &name)?, Control::Resume).await
}

/// Cancel a batch's `queued` messages. Sending stops at once; a large batch's counts follow. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/cancel", tag = "batches", operation_id = "cancel_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn cancel(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer<BatchRecord> {
    control(named(&app, &caller, Capability::Send, &name)?, Control::Cancel).await
}

/// Queue a batch's `failed` messages again. A paused batch stays paused. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/retry", tag = "batches", operation_id = "retry_batch",
    params(
        ("batch" = String, Path, example = "winter-sale"),
        ("undelivered" = Option<bool>, Query, description = "Also those that a receipt said were not delivered"),
        ("failed" = Option<bool>, Query, description = "`false` leaves the failed ones alone"),
    ),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn retry(app: State, caller: Caller, Segments(name): Segments<String>, uri: Uri) -> Answer<BatchRecord> {
    let batch = named(&app, &caller, Capability::Send, &name)?;
    let query = Query::parse(&uri, &["undelivered", "failed"])?;
    let (failed, undelivered) = (query.text("failed").is_none() || query.flag("failed")?, query.flag("undelivered")?);
    if !failed && !undelivered {
        return Err(ApiError::invalid("failed", "can be false only with undelivered=true"));
    }
    control(batch, Control::Retry(Retried { failed, undelivered })).await
}

/// Give a batch's queued messages another start. Those with a later time of their own keep it. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/start", tag = "batches", operation_id = "set_batch_start",
    params(
        ("batch" = String, Path, example = "winter-sale"),
        ("at" = String, Query, example = "2030-01-31T09:00", description = "A time, or `now`"),
        ("zone" = Option<String>, Query, example = "Europe/Berlin", description = "Needed for a time without an offset"),
    ),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn set_start(app: State, caller: Caller, Segments(name): Segments<String>, uri: Uri) -> Answer<BatchRecord> {
    let batch = named(&app, &caller, Capability::Send, &name)?;
    let query = Query::parse(&uri, &["at", "zone"])?;
    let start = batch.check_start(query.text("at").unwrap_or_default(), query.text("zone")).await?;
    let start = start.map_err(|(name, problem)| ApiError::invalid(name, problem))?;
    control(batch, Control::StartAt(start)).await
}

/// Set the hours outside which a batch waits. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/hours", tag = "batches", operation_id = "set_batch_hours",
    params(
        ("batch" = String, Path, example = "winter-sale"),
        ("between" = String, Query, example = "09:00-20:00", description = "Spans of time, with or without days, or `always`"),
        ("zone" = Option<String>, Query, example = "Europe/Berlin", description = "Needed with times"),
        ("dry_run" = Option<bool>, Query, description = "Change nothing, and give the `warnings`"),
    ),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn set_hours(app: State, caller: Caller, Segments(name): Segments<String>, uri: Uri) -> Answer<BatchRecord> {
    let batch = named(&app, &caller, Capability::Send, &name)?;
    let query = Query::parse(&uri, &["between", "zone", "dry_run"])?;
    let [between, zone] = ["between", "zone"].map(|name| query.text(name).unwrap_or_default());
    let hours = Hours::parse_or_always(between, zone).map_err(|(name, problem)| ApiError::invalid(name, problem))?;
    let warnings = Some(batch.warnings_about(hours.as_ref()).await?);
    let Json(record) =
        if query.flag("dry_run")? { find(&batch).await? } else { control(batch, Control::SetHours(hours)).await? };
    Ok(Json(BatchRecord { warnings, ..record }))
}

/// A batch's messages as CSV, a row each. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/batches/{batch}/export", tag = "batches", operation_id = "export_batch",
    params(
        ("batch" = String, Path, example = "winter-sale"),
        ("rows" = Option<String>, Query, description = "`messages`; `all`, with the list's skipped rows; or `unreached`"),
        ("separator" = Option<String>, Query, description = "`comma` or `semicolon`"),
    ),
    responses((status = 200, description = "The report", body = String, content_type = "text/csv")),
)]
pub async fn export(
    app: State,
    caller: Caller,
    Segments(name): Segments<String>,
    uri: Uri,
) -> Result<Response, ApiError> {
    let batch = named(&app, &caller, Capability::Read, &name)?;
    let query = Query::parse(&uri, &["rows", "separator"])?;
    let layout = Layout {
        rows: query.parsed("rows")?.unwrap_or_default(),
        separator: query.parsed("separator")?.unwrap_or_default(),
    };
    _ = find(&batch).await?;
    let file = batch.id.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', "-");
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file}.csv\"")),
    ];
    let (party, place) = (app.limits.current(), Place::current());
    // An error breaks the connection off, so that a part of the file is never taken for the whole.
    let parts = stream::try_unfold((batch.export(layout), place), move |(mut export, place)| {
        let party = party.clone();
        // A task of its own: a stream whose reader stalls is no longer polled, and would keep the connection.
        let step = party.connections.clone().spawn(async move {
            let reserved = party.reserve(Use::Answer, EXPORT_PART_BYTES).await;
            let Some(part) = export.next().await?.map(Bytes::from) else { return Ok(None) };
            let part = match reserved.and_then(|mut reserved| reserved.split(part.len())) {
                Some(reserved) => reserved.attach(part),
                None => part,
            };
            Ok(Some((part, (export, place))))
        });
        async { step.await.unwrap_or_else(|error| Err(DatabaseError::Other(error.to_string()))) }
    });
    Ok((headers, Body::from_stream(parts)).into_response())
}

fn named(app: &App, caller: &Caller, needed: Capability, name: &str) -> Result<Batch, ApiError> {
    Ok(app.outbox.batch(caller.may(needed)?.to_owned(), batch_name(name).map_err(|_| ApiError::not_found("batch"))?))
}

async fn find(batch: &Batch) -> Answer<BatchRecord> {
    batch.report().await?.map(Json).ok_or_else(|| ApiError::not_found("batch"))
}

async fn control(batch: Batch, control: Control) -> Answer<BatchRecord> {
    _ = find(&batch).await?;
    batch.begin(&control).await?;
    info!(organization = batch.id.organization, batch = batch.id.name, "batch is {} on request", control.done());
    let is_counted = matches!(control, Control::Cancel | Control::Retry(_) | Control::StartAt(_));
    let changed = Arc::new(AtomicU64::new(0));
    let (same, counter) = (batch.clone(), changed.clone());
    let rest = Share::current().spawn(async move {
        let finished = same.finish(&control, |more| _ = counter.fetch_add(more, Ordering::Relaxed)).await;
        finished.inspect_err(|error| warn!(%error, batch = same.id.name, "not all of a batch is {}", control.done()))
    });
    if let Ok(Ok(finished)) = timeout(PATIENCE, rest).await {
        finished?;
    }
    let Json(record) = find(&batch).await?;
    Ok(Json(BatchRecord { changed: is_counted.then(|| changed.load(Ordering::Relaxed)), ..record }))
}

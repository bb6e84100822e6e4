//! Batches: their counts, their control and their export.

use std::{sync::Arc, time::Duration};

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
    ApiError, App, State,
    admission::{Pass, Use},
    auth::Caller,
    bulk, imports,
    request::{Query, Segments},
};
use crate::{
    input::{hours::Hours, text::parse_bool},
    message::batch_name,
    outbox::batches::{self, BatchPage, Control, export::Export},
    store::{self, BatchName, BatchRecord, Capability},
};

/// A large batch's cancel or retry goes on after the answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// What is set aside for a part of an export before it is read.
const EXPORT_PART_BYTES: usize = 2 << 20;

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/api/v1/sessions/{session}/messages/bulk", post(bulk::send))
        .route("/api/v1/sessions/{session}/imports", post(imports::import))
        .route("/api/v1/batches", get(list))
        .route("/api/v1/batches/{batch}", get(show))
        .route("/api/v1/batches/{batch}/pause", post(pause))
        .route("/api/v1/batches/{batch}/resume", post(resume))
        .route("/api/v1/batches/{batch}/cancel", post(cancel))
        .route("/api/v1/batches/{batch}/retry", post(retry))
        .route("/api/v1/batches/{batch}/hours", post(set_hours))
        .route("/api/v1/batches/{batch}/export", get(export))
}

type Answer = Result<Json<BatchRecord>, ApiError>;

/// List batches, newest first. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/batches", tag = "batches", operation_id = "list_batches",
    params(
        ("cursor" = Option<String>, Query),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
    ),
    responses((status = 200, description = "A page", body = BatchPage)),
)]
pub async fn list(app: State, caller: Caller, uri: Uri) -> Result<Json<BatchPage>, ApiError> {
    let organization = caller.may(Capability::Read)?;
    let query = Query::parse(&uri, &["cursor", "limit"])?;
    Ok(Json(batches::page(&app.store, organization, query.text("cursor"), query.limit()?).await?))
}

/// One batch, with its failures by reason. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/batches/{batch}", tag = "batches", operation_id = "show_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn show(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer {
    find(&app, &named(&caller, Capability::Read, &name)?).await
}

/// Have a batch's messages wait. Calls under way finish. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/pause", tag = "batches", operation_id = "pause_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn pause(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer {
    control(&app, named(&caller, Capability::Send, &name)?, Control::Pause).await
}

/// End a batch's pause, and start the brake's count anew. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/resume", tag = "batches", operation_id = "resume_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn resume(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer {
    control(&app, named(&caller, Capability::Send, &name)?, Control::Resume).await
}

/// Cancel a batch's `queued` messages. Sending stops at once; a large batch's counts follow. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/cancel", tag = "batches", operation_id = "cancel_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn cancel(app: State, caller: Caller, Segments(name): Segments<String>) -> Answer {
    control(&app, named(&caller, Capability::Send, &name)?, Control::Cancel).await
}

/// Queue a batch's `failed` messages again. A paused batch stays paused. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/retry", tag = "batches", operation_id = "retry_batch",
    params(
        ("batch" = String, Path, example = "winter-sale"),
        ("undelivered" = Option<bool>, Query, description = "Also those that a receipt said were not delivered"),
    ),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn retry(app: State, caller: Caller, Segments(name): Segments<String>, uri: Uri) -> Answer {
    let batch = named(&caller, Capability::Send, &name)?;
    let query = Query::parse(&uri, &["undelivered"])?;
    let undelivered = query.read("undelivered", |word| parse_bool(word).ok_or("must be true or false"))?;
    control(&app, batch, Control::Retry { undelivered: undelivered == Some(true) }).await
}

/// Set the hours outside which a batch waits. Needs `send`.
#[utoipa::path(
    post, path = "/api/v1/batches/{batch}/hours", tag = "batches", operation_id = "set_batch_hours",
    params(
        ("batch" = String, Path, example = "winter-sale"),
        ("between" = String, Query, example = "09:00-20:00", description = "Two times, or `always`"),
        ("zone" = Option<String>, Query, example = "Europe/Berlin", description = "Needed with times"),
    ),
    responses((status = 200, description = "The batch", body = BatchRecord)),
)]
pub async fn set_hours(app: State, caller: Caller, Segments(name): Segments<String>, uri: Uri) -> Answer {
    let batch = named(&caller, Capability::Send, &name)?;
    let query = Query::parse(&uri, &["between", "zone"])?;
    let [between, zone] = ["between", "zone"].map(|name| query.text(name).unwrap_or_default());
    let hours = Hours::parse_or_always(between, zone).map_err(|(name, problem)| ApiError::invalid(name, problem))?;
    _ = find(&app, &batch).await?;
    app.store.set_batch_hours(&batch, hours.as_ref()).await?;
    find(&app, &batch).await
}

/// A batch's messages as CSV, a row each. Needs `read`.
#[utoipa::path(
    get, path = "/api/v1/batches/{batch}/export", tag = "batches", operation_id = "export_batch",
    params(("batch" = String, Path, example = "winter-sale")),
    responses((status = 200, description = "The report", body = String, content_type = "text/csv")),
)]
pub async fn export(app: State, caller: Caller, Segments(name): Segments<String>) -> Result<Response, ApiError> {
    let batch = named(&caller, Capability::Read, &name)?;
    _ = find(&app, &batch).await?;
    let file = batch.name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', "-");
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8".to_owned()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{file}.csv\"")),
    ];
    let (party, pass) = (app.admission.current(), Pass::current());
    // An error breaks the connection off, so that a part of the file is never taken for the whole.
    let parts = stream::try_unfold((Export::new(batch), app.store.clone(), pass), move |(mut export, store, pass)| {
        let party = party.clone();
        // A task of its own: a stream whose reader stalls is no longer polled, and would keep the connection.
        let step = tokio::spawn(party.connections.clone().cover(async move {
            let memory = party.memory(Use::Answer, EXPORT_PART_BYTES).await;
            let Some(part) = export.next(&store).await?.map(Bytes::from) else { return Ok(None) };
            let part = match memory.and_then(|mut memory| memory.split(part.len())) {
                Some(memory) => memory.attach(part),
                None => part,
            };
            Ok(Some((part, (export, store, pass))))
        }));
        async { step.await.unwrap_or_else(|error| Err(store::Error::Other(error.to_string()))) }
    });
    Ok((headers, Body::from_stream(parts)).into_response())
}

fn named(caller: &Caller, needed: Capability, name: &str) -> Result<BatchName, ApiError> {
    let organization = caller.may(needed)?.to_owned();
    Ok(BatchName { organization, name: batch_name(name).map_err(|_| ApiError::not_found("batch"))? })
}

async fn find(app: &App, batch: &BatchName) -> Answer {
    batches::find(&app.store, batch).await?.map(Json).ok_or_else(|| ApiError::not_found("batch"))
}

async fn control(app: &App, batch: BatchName, control: Control) -> Answer {
    _ = find(app, &batch).await?;
    control.begin(&app.store, &batch).await?;
    info!(organization = batch.organization, batch = batch.name, "batch is {} on request", control.done());
    let (store, same_batch) = (app.store.clone(), batch.clone());
    let rest = tokio::spawn(app.admission.current().connections.clone().cover(async move {
        let finished = control.finish(&store, &same_batch, |_| {}).await;
        finished.inspect_err(|error| warn!(%error, batch = same_batch.name, "not all of a batch is {}", control.done()))
    }));
    if let Ok(Ok(finished)) = timeout(PATIENCE, rest).await {
        finished?;
    }
    find(app, &batch).await
}

//! Probes, and Prometheus's scrape.

use std::{sync::Arc, time::Duration};

use axum::{Json, Router, http::header, routing::get};
use metrics_exporter_prometheus::PrometheusHandle;
use serde_json::{Value, json};
use tokio::{sync::Mutex, time::Instant};

use super::{Answer, ApiError, App, State, with_fallbacks};
use crate::telemetry;

/// Gauges are read again once this many times their cost has passed, and after this long at the latest.
const GAUGE_SHARE: u32 = 100;
const GAUGE_LAG: Duration = Duration::from_secs(5);

pub fn routes() -> Router<Arc<App>> {
    Router::new().route("/healthz", get(alive)).route("/readyz", get(ready))
}

/// The process is alive.
#[utoipa::path(get, path = "/healthz", tag = "probes", security(()), responses((status = 200, description = "Alive", body = Object)))]
async fn alive() -> Json<Value> {
    Json(json!({"status": "ok"}))
}

/// The database answers and has this release's schema.
#[utoipa::path(get, path = "/readyz", tag = "probes", security(()), responses((status = 200, description = "Ready", body = Object)))]
async fn ready(app: State) -> Answer<Value> {
    let not_ready = |why| Err(ApiError::unavailable(why, Duration::from_secs(1)));
    match app.outbox.has_its_schema().await? {
        _ if app.stopping.is_cancelled() => not_ready("the server is stopping"),
        true => Ok(alive().await),
        false => not_ready("the database lacks this release's schema"),
    }
}

pub fn metrics_router(app: Arc<App>, metrics: PrometheusHandle, works_the_queue: bool) -> Router {
    let last_reading = Arc::new(Mutex::new((Instant::now(), String::new())));
    let scrape = async move |app: State| {
        // Several scrapers share one reading.
        let (fresh_until, gauges) = &mut *last_reading.lock().await;
        let began = Instant::now();
        if began >= *fresh_until {
            let read = app.outbox.gauges(|name| works_the_queue && app.sessions.borrow().contains_key(name)).await;
            telemetry::set_database_up(read.is_ok());
            if let Ok(read) = read {
                *gauges = read;
            }
            *fresh_until = began + (began.elapsed() * GAUGE_SHARE).min(GAUGE_LAG);
        }
        ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], metrics.render() + gauges.as_str())
    };
    with_fallbacks(routes().route("/metrics", get(scrape))).with_state(app)
}

//! The operator's routes, across organizations. Each needs a key with `admin`.

pub mod keys;
pub mod sessions;
pub mod webhooks;

use std::{sync::Arc, time::Duration};

use axum::{
    Json, Router,
    extract::FromRequestParts,
    http::{StatusCode, request::Parts},
    routing::{delete, get, post, put},
};

use super::{ApiError, App, Code, auth::Caller};
use crate::{
    config::Platform,
    outbox::{
        Share,
        admin::{self, Actor, Admin, Saved},
    },
};

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/api/v1/admin/sessions", get(sessions::list))
        .route(
            "/api/v1/admin/sessions/{name}",
            get(sessions::show).put(sessions::put).patch(sessions::patch).delete(sessions::delete),
        )
        .route("/api/v1/admin/sessions/{name}/check", post(sessions::check))
        .route("/api/v1/admin/keys", get(keys::list).post(keys::create))
        .route("/api/v1/admin/keys/{id}", delete(keys::revoke))
        .route("/api/v1/admin/webhooks", get(webhooks::list))
        .route("/api/v1/admin/webhooks/{name}", put(webhooks::put).delete(webhooks::delete))
}

/// A caller with `admin`.
pub struct Operator {
    app: Arc<App>,
    platform: Arc<Platform>,
    by: Actor,
}

impl FromRequestParts<Arc<App>> for Operator {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, ApiError> {
        let caller = Caller::from_request_parts(parts, app).await?;
        caller.may_administer()?;
        Ok(Self { app: app.clone(), platform: app.registry.platform(), by: caller.actor() })
    }
}

impl Operator {
    fn admin(&self) -> Admin<'_> {
        self.app.outbox.admin(&self.platform, self.app.sessions.borrow().names_in_the_file(), self.by)
    }

    /// Makes a change to its end and logs it, even if the caller hangs up. This process follows it before it answers.
    async fn change<T, F>(self, work: impl FnOnce(Self) -> F) -> Result<T, ApiError>
    where
        T: Send + 'static,
        F: Future<Output = admin::Result<T>> + Send + 'static,
    {
        let registry = self.app.registry.clone();
        let task = Share::current().spawn(work(self));
        let done = task.await.map_err(|_| ApiError::new(Code::Internal, "internal error"))??;
        registry.try_to_catch_up().await;
        Ok(done)
    }
}

fn created_or_ok<T>(saved: Saved<T>) -> (StatusCode, Json<T>) {
    (if saved.is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(saved.view))
}

impl From<admin::Error> for ApiError {
    fn from(error: admin::Error) -> Self {
        match error {
            admin::Error::Invalid(error) => error.into(),
            admin::Error::NotFound(what) => Self::not_found(what),
            admin::Error::Conflict(why) => Self::new(Code::Conflict, why),
            admin::Error::NotYet(why) => Self::unavailable(why, Duration::from_secs(2)),
            admin::Error::Store(error) => error.into(),
        }
    }
}

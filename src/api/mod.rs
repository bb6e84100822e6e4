//! The HTTP API. One file a resource; `docs/http.md` is its manual.

mod account_faults;
mod admin;
mod auth;
mod backlog;
mod batches;
mod body;
mod bulk;
mod cloud;
mod erase;
mod error;
mod events;
mod feed;
mod health;
mod imports;
mod jwt;
mod limits;
mod messages;
mod openapi;
mod realtime;
mod replies;
mod request;
mod schemas;
mod send;
mod server;
mod sessions;
mod socket;
mod submit;
mod suppressions;
mod trace;
mod usage;
mod webhooks;
mod websocket;

use std::sync::Arc;

use axum::{
    Router,
    extract::{MatchedPath, Request},
    http::Uri,
    middleware::{self, Next},
    response::Response,
    routing::{get, post},
};
pub use health::metrics_router;
pub use server::serve;
use tokio::{sync::watch, time::Instant};
use tokio_util::sync::CancellationToken;

use self::{
    error::{ApiError, Code},
    feed::Feed,
    limits::Limits,
    request::{Query, Segments},
};
use crate::{
    config::{self, Jwt},
    console,
    engine::Workers,
    outbox::{InUse, Outbox, keys::LiveKeys, posts::Posts, submit::Intake},
    session::{Registry, Session, Sessions},
    telemetry,
};

pub struct App {
    outbox: Outbox,
    settings: config::Http,
    registry: Arc<Registry>,
    sessions: watch::Receiver<Sessions>,
    workers: Workers,
    keys: LiveKeys,
    logins: Option<jwt::Verifier>,
    intake: Intake,
    posts: Posts,
    limits: Limits,
    /// By organization.
    feeds: InUse<String, Feed>,
    stopping: CancellationToken,
}

type State = axum::extract::State<Arc<App>>;
type Answer<T> = Result<axum::Json<T>, ApiError>;

impl App {
    pub fn new(
        outbox: Outbox,
        settings: config::Http,
        jwt: Option<Jwt>,
        registry: Arc<Registry>,
        workers: Workers,
        stopping: CancellationToken,
    ) -> anyhow::Result<Arc<Self>> {
        let sessions = registry.sessions();
        Ok(Arc::new(Self {
            keys: LiveKeys::new(&outbox),
            logins: jwt.map(jwt::Verifier::new).transpose()?,
            intake: Intake::new(&outbox, settings.on_key_mismatch),
            posts: Posts::start(&outbox, sessions.clone(), workers.settings()),
            limits: Limits::new(settings.max_connections, outbox.clone()),
            feeds: InUse::default(),
            outbox,
            settings,
            registry,
            sessions,
            workers,
            stopping,
        }))
    }

    /// A session that this process sends for. Another organization's looks the same as none.
    fn session_to_send(&self, organization: &str, name: &str) -> Result<Arc<Session>, ApiError> {
        let sessions = self.sessions.borrow();
        if sessions.unusable(name) == Some(organization) {
            return Err(ApiError::unusable_session());
        }
        let session = sessions.get(name).cloned();
        session.filter(|session| session.organization == organization).ok_or_else(|| ApiError::not_found("session"))
    }

    /// The id of any registered session, so that one deleted or taken out of the file can still be looked after.
    async fn session_id(&self, organization: &str, name: &str) -> Result<i32, ApiError> {
        match self.session_to_send(organization, name) {
            Ok(session) => Ok(session.id),
            Err(_) => self.outbox.session_id(organization, name).await?.ok_or_else(|| ApiError::not_found("session")),
        }
    }

    /// The one that the parameter `session` names, if it is given.
    async fn session_in(&self, organization: &str, query: &Query) -> Result<Option<i32>, ApiError> {
        let Some(name) = query.text("session") else { return Ok(None) };
        self.session_id(organization, name.trim()).await.map(Some)
    }
}

pub fn router(app: Arc<App>) -> Router {
    let routes = health::routes()
        .merge(admin::routes())
        .merge(batches::routes())
        .merge(imports::routes())
        .route("/api/v1/me", get(auth::me))
        .route("/api/v1/sessions", get(sessions::list))
        .route("/api/v1/account-faults", get(account_faults::list))
        .route("/api/v1/sessions/{session}/resend", post(account_faults::resend))
        .route("/api/v1/activity", get(sessions::activity))
        .route("/api/v1/sessions/{session}/pause", post(sessions::pause))
        .route("/api/v1/sessions/{session}/resume", post(sessions::resume))
        .route("/api/v1/sessions/{session}/messages", post(send::send))
        .route("/api/v1/sessions/{session}/outbox", get(messages::list))
        .route("/api/v1/sessions/{session}/outbox/by-idempotency", get(send::by_idempotency))
        .route("/api/v1/sessions/{session}/outbox/{id}", get(messages::show))
        .route("/api/v1/sessions/{session}/outbox/{id}/cancel", post(messages::cancel))
        .route("/api/v1/sessions/{session}/outbox/{id}/retry", post(messages::retry))
        .route("/api/v1/sessions/{session}/templates", get(sessions::templates))
        .route("/api/v1/suppressions", get(suppressions::list))
        .route("/api/v1/suppressions/{recipient}", axum::routing::put(suppressions::add).delete(suppressions::remove))
        .route("/api/v1/sessions/{session}/move", post(backlog::move_backlog))
        .route("/api/v1/cancel", post(backlog::cancel_tag))
        .route("/api/v1/erase", post(erase::erase))
        .route("/api/v1/replies", get(replies::list))
        .route("/api/v1/replies/{id}/media", get(replies::media))
        .route("/api/v1/sessions/{session}/chats/{recipient}", get(replies::window))
        .route("/api/v1/sessions/{session}/chats/{recipient}/thread", get(replies::thread))
        .route("/api/v1/usage", get(usage::read))
        .route("/api/v1/search", get(messages::search))
        .route("/api/v1/events", get(events::read))
        .route("/api/v1/realtime/ticket", post(realtime::ticket))
        .route("/api/v1/realtime", get(realtime::connect))
        .route("/webhooks/{session}", get(webhooks::handshake).post(webhooks::receive))
        .route("/webhooks/{session}/{*rest}", post(webhooks::receive))
        .route("/meta-webhooks/{app}", get(webhooks::app_handshake).post(webhooks::app_receive))
        .route("/{version}/{phone_number_id}/messages", post(cloud::send))
        .route("/{version}/{phone_number_id}/media", post(cloud::media::upload))
        .route("/console", get(console::page))
        .route("/console/", get(console::page))
        .route("/console/{file}", get(console_asset))
        .route("/openapi.json", get(openapi::document));
    with_fallbacks(routes)
        .layer(middleware::from_fn_with_state(app.clone(), limits::apply))
        .layer(middleware::from_fn(measure))
        .with_state(app)
}

/// What a process answers on `http.listen` when it runs the workers only.
pub fn health_router(app: Arc<App>) -> Router {
    with_fallbacks(health::routes()).with_state(app)
}

fn with_fallbacks(routes: Router<Arc<App>>) -> Router<Arc<App>> {
    routes
        .fallback(async |uri: Uri| cloud::error::for_address(&uri, ApiError::not_found("route")))
        .method_not_allowed_fallback(async |uri: Uri| {
            cloud::error::for_address(&uri, ApiError::new(Code::MethodNotAllowed, "this route takes another method"))
        })
}

async fn console_asset(Segments(name): Segments<String>) -> Result<Response, ApiError> {
    console::asset(&name).ok_or_else(|| ApiError::not_found("route"))
}

async fn measure(mut request: Request, next: Next) -> Response {
    let began = Instant::now();
    let route = request.extensions().get().map_or("unmatched", MatchedPath::as_str).to_owned();
    // A caller can make up any number of methods.
    let known = ["GET", "POST", "HEAD", "PUT", "PATCH", "DELETE", "OPTIONS"];
    let method = known.into_iter().find(|known| request.method() == *known).unwrap_or("OTHER");
    let span = trace::start(&mut request, method, &route);
    let response = next.run(request).await;
    span.into_iter().for_each(|span| span.end(response.status().as_u16()));
    telemetry::record_request(route, method, response.status().as_u16(), began.elapsed());
    response
}

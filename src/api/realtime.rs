//! The gateway's WebSocket stream, and the tickets that open it.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use axum::{
    Json,
    body::Body,
    extract::Request,
    http::{HeaderMap, StatusCode, Uri, header},
    response::Response,
};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Map, json};
use tokio::time::{Instant, interval_at};
use utoipa::ToSchema;

use super::{
    ApiError, App, Code, State,
    auth::{Caller, Credential},
    feed,
    limits::{Place, Who},
    request::Query,
    websocket::{self, CloseCode, WebSocket},
};
use crate::{
    message::{Fields, json},
    view::{Capability, EventFilter, EventId, EventNames},
};

const TICKET_LIFETIME: Duration = Duration::from_secs(30);
const HEARTBEAT: Duration = Duration::from_secs(20);

#[derive(ToSchema)]
pub struct TicketRequest {
    /// `organization` (the default), `session`, or for a super admin `firehose`.
    #[schema(pattern = "^(organization|session|firehose)$")]
    scope: Option<String>,
    session: Option<String>,
    /// Exact names, or `*` (the default).
    events: Option<Vec<String>>,
    /// The last event that you have. Without it, the stream starts now.
    since: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ticket {
    ticket: String,
    expires_in_seconds: u64,
    url: String,
}

/// What a ticket stands for.
#[derive(Serialize, Deserialize)]
struct Terms {
    credential: Credential,
    /// Each organization, and the event after which its stream starts.
    starts: Vec<(String, i64)>,
    session: Option<i32>,
    events: Vec<String>,
}

impl TicketRequest {
    fn parse(bytes: &[u8]) -> Result<Self, ApiError> {
        let text = json::decode(bytes)?;
        let object = if text.trim().is_empty() { Map::new() } else { json::parse_object(&text)? };
        let fields = Fields::root(&object).only(&["scope", "session", "events", "since"])?;
        Ok(Self {
            scope: fields.keyword("scope")?,
            session: fields.optional_id("session")?,
            events: fields.get("events").map(|_| fields.texts("events")).transpose()?,
            since: fields.optional_text("since")?,
        })
    }
}

/// A ticket that opens the WebSocket once, within 30 seconds. Needs `events`.
#[utoipa::path(
    post, path = "/api/v1/realtime/ticket", tag = "events", request_body = TicketRequest,
    responses(
        (status = 201, description = "The ticket", body = Ticket),
        (status = 413, description = "Over 1 MiB", body = super::error::ErrorBody),
    ),
)]
pub async fn ticket(
    app: State,
    caller: Caller,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Ticket>), ApiError> {
    let super_admin = matches!(caller.credential, Credential::Login { super_admin: true, .. });
    if !super_admin {
        caller.may(Capability::Events)?;
    }
    let (received, work) = app.read_json(body, 1 << 20).await?;
    let request = work.run(|| TicketRequest::parse(&received.bytes))?;
    // As at the gateway, an id that we do not know replays from the oldest event.
    let mut since = request.since.map(|id| id.parse::<EventId>().unwrap_or_default());
    let (organizations, session): (BTreeSet<String>, _) = match (request.scope.as_deref(), &request.session) {
        (Some("session"), None) => return Err(ApiError::invalid("session", "is required with this scope")),
        (Some("session") | None, Some(name)) => {
            let organization = caller.may(Capability::Events)?;
            ([organization.to_owned()].into(), Some(app.session_id(organization, name).await?))
        }
        (Some("organization") | None, _) => ([caller.may(Capability::Events)?.to_owned()].into(), None),
        (Some("firehose"), _) if super_admin => {
            since = None;
            (app.sessions.borrow().values().map(|session| session.organization.clone()).collect(), None)
        }
        (Some("firehose"), _) => {
            return Err(ApiError::new(Code::Forbidden, "the firehose needs a super admin's login"));
        }
        (Some(_), _) => return Err(ApiError::invalid("scope", "must be organization, session or firehose")),
    };
    let mut starts = Vec::new();
    for organization in organizations {
        let last = app.outbox.last_event(&organization).await?;
        starts.push((organization, since.unwrap_or(last).0));
    }
    let asked = request.events.filter(|names| !names.is_empty()).unwrap_or_else(|| vec!["*".into()]);
    // The gateway has other names too, which never match.
    let events = EventNames::among(&asked).wanted().map(String::from).collect();
    let terms = Terms { credential: caller.credential, starts, session, events };
    let ticket = app.outbox.issue_ticket(&json!(terms), TICKET_LIFETIME).await?;

    let text = |name| headers.get(name).and_then(|value| value.to_str().ok());
    let base = match (&app.settings.public_url, text("x-forwarded-proto")) {
        (Some(url), _) => url.replacen("http", "ws", 1),
        (None, Some("https")) => format!("wss://{}", text(header::HOST.as_str()).unwrap_or_default()),
        (None, _) => format!("ws://{}", text(header::HOST.as_str()).unwrap_or_default()),
    };
    let url = format!("{base}/api/v1/realtime?ticket={ticket}");
    Ok((StatusCode::CREATED, Json(Ticket { ticket, expires_in_seconds: TICKET_LIFETIME.as_secs(), url })))
}

/// The WebSocket: one JSON object a text frame.
#[utoipa::path(
    get, path = "/api/v1/realtime", tag = "events", operation_id = "open_websocket", security(()),
    params(("ticket" = String, Query)), responses((status = 101, description = "The stream is open")),
)]
pub async fn connect(app: State, uri: Uri, request: Request) -> Result<Response, ApiError> {
    let refused = || ApiError::new(Code::Unauthorized, "the ticket is missing, unknown, used or expired");
    let query = Query::parse(&uri, &["ticket"])?;
    let terms = app.outbox.redeem_ticket(query.text("ticket").ok_or_else(refused)?).await?;
    let terms = terms.and_then(|terms| Terms::deserialize(terms).ok()).ok_or_else(refused)?;
    let organization = match terms.starts.as_slice() {
        [(organization, _)] => organization.clone(),
        _firehose => String::new(),
    };
    app.limits.enter(&Who::Organization(organization))?;
    if app.has_lapsed(terms.credential).await {
        return Err(refused());
    }
    let ((response, socket), place) = (websocket::accept(request)?, Place::current());
    tokio::spawn(async move {
        if let Some(socket) = socket.await {
            relay(app.0, terms, socket).await;
        }
        drop(place);
    });
    Ok(response)
}

async fn relay(app: Arc<App>, terms: Terms, mut socket: WebSocket) {
    tokio::select! {
        _ = write_frames(&app, &terms, &mut socket) => {}
        () = app.clone().stream_ends(terms.credential) => {}
    }
    socket.close(if app.stopping.is_cancelled() { CloseCode::Away } else { CloseCode::Policy }).await;
}

/// Ends when the reader goes away.
async fn write_frames(app: &Arc<App>, terms: &Terms, socket: &mut WebSocket) -> std::io::Result<()> {
    let mut events = stream::SelectAll::new();
    let filter = EventFilter { session_id: terms.session, names: EventNames::among(&terms.events) };
    for (organization, after) in &terms.starts {
        events.push(feed::follow(app, organization, filter, EventId(*after)).boxed());
    }
    let mut heartbeat = interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
    let now = || chrono::Utc::now().timestamp_millis();
    let hello = json!({"event": "connected", "heartbeatSeconds": HEARTBEAT.as_secs(), "timestamp": now()});
    socket.write_text(hello.to_string()).await?;
    loop {
        tokio::select! {
            Some(frames) = events.next() => socket.write_events(frames).await?,
            _ = heartbeat.tick() => socket.write_text(json!({"event": "ping", "timestamp": now()}).to_string()).await?,
            () = socket.closed() => return Ok(()),
        }
    }
}

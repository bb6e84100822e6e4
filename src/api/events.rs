//! Events by page, and as server-sent events.

use std::{convert::Infallible, time::Duration};

use axum::{
    Json,
    body::Body,
    http::{HeaderMap, Uri, header},
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use super::{
    ApiError, State,
    auth::Caller,
    feed::{self, Frame},
    limits::Place,
    request::Query,
};
use crate::view::{Capability, Event, EventFilter, EventId};

/// After this long without an event, a comment keeps proxies from closing the stream.
const KEEP_ALIVE: Duration = Duration::from_secs(15);

#[derive(Serialize, ToSchema)]
pub struct EventList {
    data: Vec<Event>,
    /// The id of the page's last event, to pass as `since`. Null on an empty page: keep the `since` you have.
    #[schema(value_type = Option<String>)]
    next: Option<EventId>,
}

/// Events, oldest first; with `Accept: text/event-stream`, a live stream. Needs `events`.
#[utoipa::path(
    get, path = "/api/v1/events", tag = "events", operation_id = "read_events",
    params(
        ("since" = Option<String>, Query, pattern = "^evt_[0-9]{1,19}$", description = "The last event that you have"),
        ("session" = Option<String>, Query),
        ("event" = Option<String>, Query, example = "message.received", description = "Only these, with commas between"),
        ("limit" = Option<u32>, Query, minimum = 1, maximum = 1000, description = "100 by default"),
        ("Last-Event-ID" = Option<String>, Header, nullable = false, pattern = "^evt_[0-9]{1,19}$"),
    ),
    responses((status = 200, description = "A page or a stream", content(
        (EventList = "application/json"), (String = "text/event-stream"),
    ))),
)]
pub async fn read(app: State, caller: Caller, uri: Uri, headers: HeaderMap) -> Result<Response, ApiError> {
    let organization = caller.may(Capability::Events)?;
    let query = Query::parse(&uri, &["since", "session", "event", "limit"])?;
    let names = query.parsed("event")?.unwrap_or_default();
    let filter = EventFilter { session_id: app.session_in(organization, &query).await?, names };
    let text = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).to_lowercase());
    let resumed = text("last-event-id").filter(|id| !id.trim().is_empty()).map(|id| id.parse::<EventId>());
    let resumed = resumed.transpose().map_err(|problem| ApiError::invalid("Last-Event-ID", problem))?;
    let (since, limit) = (resumed.or(query.parsed("since")?), query.limit()?);
    if !text(header::ACCEPT.as_str()).is_some_and(|accept| accept.contains("text/event-stream")) {
        let data = app.outbox.events(organization, filter, since.unwrap_or_default(), limit).await?.events;
        return Ok(Json(EventList { next: data.last().map(|event| event.id), data }).into_response());
    }
    let after = match since {
        Some(since) => since,
        None => app.outbox.last_event(organization).await?,
    };
    let text =
        as_text(feed::follow(&app, organization, filter, after)).take_until(app.0.stream_ends(caller.credential));
    let headers = [("content-type", "text/event-stream"), ("cache-control", "no-cache"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(text.map(Ok::<_, Infallible>))).into_response())
}

fn as_text(events: impl Stream<Item = Vec<Frame>> + Send + 'static) -> impl Stream<Item = Bytes> + Send + 'static {
    let portions = stream::unfold((events.boxed(), Place::current()), |(mut events, place)| async move {
        let head = |frame: &Frame| format!("id: {}\nevent: {}\ndata: ", frame.id, frame.name).into_bytes();
        let pieces = match timeout(KEEP_ALIVE, events.next()).await {
            Ok(frames) => Frame::wrap(frames?, head, b"\n\n"),
            Err(_) => vec![Bytes::from_static(b":\n\n")],
        };
        Some((stream::iter(pieces), (events, place)))
    });
    // The comment makes proxies pass the head on at once.
    stream::iter([Bytes::from_static(b": connected\n\n")]).chain(portions.flatten())
}

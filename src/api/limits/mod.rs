//! Each request is charged to a party, and past that party's bounds only its own requests wait or are
//! refused. The bounds are on requests under way, on connections to the database, and on memory.

mod bytes;

use std::{cell::RefCell, sync::Arc, time::Duration};

use axum::{
    body::{Body, HttpBody, to_bytes},
    extract::Request,
    http::{HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::bytes::Room;
pub use self::bytes::{Reservation, SMALL, Use};
use super::{ApiError, App, Code, State};
use crate::{
    outbox::{InUse, Outbox, Share},
    telemetry,
};

/// A smaller answer counts as part of its connection.
const SMALL_ANSWER: usize = 16 << 10;

tokio::task_local! {
    static PLACE: RefCell<Option<Place>>;
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Who {
    Organization(String),
    /// Whoever posts to the webhooks of this organization or Meta app. Anybody can, so it is a party of its own.
    ProviderOf(String),
    Probes,
    /// Before its ticket tells whose it is.
    WebSocket,
    /// Before its credential tells whose it is.
    Stranger,
}

pub struct Party {
    who: Who,
    pub connections: Share,
    requests: Arc<Semaphore>,
    most_requests: usize,
    own: Room,
    common: Room,
}

/// A request's place among those of its party. A stream keeps it for as long as it runs.
#[derive(Clone)]
pub struct Place {
    party: Arc<Party>,
    _permit: Arc<OwnedSemaphorePermit>,
}

pub struct Limits {
    parties: InUse<Who, Party>,
    outbox: Outbox,
    http_connections: usize,
    common: Room,
    /// Most requests begin as this party's.
    stranger: Arc<Party>,
}

impl Limits {
    pub fn new(http_connections: usize, outbox: Outbox) -> Self {
        let common = Room::in_all();
        let stranger = Arc::new(Party::new(Who::Stranger, http_connections, &outbox, &common));
        Self { parties: InUse::default(), outbox, http_connections, common, stranger }
    }

    pub fn party(&self, who: &Who) -> Arc<Party> {
        self.parties.get(who, || Party::new(who.clone(), self.http_connections, &self.outbox, &self.common))
    }

    /// Charges the rest of the running request to `who`.
    pub fn enter(&self, who: &Who) -> Result<(), ApiError> {
        if Place::current().is_some_and(|place| place.party.who == *who) {
            return Ok(());
        }
        let party = self.party(who);
        let Ok(permit) = party.requests.clone().try_acquire_owned() else {
            party.count_refusal("requests");
            let most = party.most_requests;
            let problem = format!("this organization has {most} requests and streams under way, which is the most");
            return Err(ApiError::new(Code::RateLimited, problem)
                .detail("bound", "requests")
                .retry_after(Duration::ZERO));
        };
        party.connections.take_over();
        let _ = PLACE.try_with(|place| place.replace(Some(Place { party, _permit: Arc::new(permit) })));
        Ok(())
    }

    /// The party of the running request.
    pub fn current(&self) -> Arc<Party> {
        Place::current().map_or_else(|| self.stranger.clone(), |place| place.party)
    }
}

impl Place {
    pub fn current() -> Option<Self> {
        PLACE.try_with(|place| place.borrow().clone()).ok().flatten()
    }
}

impl Party {
    fn new(who: Who, http_connections: usize, outbox: &Outbox, common: &Room) -> Self {
        let most_requests = http_connections.div_ceil(if matches!(who, Who::ProviderOf(_)) { 4 } else { 2 });
        let (connections, requests) = (outbox.new_share(), Arc::new(Semaphore::new(most_requests)));
        Self { who, connections, requests, most_requests, own: Room::for_one_party(), common: common.clone() }
    }

    /// The answer to a request that found no memory.
    pub fn refuse(&self, bound: &'static str, problem: &str) -> ApiError {
        self.count_refusal(bound);
        ApiError::unavailable(problem, Duration::from_secs(5)).detail("bound", bound)
    }

    fn count_refusal(&self, bound: &'static str) {
        let organization = match &self.who {
            Who::Organization(name) | Who::ProviderOf(name) => name,
            Who::Probes | Who::WebSocket | Who::Stranger => "",
        };
        telemetry::count_overload(organization, bound);
    }
}

/// The layer around every route.
pub async fn apply(app: State, request: Request, next: Next) -> Response {
    let answer = async {
        let may_be_repeated = request.method() == Method::GET;
        let entered = by_path(&app, request.uri().path()).map_or(Ok(()), |who| app.limits.enter(&who));
        let mut response = match entered {
            Ok(()) => next.run(request).await,
            Err(refusal) => refusal.into_response(),
        };
        match Place::current() {
            Some(place) => return charge(&place.party, response, may_be_repeated).await,
            // It found no place, so it must not keep a connection either.
            None if response.status() == StatusCode::TOO_MANY_REQUESTS => {
                response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            None => {}
        }
        response
    };
    app.limits.stranger.connections.clone().cover(PLACE.scope(RefCell::new(None), answer)).await
}

/// The party of a route that takes no credential.
fn by_path(app: &App, path: &str) -> Option<Who> {
    let mut segments = path.split('/').skip(1);
    match (segments.next()?, segments.next()) {
        ("healthz" | "readyz", None) => Some(Who::Probes),
        ("webhooks", Some(session)) => {
            app.sessions.borrow().get(session).map(|session| Who::ProviderOf(session.organization.clone()))
        }
        ("meta-webhooks", Some(_)) => Some(Who::ProviderOf(String::new())),
        _ => (path == "/api/v1/realtime").then_some(Who::WebSocket),
    }
}

/// Counts a large answer until its caller has read it. It exists by now, so it cannot wait for memory.
async fn charge(party: &Arc<Party>, response: Response, may_be_repeated: bool) -> Response {
    let size = response.body().size_hint().exact().map_or(0, |size| size as usize);
    if size <= SMALL_ANSWER {
        return response;
    }
    match party.reserve_if_free(Use::Answer, size) {
        Some(reserved) => {
            let (head, body) = response.into_parts();
            Response::from_parts(head, Body::from(reserved.attach(to_bytes(body, size).await.unwrap_or_default())))
        }
        None if may_be_repeated => party.refuse("answers", "too many large answers wait to be read").into_response(),
        None => response,
    }
}

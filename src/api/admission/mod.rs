//! Admission. Each request is charged to a party, and past that party's bounds only its own requests wait or are
//! refused. The bounds are on requests under way, on connections to the database, and on memory.

mod memory;

use std::{cell::RefCell, sync::Arc, time::Duration};

use axum::{
    body::{Body, HttpBody, to_bytes},
    extract::Request,
    http::{HeaderValue, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
pub use memory::{Memory, SMALL, Use};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use self::memory::Budget;
use super::{ApiError, App, Code, State};
use crate::{outbox::in_use::InUse, store::Share, telemetry};

/// A smaller answer counts as part of its connection.
const SMALL_ANSWER: usize = 16 << 10;

tokio::task_local! {
    static PASS: RefCell<Option<Pass>>;
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Who {
    Organization(String),
    /// Whoever posts to the webhooks of this organization or Meta app. Anybody can, so it is a party of its own.
    ProviderOf(String),
    Probes,
    /// While it is checked that the key is still good.
    KnownKey,
    /// Before its ticket tells whose it is.
    WebSocket,
    /// Before its credential tells whose it is.
    Stranger,
}

pub struct Party {
    who: Who,
    pub connections: Share,
    requests: Arc<Semaphore>,
    own: Budget,
    common: Budget,
}

/// A request's place among those of its party. A stream keeps it for as long as it runs.
#[derive(Clone)]
pub struct Pass {
    party: Arc<Party>,
    _place: Arc<OwnedSemaphorePermit>,
}

pub struct Admission {
    parties: InUse<Who, Party>,
    /// Most requests begin as this one.
    stranger: Arc<Party>,
    bounds: Bounds,
}

struct Bounds {
    http_connections: usize,
    database_connections: usize,
    memory: Budget,
}

impl Bounds {
    fn requests_of(&self, who: &Who) -> usize {
        match who {
            Who::Organization(_) | Who::Probes | Who::KnownKey | Who::WebSocket | Who::Stranger => {
                self.http_connections.div_ceil(2)
            }
            Who::ProviderOf(_) => self.http_connections.div_ceil(4),
        }
    }

    fn party(&self, who: Who) -> Party {
        Party {
            connections: Share::new(self.database_connections.div_ceil(3)),
            requests: Arc::new(Semaphore::new(self.requests_of(&who))),
            own: Budget::for_one_party(),
            common: self.memory.clone(),
            who,
        }
    }
}

impl Admission {
    pub fn new(http_connections: usize, database_connections: usize) -> Self {
        telemetry::register_bounds();
        let bounds = Bounds { http_connections, database_connections, memory: Budget::in_all() };
        Self { parties: InUse::default(), stranger: Arc::new(bounds.party(Who::Stranger)), bounds }
    }

    pub fn party(&self, who: &Who) -> Arc<Party> {
        self.parties.get(who, || self.bounds.party(who.clone()))
    }

    /// Charges the rest of the running request to `who`.
    pub fn enter(&self, who: &Who) -> Result<(), ApiError> {
        if Pass::current().is_some_and(|pass| pass.party.who == *who) {
            return Ok(());
        }
        let party = self.party(who);
        let Ok(place) = party.requests.clone().try_acquire_owned() else {
            party.count_refusal("requests");
            let most = self.bounds.requests_of(who);
            let problem = format!("this organization has {most} requests and streams under way, which is the most");
            return Err(ApiError::new(Code::RateLimited, problem)
                .detail("bound", "requests")
                .retry_after(Duration::ZERO));
        };
        party.connections.take_over();
        let _ = PASS.try_with(|pass| pass.replace(Some(Pass { party, _place: Arc::new(place) })));
        Ok(())
    }

    /// The party of the running request.
    pub fn current(&self) -> Arc<Party> {
        Pass::current().map_or_else(|| self.stranger.clone(), |pass| pass.party)
    }
}

impl Pass {
    pub fn current() -> Option<Self> {
        PASS.try_with(|pass| pass.borrow().clone()).ok().flatten()
    }
}

impl Party {
    /// The answer to a request that found no memory.
    pub fn refuse(&self, bound: &'static str, problem: &str) -> ApiError {
        self.count_refusal(bound);
        ApiError::unavailable(problem, Duration::from_secs(5)).detail("bound", bound)
    }

    fn count_refusal(&self, bound: &'static str) {
        let organization = match &self.who {
            Who::Organization(name) | Who::ProviderOf(name) => name,
            Who::Probes | Who::KnownKey | Who::WebSocket | Who::Stranger => "",
        };
        telemetry::count_overload(organization, bound);
    }
}

/// The layer around every route.
pub async fn admit(app: State, request: Request, next: Next) -> Response {
    let answer = async {
        let may_be_repeated = request.method() == Method::GET;
        let entered = by_path(&app, request.uri().path()).map_or(Ok(()), |who| app.admission.enter(&who));
        let mut response = match entered {
            Ok(()) => next.run(request).await,
            Err(refusal) => refusal.into_response(),
        };
        match Pass::current() {
            Some(pass) => return charge(&pass.party, response, may_be_repeated).await,
            // It found no place, so it must not keep a connection either.
            None if response.status() == StatusCode::TOO_MANY_REQUESTS => {
                response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            None => {}
        }
        response
    };
    app.admission.stranger.connections.clone().cover(PASS.scope(RefCell::new(None), answer)).await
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
    match party.memory_if_free(Use::Answer, size) {
        Some(memory) => {
            let (head, body) = response.into_parts();
            Response::from_parts(head, Body::from(memory.attach(to_bytes(body, size).await.unwrap_or_default())))
        }
        None if may_be_repeated => party.refuse("answers", "too many large answers wait to be read").into_response(),
        None => response,
    }
}

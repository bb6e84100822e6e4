//! Makes requests, and knows which failures prove that the server did nothing.

use std::{error::Error, io, pin::pin, sync::Arc, time::Duration};

use anyhow::Context;
use bytes::Bytes;
use futures_util::stream;
use reqwest::{Request, RequestBuilder, Response};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::{
    Reply, Streamed,
    client::{CONNECT_TIMEOUT, Protocol, Setup},
    handover::{self, Handover, Timing},
    pool::{Loan, Pool, Route},
};
use crate::provider::{Class, Fault};

/// How long a request waits for a stream before it moves to another connection.
const STREAM_WAIT: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// In the midst of a reply that is read as it comes.
const LONGEST_SILENCE: Duration = Duration::from_secs(30);
const NOT_TAKEN: &str = "no connection took the request in time";
const NO_STREAM: &str = "the connection had no free stream";

/// A process's connections to the outside. They are made when they are needed.
#[derive(Clone)]
pub struct Caller(Arc<Pool>);

/// Requests that share a route and a deadline, such as a login, an upload and the send after them.
#[derive(Clone, Copy)]
pub struct Requests<'a> {
    pool: &'a Pool,
    route: &'a Route,
    pub deadline: Instant,
    /// A request that ends in doubt is costly, so a moment is spent on avoiding that.
    pauses: bool,
}

enum Miss {
    /// The server surely did nothing, and another connection may do better. With the cause.
    Unprocessed(String),
    Fault(Fault),
}

impl Caller {
    pub fn new() -> anyhow::Result<Self> {
        let setup = Setup::from_environment();
        Ok(Self(Arc::new(Pool::new(setup.context("cannot set up HTTP; check the proxy variables and certificates")?))))
    }

    pub fn requests<'a>(&'a self, route: &'a Route, deadline: Instant) -> Requests<'a> {
        Requests { pool: &self.0, route, deadline, pauses: true }
    }
}

impl Requests<'_> {
    pub async fn exchange(self, request: RequestBuilder) -> Result<Reply, Fault> {
        let (response, _loan) = self.respond(request).await?;
        Ok(Reply::read(response, self.deadline).await)
    }

    /// For a request that may be repeated, and whose reply has nothing to say beyond its status.
    pub async fn status(self, request: RequestBuilder) -> Result<u16, Fault> {
        Ok(Self { pauses: false, ..self }.respond(request).await?.0.status().as_u16())
    }

    /// For a read whose reply may be large. The deadline is for its head alone.
    pub async fn stream(self, request: RequestBuilder) -> Result<Streamed, Fault> {
        let (mut response, loan) = Self { pauses: false, ..self }.respond(request).await?;
        let (status, length) = (response.status().as_u16(), response.content_length());
        let headers = std::mem::take(response.headers_mut());
        let bytes = stream::try_unfold((response, loan), |(mut response, loan)| async move {
            let chunk = timeout(LONGEST_SILENCE, response.chunk()).await?;
            let chunk = chunk.map_err(|error| io::Error::other(root_cause(error)))?;
            io::Result::Ok(chunk.map(|chunk| (chunk, (response, loan))))
        });
        Ok(Streamed { status, headers, length, bytes: Box::pin(bytes) })
    }

    async fn respond(self, request: RequestBuilder) -> Result<(Response, Loan), Fault> {
        let began = Instant::now();
        if began >= self.deadline {
            return Err(Class::Unavailable.fault("provider_timeout ran out before the request was made"));
        }
        // A request that left any later would have little time for its reply, and so end in doubt.
        let latest_start = began + ((self.deadline - began) / 2).min(CONNECT_TIMEOUT);
        let (request, body) = take_apart(request).await?;
        let bytes = body.iter().map(Bytes::len).sum();
        let mut pause = Duration::from_millis(1);
        loop {
            let loan = self.pool.lend(self.route, request.url(), bytes).map_err(transport_fault)?;
            let cause = match self.try_once(&loan, &request, &body, latest_start).await {
                Ok(response) => {
                    loan.note_reply(response.version());
                    return Ok((response, loan));
                }
                Err(Miss::Fault(fault)) => return Err(fault),
                Err(Miss::Unprocessed(cause)) => cause,
            };
            drop(loan);
            if Instant::now() + pause >= latest_start {
                return Err(Class::Unreachable.fault(format!("could not connect to the provider: {cause}")));
            }
            sleep(pause).await;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    async fn try_once(
        self,
        loan: &Loan,
        head: &Request,
        body: &[Bytes],
        latest_start: Instant,
    ) -> Result<Response, Miss> {
        let mut request = Request::new(head.method().clone(), head.url().clone());
        *request.headers_mut() = head.headers().clone();
        // Without a body there is nothing to hold back, so such a request counts as made from the start.
        let mut handover = None;
        if !body.is_empty() {
            // The pause pays behind a TLS edge, which closes every connection at each reload.
            let timing = timing(loan, self.pauses && head.url().scheme() == "https", latest_start).await?;
            let (ours, body) = Handover::offer(body.to_vec(), &loan.streams, timing);
            *request.body_mut() = Some(body);
            handover = Some(ours);
        }
        let withdraw = || handover.as_ref().is_some_and(Handover::withdraw);
        let mut response = pin!(loan.client.execute(request));
        let result = loop {
            let now = Instant::now();
            let next_look = if now < latest_start { (now + STREAM_WAIT).min(latest_start) } else { self.deadline };
            if let Ok(result) = timeout_at(next_look, &mut response).await {
                break result;
            }
            if next_look >= latest_start && withdraw() {
                return Err(Miss::Unprocessed(NOT_TAKEN.into()));
            }
            if next_look >= self.deadline {
                return Err(Miss::Fault(Class::Ambiguous.fault("no reply within provider_timeout")));
            }
            if loan.is_crowded() && withdraw() {
                loan.note_full();
                return Err(Miss::Unprocessed(NO_STREAM.into()));
            }
        };
        if let (Ok(_), Some(handover)) = (&result, &handover) {
            handover.let_go();
        }
        result.map_err(|error| {
            let may_repeat = !error.is_connect() && !error.is_builder() && (was_refused(&error) || withdraw());
            if may_repeat { Miss::Unprocessed(root_cause(error)) } else { Miss::Fault(transport_fault(error)) }
        })
    }
}

/// A request's head, and the parts of its body.
pub async fn take_apart(request: RequestBuilder) -> Result<(Request, Vec<Bytes>), Fault> {
    let mut request = request.build().map_err(transport_fault)?;
    let body = match request.body_mut().take() {
        Some(body) => handover::parts_of(body).await.map_err(transport_fault)?,
        None => Vec::new(),
    };
    Ok((request, body))
}

async fn timing(loan: &Loan, pauses: bool, latest_start: Instant) -> Result<Timing, Miss> {
    match loan.protocol {
        Protocol::Http1 if pauses => Ok(Timing::AfterPause),
        Protocol::Http1 => Ok(Timing::AtOnce),
        Protocol::Http2 => match timeout_at(latest_start, loan.streams.offering.clone().lock_owned()).await {
            Err(_) => Err(Miss::Unprocessed(NOT_TAKEN.into())),
            Ok(_) if loan.is_full() => Err(Miss::Unprocessed(NO_STREAM.into())),
            Ok(guard) => Ok(Timing::OneAtATime { _guard: guard }),
        },
    }
}

/// HTTP/2's two proofs that a server has not processed a request (RFC 9113, section 8.7). The crate `h2` gives a
/// server's GOAWAY as the error only to the streams above its last one; the others end with their own result.
fn was_refused(error: &reqwest::Error) -> bool {
    causes(error)
        .filter_map(|cause| cause.downcast_ref::<h2::Error>())
        .any(|error| error.is_remote() && (error.is_go_away() || error.reason() == Some(h2::Reason::REFUSED_STREAM)))
}

fn transport_fault(error: reqwest::Error) -> Fault {
    let (class, summary) = if error.is_connect() {
        (Class::Unreachable, "could not connect to the provider")
    } else if error.is_builder() {
        (Class::Blocked, "the request could not be made from this session's settings")
    } else {
        (Class::Ambiguous, "the call broke off")
    };
    class.fault(format!("{summary}: {}", root_cause(error)))
}

/// Without the address, which may hold a secret.
fn root_cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    causes(&error).last().unwrap_or(&error).to_string()
}

fn causes(error: &reqwest::Error) -> impl Iterator<Item = &(dyn Error + 'static)> {
    std::iter::successors(Some(error as &(dyn Error + 'static)), |error| (*error).source())
}

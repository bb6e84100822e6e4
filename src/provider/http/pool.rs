//! Decides which connection a request uses.
//!
//! Over HTTP/2 a client has one connection to a server, with a limited number of streams. So a client is lent to one
//! route while that has requests under way, and is free for any other afterwards. Nobody waits for another's streams,
//! and a session without a call under way holds nothing. Over HTTP/1.1 every request has a connection to itself, so
//! one client serves all.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, MutexGuard, PoisonError,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use reqwest::{Client, Url, Version};

use super::{
    client::{KEPT_IDLE, Policy, Protocol, Setup},
    handover::Streams,
};

/// The number of streams that the standard advises every server to allow.
const USUAL_STREAMS: usize = 100;
/// A lower number is only inferred from a wait, which a slow handshake causes too. So it is not believed for long.
const FEWER_STREAMS_BELIEVED: Duration = Duration::from_secs(30);
/// A larger body goes on another connection than its route's small ones, whose replies and pings it would hold up.
const BULKY_BYTES: usize = 256 << 10;

/// One user of the pool, such as a session or the pushes to one address.
#[derive(Debug)]
pub struct Route {
    id: u64,
    pub policy: Policy,
}

impl Route {
    pub fn new(policy: Policy) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self { id: NEXT_ID.fetch_add(1, Ordering::Relaxed), policy }
    }
}

/// Scheme, host and port, and the policy of the connections there.
type ServerKey = (String, Policy);

pub struct Pool {
    setup: Setup,
    servers: Mutex<HashMap<ServerKey, Arc<Mutex<Server>>>>,
}

struct Server {
    /// That of its last reply.
    protocol: Protocol,
    /// How many streams a full connection had, and when.
    full: Option<(usize, Instant)>,
    clients: Vec<PooledClient>,
}

#[derive(Clone, Copy, PartialEq)]
struct Borrower {
    route: u64,
    is_bulky: bool,
}

struct PooledClient {
    client: Client,
    streams: Arc<Streams>,
    borrower: Borrower,
    requests: usize,
    last_used: Instant,
}

/// A client, for one request.
pub struct Loan {
    pub client: Client,
    /// It also tells one client from another.
    pub streams: Arc<Streams>,
    pub protocol: Protocol,
    server: Arc<Mutex<Server>>,
}

impl Pool {
    pub fn new(setup: Setup) -> Self {
        Self { setup, servers: Mutex::default() }
    }

    pub fn lend(&self, route: &Route, url: &Url, bytes: usize) -> reqwest::Result<Loan> {
        let borrower = Borrower { route: route.id, is_bulky: bytes > BULKY_BYTES };
        let shared = self.server(route, url);
        let mut server = lock(&shared);
        server.clients.retain(PooledClient::is_in_use);
        let at = match server.client_for(borrower) {
            Some(at) => at,
            None => {
                let (client, streams) = (self.setup.client(&route.policy, server.protocol)?, Arc::default());
                server.clients.push(PooledClient { client, streams, borrower, requests: 0, last_used: Instant::now() });
                server.clients.len() - 1
            }
        };
        let protocol = server.protocol;
        let pooled = &mut server.clients[at];
        pooled.borrower = borrower;
        pooled.requests += 1;
        Ok(Loan { client: pooled.client.clone(), streams: pooled.streams.clone(), protocol, server: shared.clone() })
    }

    fn server(&self, route: &Route, url: &Url) -> Arc<Mutex<Server>> {
        let key = ([url.scheme(), url.authority()].join(":"), route.policy.clone());
        let mut servers = lock(&self.servers);
        if let Some(server) = servers.get(&key) {
            return server.clone();
        }
        // Addresses come and go with their sessions. Sweeping only before the map grows keeps the cost constant.
        if servers.len() == servers.capacity() {
            servers.retain(|_, server| {
                Arc::strong_count(server) > 1 || lock(server).clients.iter().any(PooledClient::is_in_use)
            });
        }
        let may_multiplex = url.scheme() == "https" && !route.policy.http1_only;
        let protocol = if may_multiplex { Protocol::Http2 } else { Protocol::Http1 };
        let server = Server { protocol, full: None, clients: Vec::new() };
        servers.entry(key).or_insert(Arc::new(Mutex::new(server))).clone()
    }
}

impl Server {
    fn most_streams(&self) -> usize {
        self.full.filter(|(_, at)| at.elapsed() < FEWER_STREAMS_BELIEVED).map_or(USUAL_STREAMS, |(streams, _)| streams)
    }

    /// The first that fits, so that the clients which a burst added fall idle and are dropped.
    fn client_for(&self, borrower: Borrower) -> Option<usize> {
        let most = self.most_streams();
        let has_room = |pooled: &PooledClient| match self.protocol {
            Protocol::Http1 => true,
            Protocol::Http2 => pooled.borrower == borrower && (1..most).contains(&pooled.requests),
        };
        self.clients.iter().position(has_room).or_else(|| self.clients.iter().position(|pooled| pooled.requests == 0))
    }
}

impl PooledClient {
    fn is_in_use(&self) -> bool {
        self.requests > 0 || self.last_used.elapsed() < KEPT_IDLE
    }
}

impl Loan {
    /// Clients that were built for the other protocol finish their requests and get no more.
    pub fn note_reply(&self, version: Version) {
        let protocol = if version == Version::HTTP_2 { Protocol::Http2 } else { Protocol::Http1 };
        let mut server = lock(&self.server);
        if server.protocol != protocol {
            server.protocol = protocol;
            server.clients.clear();
        }
    }

    /// Whether the HTTP/2 connection is known to have no free stream.
    pub fn is_full(&self) -> bool {
        self.streams.taken() >= lock(&self.server).most_streams()
    }

    /// For a request that the connection has not taken: whether that may be because others use all its streams.
    pub fn is_crowded(&self) -> bool {
        self.protocol == Protocol::Http2 && self.streams.taken() > 0
    }

    /// Notes that the server allows no more streams than this connection has now.
    pub fn note_full(&self) {
        lock(&self.server).full = Some((self.streams.taken().clamp(1, USUAL_STREAMS), Instant::now()));
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.streams.note_reply();
        let is_ours = |pooled: &&mut PooledClient| Arc::ptr_eq(&pooled.streams, &self.streams);
        if let Some(pooled) = lock(&self.server).clients.iter_mut().find(is_ours) {
            pooled.requests -= 1;
            pooled.last_used = Instant::now();
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_serves_one_route_at_a_time() {
        let pool = Pool::new(Setup::from_environment().unwrap());
        let (ours, theirs) = (Route::new(Policy::default()), Route::new(Policy::default()));
        let url = "https://127.0.0.1:1/".parse().unwrap();
        let lend = |route| pool.lend(route, &url, 100).unwrap();
        let same = |one: &Loan, other: &Loan| Arc::ptr_eq(&one.streams, &other.streams);

        let busy: Vec<_> = (0..=USUAL_STREAMS).map(|_| lend(&ours)).collect();
        assert!(same(&busy[0], &busy[USUAL_STREAMS - 1]) && !same(&busy[0], &busy[USUAL_STREAMS]));
        assert!(busy.iter().all(|loan| !same(loan, &lend(&theirs))));
        let first = busy[0].streams.clone();
        drop(busy);
        assert!(Arc::ptr_eq(&first, &lend(&theirs).streams));
        assert!(!same(&lend(&ours), &pool.lend(&ours, &url, 1 << 20).unwrap()));

        lend(&ours).note_reply(Version::HTTP_11);
        assert!(same(&lend(&ours), &lend(&theirs)));
    }
}

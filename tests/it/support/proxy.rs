//! A TCP proxy that fails as networks do.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use reqwest::Url;
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

#[derive(Default)]
struct State {
    target: Vec<SocketAddr>,
    silence: CancellationToken,
    connections: JoinSet<()>,
}

pub struct Proxy {
    /// The target's URL, by way of the proxy.
    pub url: String,
    state: Arc<Mutex<State>>,
    _server: AbortOnDropHandle<()>,
}

impl Proxy {
    /// Stands before the server of a `postgres://` or `http://` URL.
    pub async fn to(url: &str) -> Self {
        let mut url = Url::parse(url).expect("a URL");
        let target = url.socket_addrs(|| Some(5432)).expect("an address");
        let listener = TcpListener::bind("127.0.0.1:0").await.expect("a listener");
        let address = listener.local_addr().expect("its address");
        url.set_ip_host(address.ip()).and(url.set_port(Some(address.port()))).expect("a URL with a host");
        let state = Arc::new(Mutex::new(State { target, ..State::default() }));
        let shared = state.clone();
        let server = tokio::spawn(async move {
            loop {
                let (client, _) = listener.accept().await.expect("a connection");
                let mut state = shared.lock().unwrap();
                let (target, silence) = (state.target.clone(), state.silence.clone());
                state.connections.spawn(relay(client, target, silence));
                while state.connections.try_join_next().is_some() {}
            }
        });
        Self { url: url.as_str().trim_end_matches('/').to_owned(), state, _server: AbortOnDropHandle::new(server) }
    }

    /// Connections, old and new, stay open at both ends and carry nothing any more.
    pub fn go_silent(&self) {
        self.state.lock().unwrap().silence.cancel();
    }

    /// New connections work again; the silent ones stay silent.
    pub fn restore(&self) {
        self.state.lock().unwrap().silence = CancellationToken::new();
    }

    /// New connections lead there; the open ones stay where they are.
    pub fn redirect(&self, target: SocketAddr) {
        self.state.lock().unwrap().target = vec![target];
    }

    /// Closes every open connection.
    pub fn cut(&self) {
        self.state.lock().unwrap().connections.abort_all();
    }
}

async fn relay(mut client: TcpStream, target: Vec<SocketAddr>, silence: CancellationToken) {
    let Ok(mut server) = TcpStream::connect(&*target).await else { return };
    let _ = client.set_nodelay(true).and(server.set_nodelay(true));
    if silence.run_until_cancelled(copy_bidirectional(&mut client, &mut server)).await.is_none() {
        std::future::pending().await
    }
}

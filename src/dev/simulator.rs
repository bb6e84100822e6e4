//! The simulated Cloud API on loopback, with signed posts of its receipts.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::Json;
use axum::body::{Body, to_bytes};
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use sha2::Sha256;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use crate::provider::sign;
use crate::provider::simulator::{self, Answer, Api};

const LARGEST_REQUEST: usize = 101 << 20;
const BETWEEN_LOOKS: Duration = Duration::from_millis(10);
/// Seconds before each try of a post.
const PAUSES: [u64; 7] = [0, 0, 1, 2, 4, 8, 16];

/// Checks requests and answers them as Meta does, until it is dropped. It sends nothing to anyone.
pub struct Simulator {
    address: SocketAddr,
    webhook: watch::Sender<Option<String>>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

impl Simulator {
    /// The first of the hundred numbers that it sends from. The others differ in their last two digits.
    pub const PHONE_NUMBER_ID: &str = simulator::PHONE_NUMBER_ID;
    /// The business account of that number.
    pub const WABA_ID: &str = simulator::WABA_ID;
    /// The one access token that it takes.
    pub const TOKEN: &str = "simulator-token";
    /// What it signs receipts with.
    pub const APP_SECRET: &str = "simulator-app-secret";
    /// A token for the webhook's handshake.
    pub const VERIFY_TOKEN: &str = "simulator-verify-token";

    /// Starts on a free port.
    pub async fn start() -> anyhow::Result<Self> {
        Self::start_on(0).await
    }

    /// Starts on this port, or on a free one for 0.
    pub async fn start_on(port: u16) -> anyhow::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.context("the simulator cannot listen")?;
        // No certificates: receipts go to loopback, and a bare container has none to load.
        let client =
            reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(Duration::from_secs(10)).build()?;
        let (address, (webhook, url)) = (listener.local_addr()?, watch::channel(None));
        let api = Arc::new(Api::served(Self::TOKEN, url.clone()));
        let tasks = [tokio::spawn(serve(listener, api.clone())), tokio::spawn(post_all(client, url, api))];
        Ok(Self { address, webhook, _tasks: tasks.map(AbortOnDropHandle::new) })
    }

    pub fn port(&self) -> u16 {
        self.address.port()
    }

    /// The `base_url` of a session that sends here.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// Posts signed receipts to `url` for the messages accepted from now on.
    pub fn post_receipts_to(&self, url: String) {
        self.webhook.send_replace(Some(url));
    }

    /// The recipients that bring about a failure or an answer, each with what it does.
    pub fn special_numbers() -> impl Iterator<Item = (&'static str, &'static str)> {
        simulator::special_numbers()
    }
}

async fn serve(listener: TcpListener, api: Arc<Api>) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let _ = socket.set_nodelay(true);
        let api = api.clone();
        let service = service_fn(move |request| respond(api.clone(), request));
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
        while connections.try_join_next().is_some() {}
    }
}

/// An error makes hyper close the connection without a reply.
async fn respond(api: Arc<Api>, request: Request<Incoming>) -> Result<Response, &'static str> {
    let (head, body) = request.into_parts();
    let body = to_bytes(Body::new(body), LARGEST_REQUEST).await.map_err(|_| "the request broke off")?;
    let (path, query) = (head.uri.path(), head.uri.query().unwrap_or_default());
    match api.answer(&simulator::Request { method: &head.method, path, query, headers: &head.headers, body: &body }) {
        Answer::Reply(status, json) => {
            Ok((StatusCode::from_u16(status).unwrap_or_default(), Json(json)).into_response())
        }
        Answer::Hang => std::future::pending().await,
        Answer::HangUp => Err("the simulator hung up"),
    }
}

/// In batches, and again when they are not taken.
async fn post_all(client: reqwest::Client, url: watch::Receiver<Option<String>>, api: Arc<Api>) {
    loop {
        let Some(body) = api.take_post() else {
            sleep(BETWEEN_LOOKS).await;
            continue;
        };
        let mac = sign::<Sha256>(&Simulator::APP_SECRET.into(), &[body.as_bytes()]);
        let signature = format!("sha256={}", hex::encode(mac.unwrap_or_default()));
        for pause in PAUSES {
            sleep(Duration::from_secs(pause)).await;
            let Some(url) = url.borrow().clone() else { break };
            let request = client
                .post(url)
                .header("Content-Type", "application/json")
                .header("X-Hub-Signature-256", &signature)
                .body(body.clone());
            match request.send().await.and_then(reqwest::Response::error_for_status) {
                Ok(_) => break,
                Err(error) => tracing::debug!(%error, "the simulator's receipts were not taken"),
            }
        }
    }
}

//! The one place where a client that makes connections is built.

use std::{sync::Arc, time::Duration};

use reqwest::{Client, ClientBuilder, NoProxy, Proxy, redirect, retry};
use rustls::{ClientConfig, crypto::aws_lc_rs};
use rustls_platform_verifier::BuilderVerifierExt;

use super::Guard;

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an HTTP/2 connection outlives its last request.
pub const KEPT_IDLE: Duration = Duration::from_secs(90);
/// HTTP/1.1 has no pings, and a connection that the other side closed while idle fails ambiguously.
const KEPT_IDLE_WITHOUT_PINGS: Duration = Duration::from_secs(3);
/// With [`PING_TIMEOUT`], a connection that has gone silent is left within 5 s.
const PING_AFTER: Duration = Duration::from_millis(1500);
const PING_TIMEOUT: Duration = Duration::from_secs(3);

/// What sets one caller's connections apart from another's. Callers with equal policies may use the same ones.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Policy {
    pub http1_only: bool,
    pub guard: Option<Guard>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Http1,
    Http2,
}

/// What all clients share. The trusted certificates are read once, and a TLS session resumes across clients.
pub struct Setup {
    tls: ClientConfig,
    proxies: Vec<Proxy>,
}

impl Setup {
    pub fn from_environment() -> anyhow::Result<Self> {
        let tls = ClientConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()));
        let tls = tls.with_safe_default_protocol_versions()?.with_platform_verifier()?.with_no_client_auth();
        Ok(Self { tls, proxies: proxies()? })
    }

    /// The server still chooses the protocol; the `expected` one decides how long an idle connection is trusted.
    pub fn client(&self, policy: &Policy, expected: Protocol) -> reqwest::Result<Client> {
        let mut tls = self.tls.clone();
        let offered: &[&str] = if policy.http1_only { &["http/1.1"] } else { &["h2", "http/1.1"] };
        tls.alpn_protocols = offered.iter().map(|name| name.as_bytes().to_vec()).collect();
        let builder = match &policy.guard {
            Some(guard) => guard.restrict(Client::builder()),
            None => self.proxies.iter().cloned().fold(Client::builder().no_proxy(), ClientBuilder::proxy),
        };
        builder
            .tls_backend_preconfigured(tls)
            .user_agent(concat!("wa-outbox/", env!("CARGO_PKG_VERSION")))
            // Either would repeat a request behind our back.
            .retry(retry::never())
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(match expected {
                Protocol::Http1 => KEPT_IDLE_WITHOUT_PINGS,
                Protocol::Http2 => KEPT_IDLE,
            })
            .http2_keep_alive_interval(PING_AFTER)
            .http2_keep_alive_timeout(PING_TIMEOUT)
            .http2_keep_alive_while_idle(true)
            .build()
    }
}

/// The environment's proxies, but never for this machine: no proxy can reach the simulator or a local gateway.
fn proxies() -> reqwest::Result<Vec<Proxy>> {
    let variable = |name: &str| {
        let value = std::env::var(name).or_else(|_| std::env::var(name.to_uppercase())).ok();
        value.filter(|value| !value.trim().is_empty())
    };
    let direct =
        NoProxy::from_string(&format!("localhost,127.0.0.0/8,::1,{}", variable("no_proxy").unwrap_or_default()));
    let proxies = [
        variable("https_proxy").map(Proxy::https),
        variable("http_proxy").map(Proxy::http),
        variable("all_proxy").map(Proxy::all),
    ];
    proxies.into_iter().flatten().map(|proxy| Ok(proxy?.no_proxy(direct.clone()))).collect()
}

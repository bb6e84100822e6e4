//! The exporter, which the standard `OTEL_…` variables set up. It has a thread and a bounded queue of its own.

use std::{
    net::IpAddr,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, ensure};
use opentelemetry::{Key, KeyValue, trace::TracerProvider};
use opentelemetry_otlp::{WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::{
    Resource,
    error::OTelSdkResult,
    trace::{SdkTracer, SdkTracerProvider, SpanData, SpanExporter},
};
use reqwest::{Url, blocking::Client, redirect};
use tracing::{info, warn};

use crate::input::text::{excerpt, parse_bool};

const NAME: &str = "wa-outbox";

/// Ours alone, and not the global one, which belongs to an app that embeds the workers.
static EXPORT: OnceLock<Option<(SdkTracerProvider, SdkTracer)>> = OnceLock::new();

pub fn install() {
    EXPORT.get_or_init(|| {
        // A platform may set these variables for all its programs, so a wrong one must not stop the sending.
        let provider = provider().inspect_err(|error| warn!("no traces are exported: {error:#}")).ok()??;
        info!("traces are exported by OTLP");
        Some((provider.clone(), provider.tracer(NAME)))
    });
}

pub(super) fn tracer() -> Option<&'static SdkTracer> {
    EXPORT.get()?.as_ref().map(|(_, tracer)| tracer)
}

/// Exports the spans that are still queued.
pub async fn flush() {
    if let Some(Some((provider, _))) = EXPORT.get() {
        let _ = tokio::task::spawn_blocking(|| provider.force_flush()).await;
    }
}

fn provider() -> anyhow::Result<Option<SdkTracerProvider>> {
    let is_off = variable("OTEL_SDK_DISABLED").and_then(|word| parse_bool(&word)) == Some(true)
        || variable("OTEL_TRACES_EXPORTER").is_some_and(|word| word.eq_ignore_ascii_case("none"));
    // Without an endpoint, the exporter would post to localhost.
    let Some((name, endpoint)) = otlp_variable("ENDPOINT").filter(|_| !is_off) else { return Ok(None) };
    let url = Url::parse(&endpoint).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.with_context(|| format!("{name} must be an address that starts with http:// or https://"))?;
    if let Some((name, protocol)) = otlp_variable("PROTOCOL") {
        let given = excerpt(&protocol, 40);
        ensure!(protocol.eq_ignore_ascii_case("http/protobuf"), "{name} is {given}, but only http/protobuf is spoken");
    }
    let endpoint = match name.contains("TRACES") {
        true => endpoint,
        false => format!("{}/v1/traces", endpoint.trim_end_matches('/')),
    };
    let exporter = opentelemetry_otlp::SpanExporter::builder().with_http().with_http_client(client(&url)?);
    // Its own words may repeat the address, with a password in it.
    let exporter = exporter
        .with_endpoint(endpoint)
        .build()
        .ok()
        .context("the exporter cannot be built; check the OTEL_EXPORTER_OTLP_… variables")?;
    let exporter = Logged { exporter, is_failing: AtomicBool::new(false) };
    Ok(Some(SdkTracerProvider::builder().with_resource(resource()).with_batch_exporter(exporter).build()))
}

/// The exporter's own would follow a redirect with the collector's credentials, and ask a proxy for this machine.
fn client(collector: &Url) -> anyhow::Result<Client> {
    let millis = otlp_variable("TIMEOUT").and_then(|(_, millis)| millis.parse().ok()).unwrap_or(10_000);
    let builder = Client::builder().redirect(redirect::Policy::none()).timeout(Duration::from_millis(millis));
    let host = collector.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let is_here = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
    let builder = if is_here { builder.no_proxy() } else { builder };
    // Building it blocks, which it refuses to do on a runtime's thread.
    let built = thread::Builder::new().spawn(|| builder.build().ok())?.join().ok().flatten();
    built.context("cannot set up HTTP; check the proxy variables and certificates")
}

fn variable(name: &str) -> Option<String> {
    Some(std::env::var(name).ok()?.trim().to_owned()).filter(|value| !value.is_empty())
}

/// The name and value of the variable for traces, or else of the one for all signals.
fn otlp_variable(ending: &str) -> Option<(String, String)> {
    let names = ["TRACES_", ""].map(|signal| format!("OTEL_EXPORTER_OTLP_{signal}{ending}"));
    names.into_iter().find_map(|name| variable(&name).map(|value| (name, value)))
}

fn resource() -> Resource {
    let given = Resource::builder().build();
    match given.get(&Key::new("service.name")) {
        Some(name) if !name.as_str().starts_with("unknown_service") => given,
        _ => {
            let version = KeyValue::new("service.version", env!("CARGO_PKG_VERSION"));
            Resource::builder().with_service_name(NAME).with_attribute(version).build()
        }
    }
}

/// A line when the trouble begins and ends, rather than one for each batch.
#[derive(Debug)]
struct Logged {
    exporter: opentelemetry_otlp::SpanExporter,
    is_failing: AtomicBool,
}

impl SpanExporter for Logged {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let result = self.exporter.export(batch).await;
        match (self.is_failing.swap(result.is_err(), Ordering::Relaxed), &result) {
            (false, Err(error)) => warn!(%error, "the collector takes no spans; they are dropped, and sending goes on"),
            (true, Ok(())) => info!("the collector takes spans again"),
            (false, Ok(())) | (true, Err(_)) => {}
        }
        result
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.exporter.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.exporter.set_resource(resource);
    }
}

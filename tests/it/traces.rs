//! The spans that a collector gets.

use std::process::Stdio;

use opentelemetry_proto::tonic::{
    collector::trace::v1::ExportTraceServiceRequest, common::v1::any_value::Value as Any, trace::v1::Span,
};
use prost::Message as _;
use reqwest::Method;
use serde_json::json;
use tokio::net::TcpStream;
use wa_outbox::{Message, dev::Port, enqueue};

use crate::support::{Answer, Node, Provider, Request, TOKEN, World, text, until};

const APP_SPAN: &str = "00f067aa0ba902b7";

/// Traces are told apart by a number.
fn trace_id(number: u8) -> String {
    hex::encode([number; 16])
}

fn traceparent(number: u8) -> String {
    format!("00-{}-{APP_SPAN}-01", trace_id(number))
}

fn export_to(world: &mut World, url: &str) {
    let variables = [("OTEL_EXPORTER_OTLP_ENDPOINT", url), ("OTEL_BSP_SCHEDULE_DELAY", "50")];
    world.env = variables.map(|(name, value)| (name.into(), value.into())).into();
}

fn collector(world: &mut World) -> Provider {
    let collector = Provider::start();
    collector.always(Answer::raw(200, ""));
    export_to(world, &collector.url());
    collector
}

fn spans(collector: &Provider) -> Vec<Span> {
    let posts = collector.calls().into_iter().inspect(|post| assert_eq!(post.path, "/v1/traces"));
    let resources = posts.flat_map(|post| ExportTraceServiceRequest::decode(post.body).unwrap().resource_spans);
    resources.flat_map(|resource| resource.scope_spans).flat_map(|scope| scope.spans).collect()
}

/// Waits until the trace has `count` spans, and gives them in the order in which they ended.
async fn trace(collector: &Provider, number: u8, count: usize) -> Vec<Span> {
    let of_trace = || spans(collector).into_iter().filter(|span| span.trace_id == [number; 16]).collect::<Vec<_>>();
    let mut found = until("the spans", async || Some(of_trace()).filter(|found| found.len() >= count)).await;
    found.sort_by_key(|span| span.end_time_unix_nano);
    assert_eq!(found.len(), count, "{found:#?}");
    found
}

fn attribute(span: &Span, name: &str) -> Option<String> {
    match span.attributes.iter().find(|one| one.key == name)?.value.clone()?.value? {
        Any::StringValue(text) => Some(text),
        Any::IntValue(number) => Some(number.to_string()),
        other => panic!("{other:?}"),
    }
}

async fn send_in_trace(node: &Node, number: u8) -> serde_json::Value {
    node.sending("main", &text("private words"), None)
        .header("traceparent", traceparent(number))
        .reply()
        .await
        .expect(200)
}

#[tokio::test]
async fn a_request_has_its_wait_and_call_as_children_and_none_holds_anything_private() {
    let mut world = World::new().await;
    let (collector, proxy) = (collector(&mut world), Provider::start());
    world.env.push(("HTTP_PROXY".into(), proxy.url()));
    let node = world.start().await;
    let id = send_in_trace(&node, 1).await["outboxId"].take();
    let [wait, call, request] = &trace(&collector, 1, 3).await[..] else { unreachable!() };
    assert_eq!([&wait.name, &call.name, &request.name], ["wait", "call", "POST /api/v1/sessions/{session}/messages"]);
    assert_eq!(hex::encode(&request.parent_span_id), APP_SPAN);
    assert_eq!([&wait.parent_span_id, &call.parent_span_id], [&request.span_id; 2]);
    assert_eq!(attribute(request, "http.response.status_code").unwrap(), "200");
    let described =
        ["outbox_id", "session", "provider", "outcome"].map(|name| attribute(call, &format!("wa_outbox.{name}")));
    assert_eq!(json!(described), json!([id, "main", "cloud", "accepted"]));

    let quoting = json!({"error": {"code": 131_026, "message": "private words to 15550001111"}});
    world.provider.always(Answer::json(400, quoting));
    node.send(&text("private words"), "private key").await.expect(422);
    node.request(Method::DELETE, "/api/v1/suppressions/15550001111").reply().await;
    assert!(node.stop().await.success());
    let all = spans(&collector);
    assert_eq!(all.len(), 7, "the probes have no spans: {all:#?}");
    assert!(all.iter().any(|span| attribute(span, "wa_outbox.provider_code").as_deref() == Some("131026")));
    let posted: String =
        collector.calls().iter().map(|post| String::from_utf8_lossy(&post.body).into_owned()).collect();
    assert!(posted.contains("wa-outbox") && proxy.count() == 0);
    for private in ["private", "15550001111", "wamid", TOKEN, &node.key] {
        assert!(!posted.contains(private), "{private}");
    }
}

#[tokio::test]
async fn every_way_in_passes_its_trace_to_the_process_that_sends_and_a_retry_stays_in_it() {
    let mut world = World::new().await;
    let api = world.start_with(&["--only", "api"]).await;
    let queue = |number, path: &str, body| {
        let request = api.request(Method::POST, &format!("/api/v1/sessions/main/messages{path}"));
        request.header("traceparent", traceparent(number)).json(&body).reply()
    };
    queue(1, "?async=true", text("retried")).await.expect(202);
    queue(2, "/bulk", json!({"messages": [text("a"), text("b")]})).await.expect(202);
    for traceparent in [traceparent(3), "nonsense".into(), traceparent(4).replace("-01", "-00")] {
        enqueue(&world.pool, &Message::new("main", text("c")).traceparent(traceparent)).await.unwrap();
    }
    world
        .provider
        .answer(|call| async move { if call.number == 1 { Answer::refuse(400, 131_056) } else { call.accept() } });
    let collector = collector(&mut world);
    // Only the stop exports them.
    world.env.push(("OTEL_BSP_SCHEDULE_DELAY".into(), "600000".into()));
    let worker = world.start_with(&["--only", "worker"]).await;
    assert_eq!(world.settled().await, json!({"sent": 6}));
    assert!(worker.stop().await.success());

    let retried = trace(&collector, 1, 4).await;
    let outcomes: Vec<_> = retried.iter().filter_map(|span| attribute(span, "wa_outbox.outcome")).collect();
    assert_eq!(outcomes, ["throttled", "accepted"]);
    for span in [retried, trace(&collector, 2, 4).await, trace(&collector, 3, 2).await].concat() {
        assert_eq!([&span.parent_span_id, &span.links[0].span_id].map(hex::encode), [APP_SPAN; 2]);
    }
    // The malformed one has begun a trace of its own, and the app chose not to sample the last.
    let others: Vec<_> = spans(&collector).into_iter().filter(|span| span.links.is_empty()).collect();
    assert_eq!((spans(&collector).len(), others.len()), (12, 2));
    assert_eq!(others[0].trace_id, others[1].trace_id);
}

#[tokio::test]
async fn a_collector_that_hangs_or_refuses_holds_up_no_send_and_no_stop() {
    let mut world = World::new().await;
    let collector = collector(&mut world);
    collector.always(Answer::raw(400, ""));
    // Longer than this test's patience, so that it fails if anything waits for the collector.
    world.env.push(("OTEL_EXPORTER_OTLP_TIMEOUT".into(), "600000".into()));
    let node = world.start().await;
    send_in_trace(&node, 1).await;
    until("the warning", async || node.log().contains("the collector takes no spans")).await;
    collector.always(Answer::Hang);
    let posts = collector.count();
    send_in_trace(&node, 2).await;
    collector.call(posts + 1).await;
    assert_eq!(send_in_trace(&node, 3).await["status"], "sent");
    assert!(node.stop().await.success());
}

#[tokio::test]
async fn nothing_is_exported_when_that_is_switched_off_or_set_up_wrongly() {
    let mut world = World::new().await;
    for (name, value, is_wrong) in [("OTEL_SDK_DISABLED", "TRUE", false), ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", true)]
    {
        let collector = collector(&mut world);
        world.env.push((name.into(), value.into()));
        let node = world.start().await;
        send_in_trace(&node, 1).await;
        assert!(node.stop().await.success());
        assert_eq!((collector.count(), node.log().contains(name)), (0, is_wrong));
    }
}

/// `otel-tui` is the OpenTelemetry Collector's own receiver, with a terminal as its only output.
#[tokio::test]
#[ignore = "needs otel-tui, and script and setpriv of util-linux"]
async fn a_real_collector_shows_the_trace() {
    let mut world = World::new().await;
    let (ports, screen) = ([Port::any().unwrap(), Port::any().unwrap()], world.dir().join("screen"));
    let [http, grpc] = ports.each_ref().map(|port| port.address().port());
    // It would outlive its terminal.
    let program = format!(
        "stty cols 200 rows 50; exec setpriv --pdeathsig KILL \
         otel-tui --host 127.0.0.1 --http {http} --grpc {grpc} --disable-internal-metrics"
    );
    let mut terminal = tokio::process::Command::new("script");
    terminal.args(["--quiet", "--flush", "--command", &program]).arg(&screen).env("TERM", "xterm");
    let mut terminal = terminal.stdin(Stdio::piped()).stdout(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    let shown = || String::from_utf8_lossy(&std::fs::read(&screen).unwrap_or_default()).into_owned();
    until("the collector", async || {
        assert_eq!(terminal.try_wait().unwrap(), None, "{}", shown());
        TcpStream::connect(ports[0].address()).await.is_ok()
    })
    .await;

    export_to(&mut world, &format!("http://{}", ports[0].address()));
    world.env.push(("OTEL_EXPORTER_OTLP_COMPRESSION".into(), "gzip".into()));
    let node = world.start().await;
    send_in_trace(&node, 0xab).await;
    until("the trace", async || shown().contains(&format!("wa-outbox ({})", trace_id(0xab)))).await;
}

//! The event stream: by page, live, over WebSocket, and pushed.

use std::collections::HashSet;

use futures_util::StreamExt;
use hmac::{Hmac, KeyInit, Mac};
use reqwest::{Method, Response};
use serde_json::{Value, json};
use tokio::time::{Duration, timeout};
use tokio_tungstenite::{connect_async, tungstenite};

use crate::support::{Answer, Node, Provider, Request, World, text, until};

const PATIENCE: Duration = Duration::from_secs(30);

struct Stream(Response, String);

impl Stream {
    async fn open(node: &Node, last_event_id: &str) -> Self {
        let request = node.request(Method::GET, "/api/v1/events").header("accept", "text/event-stream");
        Self(request.header("last-event-id", last_event_id).send().await.unwrap(), String::new())
    }

    /// `None` once the server has ended it.
    async fn next(&mut self) -> Option<Value> {
        loop {
            while let Some(end) = self.1.find("\n\n") {
                let frame: String = self.1.drain(..end + 2).collect();
                let field = |name| frame.lines().find_map(|line: &str| line.strip_prefix(name));
                if let Some(data) = field("data: ") {
                    let event: Value = serde_json::from_str(data).unwrap();
                    assert_eq!(event["id"].as_str(), field("id: "));
                    return Some(event);
                }
            }
            self.1 += std::str::from_utf8(&timeout(PATIENCE, self.0.chunk()).await.unwrap().unwrap()?).unwrap();
        }
    }
}

async fn open_socket(url: &Value) -> impl futures_util::Stream<Item = Value> + Unpin + use<> {
    let (socket, _) = connect_async(url.as_str().unwrap()).await.unwrap();
    let frames = socket.filter_map(async |frame| serde_json::from_str(frame.ok()?.to_text().ok()?).ok());
    Box::pin(frames.take_until(tokio::time::sleep(PATIENCE)))
}

async fn ticket(node: &Node, terms: Value) -> Value {
    node.request(Method::POST, "/api/v1/realtime/ticket").json(&terms).reply().await.expect(201)
}

#[tokio::test]
async fn a_reader_that_resumes_while_many_write_misses_none_and_repeats_none() {
    let mut world = World::new().await;
    let sessions = ["main", "b", "c", "d"];
    sessions[1..].iter().for_each(|name| _ = world.cloud(name));
    let nodes = [world.set("worker.concurrency", 16).start().await, world.start().await];
    // Some writers are slow between drawing their numbers and committing, and an app's transaction stays open.
    world
        .sql(
            "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(random() / 50); RETURN NULL; END';
            CREATE TRIGGER dawdle AFTER INSERT ON wa_outbox.events EXECUTE FUNCTION dawdle()",
        )
        .await;
    let _open = world.pool.begin_with("BEGIN; SELECT txid_current()").await.unwrap();
    for session in sessions {
        world.fill(session, 100, 100).await;
    }
    let mut seen: Vec<Value> = Vec::new();
    until("every event", async || {
        let page = nodes[0].events_after(seen.last().and_then(|event| event["id"].as_str())).await;
        seen.extend(page);
        seen.len() >= 400
    })
    .await;
    assert_eq!(seen.iter().map(|event| &event["payload"]["outboxId"]).collect::<HashSet<_>>().len(), seen.len());
    let page = nodes[1].get("/api/v1/events?session=c&limit=1000").await.expect(200);
    assert_eq!((page["data"].as_array().unwrap().len(), &page["next"]), (100, &page["data"][99]["id"]));
}

#[tokio::test]
async fn the_live_stream_starts_now_resumes_by_id_and_ends_with_the_server() {
    let mut world = World::new().await;
    let (writer, reader) = (world.start().await, world.start_with(&["--only", "api"]).await);
    writer.send(&text("x"), "before").await.expect(200);
    let mut stream = Stream::open(&reader, "").await;
    writer.send(&text("x"), "live").await.expect(200);
    let live = stream.next().await.unwrap();
    assert_eq!(live["payload"]["idempotencyKey"], "live");

    assert!(reader.stop().await.success());
    assert_eq!(stream.next().await, None);
    writer.send(&text("x"), "missed").await.expect(200);
    let mut resumed = Stream::open(&writer, live["id"].as_str().unwrap()).await;
    assert_eq!(resumed.next().await.unwrap()["payload"]["idempotencyKey"], "missed");
}

#[tokio::test]
async fn a_ticket_opens_the_websocket_once_at_any_process_and_replays_from_since() {
    let mut world = World::new().await;
    let (node, other) = (world.cloud("second").start().await, world.start().await);
    for key in ["seen", "missed"] {
        node.send(&text("x"), key).await.expect(200);
    }
    let since = node.events().await[0]["id"].clone();
    let issued =
        ticket(&node, json!({"scope": "session", "session": "main", "since": since, "events": ["message.status"]}))
            .await;
    let elsewhere = issued["url"].as_str().unwrap().replace(&node.address().to_string(), &other.address().to_string());
    let mut frames = open_socket(&elsewhere.into()).await;
    assert_eq!(frames.next().await.unwrap()["heartbeatSeconds"], 20);

    node.sending("second", &text("x"), "another session's").reply().await.expect(200);
    node.webhook("main", json!({"messages": [{"id": "another kind"}]})).await.expect(200);
    node.send(&text("x"), "live").await.expect(200);
    for key in ["missed", "live"] {
        assert_eq!(frames.next().await.unwrap()["payload"]["idempotencyKey"], key);
    }
    let again = connect_async(issued["url"].as_str().unwrap()).await.err().unwrap();
    assert!(matches!(again, tungstenite::Error::Http(reply) if reply.status() == 401));
    for (terms, status) in
        [(json!({"scope": "session"}), 400), (json!({"scope": "firehose"}), 403), (json!({"session": "x"}), 404)]
    {
        node.request(Method::POST, "/api/v1/realtime/ticket").json(&terms).reply().await.expect(status);
    }
}

#[tokio::test]
async fn revoking_a_key_ends_its_open_streams() {
    let mut world = World::new().await;
    let node = world.start().await;
    let mut stream = Stream::open(&node, "").await;
    let (mut socket, _) = connect_async(ticket(&node, json!({})).await["url"].as_str().unwrap()).await.unwrap();
    assert!(socket.next().await.unwrap().unwrap().is_text());

    let id = world.rows("SELECT id FROM wa_outbox.api_keys").await[0]["id"].clone();
    world.run(&["key", "revoke", id.as_str().unwrap()]).await.success();
    assert_eq!(stream.next().await, None);
    assert!(socket.next().await.unwrap().unwrap().is_close());
    until("the key to be refused", async || node.get("/api/v1/sessions").await.status == 401).await;
}

#[tokio::test]
async fn pushes_are_signed_and_outlast_a_failing_address_and_a_restart() {
    let (mut world, app) = (World::new().await, Provider::start());
    app.always(Answer::raw(500, ""));
    world.cloud("theirs").set("sessions.theirs.organization", "globex").short_leases();
    world.set(
        "webhooks",
        json!([{"organization": "acme", "url": format!("{}/hook", app.url()), "secret": "hook-secret"}]),
    );
    let node = world.start().await;
    world.fill("theirs", 2, 2).await;
    world.fill("main", 20, 20).await;
    world.settled().await;
    app.call(1).await;
    node.kill();

    // One event that the app never takes must not keep back the rest.
    app.answer(|call| async move {
        if call.json()["payload"]["idempotencyKey"] == "main-0" { Answer::raw(500, "") } else { call.accept() }
    });
    let node = world.start().await;
    let pushed =
        || app.calls().iter().filter(|call| call.is_accepted()).map(|call| call.json()).collect::<HashSet<_>>();
    until("the pushes", async || pushed().len() >= 19).await;
    let wanted = node.events().await.into_iter().filter(|event| event["payload"]["idempotencyKey"] != "main-0");
    assert_eq!(pushed(), wanted.collect());

    let call = app.call(1).await;
    let mac = Hmac::<sha2::Sha512>::new_from_slice(b"hook-secret").unwrap().chain_update(&call.body);
    assert_eq!(call.header("x-webhook-hmac"), Some(hex::encode(mac.finalize().into_bytes()).as_str()));
    assert_eq!(call.header("x-webhook-hmac-algorithm"), Some("sha512"));
    assert_eq!(call.header("x-webhook-request-id"), call.json()["id"].as_str());
}

#[tokio::test]
async fn a_quiet_sessions_events_are_found_far_behind_a_busy_ones() {
    let mut world = World::new().await;
    let node = world.cloud("busy").start().await;
    world
        .sql(
            "INSERT INTO wa_outbox.events (organization, session_id, published, payload)
            SELECT 'acme', id, true, '{}' FROM wa_outbox.sessions, generate_series(1, 45000) WHERE name = 'busy'",
        )
        .await;
    node.send(&text("x"), "quiet").await.expect(200);
    let page = node.get("/api/v1/events?session=main").await.expect(200);
    assert_eq!(page["data"][0]["payload"]["idempotencyKey"], "quiet");
}

//! Many streams of one organization.

use futures_util::{StreamExt, future::join_all};
use reqwest::{Method, Response};
use serde_json::{Value, json};
use tokio_tungstenite::connect_async;

use super::entries_read;
use crate::support::{Node, Request, World, text};

async fn open(node: &Node, query: &str) -> Response {
    let request = node.request(Method::GET, &format!("/api/v1/events?{query}"));
    request.header("accept", "text/event-stream").send().await.unwrap().error_for_status().unwrap()
}

async fn ids(mut stream: Response, count: usize) -> Vec<Value> {
    let (mut ids, mut line) = (Vec::new(), Vec::new());
    while ids.len() < count {
        for piece in stream.chunk().await.unwrap().unwrap().split_inclusive(|byte| *byte == b'\n') {
            line.extend_from_slice(piece);
            if line.ends_with(b"\n") {
                let data = line.strip_prefix(b"data: ").map(|data| serde_json::from_slice::<Value>(data).unwrap());
                ids.extend(data.map(|mut event| event["id"].take()));
                line.clear();
            }
        }
    }
    ids
}

async fn all_ids(node: &Node) -> Vec<Value> {
    node.events().await.iter().map(|event| event["id"].clone()).collect()
}

#[tokio::test]
async fn one_reader_feeds_all_streams() {
    const STREAMS: usize = 100;
    let mut world = World::new().await;
    let node = world.start().await;
    let streams = join_all((0..STREAMS).map(|_| open(&node, ""))).await;
    world.fill("main", 200, 200).await;
    let received = join_all(streams.into_iter().map(|stream| ids(stream, 200))).await;
    assert_eq!(received, vec![all_ids(&node).await; STREAMS]);
    assert!(entries_read(&world, node, "events").await < 200 * STREAMS as u64 / 4);
}

#[tokio::test]
async fn readers_that_stall_delay_nobody_and_miss_nothing() {
    const EVENTS: usize = 30;
    let mut world = World::new().await;
    let node = world.start().await;
    let (stalled, prompt) = (join_all((0..3).map(|_| open(&node, ""))).await, open(&node, "").await);
    let ticket = node.request(Method::POST, "/api/v1/realtime/ticket").reply().await.expect(201);
    let (socket, _) = connect_async(ticket["url"].as_str().unwrap()).await.unwrap();
    // More than the sockets' buffers and the shared reader keep.
    let post = async {
        for part in 0..EVENTS / 2 {
            node.webhook("main", json!({"history": [{"part": part, "words": "x".repeat(1 << 20)}]})).await.expect(200);
            node.send(&text("a"), None).await.expect(200);
        }
    };
    let (received, ()) = tokio::join!(ids(prompt, EVENTS), post);
    assert_eq!(received, all_ids(&node).await);
    assert_eq!(join_all(stalled.into_iter().map(|stream| ids(stream, EVENTS))).await, vec![received.clone(); 3]);
    let frames = socket.map(|frame| serde_json::from_str::<Value>(frame.unwrap().to_text().unwrap()).unwrap());
    let framed = frames.filter_map(async |frame| frame.get("id").cloned()).take(EVENTS);
    assert_eq!(framed.collect::<Vec<_>>().await, received);
}

#[tokio::test]
async fn a_stream_that_starts_in_the_past_catches_up_with_one_sessions_events() {
    let mut world = World::new().await;
    let node = world.cloud("second").start().await;
    world.fill("second", 300, 300).await;
    world.fill("main", 300, 300).await;
    world.settled().await;
    let stream = open(&node, "since=evt_0&session=second").await;
    let more = async {
        for session in ["main", "second"].repeat(5) {
            node.sending(session, &text("a"), None).reply().await.expect(200);
        }
    };
    let (received, ()) = tokio::join!(ids(stream, 305), more);
    let events = node.events().await;
    let expected = events.iter().filter(|event| event["session"] == "second").map(|event| event["id"].clone());
    assert_eq!(received, expected.collect::<Vec<_>>());
}

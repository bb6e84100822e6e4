//! Calls through a TLS edge, over both protocols.

use std::{collections::BTreeSet, time::Duration};

use serde_json::{Value, json};

use super::{
    cloud::CLOUD,
    rig::assert_uploads,
    samples::{self, body},
};
use crate::support::{Answer, Edge, Gate, Provider, Proxy, World, text, until, with};

/// Each call takes a moment, so that many are under way whenever a connection ends.
async fn busy_world() -> World {
    let mut world = World::new().await;
    world.set("worker.provider_timeout", "20s").set("worker.lease", "40s");
    world.provider.answer(|call| async move {
        tokio::time::sleep(Duration::from_millis(30)).await;
        call.accept()
    });
    world
}

fn protocols(edge: &Edge) -> Vec<String> {
    edge.passages().into_iter().map(|passage| passage.protocol).collect::<BTreeSet<_>>().into_iter().collect()
}

fn connections(edge: &Edge) -> usize {
    edge.passages().iter().map(|passage| passage.connection).collect::<BTreeSet<_>>().len()
}

async fn assert_each_arrived_once(world: &World, count: usize) {
    let counts = world.settled().await;
    let causes = world.rows("SELECT DISTINCT error_message FROM wa_outbox.messages").await;
    assert_eq!(counts, json!({"sent": count}), "{causes:?}, with {} calls", world.provider.count());
    let accepted = world.provider.accepted();
    assert_eq!((accepted.len(), accepted.iter().collect::<BTreeSet<_>>().len()), (count, count));
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn calls_that_a_goaway_or_a_reload_cuts_off_are_made_again_for_free() {
    let mut world = busy_world().await;
    let edge = Edge::before_provider(&mut world, "keepalive_requests 150;").await;
    world.migrate().await;
    world.fill("main", 1200, 1200).await;
    let _node = world.start().await;
    for progress in [300, 700] {
        until("progress", async || world.provider.count() > progress).await;
        edge.reload();
    }
    // An overloaded machine can lose a connection before its GOAWAY is read. Those calls are rightly in doubt.
    let (counts, accepted) = (world.settled().await, world.provider.accepted());
    let causes = world.rows("SELECT DISTINCT error_message FROM wa_outbox.messages WHERE status <> 'sent'").await;
    let is_a_refusal = |cause: &Value| cause.to_string().contains("error received");
    assert!(counts["sent"].as_u64() >= Some(1100) && !causes.iter().any(is_a_refusal), "{counts} {causes:?}");
    assert_eq!(accepted.iter().collect::<BTreeSet<_>>().len(), accepted.len(), "nobody gets two");
    assert_eq!(protocols(&edge), ["HTTP/2.0"]);
    assert_eq!(world.rows("SELECT max(attempts) FROM wa_outbox.messages").await, [json!({"max": 1})]);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn uploads_that_a_goaway_cuts_off_are_made_again_whole() {
    let mut world = CLOUD.world().await;
    let _edge = Edge::before_provider(&mut world, "keepalive_requests 3;").await;
    world.migrate().await;
    let image = body("image", json!({"media": {"data": samples::base64("image")}}));
    for n in 0..20 {
        world.insert("main", &with(image.clone(), json!({"to": format!("+155520000{n:02}")})), None).await;
    }
    let _node = world.start().await;
    assert_eq!(world.settled().await, json!({"sent": 20}));
    let (uploads, sends): (Vec<_>, Vec<_>) =
        world.provider.calls().into_iter().partition(|call| call.path.ends_with("/media"));
    assert_eq!((uploads.len(), sends.len()), (20, 20));
    uploads.iter().for_each(|upload| assert_uploads(upload, "image"));
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_call_that_breaks_off_after_it_left_is_not_made_again() {
    let mut world = World::new().await;
    let edge = Edge::before_provider(&mut world, "").await;
    let network = Proxy::to(&edge.url()).await;
    let node = world.set("sessions.main.base_url", &network.url).start().await;
    let gate = world.provider.hold();
    node.enqueue(&text("once"), "a").await.expect(202);
    world.provider.call(1).await;
    network.cut();
    world.reaches("a", "unknown").await;
    gate.release();
    assert_eq!(node.send(&text("next"), None).await.expect(200)["status"], "sent");
    assert_eq!(world.provider.count(), 2);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn calls_that_hang_keep_no_other_waiting_for_a_stream() {
    let mut world = World::new().await;
    world.cloud("other").set("worker.provider_timeout", "2m").set("worker.lease", "3m");
    let _edge = Edge::before_provider(&mut world, "http2_max_concurrent_streams 8;").await;
    let gate = Gate::default();
    let held = gate.clone();
    world.provider.answer(move |call| {
        let held = held.clone();
        async move {
            if call.text().starts_with("main") {
                held.wait().await;
            }
            call.accept()
        }
    });
    let node = world.start().await;
    world.fill("main", 30, 30).await;
    until("every call to arrive, though a connection carries eight", async || world.provider.count() == 30).await;
    node.sending("other", &text("other"), "b").send().await.unwrap();
    world.reaches("b", "sent").await;
    gate.release();
    assert_each_arrived_once(&world, 31).await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_silent_connection_is_left_long_before_the_timeout() {
    let mut world = World::new().await;
    world.set("worker.provider_timeout", "5m").set("worker.lease", "6m");
    let edge = Edge::before_provider(&mut world, "").await;
    let network = Proxy::to(&edge.url()).await;
    let node = world.set("sessions.main.base_url", &network.url).start().await;
    node.send(&text("before"), None).await.expect(200);
    network.go_silent();
    network.restore();
    node.enqueue(&text("into the silence"), "lost").await.expect(202);
    node.enqueue(&text("after"), "after").await.expect(202);
    world.reaches("after", "sent").await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn quiet_numbers_keep_one_connection_between_them() {
    let mut world = World::new().await;
    let edge = Edge::before_provider(world.cloud("other"), "").await;
    let node = world.start().await;
    node.send(&text("first"), None).await.expect(200);
    // Longer than an idle HTTP/1.1 connection is kept.
    tokio::time::sleep(Duration::from_secs(4)).await;
    node.send(&text("second"), None).await.expect(200);
    node.sending("other", &text("third"), None).send().await.unwrap();
    until("the edge's log", async || edge.passages().len() == 3).await;
    assert_eq!(connections(&edge), 1);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn http_1_is_spoken_on_request_and_where_nothing_else_is_offered() {
    for (offered, setting) in [("http2", json!("1.1")), ("", json!(null))] {
        let mut world = busy_world().await;
        let edge = Edge::start(&world.provider.url(), offered, "keepalive_requests 20;").await;
        edge.be_trusted_in(&mut world);
        world.set("sessions.main.base_url", edge.url()).set("sessions.main.http_version", setting);
        let _node = world.start().await;
        world.fill("main", 200, 8).await;
        assert_each_arrived_once(&world, 200).await;
        assert_eq!(protocols(&edge), ["HTTP/1.1"]);
        assert!(connections(&edge) < 100, "connections are used again");
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn pushes_that_a_goaway_cuts_off_are_made_again_at_once() {
    let (mut world, app) = (World::new().await, Provider::start());
    app.always(Answer::raw(200, ""));
    let edge = Edge::start(&app.url(), "http2", "keepalive_requests 10;").await;
    edge.be_trusted_in(&mut world);
    // A push that counted as failed would not come again within the test.
    world.set("worker.retry_min", "5m").set("worker.retry_max", "5m");
    let _node = world.set("webhooks", json!([{"organization": "acme", "url": edge.url()}])).start().await;
    world.fill("main", 150, 150).await;
    until("every event", async || app.count() >= 150).await;
    let ids: BTreeSet<_> = app.calls().iter().map(|push| push.json()["id"].to_string()).collect();
    assert_eq!((app.count(), ids.len(), protocols(&edge)), (150, 150, vec!["HTTP/2.0".into()]));
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_reload_over_http_1_sends_nothing_twice() {
    let mut world = busy_world().await;
    let edge = Edge::before_provider(&mut world, "").await;
    world.set("sessions.main.http_version", "1.1").migrate().await;
    world.fill("main", 2500, 2500).await;
    let _node = world.start().await;
    for progress in [400, 1000, 1600] {
        until("progress", async || world.provider.count() > progress).await;
        edge.reload();
    }
    let (counts, accepted) = (world.settled().await, world.provider.accepted());
    assert_eq!(accepted.iter().collect::<BTreeSet<_>>().len(), accepted.len(), "nobody gets two");
    let count = |status: &str| counts[status].as_u64().unwrap_or(0);
    assert_eq!(count("sent") + count("unknown"), 2500, "{counts}");
}

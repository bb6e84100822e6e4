//! What Prometheus sees.

use serde_json::json;

use crate::support::{Answer, World, text, until};

#[tokio::test]
async fn metrics_count_what_happened_without_ids_in_labels() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move { if call.text() == "lost" { Answer::HangUp } else { call.accept() } });
    let node = world.set("sessions.main.limits", json!([{"count": 3, "per": "1h"}])).start().await;
    world.insert("main", &text("a"), "a").await;
    let id = world.reaches("a", "sent").await["id"].as_str().unwrap().to_owned();
    for key in ["a", "b", "lost", "refused"] {
        node.send(&text(key), key).await;
    }
    node.get(&format!("/api/v1/sessions/main/outbox/{id}")).await.expect(200);
    node.get("/15550001111").await.expect(404);
    world.fill("main", 2, 2).await;
    until("the backlog gauge", async || node.metric("messages", &[("status", "queued")]).await == 2.0).await;

    let route = ("route", "/api/v1/sessions/{session}/messages");
    for (name, labels, value) in [
        ("sends_total", &[("session", "main"), ("provider", "cloud"), ("outcome", "sent")][..], 2.0),
        ("sends_total", &[("outcome", "unknown")], 1.0),
        ("messages", &[("status", "unknown")], 1.0),
        ("session_up", &[("session", "main")], 1.0),
        ("replays_total", &[], 1.0),
        ("rate_limited_total", &[], 1.0),
        ("provider_duration_seconds_bucket", &[("le", "+Inf")], 3.0),
        ("queue_wait_seconds_count", &[("provider", "cloud")], 1.0),
        ("http_requests_total", &[route, ("method", "POST"), ("status", "200")], 3.0),
        ("http_duration_seconds_count", &[route, ("status", "429")], 1.0),
    ] {
        assert_eq!(node.metric(name, labels).await, value, "{name} {labels:?}");
    }
    assert!(node.metric("oldest_due_seconds", &[]).await > 0.0);
    let page = node.metrics().await;
    assert!(!page.contains(&id) && !page.contains("15550001111"), "{page}");
}

//! Limits hold across processes and restarts, and leave room for what is urgent.

use futures_util::future::join_all;
use serde_json::json;

use crate::support::{Answer, World, text, text_to, until, with};

#[tokio::test]
async fn the_tightest_limit_holds_across_processes_and_a_restart() {
    let mut world = World::new().await;
    world.set("sessions.main.limits", json!([{"count": 100, "per": "1s"}, {"count": 5, "per": "1h"}]));
    let nodes = [world.start().await, world.start().await];
    let (body, keys) = (text("x"), (0..20).map(|n| format!("k{n}")).collect::<Vec<_>>());
    let replies =
        join_all(keys.iter().zip(nodes.iter().cycle()).map(|(key, node)| node.send(&body, key.as_str()))).await;
    let (sent, refused): (Vec<_>, Vec<_>) = replies.iter().zip(&keys).partition(|(reply, _)| reply.status == 200);
    assert_eq!((sent.len(), refused.len()), (5, 15));

    let (refusal, free_key) = refused[0];
    refusal.expect_error(429, "rate_limited");
    let seconds = refusal.json()["error"]["details"]["retryAfterSeconds"].as_u64().unwrap();
    assert!((660..=720).contains(&seconds) && refusal.header("retry-after") == Some(&seconds.to_string()));
    assert_eq!(nodes[0].send(&body, sent[0].1.as_str()).await.expect(200)["replayed"], true);
    assert!(nodes[0].enqueue(&body, free_key.as_str()).await.expect(202)["replayed"].is_null());

    nodes.iter().for_each(|node| node.kill());
    world.start().await.send(&body, None).await.expect_error(429, "rate_limited");
    assert_eq!(world.counts().await, json!({"sent": 5, "queued": 1}));
}

#[tokio::test]
async fn a_backlog_drains_no_faster_than_its_limit() {
    let mut world = World::new().await;
    world.set("sessions.main.limits", json!([{"count": 50, "per": "1s", "burst": 5}]));
    let _nodes = [world.start().await, world.start().await, world.start().await];
    let began = std::time::Instant::now();
    world.fill("main", 80, 80).await;
    assert_eq!(world.settled().await, json!({"sent": 80}));
    for call in world.provider.calls() {
        assert!(call.number as f64 <= 5.0 + 50.0 * (call.at - began).as_secs_f64(), "call {} came early", call.number);
    }
}

#[tokio::test]
async fn a_backlog_leaves_a_tenth_of_the_burst_to_sync_and_high_sends() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.limits", json!([{"count": 20, "per": "1d"}])).start().await;
    world.fill("main", 50, 50).await;
    until("the backlog's share", async || world.counts().await == json!({"sent": 18, "queued": 32})).await;
    node.enqueue(&with(text("urgent"), json!({"priority": "high"})), "urgent").await.expect(202);
    world.reaches("urgent", "sent").await;
    node.send(&text_to("+15550002222", "code"), None).await.expect(200);
    node.send(&text("one too many"), None).await.expect_error(429, "rate_limited");
    assert_eq!(world.provider.count(), 20);
}

#[tokio::test]
async fn when_permits_are_scarce_retries_and_fresh_messages_take_turns() {
    let mut world = World::new().await;
    world
        .provider
        .answer(|call| async move { if call.number <= 2 { Answer::refuse(503, 133004) } else { call.accept() } });
    let _node = world.set("sessions.main.limits", json!([{"count": 10, "per": "1s", "burst": 1}])).start().await;
    world.fill("main", 1000, 1000).await;
    for key in ["main-0", "main-1"] {
        world.reaches(key, "sent").await;
    }
    assert!(world.provider.count() < 100);
}

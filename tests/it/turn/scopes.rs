//! A fault is charged to the narrowest thing that explains it.

use serde_json::json;

use super::{count_where, state, until_state};
use crate::support::{Answer, World, text, text_to, until};

#[tokio::test]
async fn a_message_that_is_always_refused_like_an_account_fails_alone_after_one_pause() {
    for refusal in [Answer::refuse(400, 131042), Answer::raw(429, "slow down")] {
        let mut world = World::new().await;
        world.provider.answer(move |call| {
            let refusal = refusal.clone();
            async move { if call.text() == "bad" { refusal } else { call.accept() } }
        });
        let node = world.set("worker.max_attempts", 2).set("worker.retry_min", "1s").start().await;
        world.fill("main", 1, 1).await;
        world.settled().await;
        world.insert("main", &text_to("+15550002222", "bad"), "bad").await;
        world.provider.call(2).await;
        let mut answers = Vec::new();
        let bad = until("the bad message to fail", async || {
            answers.push(node.send(&text("fine"), None).await.status);
            Some(world.message("bad").await).filter(|bad| bad["status"] == "failed")
        });
        let bad = bad.await;
        assert_eq!((&bad["error_code"], &bad["attempts"]), (&json!("attempts_exhausted"), &json!(2)));
        let refusals_after_resuming =
            answers.iter().skip(1).skip_while(|status| **status != 200).filter(|status| **status != 200);
        assert_eq!(refusals_after_resuming.count(), 0, "{answers:?}");
        assert!(node.metric("faults_total", &[("scope", "message")]).await >= 2.0);
    }
}

#[tokio::test]
async fn resuming_a_held_session_lets_the_message_that_caused_the_hold_go_at_once() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(401, 190));
    let node = world.set("worker.retry_min", "1h").set("worker.retry_max", "2h").start().await;
    world.insert("main", &text("only"), "only").await;
    until_state(&node, "held").await;
    world.provider.accept_all();
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    world.reaches("only", "sent").await;
}

#[tokio::test]
async fn twenty_refusals_with_a_code_that_nobody_has_listed_hold_the_backlog() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 139_999));
    world.set("worker.concurrency", 1).set("worker.retry_min", "1h").set("worker.retry_max", "2h").migrate().await;
    world.fill("main", 100, 100).await;
    let node = world.start().await;
    until_state(&node, "held").await;
    world.provider.accept_all();
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    assert_eq!(world.settled().await, json!({"failed": 20, "sent": 80}));
}

#[tokio::test]
async fn one_message_whose_calls_always_fail_holds_nothing() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(500, 131_016));
    let node = world.set("worker.max_attempts", 7).set("worker.retry_max", "200ms").start().await;
    world.insert("main", &text("unlucky"), "unlucky").await;
    assert_eq!(world.reaches("unlucky", "failed").await["attempts"], 7);
    assert!(!node.log().contains("session is held"));
}

#[tokio::test]
async fn a_message_in_doubt_is_repeated_only_at_the_account_where_its_key_counts() {
    let cloud = json!({"phone_number_id": "1000", "token": "t"});
    for (provider, settings) in [("cloud", cloud), ("gateway", json!({"remote_session": "other", "token": "t"}))] {
        let mut world = World::new().await;
        world.provider.always(Answer::HangUp);
        world.session("main", "gateway", json!({"remote_session": "first", "token": "t"}));
        let node = world.set("worker.retry_min", "1h").set("worker.retry_max", "2h").start().await;
        world.insert("main", &text("pay"), "pay").await;
        until("the repeat to be queued", async || count_where(&world, "in_doubt").await == 1).await;
        node.stop().await;
        world.sql("UPDATE wa_outbox.queue SET due_at = now()").await;
        let _node = world.session("main", provider, settings).start().await;
        assert_eq!(world.reaches("pay", "unknown").await["error_code"], "session_moved");
        assert_eq!(world.provider.count(), 1);
    }
}

#[tokio::test]
async fn a_call_that_died_with_its_process_is_not_repeated_at_a_gateway_that_never_had_it() {
    let mut world = World::new().await;
    world.provider.always(Answer::Hang);
    let node = world.start().await;
    world.insert("main", &text("pay"), "pay").await;
    world.provider.call(1).await;
    node.kill();
    world.sql("UPDATE wa_outbox.leases SET until = now()").await;
    let _node = world.session("main", "gateway", json!({"remote_session": "first", "token": "t"})).start().await;
    assert_eq!(world.reaches("pay", "unknown").await["error_code"], "lease_expired");
}

#[tokio::test]
async fn a_limit_that_is_lowered_keeps_what_was_spent() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.limits", json!([{"count": 6, "per": "1h"}])).start().await;
    for _ in 0..3 {
        node.send(&text("before"), None).await.expect(200);
    }
    node.stop().await;
    let node = world.set("sessions.main.limits", json!([{"count": 4, "per": "1h"}])).start().await;
    node.send(&text("after"), None).await.expect(200);
    node.send(&text("too many"), None).await.expect_error(429, "rate_limited");
    assert_eq!(state(&node).await, "active");
}

#[tokio::test]
async fn an_organizations_first_opt_out_stops_the_next_message_of_its_chat() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 131050));
    world.migrate().await;
    let offers = format!(
        "INSERT INTO wa_outbox.messages (session, idempotency_key, body, purpose)
        SELECT 'main', n::text, '{}', 'marketing' FROM generate_series(1, 2) n",
        text("offer")
    );
    world.sql(&offers).await;
    let _node = world.start().await;
    assert_eq!(world.reaches("2", "failed").await["error_code"], "suppressed");
    assert_eq!(world.provider.count(), 1);
}

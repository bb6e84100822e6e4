//! Fallbacks, moves and apps' cancels through a failover to a standby that lagged.

use reqwest::Method;
use serde_json::json;

use super::{by_spare, enqueue, paused, resume, reviewed, two_numbers};
use crate::support::{Answer, Call, Node, Request, Servers, Signal, World, text, text_to, until, with};

async fn until_open(world: &World, node: &Node) {
    until("the gates", async || node.post("/api/v1/sessions/main/resume").await.status == 200).await;
    world.insert("spare", &text_to("+15550009999", "after"), "after").await;
    world.reaches("after", "sent").await;
    reviewed(world).await;
}

#[tokio::test]
async fn no_fallback_fires_a_second_time_and_no_original_follows_its_fallback() {
    let (mut world, mut servers) = Servers::start().await;
    two_numbers(&mut world, |call| if call.text() == "refused" { Answer::refuse(400, 131_026) } else { call.accept() });
    let node = world.start().await;
    let standby = servers.standby().await;
    let body =
        |words: &str, after: Option<&str>| with(text(words), json!({"fallback": {"session": "spare", "after": after}}));
    node.send(&body("undelivered", None), "undelivered").await.expect(200);
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node.enqueue(&body("late", Some("1h")), "late").await.expect(202);
    reviewed(&world).await;
    servers.cut_off(&standby).await;
    let an_hour_later =
        "UPDATE wa_outbox.messages SET fallback = fallback || '{\"after\": \"1ms\"}' WHERE idempotency_key = 'late';
        UPDATE wa_outbox.reviews SET due_at = now()";
    world.sql(an_hour_later).await;
    world.reaches("late", "canceled").await;
    resume(&node).await;
    node.send(&body("refused", None), "refused").await.expect(422);
    node.receipt(&world.provider.call(1).await, "failed").await.expect(200);
    let before = world.settled().await;

    servers.fail_over(standby).await;
    until_open(&world, &node).await;
    node.receipt(&world.provider.call(1).await, "failed").await.expect(200);
    assert_eq!(
        (before, world.settled().await),
        (json!({"sent": 4, "failed": 1, "canceled": 1}), json!({"sent": 5, "failed": 1, "canceled": 1}))
    );
    assert_eq!((by_spare(&world).len(), world.provider.count()), (4, 6));
    let unlinked = "SELECT FROM wa_outbox.messages WHERE session = 'main' AND fallback_id IS NULL";
    assert!(world.rows(unlinked).await.is_empty());
}

#[tokio::test]
async fn what_was_moved_and_sent_or_canceled_by_the_app_stays_so() {
    let (mut world, mut servers) = Servers::start().await;
    two_numbers(&mut world, Call::accept);
    let node = paused(&mut world).await;
    let standby = servers.standby().await;
    world.sql(&enqueue("canceled", ", tag => 'visit'")).await;
    world.fill("main", 6, 2).await;
    servers.cut_off(&standby).await;
    world.sql("SELECT wa_outbox.cancel('main', tag => 'visit')").await;
    reviewed(&world).await;
    node.request(Method::POST, "/api/v1/sessions/main/move").json(&json!({"to": "spare"})).reply().await.expect(200);
    world.settled().await;

    node.signal(Signal::SIGSTOP);
    servers.fail_over(standby).await;
    let cancel = "SELECT canceled FROM wa_outbox.cancel('main', idempotency_key => 'main-0')";
    let promised =
        until("the new primary", async || sqlx::query_scalar::<_, bool>(cancel).fetch_one(&world.pool).await.ok())
            .await;
    assert!(!promised, "it says `queued`, but was sent");
    node.signal(Signal::SIGCONT);
    until_open(&world, &node).await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 7, "canceled": 1}), 7));
    assert_eq!(world.message("main-5").await["session"], "spare");
}

#[tokio::test]
async fn a_fallback_that_the_write_back_of_its_original_fires_again_is_not_sent_again() {
    let (mut world, mut servers) = Servers::start().await;
    two_numbers(&mut world, |_| Answer::refuse(400, 131_026));
    let node = paused(&mut world).await;
    let standby = servers.standby().await;
    // More than one step of a write-back takes.
    let insert = r#"INSERT INTO wa_outbox.messages (session, body, fallback)
        SELECT 'main', jsonb_build_object('to', '+' || 15551000000 + n, 'type', 'text', 'text', 'x'), '{"session": "spare"}'
        FROM generate_series(1, 300) n"#;
    world.sql(insert).await;
    servers.cut_off(&standby).await;
    resume(&node).await;
    assert_eq!(world.settled().await, json!({"failed": 300, "sent": 300}));
    servers.fail_over(standby).await;
    until_open(&world, &node).await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"failed": 300, "sent": 301}), 601));
}

//! Moving a backlog to another session.

use reqwest::Method;
use serde_json::{Value, json};

use super::{by_spare, paused, resume, two_numbers};
use crate::support::{Answer, Call, Node, Reply, Request, World, text, text_to, until};

async fn move_to(node: &Node, to: &str) -> Reply {
    node.request(Method::POST, "/api/v1/sessions/main/move").json(&json!({ "to": to })).reply().await
}

#[tokio::test]
async fn a_backlog_keeps_its_order_though_its_session_still_probes() {
    let mut world = World::new().await;
    two_numbers(&mut world, |_| Answer::refuse(403, 131_031));
    let node = world.cloud("theirs").set("sessions.theirs.organization", "globex").start().await;
    world.fill("main", 450, 3).await;
    world.provider.call(4).await;
    for wrong in ["theirs", "main", "nobody"] {
        assert_eq!(move_to(&node, wrong).await.expect(400)["error"]["details"]["field"], "to");
    }
    assert_eq!(move_to(&node, "spare").await.expect(200), json!({"moved": 450, "skipped": 0}));
    assert_eq!(world.settled().await, json!({"sent": 450}));
    let numbers: Vec<u32> = by_spare(&world).iter().map(|words| words[5..].parse().unwrap()).collect();
    assert!((0..3).all(|chat| numbers.iter().filter(|number| *number % 3 == chat).is_sorted()), "{numbers:?}");
    for session in ["main", "spare"] {
        let replay = node.sending(session, &text_to("+15551000000", "main-0"), "main-0").reply().await;
        assert_eq!((&replay.json()["replayed"], replay.header("idempotency-mismatch")), (&json!(true), None));
        node.get(&format!("/api/v1/sessions/{session}/outbox/by-idempotency?key=main-0")).await.expect(200);
    }
    assert_eq!(node.metric("moved_total", &[("session", "main")]).await, 450.0);
}

#[tokio::test]
async fn a_doubt_stays_a_schedule_holds_and_what_cannot_be_carried_is_told() {
    let mut world = World::new().await;
    two_numbers(&mut world, Call::accept);
    world.session("main", "gateway", json!({"remote_session": "s", "token": "t"}));
    let node = paused(&mut world).await;
    world.insert("main", &text("doubt"), "doubt").await;
    world.sql("UPDATE wa_outbox.messages SET in_doubt = true, resent = true").await;
    world
        .insert("main", &json!({"to": "+15550001111", "type": "poll", "name": "?", "options": ["a", "b"]}), "poll")
        .await;
    world.sql(&super::enqueue("tomorrow", ", send_at => now() + interval '1 day'")).await;
    world.sql(&super::enqueue("in a paused batch", ", batch => 'sale'")).await;
    node.post("/api/v1/batches/sale/pause").await.expect(200);

    let done: Value = serde_json::from_str(&world.run(&["move", "main", "spare", "--json"]).await.success()).unwrap();
    assert_eq!(done, json!({"moved": 3, "skipped": 1}));
    assert_eq!(world.reaches("poll", "failed").await["error_code"], "not_implemented");
    assert_eq!((&world.message("doubt").await["session"], world.provider.count()), (&json!("main"), 0));
    node.post("/api/v1/batches/sale/resume").await.expect(200);
    world.reaches("in a paused batch", "sent").await;
    assert_eq!(node.get("/api/v1/batches/sale").await.expect(200)["sent"], 1);
    assert_eq!((&world.message("tomorrow").await["status"], by_spare(&world).len()), (&json!("queued"), 1));
    resume(&node).await;
    world.provider.call(2).await;
}

#[tokio::test]
async fn marketing_stays_marketing_and_a_resend_stays_where_its_receipts_come() {
    let mut world = World::new().await;
    two_numbers(&mut world, Call::accept);
    let node = world.start().await;
    let id = node.send(&text_to("+15550002222", "resent"), "resent").await.expect(200)["outboxId"].take();
    node.receipt(&world.provider.call(1).await, "failed").await.expect(200);
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node.post(&format!("/api/v1/sessions/main/outbox/{}/retry?undelivered=true", id.as_str().unwrap()))
        .await
        .expect(200);
    let known_to_main_alone = "UPDATE wa_outbox.identities SET account = '77' WHERE session_id = (SELECT id FROM wa_outbox.sessions WHERE name = 'main');
        INSERT INTO wa_outbox.templates (organization, account, key, name, language, category)
        VALUES ('acme', '77', 'sale/en_us', 'sale', 'en_US', 'MARKETING')";
    world.sql(known_to_main_alone).await;
    world.run(&["suppress", "add", "+15550001111", "--scope", "marketing"]).await.success();
    world.insert("main", &super::template("sale"), "offer").await;

    assert_eq!(move_to(&node, "spare").await.expect(200), json!({"moved": 1, "skipped": 1}));
    node.receipt(&world.provider.call(1).await, "delivered").await.expect(200);
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 1, "failed": 1}), 1));
}

#[tokio::test]
async fn a_cancel_follows_a_message_that_is_moved_while_it_waits_for_the_gate() {
    let mut world = World::new().await;
    let node = world.cloud("spare").start_with(&["--only", "api"]).await;
    let id = world.insert("main", &text("late"), "late").await;
    let mut mover = world.pool.begin().await.unwrap();
    let as_a_move_does = "SELECT FROM wa_outbox.gates FOR NO KEY UPDATE;
        UPDATE wa_outbox.messages SET session_id = s.id, session = s.name, moved_from = '{main}'
        FROM wa_outbox.sessions s WHERE s.name = 'spare';
        UPDATE wa_outbox.queue SET session_id = m.session_id, line = wa_outbox.line(m.session_id, priority, chat_jid, id)
        FROM wa_outbox.messages m";
    sqlx::raw_sql(as_a_move_does).execute(&mut *mover).await.unwrap();
    let commit = async {
        let waiting = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
        until("the cancel to wait", async || !world.rows(waiting).await.is_empty()).await;
        mover.commit().await.unwrap();
    };
    let arguments = ["cancel", id.as_str(), "--yes"];
    tokio::join!(world.run(&arguments), commit).0.success();
    assert_eq!(world.message("late").await["status"], "canceled");
    assert_eq!(node.events().await[0]["session"], "spare");
}

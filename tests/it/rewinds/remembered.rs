//! What is written back besides a plain result.

use reqwest::Method;
use serde_json::json;

use super::{assert_none_twice, goes_on, rewinds};
use crate::platform::{Operator, shop};
use crate::support::{Answer, Gate, Node, Request, Servers, Signal, World, text, text_to, until, with};

pub async fn act(world: &World, node: &Node, key: &str, verb: &str) {
    let id = world.message(key).await["id"].as_str().unwrap().to_owned();
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/{verb}")).await.expect(200);
}

#[tokio::test]
async fn a_lost_row_that_was_called_comes_back_whole_and_its_retry_is_a_replay() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.set("http.on_key_mismatch", "reject").start().await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    let body = with(text(r#"a "quoted", (odd) \ text"#), json!({"metadata": {"order": 7}, "priority": "high"}));
    let key = r#"key "1", (a) \"#;
    let answer = node.send(&body, key).await.expect(200);
    let row = world.message(key).await;
    world.insert("main", &text("by SQL"), "sql").await;
    let by_sql = world.reaches("sql", "sent").await;
    node.enqueue(&with(text("never called"), json!({"sendAt": "2999-01-01T00:00:00Z"})), "later").await.expect(202);

    // The app is quicker than the write-back, and repeats its transaction.
    node.signal(Signal::SIGSTOP);
    servers.fail_over(standby).await;
    let repeated = world.insert("main", &text("by SQL"), "sql").await;
    node.signal(Signal::SIGCONT);
    let replay = until("an answer", async || Some(node.enqueue(&body, key).await).filter(|reply| reply.status != 503));
    assert_eq!(replay.await.expect(200), with(answer, json!({"replayed": true})));
    goes_on(&world, "after").await;

    let restored = world.message(key).await;
    for column in ["id", "created_at", "body", "metadata", "priority", "chat_jid", "wa_message_id", "sent_at"] {
        assert_eq!(restored[column], row[column], "{column}");
    }
    let adopted = world.message("sql").await;
    assert_eq!((&adopted["id"], &adopted["wa_message_id"]), (&json!(repeated), &by_sql["wa_message_id"]));
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 3}), 3));
}

#[tokio::test]
async fn a_lost_row_whose_session_was_lost_too_is_named_in_the_log() {
    let (mut world, mut servers) = Servers::start().await;
    let operator = Operator::set_up(&mut world).await;
    let node = world.start().await;
    let tenant = operator.tenant(&node, "globex").await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    let sent = tenant.send(&node, &text("hello"), "lost").await.expect(200);

    servers.fail_over(standby).await;
    goes_on(&world, "after").await;
    let log = node.log();
    let names_it = |line: &str| line.contains("was lost too") && line.contains(sent["outboxId"].as_str().unwrap());
    assert!(log.lines().any(names_it), "{log}");
    assert_eq!(rewinds(&node).await, 1.0);
}

#[tokio::test]
async fn the_result_of_a_call_whose_session_was_lost_is_given_up() {
    let (mut world, mut servers) = Servers::start().await;
    let operator = Operator::set_up(&mut world).await;
    let node = world.set("worker.provider_timeout", "2m").set("worker.lease", "3m").start().await;
    operator.tenant(&node, "globex").await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    let gate = world.provider.hold();
    let id = world.insert("shop", &text("slow"), "slow").await;
    world.provider.call(1).await;

    servers.fail_over(standby).await;
    gate.release();
    goes_on(&world, "after").await;
    let names_it = |line: &str| line.contains("has lost its session") && line.contains(id.as_str());
    until("the result to be given up", async || node.log().lines().any(names_it)).await;
    assert!(node.stop().await.success());
}

#[tokio::test]
async fn a_call_under_way_keeps_its_chat_waiting_and_its_result_counts() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.set("worker.provider_timeout", "2m").set("worker.lease", "3m").start().await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    let gate = Gate::default();
    let slow = gate.clone();
    world.provider.answer(move |call| {
        let slow = slow.clone();
        async move {
            if call.text() == "slow" {
                slow.wait().await;
            }
            call.accept()
        }
    });
    world.insert("main", &text("slow"), "slow").await;
    world.provider.call(1).await;

    servers.fail_over(standby).await;
    world.insert("main", &text("behind it"), "behind").await;
    goes_on(&world, "another chat").await;
    assert_eq!(world.counts().await, json!({"sending": 1, "queued": 1, "sent": 1}));
    gate.release();
    assert_eq!((world.settled().await, rewinds(&node).await), (json!({"sent": 3}), 1.0));
    assert_eq!(world.provider.accepted(), ["slow", "another chat", "behind it"]);
}

#[tokio::test]
async fn cancels_and_resends_that_another_process_took_are_kept_in_their_order() {
    let (mut world, mut servers) = Servers::start().await;
    world.provider.answer(|call| async move {
        match call.text().as_str() {
            "put back" => Answer::refuse(400, 131056).header("retry-after", "3600"),
            "resent" | "to be resent" if call.number <= 2 => Answer::HangUp,
            "refused" => Answer::refuse(400, 131026),
            _ => call.accept(),
        }
    });
    let (api, worker) = (world.start_with(&["--only", "api"]).await, world.start().await);
    let standby = servers.standby().await;
    let queue =
        async |name: &str, chat: u32| world.insert("main", &text_to(&format!("+155520000{chat:02}"), name), name).await;
    queue("resent", 1).await;
    queue("to be resent", 2).await;
    until("two unknowns", async || world.counts().await["unknown"] == 2).await;
    api.enqueue(&with(text("scheduled"), json!({"sendAt": "2999-01-01T00:00:00Z"})), "scheduled").await.expect(202);
    servers.cut_off(&standby).await;

    act(&world, &api, "scheduled", "cancel").await;
    act(&world, &api, "resent", "retry").await;
    world.reaches("resent", "sent").await;
    queue("refused", 3).await;
    world.reaches("refused", "failed").await;
    queue("put back", 4).await;
    until("the setback", async || world.message("put back").await["error_code"] == "pair_limited").await;
    act(&world, &api, "put back", "cancel").await;
    api.post("/api/v1/sessions/main/pause").await.expect(200);
    act(&world, &api, "to be resent", "retry").await;

    servers.fail_over(standby).await;
    goes_on(&world, "after").await;
    assert_eq!(world.settled().await, json!({"sent": 3, "canceled": 2, "failed": 1}));
    assert_eq!(world.message("resent").await["attempts"], 2);
    assert_eq!((world.provider.count(), rewinds(&api).await, rewinds(&worker).await), (7, 1.0, 1.0));
    assert_none_twice(&world);
}

#[tokio::test]
async fn permits_that_were_spent_stay_spent() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.set("sessions.main.limits", json!([{"count": 3, "per": "1h"}])).start().await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    for words in ["one", "two", "three"] {
        node.send(&text(words), None).await.expect(200);
    }
    servers.fail_over(standby).await;
    let answer =
        until("an answer", async || Some(node.send(&text("four"), None).await).filter(|reply| reply.status != 503));
    answer.await.expect_error(429, "rate_limited");
}

#[tokio::test]
async fn opt_outs_and_their_removals_are_kept() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.set("sessions.main.stop_words", ["stop"]).start().await;
    let entry = |method, to| node.request(method, &format!("/api/v1/suppressions/{to}")).json(&json!({"scope": "all"}));
    entry(Method::PUT, "+15552000001").reply().await.expect(200);
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    assert_eq!(entry(Method::DELETE, "+15552000001").reply().await.status, 204);
    entry(Method::PUT, "+15552000002").reply().await.expect(200);
    let reply = json!({"from": "15552000003", "id": "wamid.in", "timestamp": "1797850000", "type": "text", "text": {"body": "STOP"}});
    node.webhook("main", json!({"messages": [reply]})).await.expect(200);
    let list = node.get("/api/v1/suppressions").await.expect(200);
    assert_eq!(list["data"].as_array().unwrap().len(), 2);

    servers.fail_over(standby).await;
    world.insert("main", &text_to("+15552000002", "unwanted"), "unwanted").await;
    assert_eq!(world.reaches("unwanted", "failed").await["error_code"], "suppressed");
    assert_eq!((node.get("/api/v1/suppressions").await.expect(200), rewinds(&node).await), (list, 1.0));
}

#[tokio::test]
async fn recipients_stay_counted_against_the_daily_limit_even_if_erased() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.set("sessions.main.recipient_limit", json!({"count": 2, "per": "24h"})).start().await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    let template =
        |to| json!({"to": to, "type": "template", "template": {"name": "sale", "language": {"code": "en_US"}}});
    for to in ["+15552000001", "+15552000002"] {
        node.send(&template(to), None).await.expect(200);
    }
    world.run(&["erase", "+15552000002"]).await.success();
    goes_on(&world, "before").await;
    servers.fail_over(standby).await;
    goes_on(&world, "after").await;
    let erased = "SELECT pool FROM wa_outbox.recipients WHERE recipient = wa_outbox.recipient_hash('15552000002@s.whatsapp.net')";
    assert!(world.rows(erased).await.is_empty());
    node.send(&template("+15552000003"), None).await.expect_error(429, "rate_limited");
    node.send(&template("+15552000001"), None).await.expect(200);
}

#[tokio::test]
async fn an_erasure_by_another_process_is_neither_lost_nor_undone() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.start().await;
    let standby = servers.standby().await;
    let private = with(text("private"), json!({"metadata": {"name": "private"}}));
    node.send(&private, "kept").await.expect(200);
    servers.cut_off(&standby).await;
    node.send(&private, "lost").await.expect(200);
    world.run(&["erase", "+15550001111"]).await.success();
    // Notifications come in order, and this one's follows the erasure's.
    goes_on(&world, "before").await;

    servers.fail_over(standby).await;
    goes_on(&world, "after").await;
    for key in ["kept", "lost"] {
        let row = world.message(key).await;
        assert_eq!(row["status"], "sent");
        assert!(!["private", "15550001111", "wamid"].iter().any(|trace| row.to_string().contains(trace)), "{row}");
    }
}

#[tokio::test]
async fn a_call_that_was_written_back_is_given_up_when_its_process_dies() {
    let (mut world, mut servers) = Servers::start().await;
    let node = world.set("worker.provider_timeout", "9m").set("worker.lease", "10m").start().await;
    let standby = servers.standby().await;
    servers.cut_off(&standby).await;
    world.provider.answer(|call| async move { if call.number == 1 { Answer::Hang } else { call.accept() } });
    world.insert("main", &text("slow"), "slow").await;
    world.provider.call(1).await;
    servers.fail_over(standby).await;
    goes_on(&world, "another chat").await;

    node.kill();
    let _node = world.start().await;
    assert_eq!(world.reaches("slow", "unknown").await["error_code"], "lease_expired");
}

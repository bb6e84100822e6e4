//! Undelivered and waiting messages show wherever an operator looks.

use serde_json::{Value, json};

use super::{get_as, now, post_template_state, template};
use crate::support::{Node, World, text, until, with};

const OUTBOX: &str = "/api/v1/sessions/main/outbox";

async fn fail(world: &World, node: &Node, call: usize, code: u32) {
    let receipt = with(world.provider.call(call).await.receipt("failed"), json!({"errors": [{"code": code}]}));
    node.webhook("main", json!({"statuses": [receipt]})).await.expect(200);
}

async fn keys(node: &Node, path: &str) -> Vec<Value> {
    get_as(node, &node.key, path).await.iter().map(|message| message["idempotencyKey"].clone()).collect()
}

async fn session(node: &Node) -> Value {
    get_as(node, &node.key, "/api/v1/sessions").await.remove(0)
}

#[tokio::test]
async fn undelivered_messages_are_listed_counted_and_resent_only_when_asked() {
    let mut world = World::new().await;
    let (node, mut ids) = (world.start().await, Vec::new());
    for key in ["card", "window", "arrived", "second card"] {
        ids.push(node.send(&text(key), key).await.expect(200)["outboxId"].as_str().unwrap().to_owned());
    }
    for (call, code) in [(1, 131042), (2, 131047), (4, 131042)] {
        fail(&world, &node, call, code).await;
    }
    let priced = with(world.provider.call(3).await.receipt("read"), json!({"pricing": {"category": "utility"}}));
    node.webhook("main", json!({"statuses": [priced]})).await.expect(200);

    assert_eq!(keys(&node, &format!("{OUTBOX}?delivery=failed")).await, ["second card", "window", "card"]);
    assert_eq!(keys(&node, &format!("{OUTBOX}?delivery=failed&cursor={}&limit=1", ids[3])).await, ["window"]);
    assert_eq!(keys(&node, "/api/v1/search?delivery=Failed&providerCode=131042").await, ["second card", "card"]);
    assert_eq!(keys(&node, "/api/v1/search?delivery=failed&q=15550001111&prefix=win").await, ["window"]);
    assert_eq!(keys(&node, "/api/v1/search?delivery=failed&prefix=win").await, ["window"]);
    assert_eq!(get_as(&node, &node.key, "/api/v1/search?delivery=read").await[0]["pricing"]["category"], "utility");
    node.get("/api/v1/search?delivery=lost").await.expect_error(400, "validation_error");
    let minutes = get_as(&node, &node.key, "/api/v1/activity").await;
    let total = |name: &str| minutes.iter().map(|minute| minute[name].as_i64().unwrap()).sum::<i64>();
    assert_eq!((total("sent"), total("undelivered")), (4, 3));

    let plain = node.post(&format!("{OUTBOX}/{}/retry", ids[1])).await.expect_error(409, "conflict");
    assert!(plain["message"].as_str().unwrap().contains("undelivered=true"));
    node.post(&format!("{OUTBOX}/{}/retry?undelivered=true", ids[2])).await.expect_error(409, "conflict");
    assert_eq!(world.run(&["retry", "--all", "--yes"]).await.success(), "0 messages queued again.");
    assert_eq!(world.run(&["retry", "arrived", "--delivery", "failed", "--yes"]).await.code, Some(1));
    let by_code = ["retry", "--delivery", "failed", "--provider-code", "131042", "--yes"];
    assert_eq!(world.run(&by_code).await.success(), "2 messages queued again.");
    world.settled().await;
    world.run(&["retry", "window", "--delivery", "failed", "--yes"]).await.success();
    world.settled().await;
    assert_eq!(world.provider.accepted()[4..], ["card", "second card", "window"]);

    fail(&world, &node, 7, 131047).await;
    assert_eq!(keys(&node, &format!("{OUTBOX}?delivery=failed")).await, ["window"], "once, though it failed twice");
    node.post(&format!("{OUTBOX}/{}/retry?undelivered=true", ids[1])).await.expect(200);
}

#[tokio::test]
async fn a_paused_template_shows_with_the_messages_that_wait_for_it() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.on_template_paused", "wait").start().await;
    world.provider.always(crate::support::Answer::refuse(400, 132015));
    post_template_state(&node, "2000", "sale", "PAUSED", now()).await;
    for _ in 0..3 {
        node.enqueue(&template("sale"), None).await.expect(202);
    }
    until("three to wait", async || session(&node).await["pausedTemplates"][0]["waiting"] == 3).await;
    assert!(world.run(&["status"]).await.success().contains("Meta has paused the template sale (en_us)"));
    assert_eq!(node.metric("paused_templates", &[]).await, 1.0);
    world.provider.accept_all();
    post_template_state(&node, "2000", "sale", "APPROVED", now()).await;
    assert_eq!((world.settled().await, &session(&node).await["pausedTemplates"]), (json!({"sent": 3}), &json!([])));
}

#[tokio::test]
async fn the_daily_limit_shows_what_is_left_and_when_the_backlog_is_through() {
    let mut world = World::new().await;
    world.set("sessions.main.recipient_limit", json!({"count": 10, "per": "1h"})).migrate().await;
    for number in 10..30 {
        world.insert("main", &with(template("sale"), json!({"to": format!("+155500011{number}")})), None).await;
    }
    let node = world.start().await;
    let look = async || Some(session(&node).await["recipientLimit"].take()).filter(|limit| limit["waiting"] == 11);
    let limit = until("eleven to wait", look).await;
    assert_eq!((&limit["count"], &limit["per"], &limit["left"]), (&json!(10), &json!("1h"), &json!(1)));
    // Nine go after an hour, and the last two after another.
    let through: chrono::DateTime<chrono::Utc> = limit["throughAt"].as_str().unwrap().parse().unwrap();
    assert!((7000..=7200).contains(&(through.timestamp() - now())), "{through}");
    assert!(world.run(&["status"]).await.success().contains("1 of 10 recipients are left per 1h; 11 messages waiting"));
    assert_eq!(node.metric("waiting_messages", &[("reason", "recipient_limit")]).await, 11.0);
}

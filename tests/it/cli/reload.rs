//! SIGHUP.

use super::json_of;
use crate::support::{Answer, Node, Request, Signal, World, text, until};

async fn reload(node: &Node, logged: &str) {
    let before = node.log().matches(logged).count();
    node.signal(Signal::SIGHUP);
    until(logged, async || node.log().matches(logged).count() > before).await;
}

#[tokio::test]
async fn a_new_token_ends_a_hold_at_once() {
    let mut world = World::new().await;
    world.set("worker.retry_min", "1h").set("worker.retry_max", "1h");
    world.provider.answer(|call| async move {
        if call.header("authorization") == Some("Bearer renewed") { call.accept() } else { Answer::refuse(401, 190) }
    });
    let node = world.start().await;
    world.insert("main", &text("a"), "k").await;
    until("the hold", async || json_of(&world, &["status"]).await["data"][0]["state"] == "held").await;
    node.rewrite_config(world.set("sessions.main.token", "renewed"));
    reload(&node, "reread the sessions").await;
    world.reaches("k", "sent").await;
}

#[tokio::test]
async fn an_added_session_sends_and_a_removed_one_finishes_its_call_and_keeps_its_rows() {
    let mut world = World::new().await;
    let node = world.start().await;
    let gate = world.provider.hold();
    world.fill("main", 2, 1).await;
    world.provider.call(1).await;
    let main = world.cloud("added").settings["sessions"]["main"].take();
    node.rewrite_config(&world);
    reload(&node, "reread the sessions").await;
    node.send(&text("a"), None).await.expect_error(404, "not_found");
    gate.release();
    world.reaches("main-0", "sent").await;
    assert_eq!(node.sending("added", &text("b"), None).reply().await.expect(200)["status"], "sent");
    world.insert("added", &text("c"), "c").await;
    world.reaches("c", "sent").await;
    assert_eq!(world.message("main-1").await["status"], "queued");

    node.rewrite_config(world.set("sessions.main", main));
    reload(&node, "reread the sessions").await;
    world.reaches("main-1", "sent").await;
}

#[tokio::test]
async fn a_bad_file_leaves_the_old_sessions_running() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.send(&text("before"), None).await.expect(200);
    std::fs::write(&node.config, "token = \"unclosed-secret").unwrap();
    reload(&node, "line 1 (token) is not valid TOML").await;
    std::fs::remove_file(&node.config).unwrap();
    reload(&node, "cannot be read").await;
    node.rewrite_config(world.set("sessions.main.organization", "other"));
    reload(&node, "give the session a new name").await;
    assert_eq!(node.send(&text("after"), None).await.expect(200)["status"], "sent");
    assert!(!node.log().contains("unclosed-secret"));
}

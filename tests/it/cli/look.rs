//! `status`, `list`, `show`, `pause` and `resume`.

use serde_json::{Value, json};

use super::{TO, assert_ends, json_of, migrated};
use crate::support::{Answer, World, text, until};

#[tokio::test]
async fn json_has_the_shapes_of_the_http_api() {
    let mut world = World::new().await;
    let node = world.start().await;
    world.fill("main", 3, 3).await;
    world.settled().await;
    let id = world.message("main-1").await["id"].as_str().unwrap().to_owned();
    for (arguments, path) in [
        (&["status"][..], "/api/v1/sessions".to_owned()),
        (&["list", "--limit", "2"], "/api/v1/sessions/main/outbox?limit=2".into()),
        (&["list", "--cursor", &id], format!("/api/v1/sessions/main/outbox?cursor={id}")),
        (&["show", &id], format!("/api/v1/sessions/main/outbox/{id}")),
        (&["show", "main-1"], format!("/api/v1/sessions/main/outbox/{id}")),
    ] {
        assert_eq!(json_of(&world, arguments).await, node.get(&path).await.expect(200), "{arguments:?}");
    }
    assert_eq!(json_of(&world, &["pause"]).await, node.post("/api/v1/sessions/main/pause").await.expect(200));
}

#[tokio::test]
async fn each_filter_narrows_the_list() {
    let mut world = World::new().await;
    world.cloud("second").migrate().await;
    world.fill("main", 3, 3).await;
    world.fill("second", 1, 1).await;
    world
        .sql("UPDATE wa_outbox.messages SET created_at = now() - interval '3h' WHERE idempotency_key = 'main-0'")
        .await;
    world.run(&["cancel", "main-1", "--yes"]).await.success();
    for (filter, keys) in [
        (&[][..], json!(["second-0", "main-2", "main-1", "main-0"])),
        (&["--session", "second"], json!(["second-0"])),
        (&["--status", "Cancelled"], json!(["main-1"])),
        (&["--error-code", "canceled"], json!(["main-1"])),
        (&["--to", "+1 (555) 100-0002"], json!(["main-2"])),
        (&["--older-than", "2h"], json!(["main-0"])),
        (&["--since", "2h", "--status", "queued", "-s", "main"], json!(["main-2"])),
    ] {
        let page = json_of(&world, &[&["list"], filter].concat()).await;
        let found: Value = page["data"].as_array().unwrap().iter().map(|row| row["idempotencyKey"].clone()).collect();
        assert_eq!(found, keys, "{filter:?}");
    }
    assert_ends(&world.run(&["list", "--status", "lost"]).await, 2, "must be one of");
}

#[tokio::test]
async fn show_finds_a_key_that_looks_like_an_id_and_asks_whose_a_shared_one_is() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "other").migrate().await;
    let key = "3f0c1d52-8a44-4b6e-9c1f-0d2a7e5b9c11";
    let id = world.insert("main", &text("a"), key).await;
    assert_eq!(json_of(&world, &["show", key]).await["outboxId"], id);
    world.insert("theirs", &text("b"), key).await;
    assert_ends(&world.run(&["show", key]).await, 2, "add --session");
    assert_eq!(json_of(&world, &["show", key, "--session", "main"]).await["outboxId"], id);
    assert_ends(&world.run(&["show", "absent"]).await, 1, "no message has the id or key");
}

#[tokio::test]
async fn users_text_does_not_steer_the_terminal() {
    let world = migrated().await;
    let words = "a\u{1b}[2J\u{9b}31m\u{7}\r\u{7f}\u{202e}b";
    let id = world.insert("main", &text(words), words).await;
    for arguments in [&["list"][..], &["list", "--json"], &["show", &id], &["show", &id, "--json"], &["status", words]]
    {
        let finished = world.run(arguments).await;
        let shown = finished.stdout + &finished.stderr;
        assert!(shown.contains("[2J"), "{shown}");
        assert!(!shown.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'), "{shown:?}");
    }
    assert_eq!(json_of(&world, &["show", &id]).await["body"]["text"], words);
}

#[tokio::test]
async fn a_pause_keeps_messages_queued_until_resume() {
    let mut world = World::new().await;
    world.cloud("second");
    let _node = world.start().await;
    assert_ends(&world.run(&["pause"]).await, 2, "name the session");
    assert!(world.run(&["pause", "main"]).await.success().contains("paused"));
    world.insert("main", &text("waits"), "waits").await;
    world.run(&["send", "second", TO, "goes", "--wait"]).await.success();
    assert!(world.run(&["show", "waits"]).await.success().contains("wa-outbox resume main"));
    assert_eq!(json_of(&world, &["resume", "--session", "main"]).await["state"], "active");
    world.reaches("waits", "sent").await;
}

#[tokio::test]
async fn status_show_and_check_give_the_reason_for_a_hold() {
    let mut world = World::new().await;
    world.set("worker.retry_min", "1h").set("worker.retry_max", "1h").provider.always(Answer::refuse(401, 190));
    let _node = world.start().await;
    world.insert("main", &text("a"), "k").await;
    until("the hold", async || json_of(&world, &["status"]).await["data"][0]["state"] == "held").await;
    for arguments in [&["status"][..], &["show", "k"], &["check"]] {
        let shown = world.run(arguments).await.success();
        assert!(shown.contains("held") && shown.contains("(#190)"), "{shown}");
    }
}

#[tokio::test]
async fn a_reader_that_leaves_is_no_failure() {
    let world = migrated().await;
    for arguments in [&["list"][..], &["completions", "zsh"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = tokio::process::Command::from(world.bare_command());
        command.arg("--config").arg(world.config()).args(arguments).stdout(writer);
        assert_eq!(command.status().await.unwrap().code(), Some(0));
    }
}

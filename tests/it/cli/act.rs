//! `cancel` and `retry`.

use std::{fs, process::Stdio};

use serde_json::json;
use tokio::{io::AsyncWriteExt, process::Command};

use super::{assert_ends, json_of, migrated};
use crate::support::{Answer, World, text, until};

/// The messages `failed`, `invalid` and `unknown` have ended so, and no server runs.
async fn after_a_bad_day() -> World {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        if call.text() == "unknown" { Answer::HangUp } else { Answer::refuse(400, 131026) }
    });
    let node = world.start().await;
    for (key, body) in [("failed", text("failed")), ("invalid", json!({})), ("unknown", text("unknown"))] {
        world.insert("main", &body, key).await;
    }
    assert_eq!(world.settled().await, json!({"failed": 2, "unknown": 1}));
    node.stop().await;
    world
}

#[tokio::test]
async fn nothing_changes_without_a_choice_and_a_yes() {
    let world = migrated().await;
    world.fill("main", 3, 1).await;
    for (arguments, code, words) in [
        (&["cancel", "--yes"][..], 2, "--all"),
        (&["cancel", "--session", "", "--yes"], 2, "must not be empty"),
        (&["cancel", "--all"], 2, "add --yes"),
        (&["cancel", "main-0"], 2, "1 message to cancel"),
        (&["cancel", "--all", "--dry-run", "--yes"], 0, "3 messages to cancel"),
        (&["cancel", "--status", "sent", "--yes"], 2, "only a queued message"),
        (&["cancel", "main-0", "--since", "1h", "--yes"], 2, "not both"),
        (&["cancel", "main-0", "absent", "--yes"], 1, "no message has"),
        (&["retry", "main-0", "--yes"], 1, "is queued"),
    ] {
        assert_ends(&world.run(arguments).await, code, words);
    }
    assert_eq!(world.counts().await, json!({"queued": 3}));
}

#[tokio::test]
async fn a_filter_cancels_all_its_matches_over_many_batches_and_the_rest_is_sent() {
    let mut world = World::new().await;
    world.cloud("second").migrate().await;
    world.fill("main", 1201, 7).await;
    world.fill("second", 3, 1).await;
    let done = json_of(&world, &["cancel", "--session", "main", "--yes"]).await;
    assert_eq!(done, json!({"matched": 1201, "changed": 1201, "dryRun": false}));
    let id = world.message("second-0").await["id"].take();
    assert_eq!(world.run(&["cancel", "second-0", id.as_str().unwrap(), "-y"]).await.success(), "1 message canceled.");
    let _node = world.start().await;
    assert_eq!(world.settled().await, json!({"canceled": 1202, "sent": 2}));
    assert_eq!(world.provider.accepted(), ["second-1", "second-2"]);
}

#[tokio::test]
async fn a_filtered_retry_takes_unknown_messages_only_when_asked() {
    let mut world = after_a_bad_day().await;
    assert_eq!(json_of(&world, &["retry", "--error-code", "provider_refused", "--yes"]).await["changed"], 1);
    assert_eq!(json_of(&world, &["retry", "--error-code", "ambiguous", "--yes"]).await["changed"], 0);
    assert_ends(&world.run(&["retry", "--all", "--yes"]).await, 0, "Left out: 1 unknown message");
    assert_ends(&world.run(&["retry", "unknown", "--dry-run"]).await, 0, "arrive twice");
    assert_eq!(world.counts().await, json!({"queued": 2, "unknown": 1}));
    assert_ends(&world.run(&["retry", "--status", "unknown", "--yes"]).await, 0, "arrive twice");
    world.provider.accept_all();
    let _node = world.start().await;
    assert_eq!(world.settled().await, json!({"sent": 2, "failed": 1}));
}

/// Runs `cancel --all` on the terminal that script(1) makes, and gives what it showed.
async fn cancel_on_a_terminal(world: &World, answer: &str, while_it_asks: impl Future<Output = ()>) -> String {
    let line = r#""$BINARY" --config "$CONFIG" cancel --all"#;
    let linux = cfg!(target_os = "linux");
    let arguments = if linux { &["-qc", line, "/dev/null"][..] } else { &["-q", "/dev/null", "sh", "-c", line] };
    let screen = world.dir().join("screen");
    let mut command = Command::new("script");
    command.args(arguments).env("BINARY", &world.binary).env("CONFIG", world.config());
    command.env("SHELL", "/bin/sh").env("TERM", "xterm").env_remove("NO_COLOR").kill_on_drop(true);
    let mut child = command.stdin(Stdio::piped()).stdout(fs::File::create(&screen).unwrap()).spawn().expect("script");
    until("the question", async || fs::read_to_string(&screen).unwrap().contains("[y/N]")).await;
    while_it_asks.await;
    let mut keyboard = child.stdin.take().unwrap();
    keyboard.write_all(answer.as_bytes()).await.unwrap();
    until("the end", async || child.try_wait().unwrap()).await;
    fs::read_to_string(&screen).unwrap()
}

#[tokio::test]
async fn on_a_terminal_it_asks_and_touches_only_what_it_counted() {
    let world = migrated().await;
    world.fill("main", 3, 1).await;
    assert!(cancel_on_a_terminal(&world, "\n", async {}).await.contains("nothing was changed"));
    let late = async { drop(world.insert("main", &text("late"), "late").await) };
    let shown = cancel_on_a_terminal(&world, " Y\n", late).await;
    assert!(["3 messages to cancel", "3/3", "3 messages canceled"].iter().all(|part| shown.contains(part)), "{shown}");
    assert_eq!(world.counts().await, json!({"canceled": 3, "queued": 1}));
}

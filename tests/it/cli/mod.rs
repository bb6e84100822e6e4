//! The command line.

mod act;
mod check;
mod dev;
mod look;
mod reload;
mod send;
mod set_up;

use std::process::Stdio;

use serde_json::Value;
use tokio::io::AsyncWriteExt;

use crate::support::{Finished, World};

const TO: &str = "+15550001111";

async fn migrated() -> World {
    let mut world = World::new().await;
    world.migrate().await;
    world
}

/// Runs a command with `--json`, and asserts that it succeeds.
async fn json_of(world: &World, arguments: &[&str]) -> Value {
    serde_json::from_str(&world.run(&[arguments, &["--json"]].concat()).await.success()).expect("JSON")
}

/// Asserts the exit status, and that standard error has these words.
#[track_caller]
fn assert_ends(finished: &Finished, code: i32, words: &str) {
    assert!(finished.code == Some(code) && finished.stderr.contains(words), "{code} {words:?}: {finished:?}");
}

async fn run_with_input(world: &World, arguments: &[&str], input: &[u8]) -> Finished {
    let mut command = tokio::process::Command::from(world.bare_command());
    command.arg("--config").arg(world.config()).args(arguments).kill_on_drop(true);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(input).await.unwrap();
    let output = child.wait_with_output().await.unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Finished { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

//! Runs wa-outbox from outside. A test starts with a [`World`]:
//!
//! ```ignore
//! let mut world = World::new().await;
//! world.set("worker.concurrency", 8);
//! world.provider.answer(|call| async move { if call.number == 1 { Answer::HangUp } else { call.accept() } });
//! let node = world.start().await;
//! assert_eq!(node.send(&text("hello"), "key-1").await.json()["status"], "unknown");
//! ```

mod database;
mod edge;
mod http;
mod node;
mod provider;
mod proxy;
mod settings;
mod standby;
mod wait;
mod world;

use std::path::{Path, PathBuf};

pub use database::Database;
pub use edge::Edge;
pub use http::{Reply, Request, client};
pub use nix::sys::signal::Signal;
pub use node::{Node, meta_signature, meta_webhook};
pub use provider::{Answer, Call, Gate, Provider};
pub use proxy::Proxy;
use serde_json::{Value, json};
pub use standby::{Servers, Standby};
pub use wait::{until, until_within};
pub use world::{APP_SECRET, Finished, TOKEN, VERIFY_TOKEN, World, until_activity};

/// A text message to the usual recipient.
pub fn text(words: &str) -> Value {
    text_to("+15550001111", words)
}

pub fn text_to(to: &str, words: &str) -> Value {
    json!({ "to": to, "type": "text", "text": words })
}

/// `base` with the fields of `more` added or replaced.
pub fn with(mut base: Value, more: Value) -> Value {
    let (Some(fields), Value::Object(more)) = (base.as_object_mut(), more) else { panic!("both must be objects") };
    fields.extend(more);
    base
}

/// The root of this repository, as cargo names it when it runs the tests.
pub fn repository() -> std::path::PathBuf {
    std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into()).into()
}

/// At any depth.
pub fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).expect("a folder").map(|entry| entry.expect("an entry").path());
    entries.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

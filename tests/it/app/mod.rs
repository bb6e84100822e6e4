//! What an app can ask of one message: tags and cancels, a fallback, its recipient's hours, and the guards of staging.

mod cancel;
mod considerate;
mod failover;
mod fallback;
mod moves;
mod staging;

use serde_json::{Value, json};

use crate::support::{Answer, Call, Node, World, text, until};

/// The statement that queues a text, which is its own key. `named` are more arguments, each after a comma.
fn enqueue(words: &str, named: &str) -> String {
    format!("SELECT * FROM wa_outbox.enqueue('main', '{}', '{words}'{named})", text(words))
}

async fn paused(world: &mut World) -> Node {
    let node = world.start().await;
    node.post("/api/v1/sessions/main/pause").await.expect(200);
    node
}

async fn resume(node: &Node) {
    node.post("/api/v1/sessions/main/resume").await.expect(200);
}

/// Adds the session `spare`, which accepts everything. `main` answers for the first.
fn two_numbers(world: &mut World, main: fn(&Call) -> Answer) {
    world.cloud("spare");
    world.provider.answer(move |call| async move { if is_by_spare(&call) { call.accept() } else { main(&call) } });
}

fn is_by_spare(call: &Call) -> bool {
    call.path.contains("/1001/")
}

fn by_spare(world: &World) -> Vec<String> {
    world.provider.calls().iter().filter(|call| is_by_spare(call)).map(Call::text).collect()
}

fn template(name: &str) -> Value {
    json!({"to": "+15550001111", "type": "template", "template": {"name": name, "language": {"code": "en_US"}}})
}

/// Until no worker has anything to look at within the next minute.
async fn reviewed(world: &World) {
    let due = "SELECT FROM wa_outbox.reviews WHERE due_at < now() + interval '50 s'";
    until("the reviews", async || world.rows(due).await.is_empty()).await;
}

/// Sending hours in UTC that begin in two hours, and some that are open now.
fn closed_and_open_hours() -> [String; 2] {
    let at = |hours| (chrono::Utc::now() + chrono::TimeDelta::hours(hours)).format("%H:%M");
    [format!("{}-{}", at(2), at(3)), format!("{}-{}", at(-1), at(1))]
}

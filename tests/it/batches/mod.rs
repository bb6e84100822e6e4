//! Batches: naming one, importing one, and controlling it.

mod again;
mod brake;
mod bulk;
mod control;
mod counts;
mod import;
mod lists;
mod options;
mod upload;
mod warnings;

use serde_json::Value;

use crate::support::{Finished, Node, World, until};

/// Queues the texts `{batch}-0`, `{batch}-1`…, each its own key and to a recipient of its own.
async fn fill(world: &World, batch: &str, count: u32) {
    let insert = format!(
        "INSERT INTO wa_outbox.messages (session, batch, idempotency_key, body)
        SELECT 'main', '{batch}', '{batch}-' || n,
            jsonb_build_object('to', '+' || (15551000000 + n), 'type', 'text', 'text', '{batch}-' || n)
        FROM generate_series(0, {count} - 1) n ORDER BY n"
    );
    world.sql(&insert).await;
}

/// These fields of an object, as an array.
fn fields(object: &Value, names: &str) -> Value {
    names.split(' ').map(|name| object[name].clone()).collect()
}

async fn sale(node: &Node) -> Value {
    node.get("/api/v1/batches/sale").await.expect(200)
}

async fn sale_becomes(node: &Node, state: &str) -> Value {
    until(&format!("the batch to be {state}"), async || Some(sale(node).await).filter(|it| it["state"] == state)).await
}

async fn tell_sale(node: &Node, action: &str) -> Value {
    node.post(&format!("/api/v1/batches/sale/{action}")).await.expect(200)
}

/// Imports `content` as the batch `sale`, without asking. Unless the options say otherwise, it sends `Hi {{Name}}`.
async fn import(world: &World, content: &str, options: &str) -> Finished {
    std::fs::write(world.dir().join("list.csv"), content).unwrap();
    let mut arguments = vec!["batch", "import", "list.csv", "--name", "sale", "--yes", "--json"];
    if !["--template", "--body"].iter().any(|option| options.contains(option)) {
        arguments.extend(["--text", "Hi {{Name}}"]);
    }
    arguments.extend(options.split_whitespace());
    world.run(&arguments).await
}

#[track_caller]
fn report(finished: &Finished) -> Value {
    serde_json::from_str(&finished.stdout).unwrap_or_else(|_| panic!("no report: {finished:?}"))
}

/// A list of so many people.
fn people(count: u64) -> String {
    (0..count).fold("Phone,Name\n".into(), |list, at| format!("{list}+{},P{at}\n", 15_551_000_000 + at))
}

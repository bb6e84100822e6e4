//! What an earlier release stored opens whole. Each release adds its dump to `tests/releases/`.

use std::process::Command;

use serde_json::{Value, json};
use sha2::{Digest, Sha384};

use super::{DUMP_1, as_released, assert_fails, schema_file};
use crate::support::{Answer, Finished, Provider, World, text, until};

/// The keys of the dump, and what the release's API showed of it.
const SHOWN_1: &str = include_str!("../../releases/1.json");

/// Everything in `old` is in `new`, which may add fields.
#[track_caller]
fn assert_keeps(new: &Value, old: &Value) {
    match (new, old) {
        (Value::Object(fields), Value::Object(old)) => {
            for (name, value) in old {
                assert_keeps(fields.get(name).unwrap_or_else(|| panic!("{name} is gone from {new}")), value);
            }
        }
        (Value::Array(new), Value::Array(old)) if new.len() == old.len() => {
            new.iter().zip(old).for_each(|(new, old)| assert_keeps(new, old));
        }
        _ => assert_eq!(new, old),
    }
}

#[test]
fn released_migrations_never_change() {
    let released =
        [include_str!("../../../migrations/0001_tables.sql"), include_str!("../../../migrations/0002_functions.sql")];
    for (place, migration) in released.iter().enumerate() {
        let checksum = hex::encode(Sha384::digest(migration));
        assert!(DUMP_1.contains(&checksum), "migration {} has changed; add a new one instead", place + 1);
    }
}

#[tokio::test]
async fn what_the_first_release_stored_is_shown_as_it_was() {
    let (mut world, shown) = (as_released(World::new().await).await, serde_json::from_str::<Value>(SHOWN_1).unwrap());
    world.key = shown["key"].as_str().unwrap().into();
    let mut node = world.start_with(&["--only", "api"]).await;
    for old in shown["messages"].as_array().unwrap() {
        let [session, id] = ["session", "outboxId"].map(|name| old[name].as_str().unwrap());
        assert_keeps(&node.get(&format!("/api/v1/sessions/{session}/outbox/{id}")).await.expect(200), old);
    }
    assert_keeps(&node.events().await.into(), &shown["events"]);
    let sessions = node.get("/api/v1/sessions").await.expect(200);
    let states = json!([
        {"session": "held", "state": "held", "backlog": 2},
        {"session": "main", "state": "active", "backlog": 4},
        {"session": "paused", "state": "paused", "backlog": 4},
    ]);
    assert_keeps(&sessions["data"], &states);

    let replay = node.send(&file(), "file").await;
    assert_eq!((&replay.expect(200)["replayed"], replay.header("idempotency-mismatch")), (&json!(true), None));
    assert_eq!(world.provider.count(), 0);
    node.key = shown["revokedKey"].as_str().unwrap().into();
    node.get("/api/v1/sessions").await.expect(401);
}

fn file() -> Value {
    json!({"to": "+15550001111", "type": "document", "media": {"data": "VGhhbmsgeW91IQ==", "filename": "a.txt"}})
}

#[tokio::test]
async fn what_the_first_release_left_waiting_is_sent_once_and_in_order() {
    let (mut world, hooks) = (as_released(World::new().await).await, Provider::start());
    hooks.always(Answer::raw(200, ""));
    // A push cursor belongs to its address, which has to be the dump's.
    world.env.push(("HTTP_PROXY".into(), hooks.url()));
    world.set("webhooks", json!([{"organization": "acme", "url": "http://hooks.invalid/events"}]));
    world.provider.answer(|call| async move {
        if call.path.ends_with("/media") { Answer::json(200, json!({"id": "7"})) } else { call.accept() }
    });
    // The lease and the delays of the dump, whether or not they have run out by today.
    world
        .sql(
            "UPDATE wa_outbox.leases SET until = now(); UPDATE wa_outbox.pushes SET due_at = now();
            UPDATE wa_outbox.queue SET due_at = now() WHERE started",
        )
        .await;
    let node = world.start().await;
    until("all but the paused session", async || world.counts().await["queued"] == 5).await;
    node.post("/api/v1/sessions/paused/resume").await.expect(200);
    let counts = json!({"sent": 14, "failed": 1, "unknown": 2, "expired": 1, "canceled": 1, "queued": 1});
    until("the backlog", async || world.counts().await == counts).await;

    let calls = world.provider.calls();
    let (uploads, sends): (Vec<_>, Vec<_>) = calls.iter().partition(|call| call.path.ends_with("/media"));
    let sent_to = |number: &str, to: &str| -> Vec<Value> {
        let chat = sends.iter().filter(|call| call.path.contains(number)).map(|call| call.json());
        let chat = chat.filter(|body| body["to"].as_str().unwrap().ends_with(to));
        chat.map(|body| body.pointer("/text/body").unwrap_or(&body["type"]).clone()).collect()
    };
    assert_eq!(sent_to("/1000/", "2222"), ["behind the lease"]);
    assert_eq!(sent_to("/1000/", "3333"), ["put back", "behind the one put back"]);
    assert_eq!(sent_to("/1001/", "1111"), ["document"]);
    assert_eq!(sent_to("/1001/", "0000"), ["paused-0", "paused-1", "paused-2"]);
    assert_eq!(sent_to("/1002/", "1111"), ["held-0", "held-1"]);
    assert_eq!((sends.len(), uploads.len()), (9, 1));
    assert!(String::from_utf8_lossy(&uploads[0].body).contains("Thank you!"));

    let receipt =
        json!({"id": "wamid.old5", "status": "read", "timestamp": "1798048252", "recipient_id": "15550001111"});
    node.webhook("main", json!({ "statuses": [receipt] })).await.expect(200);
    until("the receipt", async || world.message("sent").await["delivery"] == "read").await;
    let pushed = |key: &str| hooks.calls().iter().any(|call| call.json()["payload"]["idempotencyKey"] == key);
    until("the pushes", async || pushed("not yet pushed") && pushed("paused-2")).await;
    assert!(!pushed("failed"), "what was pushed before the upgrade came again");
}

#[tokio::test]
async fn the_printed_upgrade_gives_the_schema_of_a_new_database() {
    let (mut world, mut fresh) = (as_released(World::with_own_postgres().await).await, World::new().await);
    assert_fails(&world.run(&["migrate", "--print", "--from", "999"]).await, "no migration 999");
    let script = world.run(&["migrate", "--print", "--from", "1"]).await.success();
    assert_eq!(script, world.run(&["migrate", "--print", "--from", "2"]).await.success());
    let (in_transaction, _) = script.split_once("-- NO TRANSACTION").expect("the mark");
    assert!(!in_transaction.contains("CONCURRENTLY") && !script.contains("CREATE TABLE wa_outbox.messages"));

    let path = world.dir().join("upgrade.sql");
    std::fs::write(&path, script).unwrap();
    let mut psql = Command::new(world.postgres().program("psql"));
    psql.args(["-X", "-v", "ON_ERROR_STOP=1", "-f"]).arg(path).arg(&world.database.url);
    Finished::of(psql).await.success();
    world.key = world.new_key("acme", "send").await;
    let node = world.start_with(&["--no-migrate", "--only", "api"]).await;
    assert_eq!(node.send(&text("after"), None).await.expect(200)["status"], "sent");
    fresh.migrate().await;
    assert!(schema_file::describe(&world).await == schema_file::describe(&fresh).await, "the schemas differ");
}

//! `batch` and `purpose` on each way in.

use serde_json::json;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use wa_outbox::{Message, enqueue};

use crate::support::{World, text, with};

#[tokio::test]
async fn every_way_in_takes_them_and_a_replay_does_not_compare_them() {
    let mut world = World::new().await;
    let node = world.start().await;
    let body = with(text("a"), json!({"batch": " sale ", "purpose": "Transactional"}));
    let id = node.send(&body, "sync").await.expect(200)["outboxId"].take();
    node.enqueue(&body, "async").await.expect(202);
    let plain = text("a");
    world
        .sql(&format!(
            "SELECT wa_outbox.enqueue('main', '{plain}', 'sql', batch => 'sale', purpose => 'transactional')"
        ))
        .await;
    assert_eq!(world.settled().await, json!({"sent": 3}));
    let stored = world.rows("SELECT DISTINCT batch, purpose, body FROM wa_outbox.messages").await;
    assert_eq!(stored, [json!({"batch": "sale", "purpose": "transactional", "body": plain})]);

    let shown = node.get(&format!("/api/v1/sessions/main/outbox/{}", id.as_str().unwrap())).await.expect(200);
    assert_eq!((&shown["batch"], &shown["purpose"]), (&json!("sale"), &json!("transactional")));
    let again = node.send(&with(text("a"), json!({"batch": "other"})), "sync").await;
    assert_eq!((again.header("Idempotency-Mismatch"), &again.json()["replayed"]), (None, &json!(true)));
}

#[tokio::test]
async fn an_app_that_uses_neither_needs_no_grant_on_them() {
    let mut world = World::new().await;
    world.migrate().await;
    let (role, url) = world.database.new_role().await;
    let columns = "session, body, idempotency_key, send_at, expires_at, priority, metadata";
    let grants = format!(
        "GRANT USAGE ON SCHEMA wa_outbox TO {role}; GRANT SELECT, INSERT ({columns}) ON wa_outbox.messages TO {role}"
    );
    world.sql(&grants).await;
    let mut app = PgConnection::connect(&url).await.unwrap();
    enqueue(&mut app, &Message::new("main", text("a"))).await.unwrap();
    let positional = format!("SELECT wa_outbox.enqueue('main', '{}', 'k', NULL, NULL, 'low', NULL)", text("b"));
    sqlx::raw_sql(AssertSqlSafe(positional)).execute(&mut app).await.unwrap();
    let refused = enqueue(&mut app, &Message::new("main", text("c")).batch("sale")).await.unwrap_err();
    assert!(refused.to_string().contains("permission denied"), "{refused}");
    assert_eq!(world.counts().await, json!({"queued": 2}));
}

#[tokio::test]
async fn the_rust_call_works_before_the_database_knows_batches() {
    let world = World::new().await;
    world.sql("CREATE SCHEMA wa_outbox").await;
    world.sql(include_str!("../../../migrations/0001_tables.sql")).await;
    world.sql(include_str!("../../../migrations/0002_functions.sql")).await;
    let session = "INSERT INTO wa_outbox.sessions (name, organization, provider, limits, ordered)
        VALUES ('main', 'acme', 'cloud', '[]', true)";
    world.sql(session).await;
    enqueue(&world.pool, &Message::new("main", text("a"))).await.unwrap();
    assert_eq!(world.counts().await, json!({"queued": 1}));
}

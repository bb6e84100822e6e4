//! `wa_outbox::enqueue`, as a Rust app calls it.

use std::time::{Duration, SystemTime};

use serde_json::json;
use wa_outbox::{Message, Priority, Purpose, Status, enqueue};

use crate::support::{World, text};

#[tokio::test]
async fn a_commit_sends_a_rollback_does_not_and_a_key_replays() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let message = |words| Message::new("main", text(words)).idempotency_key("order-1");

    let mut transaction = world.pool.begin().await.unwrap();
    enqueue(&mut *transaction, &message("rolled back")).await.unwrap();
    transaction.rollback().await.unwrap();

    let mut transaction = world.pool.begin().await.unwrap();
    let first = enqueue(&mut *transaction, &message("committed")).await.unwrap();
    assert_eq!((first.status, first.replayed, first.mismatch), (Status::Queued, false, false));
    assert_eq!(world.counts().await, json!({}));
    transaction.commit().await.unwrap();
    assert_eq!(world.reaches("order-1", "sent").await["id"], first.id.to_string());

    for (words, mismatch) in [("committed", false), ("other", true)] {
        let again = enqueue(&world.pool, &message(words)).await.unwrap();
        assert_eq!((again.id, again.status, again.replayed, again.mismatch), (first.id, Status::Sent, true, mismatch));
    }
    assert_eq!(world.provider.accepted(), ["committed"]);
}

#[tokio::test]
async fn options_reach_their_columns() {
    let mut world = World::new().await;
    world.migrate().await;
    let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
    let message = Message::new("main", text("a")).priority(Priority::Low).metadata(json!({"order": 1}));
    let message = message.batch("sale").purpose(Purpose::Transactional);
    let (message, pool) = (message.send_at(at(4_000_000_000)).expires_at(at(4_000_000_060)), world.pool.clone());
    // Spawned, since apps need the future to be `Send`.
    tokio::spawn(async move { enqueue(&pool, &message).await }).await.unwrap().unwrap();
    let query = "SELECT priority, metadata, batch, purpose, extract(epoch FROM send_at)::bigint AS send_at,
                     (expires_at - send_at)::text AS lasts FROM wa_outbox.messages";
    let expected = json!({
        "priority": "low", "metadata": {"order": 1}, "batch": "sale", "purpose": "transactional",
        "send_at": 4_000_000_000_u64, "lasts": "00:01:00",
    });
    assert_eq!(world.rows(query).await, [expected]);
}

#[tokio::test]
async fn an_unknown_session_is_an_error_and_a_bad_body_fails_only_its_message() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let error = enqueue(&world.pool, &Message::new("absent", text("a"))).await.unwrap_err();
    assert!(error.to_string().contains("unknown session"), "{error}");
    let bad = Message::new("main", json!({"to": "nobody"})).idempotency_key("bad");
    enqueue(&world.pool, &bad).await.unwrap();
    assert_eq!(world.reaches("bad", "failed").await["error_code"], "validation_error");
    assert_eq!(enqueue(&world.pool, &bad).await.unwrap().status, Status::Failed);
}

//! Files pass through the outbox without staying in its rows or filling its memory.

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Value, json};

use crate::support::{Answer, World, text, until};

fn document(bytes: &[u8]) -> Value {
    json!({"to": "+15550001111", "type": "document", "media": {"data": STANDARD.encode(bytes), "mimetype": "application/pdf"}})
}

#[tokio::test]
async fn bytes_are_dropped_once_sent_and_the_key_still_knows_them() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move {
        match (call.number, call.path.ends_with("/media")) {
            (1, _) => Answer::HangUp,
            (_, true) => Answer::json(200, json!({"id": "7"})),
            (_, false) => call.accept(),
        }
    });
    let node = world.start().await;
    let file = vec![7; 100_000];
    assert_eq!(node.send(&document(&file), "k").await.expect(200)["status"], "sent", "a lost upload sent nothing");
    assert!(world.message("k").await["body"].to_string().len() < 300);
    assert_eq!(node.send(&document(&file), "k").await.header("idempotency-mismatch"), None);
    assert_eq!(node.send(&document(&file[1..]), "k").await.header("idempotency-mismatch"), Some("true"));
}

#[tokio::test]
async fn only_as_many_files_are_claimed_as_fit_in_memory() {
    let mut world = World::new().await;
    let gate = crate::support::Gate::default();
    let uploads = gate.clone();
    world.provider.answer(move |call| {
        let uploads = uploads.clone();
        async move {
            if !call.path.ends_with("/media") {
                return call.accept();
            }
            uploads.wait().await;
            Answer::json(200, json!({"id": "7"}))
        }
    });
    world
        .set("sessions.main.ordered", false)
        .set("worker.provider_timeout", "1m")
        .set("worker.lease", "2m")
        .migrate()
        .await;
    let file = "SELECT 'main', jsonb_build_object('to', '+15550001111', 'type', 'document',
        'media', jsonb_build_object('data', repeat('AAAA', 5000000))) FROM generate_series(1, 3)";
    world.sql(&format!("INSERT INTO wa_outbox.messages (session, body) {file}")).await;
    let node = world.start().await;
    world.provider.call(2).await;
    node.enqueue(&crate::support::with(text("light"), json!({"priority": "low"})), None).await.expect(202);
    until("the light message", async || world.counts().await == json!({"sent": 1, "sending": 2, "queued": 1})).await;
    gate.release();
    assert_eq!(world.settled().await, json!({"sent": 4}));
}

//! Sync sends that arrive together share a transaction, and each still gets its own answer.

use futures_util::future::join_all;
use serde_json::json;

use crate::support::{World, text, text_to, until};

#[tokio::test]
async fn of_a_crowd_as_many_go_as_there_are_permits_and_the_others_leave_their_keys_free() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.limits", json!([{"count": 25, "per": "1d"}])).start().await;
    let (node, keys) = (&node, (0..60).map(|n| n.to_string()).collect::<Vec<_>>());
    let replies = join_all(keys.iter().map(|key| async move { node.send(&text(key), key.as_str()).await })).await;
    let sent: Vec<_> = keys.iter().zip(&replies).filter(|(_, reply)| reply.status == 200).collect();
    assert_eq!((sent.len(), replies.iter().filter(|reply| reply.status == 429).count()), (25, 35));
    assert_eq!((world.counts().await, world.provider.count()), (json!({"sent": 25}), 25));
    for (key, first) in sent {
        let call = world.provider.calls().into_iter().find(|call| call.text() == *key).unwrap();
        assert_eq!(first.json()["waMessageId"], call.wamid());
        assert_eq!(node.send(&text(key), key.as_str()).await.json()["timestamp"], first.json()["timestamp"]);
    }
}

#[tokio::test]
async fn a_key_that_an_app_holds_keeps_only_its_own_caller_waiting() {
    let mut world = World::new().await;
    let node = world.start().await;
    let mut app = world.pool.begin().await.unwrap();
    let insert =
        sqlx::query("INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ('main', 'held', $1)");
    insert.bind(text("held")).execute(&mut *app).await.unwrap();
    let (held, other) = (text("held"), text_to("+15550002222", "other"));
    let others = async {
        let replies = join_all((0..20).map(|_| node.send(&other, None))).await;
        assert!(replies.iter().all(|reply| reply.status == 200));
        app.rollback().await.unwrap();
    };
    let (reply, ()) = tokio::join!(node.send(&held, "held"), others);
    assert_eq!(reply.expect(200)["status"], "sent");
    until("all to be written", async || world.counts().await == json!({"sent": 21})).await;
}

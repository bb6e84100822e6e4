//! The app's own SQL stops at most the chats that it touches.

use serde_json::json;
use sqlx::{Postgres, Transaction};

use super::count_where;
use crate::support::{World, text, text_to, until};

async fn open_transaction(world: &World, sql: &'static str) -> Transaction<'static, Postgres> {
    let mut transaction = world.pool.begin().await.unwrap();
    sqlx::raw_sql(sql).execute(&mut *transaction).await.unwrap();
    transaction
}

#[tokio::test]
async fn a_queued_row_that_an_app_has_locked_stops_only_its_chat_and_keeps_its_place() {
    let mut world = World::new().await;
    world.migrate().await;
    world.fill("main", 60, 20).await;
    let app = open_transaction(&world, "DELETE FROM wa_outbox.messages WHERE idempotency_key = 'main-5'").await;
    let node = world.start().await;
    until("the other chats", async || world.counts().await == json!({"sent": 57, "queued": 3})).await;
    let id = world.message("main-5").await["id"].as_str().unwrap().to_owned();
    assert_eq!(node.post(&format!("/api/v1/sessions/main/outbox/{id}/cancel")).await.status, 503);
    app.rollback().await.unwrap();
    world.settled().await;
    assert_eq!(world.provider.accepted()[57..], ["main-5", "main-25", "main-45"]);
}

#[tokio::test]
async fn a_result_and_a_receipt_wait_for_an_apps_lock_while_others_are_written() {
    let mut world = World::new().await;
    let node = world.set("worker.concurrency", 1).start().await;
    node.send(&text_to("+15550003333", "sent"), "sent").await.expect(200);
    let gate = world.provider.hold();
    world.insert("main", &text("sending"), "sending").await;
    world.provider.call(2).await;
    let app = open_transaction(&world, "UPDATE wa_outbox.messages SET metadata = '1'").await;
    gate.release();
    node.receipt(&world.provider.call(1).await, "read").await.expect(200);
    world.insert("main", &text_to("+15550004444", "other"), "other").await;
    world.reaches("other", "sent").await;
    assert_eq!(world.message("sending").await["status"], "sending");
    app.commit().await.unwrap();
    world.reaches("sending", "sent").await;
    until("the receipt", async || world.message("sent").await["delivery"] == "read").await;
    assert_eq!(world.provider.count(), 3);
}

#[tokio::test]
async fn an_update_that_would_strand_a_chat_is_refused() {
    let mut world = World::new().await;
    world.migrate().await;
    world.fill("main", 3, 1).await;
    for update in
        ["UPDATE wa_outbox.messages SET priority = 'high'", "UPDATE wa_outbox.messages SET send_at = now() + '1 day'"]
    {
        let error = sqlx::raw_sql(update).execute(&world.pool).await.unwrap_err();
        assert!(error.to_string().contains("cannot change"), "{error}");
    }
    world.sql("UPDATE wa_outbox.messages SET priority = priority, metadata = '{}'").await;
    let _node = world.start().await;
    assert_eq!(world.settled().await, json!({"sent": 3}));
    world.sql("UPDATE wa_outbox.messages SET priority = 'high'").await;
}

#[tokio::test]
async fn a_changed_expiry_is_honored() {
    let mut world = World::new().await;
    world.migrate().await;
    world
        .sql(
            r#"INSERT INTO wa_outbox.messages (session, idempotency_key, expires_at, body)
            SELECT 'main', key, now() + span::interval, '{"to": "+15550001111", "type": "text", "text": "x"}'
            FROM (VALUES ('shortened', '1 day'), ('extended', '0'), ('endless', '0')) AS given (key, span);
            UPDATE wa_outbox.messages SET expires_at = CASE idempotency_key
                WHEN 'shortened' THEN now() WHEN 'extended' THEN now() + '1 day' ELSE 'infinity' END;
            UPDATE wa_outbox.gates SET paused = true"#,
        )
        .await;
    let node = world.start().await;
    until("the sweep", async || world.rows("SELECT FROM wa_outbox.queue WHERE expires_at <= now()").await.is_empty())
        .await;
    node.post("/api/v1/sessions/main/resume").await.expect(200);
    assert_eq!(world.settled().await, json!({"sent": 2, "expired": 1}));
    assert_eq!(world.message("shortened").await["status"], "expired");
}

#[tokio::test]
async fn a_row_that_the_database_will_not_change_stops_only_its_chat() {
    let mut world = World::new().await;
    world.migrate().await;
    world.fill("main", 60, 20).await;
    world
        .sql(
            "ALTER TABLE wa_outbox.messages ADD CONSTRAINT own CHECK (idempotency_key <> 'main-5' OR status <> 'sending');
            ALTER TABLE wa_outbox.messages ADD CONSTRAINT harmless CHECK (status <> 'sent' OR sent_at IS NOT NULL);
            UPDATE wa_outbox.messages SET attempts = 2147483647 WHERE idempotency_key = 'main-6';
            CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE insufficient_privilege; END $$;
            CREATE CONSTRAINT TRIGGER audit AFTER UPDATE ON wa_outbox.messages INITIALLY DEFERRED FOR EACH ROW
                WHEN (NEW.idempotency_key = 'main-7' OR NEW.status = 'failed') EXECUTE FUNCTION audit()",
        )
        .await;
    world.insert("main", &json!({"to": "+15550007777", "type": "text"}), "invalid").await;
    let node = world.start().await;
    until("the other chats", async || world.counts().await == json!({"sent": 51, "queued": 9, "sending": 1})).await;
    assert!(node.log().contains("refuses to change a message's status"));
    world
        .sql(
            "ALTER TABLE wa_outbox.messages DROP CONSTRAINT own; DROP TRIGGER audit ON wa_outbox.messages;
            UPDATE wa_outbox.messages SET attempts = 0 WHERE idempotency_key = 'main-6'",
        )
        .await;
    until("the three chats", async || world.counts().await["sent"] == 60).await;
}

#[tokio::test]
async fn whatever_is_stuck_all_the_same_is_repaired_and_counted() {
    let mut world = World::new().await;
    world.migrate().await;
    world.fill("main", 3, 1).await;
    for (key, to) in [("lost", "+15550002222"), ("leaseless", "+15550003333")] {
        world.insert("main", &text_to(to, key), key).await;
    }
    world
        .sql(
            "DELETE FROM wa_outbox.queue USING wa_outbox.messages
            WHERE id = message_id AND idempotency_key IN ('main-0', 'lost', 'leaseless');
            DELETE FROM wa_outbox.messages WHERE idempotency_key = 'main-0';
            UPDATE wa_outbox.messages SET status = 'sending' WHERE idempotency_key = 'leaseless'",
        )
        .await;
    let node = world.start().await;
    assert_eq!(world.settled().await, json!({"sent": 3, "unknown": 1}));
    assert_eq!(count_where(&world, "idempotency_key = 'leaseless' AND status = 'unknown'").await, 1);
    until("the count", async || node.metric("repairs_total", &[]).await == 3.0).await;
}

#[tokio::test]
async fn of_transactions_that_begin_together_one_notifies_and_all_are_sent() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let unannounced = async || !world.rows("SELECT FROM wa_outbox.unannounced WHERE is_called").await.is_empty();
    let insert = r#"INSERT INTO wa_outbox.messages (session, body) VALUES ('main', '{"to": "+15550001111", "type": "text", "text": "x"}')"#;
    let mut count = 0;
    until("two transactions in one moment", async || {
        let (one, other) = tokio::join!(open_transaction(&world, insert), open_transaction(&world, insert));
        one.commit().await.unwrap();
        other.commit().await.unwrap();
        count += 2;
        unannounced().await
    })
    .await;
    assert_eq!(world.settled().await, json!({"sent": count}));
}

#[tokio::test]
async fn a_refused_sync_send_leaves_no_row_though_an_apps_trigger_forbids_deletes() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.limits", json!([{"count": 1, "per": "1h", "burst": 3}])).start().await;
    let keep = "CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER keep BEFORE DELETE ON wa_outbox.messages FOR EACH ROW EXECUTE FUNCTION keep()";
    world.sql(keep).await;
    let body = text("x");
    let replies = futures_util::future::join_all((0..12).map(|_| node.send(&body, None))).await;
    assert_eq!(replies.iter().filter(|reply| reply.status == 429).count(), 9, "{replies:?}");
    assert_eq!(world.counts().await, json!({"sent": 3}));
}

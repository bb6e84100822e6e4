//! Plans that were made while the tables were empty must not read them whole once they fill.

use serde_json::Value;

use crate::support::{Answer, Gate, Node, World, text_to, until};

/// Far more than the slow sweep for stuck messages reads during a test.
const BACKLOG: u32 = 20_000;

/// Takes one chat through every way into and out of the queue.
async fn live_a_little(world: &World, node: &Node, round: u32) {
    let key = |name: &str| format!("{name} {round}");
    let body = |name: &str| text_to(&format!("+1555000{round:04}"), name);
    let act = async |name: &str, verb: &str| {
        let id = world.message(&key(name)).await["id"].as_str().unwrap().to_owned();
        node.post(&format!("/api/v1/sessions/main/outbox/{id}/{verb}")).await.expect(200);
    };
    let (never, first_call) = (Gate::default(), world.provider.count() + 1);
    world.provider.answer(move |call| {
        let never = never.clone();
        async move {
            match call.number - first_call {
                0 => never.wait().await,
                1 => return Answer::refuse(503, 133004),
                2 => return Answer::refuse(400, 100),
                _ => {}
            }
            call.accept()
        }
    });
    for name in ["lost", "canceled", "retried"] {
        world.insert("main", &body(name), key(name).as_str()).await;
    }
    until("two parked rows", async || world.rows("SELECT seq FROM wa_outbox.queue WHERE parked").await.len() == 2)
        .await;
    act("canceled", "cancel").await;
    let (expiring, soon) = (body("expired"), "expires_at => now() + interval '0.5s'");
    world.sql(&format!("SELECT wa_outbox.enqueue('main', '{expiring}', '{}', {soon})", key("expired"))).await;
    world.reaches(&key("expired"), "expired").await;
    world.sql("UPDATE wa_outbox.leases SET until = now()").await;
    world.reaches(&key("retried"), "failed").await;
    act("retried", "retry").await;
    world.reaches(&key("retried"), "sent").await;
    node.receipt(&world.provider.call(first_call + 3).await, "failed").await.expect(200);
    act("retried", "retry?undelivered=true").await;
    node.receipt(&world.provider.call(first_call + 4).await, "delivered").await.expect(200);
    // The events of a resent message each look for the id that it had at the time.
    node.events().await;
    node.send(&body("sync"), None).await.expect(200);
    let options = r#"tag => 'visit', replace => true, purpose => 'marketing', send_at => now() + interval '0.3s',
        fallback => '{"session": "main", "after": "1ms", "evenIfSent": true}'"#;
    let tagged = ["replaced", "tagged"]
        .map(|name| format!("SELECT wa_outbox.enqueue('main', '{}', '{}', {options});", body(name), key(name)));
    world.sql(&tagged.concat()).await;
    until("the fallback", async || world.message(&key("tagged")).await["fallback_id"].is_string()).await;
    let open = "SELECT FROM wa_outbox.leases UNION ALL SELECT FROM wa_outbox.queue WHERE line = (
        SELECT wa_outbox.line(session_id, priority, chat_jid, id) FROM wa_outbox.messages WHERE idempotency_key = 'KEY')";
    until("its call", async || world.rows(&open.replace("KEY", &key("tagged"))).await.is_empty()).await;
}

/// The indexes from which the server read as many entries as the backlog has.
async fn read_whole(emptied_by: &str) -> Vec<Value> {
    let mut world = World::new().await;
    world.set("worker.provider_timeout", "5m").set("worker.lease", "6m");
    world.set("sessions.main.marketing_cap", serde_json::json!({"count": 9, "per": "1h"})).migrate().await;
    for table in ["messages", "queue", "events", "leases"] {
        world.sql(&format!("ALTER TABLE wa_outbox.{table} SET (autovacuum_enabled = false)")).await;
    }
    world.sql(emptied_by).await;
    world.sql("VACUUM ANALYZE wa_outbox.messages, wa_outbox.queue, wa_outbox.events, wa_outbox.leases").await;
    let node = world.start().await;
    live_a_little(&world, &node, 0).await;
    // Often enough for PostgreSQL to keep its plans.
    for _ in 0..40 {
        node.send(&text_to("+15550009999", "sync"), None).await.expect(200);
    }
    // In small transactions, since a poll also counts as reading the entries that are not committed yet.
    for first in (0..BACKLOG).step_by(200) {
        let insert = format!(
            "SET LOCAL wa_outbox.is_checked = on;
            INSERT INTO wa_outbox.messages (session, body, send_at)
            SELECT 'main', jsonb_build_object('to', '+' || 15551000000 + n, 'type', 'text', 'text', 'x'), now() + interval '1 day'
            FROM generate_series({first}, {first} + 199) n"
        );
        world.sql(&insert).await;
    }
    let history = format!(
        "INSERT INTO wa_outbox.events (organization, session_id, message_id, published, status, lookup)
        SELECT 'other', 0, gen_random_uuid(), true, 'sent', n FROM generate_series(1, {BACKLOG}) n"
    );
    world.sql(&history).await;
    for round in 1..3 {
        live_a_little(&world, &node, round).await;
    }

    // A connection reports its reads as it ends.
    node.kill();
    let open = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND application_name ~ 'wa-outbox'";
    until("the server's connections to end", async || world.rows(open).await.is_empty()).await;
    let read = "SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes WHERE relname <> 'sessions'";
    assert!(!world.rows(&format!("{read} AND indexrelname = 'queue_lines' AND idx_tup_read > 0")).await.is_empty());
    world.rows(&format!("{read} AND idx_tup_read >= {BACKLOG}")).await
}

#[tokio::test]
async fn no_index_is_read_whole_after_new_tables_were_analyzed() {
    assert_eq!(read_whole("SELECT").await, [] as [Value; 0]);
}

#[tokio::test]
async fn no_index_is_read_whole_after_a_drained_queue_was_vacuumed() {
    let drained = "INSERT INTO wa_outbox.messages (session, body)
        SELECT 'main', jsonb_build_object('to', '+' || 15552000000 + n) FROM generate_series(1, 2000) n;
        DELETE FROM wa_outbox.queue; DELETE FROM wa_outbox.messages";
    assert_eq!(read_whole(drained).await, [] as [Value; 0]);
}

//! The outbox as apps see it from SQL.

use serde_json::{Value, json};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::support::{Request, World, text, text_to, until_activity};

const INSERT: &str = "INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ('main', $1, $2)";

#[tokio::test]
async fn sends_follow_the_apps_transaction_and_never_wait_for_another() {
    let mut world = World::new().await;
    let node = world.start().await;
    let (mut slow, mut undone) = (world.pool.begin().await.unwrap(), world.pool.begin().await.unwrap());
    sqlx::query(INSERT).bind("slow").bind(text("slow")).execute(&mut *slow).await.unwrap();
    sqlx::query(INSERT).bind("undone").bind(text("undone")).execute(&mut *undone).await.unwrap();

    world.insert("main", &text("quick"), "quick").await;
    world.reaches("quick", "sent").await;
    let body = text("slow");
    let same_key = node.enqueue(&body, "slow");
    let others = async {
        // For the request to meet the open key.
        until_activity(&world, "wait_event = 'transactionid'", true).await;
        node.enqueue(&text("beside it"), "beside").await.expect(202);
        world.reaches("beside", "sent").await;
        undone.rollback().await.unwrap();
        slow.commit().await.unwrap();
    };
    assert_eq!(tokio::join!(same_key, others).0.json()["replayed"], true);
    world.settled().await;
    assert_eq!(world.provider.accepted(), ["quick", "beside it", "slow"]);
}

#[tokio::test]
async fn without_notifications_a_late_commit_is_found_and_keeps_its_place_in_the_chat() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let mut app = PgConnection::connect(&world.database.url).await.unwrap();
    sqlx::raw_sql("SET wa_outbox.notify = off; BEGIN").execute(&mut app).await.unwrap();
    sqlx::query(INSERT).bind("first").bind(text("first")).execute(&mut app).await.unwrap();
    world.insert("main", &text_to("+15550002222", "elsewhere"), "elsewhere").await;
    world.reaches("elsewhere", "sent").await;

    sqlx::raw_sql("COMMIT").execute(&mut app).await.unwrap();
    world.insert("main", &text("second"), "second").await;
    world.settled().await;
    assert_eq!(world.provider.accepted(), ["elsewhere", "first", "second"]);
}

#[tokio::test]
async fn copy_sends_in_row_order() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let words: Vec<_> = (0..30).map(|n| format!("row {n}")).collect();
    let rows: String = words.iter().map(|words| format!("main\t{}\n", text(words))).collect();
    let mut app = world.pool.acquire().await.unwrap();
    let mut copy = app.copy_in_raw("COPY wa_outbox.messages (session, body) FROM STDIN").await.unwrap();
    copy.send(rows.as_bytes()).await.unwrap();
    copy.finish().await.unwrap();
    world.settled().await;
    assert_eq!(world.provider.accepted(), words);
}

#[tokio::test]
async fn enqueue_shares_its_keys_with_http() {
    let mut world = World::new().await;
    let node = world.start().await;
    let send = async |key: &[u8]| node.sending("main", &text("one"), None).header("idempotency-key", key).reply().await;
    let id = send("clé 1".as_bytes()).await.expect(200)["outboxId"].clone();
    assert_eq!(send(b"cl\xe9 1").await.expect(200)["outboxId"], id, "the same key in Latin-1");
    let enqueue = async |words: &str, key: &str| {
        world
            .rows(&format!("SELECT * FROM wa_outbox.enqueue('main', '{}', idempotency_key => '{key}')", text(words)))
            .await
            .remove(0)
    };
    assert_eq!(enqueue("one", "clé 1").await, json!({"id": id, "status": "sent", "replayed": true, "mismatch": false}));
    assert_eq!(enqueue("two", "clé 1").await["mismatch"], true);
    let new = enqueue("two", "2").await;
    assert_eq!(new, json!({"id": new["id"], "status": "queued", "replayed": false, "mismatch": false}));
    assert_eq!(node.send(&text("two"), "2").await.expect(200)["outboxId"], new["id"]);
}

#[tokio::test]
async fn a_mistake_fails_its_own_row_with_an_event_and_uses_no_permit() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.limits", json!([{"count": 1, "per": "1h"}])).start().await;
    let (fine, poll) =
        (text("fine"), json!({"to": "+15550001111", "type": "poll", "name": "?", "options": ["a", "b"]}));
    world
        .sql(&format!(
            r#"INSERT INTO wa_outbox.messages (session, body, idempotency_key, priority, send_at, expires_at) VALUES
            ('main', '{{}}', 'to', NULL, NULL, NULL),
            ('main', '{{"to": ["x"], "type": "location", "latitude": 1e400}}', 'body', NULL, NULL, NULL),
            ('main', '{poll}', 'type', NULL, NULL, NULL),
            ('main', '{fine}', 'priority', 'urgent', NULL, NULL),
            ('main', '{fine}', ' ', NULL, NULL, NULL),
            ('main', '{fine}', 'send_at', NULL, 'infinity', NULL),
            ('main', '{fine}', 'expires_at', NULL, now() + interval '2 days', now() + interval '1 day'),
            ('main', '{fine}', 'fine', ' LOW ', '-infinity', 'infinity')"#
        ))
        .await;
    assert_eq!(world.settled().await, json!({"failed": 7, "sent": 1}));
    for event in node.events().await.iter().map(|event| &event["payload"]).filter(|event| event["status"] == "failed") {
        let field = event["idempotencyKey"].as_str().unwrap_or("idempotency_key");
        assert!(event["error"]["message"].as_str().unwrap().starts_with(&format!("{field}: ")), "{event}");
        assert_eq!(event["error"]["code"], if field == "type" { "not_implemented" } else { "validation_error" });
    }
    assert_eq!(node.events().await.len(), 8);
    assert_eq!(world.message("to").await["attempts"], 0);
}

#[tokio::test]
async fn an_insert_is_refused_only_for_what_cannot_be_stored() {
    let mut world = World::new().await;
    world.migrate().await;
    let nested = |depth| (1..depth).fold(json!({}), |inner, _| json!({"a": inner}));
    let metadata = |bytes: usize| json!({"a": [1, 2], "b": "x".repeat(bytes - 18)});
    let insert = async |session: &str, body: Value, key: String, metadata: Value| {
        let insert =
            "INSERT INTO wa_outbox.messages (session, body, idempotency_key, metadata) VALUES ($1, $2, $3, $4)";
        let done = sqlx::query(insert).bind(session).bind(body).bind(key).bind(metadata).execute(&world.pool).await;
        done.err().map(|error| error.to_string())
    };
    assert_eq!(insert("main", nested(32), "é".repeat(255), metadata(4096)).await, None);
    for (session, body, key, metadata, named) in [
        ("nowhere", json!({}), "a".into(), json!(1), "unknown session 'nowhere'"),
        ("main", json!("{}"), "b".into(), json!(1), "JSON object, not string"),
        ("main", nested(33), "c".into(), json!(1), "32 levels"),
        ("main", json!({}), "é".repeat(256), json!(1), "255 characters"),
        ("main", json!({}), "d".into(), metadata(4097), "4 KiB"),
        ("main", json!({"text": "x".repeat(24 << 20)}), "e".into(), json!(1), "24 MiB"),
    ] {
        assert!(insert(session, body, key, metadata).await.unwrap().contains(named), "{named}");
    }
}

#[tokio::test]
async fn every_way_to_write_a_recipient_is_the_same_chat() {
    let mut world = World::new().await;
    world.migrate().await;
    let chat = async |body: Value| {
        let query = sqlx::query_scalar::<_, String>("SELECT wa_outbox.chat_jid($1)");
        query.bind(body).fetch_one(&world.pool).await.unwrap()
    };
    for to in [
        json!(15550001111_u64),
        json!("\u{202a}+1 (555) 000\u{2011}1111\r\n"),
        json!("TEL:+1.555.000.1111"),
        json!("15550001111:7@C.US"),
    ] {
        assert_eq!(chat(json!({"to": to})).await, "15550001111@s.whatsapp.net");
    }
    assert_eq!(chat(json!({"to": " 12-34@G.us"})).await, "12-34@g.us");
    assert_eq!(chat(json!({"to": "1234", "recipient_type": "group"})).await, "1234@g.us");
    assert_eq!(chat(json!({"to": "99:1@lid"})).await, "99@lid");
    assert_eq!(chat(json!({"recipient": "US.ENT.1a"})).await, "US.ENT.1a");
}

#[tokio::test]
async fn the_documented_grants_let_an_app_send_and_read_but_not_write_status() {
    let mut world = World::new().await;
    let _node = world.start().await;
    let (role, url) = world.database.new_role().await;
    let grants = include_str!("../../docs/sql.md").split("```").find(|block| block.contains("GRANT USAGE")).unwrap();
    world.sql(&grants.trim_start_matches("sql").replace("my_app", &role)).await;

    let mut app = PgConnection::connect(&url).await.unwrap();
    let mut run = async |sql: String| sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut app).await.map(drop);
    let body = text("granted");
    run(format!("INSERT INTO wa_outbox.messages (session, body) VALUES ('main', '{body}') RETURNING id"))
        .await
        .unwrap();
    for _ in 0..2 {
        run(format!("SELECT * FROM wa_outbox.enqueue('main', '{body}', 'k', priority => 'high')")).await.unwrap();
    }
    for forbidden in [
        format!("INSERT INTO wa_outbox.messages (session, body, status) VALUES ('main', '{body}', 'sending')"),
        "UPDATE wa_outbox.messages SET status = 'queued'".into(),
        "DELETE FROM wa_outbox.messages".into(),
        "SELECT FROM wa_outbox.api_keys".into(),
    ] {
        assert!(run(forbidden).await.unwrap_err().to_string().contains("permission denied"));
    }
    assert_eq!(world.settled().await, json!({"sent": 2}));
    let outside = "SELECT FROM pg_class WHERE relnamespace = 'public'::regnamespace";
    assert_eq!(world.rows(outside).await.len(), 0);
}

#[tokio::test]
async fn a_row_deleted_by_hand_does_not_block_its_chat() {
    let mut world = World::new().await;
    world.migrate().await;
    world.fill("main", 3, 1).await;
    world.sql("DELETE FROM wa_outbox.messages WHERE idempotency_key = 'main-0'").await;
    let _node = world.start().await;
    world.settled().await;
    assert_eq!(world.provider.accepted(), ["main-1", "main-2"]);
}

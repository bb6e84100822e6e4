//! Finding messages by what a person has at hand.

use serde_json::{Value, json};

use crate::support::{Answer, Node, World, text};

/// The keys on all pages.
async fn keys(node: &Node, query: &str) -> Vec<String> {
    let (mut keys, mut cursor) = (Vec::new(), String::new());
    loop {
        let page = node.get(&format!("/api/v1/search?{query}&cursor={cursor}")).await.expect(200);
        keys.extend(page["data"].as_array().unwrap().iter().map(|row| row["idempotencyKey"].as_str().unwrap().into()));
        match page["next"].as_str() {
            Some(next) => cursor = next.to_owned(),
            None => return keys,
        }
    }
}

async fn newest_first(world: &World, condition: &str) -> Vec<String> {
    let query = format!("SELECT idempotency_key FROM wa_outbox.messages WHERE {condition} ORDER BY id DESC");
    world.rows(&query).await.iter().map(|row| row["idempotency_key"].as_str().unwrap().into()).collect()
}

#[tokio::test]
async fn the_providers_id_finds_a_message_for_its_organization_only() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "globex");
    let mut node = world.start().await;
    node.send(&text("other"), "other").await.expect(200);
    let sent = node.send(&text("a"), "k").await.expect(200);
    let id = sent["waMessageId"].as_str().unwrap();
    assert_eq!(keys(&node, &format!("q=+{id}")).await, ["k"]);
    for command in ["show", "list"] {
        assert!(world.run(&[command, id]).await.success().contains(sent["outboxId"].as_str().unwrap()));
    }
    node.key = world.new_key("globex", "read").await;
    assert_eq!(keys(&node, &format!("q={id}")).await, [""; 0]);
}

#[tokio::test]
async fn a_prefix_is_plain_text_and_never_chooses_what_is_changed() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    for key in ["a_b-1", "axb-2", "a%-3", "a\\-4", "é-5", "a_b-6"] {
        world.insert("main", &text("x"), key).await;
    }
    for (prefix, found) in
        [("a_", &["a_b-6", "a_b-1"][..]), ("a%25", &["a%-3"]), ("a%5C", &["a\\-4"]), ("é", &["é-5"]), ("A", &[])]
    {
        assert_eq!(keys(&node, &format!("prefix={prefix}&limit=1")).await, found);
    }
    let page = node.get("/api/v1/sessions/main/outbox?prefix=ax").await.expect(200);
    assert_eq!(page["data"].as_array().unwrap().len(), 1);
    assert!(world.run(&["show", "--prefix", "ax"]).await.success().contains("axb-2"));
    assert!(world.run(&["show", "--prefix", "a_"]).await.stderr.contains("several keys"));
    assert_eq!(world.run(&["list", "--prefix", "a_"]).await.success().lines().count(), 3);
    assert_eq!(world.run(&["cancel", "ax", "--yes"]).await.code, Some(1));
    assert_eq!(world.run(&["cancel", "--prefix", "ax", "--yes"]).await.code, Some(2));
    assert_eq!(world.counts().await, json!({"queued": 6}));
}

#[tokio::test]
async fn one_list_pages_through_many_sessions_in_order() {
    let mut world = World::new().await;
    for number in 0..200 {
        world.cloud(&format!("s{number}"));
    }
    world.set("sessions.s7.organization", "globex");
    let node = world.start_with(&["--only", "api"]).await;
    // More in `main` than a search by prefix looks through one by one, with the rare prefix before them.
    world
        .sql(
            r#"INSERT INTO wa_outbox.messages (session, idempotency_key, body)
            SELECT CASE WHEN n % 3 = 0 THEN 's' || n % 200 ELSE 'main' END,
                CASE WHEN n < 20 OR n = 590 THEN 'rare-' ELSE 'common-' END || n, '{"to": "+15550001111"}'
            FROM generate_series(1, 600) n ORDER BY n"#,
        )
        .await;
    world.run(&["cancel", "rare-3", "common-300", "common-301", "--yes"]).await.success();
    for (query, condition) in [
        ("limit=37", "true"),
        ("limit=1000", "true"),
        ("prefix=rare&limit=7", "idempotency_key LIKE 'rare%'"),
        ("prefix=common&limit=50", "idempotency_key LIKE 'common%'"),
        ("status=canceled&limit=2", "status = 'canceled'"),
        ("status=queued&limit=250", "status = 'queued'"),
        ("session=s3", "session = 's3'"),
    ] {
        let expected = newest_first(&world, &format!("organization = 'acme' AND {condition}")).await;
        assert!(!expected.is_empty());
        assert_eq!(keys(&node, query).await, expected, "{query}");
    }
}

#[tokio::test]
async fn a_page_of_large_rows_ends_early_and_loses_none() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    world
        .sql(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body)
            SELECT 'main', n::text, jsonb_build_object('text', repeat('x', 16000)) FROM generate_series(1, 600) n",
        )
        .await;
    assert!(node.get("/api/v1/search?limit=1000").await.body.len() < 5 << 20);
    assert_eq!(keys(&node, "limit=1000").await, newest_first(&world, "true").await);
}

#[tokio::test]
async fn a_providers_code_is_explained_alike_by_the_api_and_by_show() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 131047));
    let node = world.start().await;
    let id = node.send(&text("a"), "k").await.expect_error(422, "send_failed")["details"]["outboxId"].clone();
    let message: Value = node.get(&format!("/api/v1/sessions/main/outbox/{}", id.as_str().unwrap())).await.expect(200);
    let meaning = message["explanation"]["meaning"].as_str().unwrap();
    assert!(meaning.contains("24 hours"), "{meaning}");
    assert_eq!(message["history"][0]["explanation"], message["explanation"]);
    assert!(world.run(&["show", "k"]).await.success().contains(meaning));
}

#[tokio::test]
async fn a_filter_value_that_cannot_exist_is_an_error_with_a_suggestion() {
    let mut world = World::new().await;
    world.migrate().await;
    for (filter, words) in [
        (&["--error-code", "provider_refuse"][..], "did you mean `provider_refused`"),
        (&["--error-code", "131047"], "--provider-code"),
        (&["--session", "mian"], "did you mean `main`"),
        (&["--since", "1h", "--older-than", "2h"], "wrong way round"),
    ] {
        let finished = world.run(&[&["list"], filter].concat()).await;
        assert!(finished.code == Some(2) && finished.stderr.contains(words), "{finished:?}");
    }
}

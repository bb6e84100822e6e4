use serde_json::json;

use super::{TO, assert_ends, json_of, migrated, run_with_input};
use crate::support::{Answer, World, text, with};

#[tokio::test]
async fn every_way_to_write_a_message_stores_the_same_body() {
    let world = migrated().await;
    let body = text("héllo").to_string();
    let utf16: Vec<u8> = format!("\u{feff}{body}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(world.dir().join("bom.json"), format!("\u{feff}{body}")).unwrap();
    std::fs::write(world.dir().join("utf16.json"), &utf16).unwrap();
    for arguments in [
        &["send", TO, "héllo"][..],
        &["send", "main", TO, "héllo"],
        &["send", "-s", "main", "--to", TO, "--text", "héllo"],
        &["send", &body],
        &["send", "main", &body],
        &["send", "bom.json"],
        &["send", "bom.json", "--to", TO],
        &["send", "--file", "utf16.json"],
    ] {
        assert!(world.run(arguments).await.success().ends_with(" queued"), "{arguments:?}");
    }
    run_with_input(&world, &["send"], &utf16).await.success();
    run_with_input(&world, &["send", "-"], body.as_bytes()).await.success();
    run_with_input(&world, &["send", TO, "-"], "\u{feff}héllo\r\n".as_bytes()).await.success();
    let stored = world.rows("SELECT body, count(*) FROM wa_outbox.messages GROUP BY body").await;
    assert_eq!(stored, [json!({"body": text("héllo"), "count": 11})]);
}

#[tokio::test]
async fn options_reach_their_columns_and_override_the_body() {
    let world = migrated().await;
    let body = with(text("later"), json!({"priority": "low"})).to_string();
    let options = ["-k", "k", "--priority", "HIGH", "--send-at", "1h", "--expires-at", "2999-01-01T01:00:00+01:00"];
    let metadata = ["--metadata", r#"{"n": 123456789012345678901234567890}"#];
    let answer = json_of(&world, &[&["send", &body][..], &options, &metadata].concat()).await;
    assert_eq!((&answer["priority"], &answer["expiresAt"]), (&json!("high"), &json!("2999-01-01T00:00:00Z")));
    let query = "SELECT body, metadata ->> 'n' AS n, round(extract(epoch FROM send_at - created_at) / 600)::int AS tens
                 FROM wa_outbox.messages WHERE idempotency_key = 'k'";
    assert_eq!(
        world.rows(query).await,
        [json!({"body": text("later"), "n": "123456789012345678901234567890", "tens": 6})]
    );
    assert!(world.run(&["show", "k"]).await.success().contains("It is not due before"));
}

#[tokio::test]
async fn a_bad_message_is_refused_in_the_apis_words_and_stores_nothing() {
    let mut world = World::new().await;
    let node = world.start().await;
    for body in [
        with(text("a"), json!({"to": "0171 555"})),
        with(text("a"), json!({"txet": "a"})),
        with(text("a"), json!({"expiresAt": "2001-01-01T00:00:00Z"})),
        text(&"a".repeat(5000)),
        json!({"to": TO, "type": "poll", "name": "?", "options": ["a", "b"]}),
    ] {
        let refusal = node.enqueue(&body, None).await.json();
        assert_ends(&world.run(&["send", &body.to_string()]).await, 2, refusal["error"]["message"].as_str().unwrap());
    }
    for (arguments, words) in [
        (&["send"][..], "standard input is empty"),
        (&["send", TO], "the text is missing"),
        (&["send", TO, "two", "words"], "in quotes"),
        (&["send", TO, "body.json"], "looks like a JSON body"),
        (&["send", TO, r#"{"type": "text"}"#], "looks like a JSON body"),
        (&["send", "{oops"], "not valid JSON"),
        (&["send", "absent.json"], "cannot read the file"),
        (&["send", "mian", TO, "a"], "did you mean `main`"),
        (&["send", TO, "a", "--key", ""], "must not be empty"),
        (&["send", TO, "a", "--send-at", "10"], "must be a duration"),
        (&["send", TO, "a", "--metadata", "{"], "--metadata"),
    ] {
        assert_ends(&world.run(arguments).await, 2, words);
    }
    assert_eq!(world.counts().await, json!({}));
}

#[tokio::test]
async fn a_key_is_one_message_with_sql_too() {
    let mut world = migrated().await;
    let id = world.insert("main", &text("once"), "k").await;
    let replay = json_of(&world, &["send", TO, "once", "--key", "k"]).await;
    assert_eq!(
        [&replay["outboxId"], &replay["replayed"], &replay["mismatch"]],
        [&json!(id), &json!(true), &json!(false)]
    );
    assert_ends(&world.run(&["send", TO, "other", "--key", "k"]).await, 0, "another body");
    world.set("http.on_key_mismatch", "reject");
    assert_ends(&world.run(&["send", TO, "other", "--key", "k"]).await, 1, "another body");
    assert_eq!(world.counts().await, json!({"queued": 1}));
}

#[tokio::test]
async fn the_session_may_be_left_out_only_when_there_is_one() {
    let mut world = migrated().await;
    let sessions = world.settings["sessions"].take();
    assert_eq!(json_of(&world, &["send", TO, "with a database alone"]).await["session"], "main");
    world.set("sessions", sessions).cloud("second");
    assert_ends(&world.run(&["send", TO, "a"]).await, 2, "main, second");
    assert_ends(&world.run(&["send", "second", TO, "a"]).await, 1, "wa-outbox migrate");
}

#[tokio::test]
async fn waiting_succeeds_only_for_a_sent_message() {
    let mut world = migrated().await;
    assert_ends(&world.run(&["send", TO, "early", "--timeout", "1ms"]).await, 1, "still queued");
    let _node = world.start().await;
    let sent = json_of(&world, &["send", TO, "a", "--wait"]).await;
    assert_eq!((&sent["status"], &sent["waMessageId"]), (&json!("sent"), &json!("wamid.2")));
    world.provider.always(Answer::refuse(400, 131026));
    assert_ends(&world.run(&["send", "--wait", TO, "b"]).await, 1, "provider_refused (131026)");
    world.provider.always(Answer::HangUp);
    assert_ends(&world.run(&["send", "--wait", TO, "c"]).await, 1, "may have been sent");
}

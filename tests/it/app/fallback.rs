//! When a fallback fires, and what it is.

use reqwest::Method;
use serde_json::{Value, json};

use super::{by_spare, closed_and_open_hours, paused, resume, reviewed, template, two_numbers};
use crate::{
    manual::{blocks, run_curl},
    support::{Answer, Call, Node, Request, World, text, text_to, until, with},
};

fn or_spare(body: Value, more: Value) -> Value {
    with(body, json!({"fallback": with(json!({"session": "spare"}), more)}))
}

async fn undeliver(node: &Node, call: &Call, code: u32) {
    let receipt = with(call.receipt("failed"), json!({"errors": [{"code": code, "title": "not delivered"}]}));
    node.webhook("main", json!({"statuses": [receipt]})).await.expect(200);
}

#[tokio::test]
async fn a_chain_fires_once_at_each_refusal_and_inherits() {
    let mut world = World::new().await;
    two_numbers(&mut world, |_| Answer::refuse(400, 131_026));
    let node = world.start().await;
    let last = json!({"session": "spare", "body": {"type": "text", "text": "last"}});
    let options = json!({
        "tag": "login", "metadata": {"n": 1}, "priority": "high", "batch": "codes", "purpose": "transactional",
        "expiresAt": "2999-01-01T00:00:00Z", "fallback": {"body": {"type": "text", "text": "second", "fallback": last}},
    });
    let details = node.send(&with(template("code"), options), "k").await.expect(422)["error"]["details"].take();
    assert_eq!((world.settled().await, by_spare(&world)), (json!({"failed": 2, "sent": 1}), vec!["last".into()]));
    let rows = world.rows("SELECT * FROM wa_outbox.messages ORDER BY created_at").await;
    for pair in rows.windows(2) {
        assert_eq!((&pair[0]["fallback_id"], &pair[1]["fallback_of"]), (&pair[1]["id"], &pair[0]["id"]));
        for inherited in ["chat_jid", "tag", "metadata", "priority", "batch", "purpose", "expires_at"] {
            assert_eq!(pair[0][inherited], pair[1][inherited], "{inherited}");
        }
    }
    assert_eq!(
        (&details["fallbackId"], &node.events().await[0]["payload"]["fallbackId"]),
        (&rows[1]["id"], &rows[1]["id"])
    );
    let original = format!("/api/v1/sessions/main/outbox/{}", rows[0]["id"].as_str().unwrap());
    node.post(&format!("{original}/retry")).await.expect_error(409, "conflict");
    assert_eq!(node.metric("fallbacks_total", &[("session", "main")]).await, 2.0);
}

#[tokio::test]
async fn a_receipt_fires_it_with_the_originals_file_unless_that_is_resent_opted_out_or_canceled() {
    let mut world = World::new().await;
    world.cloud("spare").set("sessions.main.resend_undelivered", true);
    world.provider.answer(|call| async move {
        if call.path.ends_with("/media") { Answer::json(200, json!({"id": "7"})) } else { call.accept() }
    });
    let node = world.start().await;
    for (n, (words, code)) in
        [("resent", 131_042), ("opted out", 131_050), ("canceled", 131_026)].into_iter().enumerate()
    {
        let body = with(text_to(&format!("+1555000222{n}"), words), json!({ "tag": words }));
        node.send(&or_spare(body, json!({})), words).await.expect(200);
        world.sql("SELECT wa_outbox.cancel('main', tag => 'canceled')").await;
        undeliver(&node, world.provider.calls().iter().find(|call| call.text() == words).unwrap(), code).await;
    }
    assert_eq!((world.settled().await, world.provider.count(), by_spare(&world)), (json!({"sent": 3}), 4, vec![]));

    let file =
        json!({"to": "+15550001111", "type": "document", "media": {"data": "JVBERi0x", "mimetype": "application/pdf"}});
    node.send(&or_spare(file, json!({})), "file").await.expect(200);
    for _ in ["posted", "twice"] {
        undeliver(&node, &world.provider.call(6).await, 131_047).await;
    }
    assert_eq!((world.settled().await, world.provider.count()), (json!({"sent": 5}), 8));
    assert!(world.provider.call(7).await.path.ends_with("/1001/media"));
}

#[tokio::test]
async fn a_retry_does_not_make_it_forget_that_the_provider_told_of_an_opt_out() {
    let mut world = World::new().await;
    two_numbers(&mut world, |call| if call.number == 1 { call.accept() } else { Answer::refuse(400, 131_026) });
    let node = world.start().await;
    node.send(&or_spare(text("x"), json!({})), "k").await.expect(200);
    undeliver(&node, &world.provider.call(1).await, 131_050).await;
    let id = world.message("k").await["id"].as_str().unwrap().to_owned();
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/retry?undelivered=true")).await.expect(200);
    let refused = world.reaches("k", "failed").await;
    assert_eq!((&refused["provider_code"], &refused["fallback_id"]), (&json!("131026"), &Value::Null));
}

#[tokio::test]
async fn a_timer_takes_a_doubt_only_with_even_if_sent() {
    let mut world = World::new().await;
    two_numbers(&mut world, |call| if call.text().starts_with("doubt") { Answer::HangUp } else { call.accept() });
    let node = world.start().await;
    for (n, words) in ["doubt", "doubt, bold", "unread", "unread, bold", "arrived, bold"].into_iter().enumerate() {
        let terms = json!({"after": "1h", "evenIfSent": words.ends_with("bold")});
        node.send(&or_spare(text_to(&format!("+1555000222{n}"), words), terms), words).await.expect(200);
    }
    node.receipt(&world.provider.call(5).await, "delivered").await.expect(200);
    reviewed(&world).await;
    assert_eq!(by_spare(&world), [""; 0]);
    world.sql("UPDATE wa_outbox.messages SET created_at = created_at - interval '1h'; UPDATE wa_outbox.reviews SET due_at = now()").await;
    reviewed(&world).await;
    world.settled().await;
    let mut fired = by_spare(&world);
    fired.sort();
    assert_eq!(fired, ["doubt, bold", "unread, bold"]);
}

#[tokio::test]
async fn a_paused_session_hands_over_what_it_would_send_and_nothing_else() {
    let mut world = World::new().await;
    two_numbers(&mut world, Call::accept);
    let node = paused(&mut world).await;
    let soon = |body| or_spare(body, json!({"after": "100ms"}));
    node.request(Method::PUT, "/api/v1/suppressions/+15550002222")
        .json(&json!({"scope": "all"}))
        .reply()
        .await
        .expect(200);
    node.enqueue(&soon(text_to("+15550002222", "opted out")), "opted out").await.expect(202);
    node.enqueue(&soon(with(text("asleep"), json!({"hours": closed_and_open_hours()[0], "zone": "UTC"}))), None)
        .await
        .expect(202);
    node.enqueue(&with(text("opens the batch"), json!({"batch": "sale"})), None).await.expect(202);
    node.post("/api/v1/batches/sale/pause").await.expect(200);
    node.enqueue(&soon(with(text("paused"), json!({"batch": "sale"}))), None).await.expect(202);
    let invalid = r#"INSERT INTO wa_outbox.messages (session, body, fallback) VALUES ('main', '{"to": "+15550003333"}',
        '{"session": "spare", "after": "1ms", "body": {"type": "text", "text": "invalid"}}')"#;
    world.sql(invalid).await;
    node.send(&or_spare(text("no timer"), json!({})), None).await.expect(503);

    let details = node.send(&soon(text("code")), "code").await.expect(422)["error"]["details"].take();
    assert!(details["errorCode"] == "fell_back" && details["fallbackId"].is_string(), "{details}");
    reviewed(&world).await;
    resume(&node).await;
    until("the others", async || world.counts().await == json!({"canceled": 1, "sent": 1, "failed": 2, "queued": 3}))
        .await;
    assert_eq!((by_spare(&world), world.provider.count()), (vec!["code".into()], 1));
}

#[tokio::test]
async fn a_fallback_is_checked_with_its_original() {
    let mut world = World::new().await;
    world.cloud("spare").cloud("theirs").set("sessions.theirs.organization", "globex");
    let node = world.start().await;
    let poll = json!({"type": "poll", "name": "?", "options": ["a", "b"]});
    for (fallback, status, field) in [
        (json!({"session": "theirs"}), 400, "fallback.session"),
        (
            json!({"session": "spare", "body": {"fallback": {"session": "nobody"}}}),
            400,
            "fallback.body.fallback.session",
        ),
        (json!({"session": "spare", "body": poll}), 501, "fallback.body.type"),
    ] {
        let refusal = node.send(&with(text("x"), json!({ "fallback": fallback })), None).await.expect(status);
        assert_eq!(refusal["error"]["details"]["field"], field);
        world.sql(&super::enqueue(field, &format!(", fallback => '{fallback}'"))).await;
        assert!(world.reaches(field, "failed").await["error_message"].as_str().unwrap().starts_with(field));
    }
    world.sql(&super::enqueue("odd", r#", fallback => '{"after": 1e999}'"#)).await;
    assert_eq!((world.settled().await, world.provider.count()), (json!({"failed": 4}), 0));
}

#[tokio::test]
async fn a_fallback_that_the_database_refuses_costs_no_result() {
    let mut world = World::new().await;
    two_numbers(&mut world, |_| Answer::refuse(400, 131_026));
    let (gate, node) = (world.provider.hold(), world.start().await);
    world.sql("ALTER TABLE wa_outbox.messages ADD CHECK (fallback_of IS NULL OR tag <> 'forbidden')").await;
    for (n, tag) in ["forbidden", "allowed"].into_iter().enumerate() {
        let body = with(text_to(&format!("+1555000222{n}"), tag), json!({ "tag": tag }));
        node.enqueue(&or_spare(body, json!({})), None).await.expect(202);
    }
    world.provider.call(2).await;
    gate.release();
    assert_eq!((world.settled().await, by_spare(&world)), (json!({"failed": 2, "sent": 1}), vec!["allowed".into()]));
    assert!(node.log().contains("refuses to store a message's fallback"));
}

#[tokio::test]
async fn the_guides_examples_fall_back_at_the_simulator() {
    let (mut world, guide) = (World::new().await, include_str!("../../../docs/guides/fallback.md"));
    world.set("sessions.main", json!({"organization": "acme", "provider": "simulator"}));
    let node =
        world.set("sessions.sms", json!({"organization": "acme", "provider": "simulator", "sms": true})).start().await;
    for curl in blocks(guide, "sh").filter(|block| block.starts_with("curl")) {
        assert!(run_curl(&node, curl).await.contains(r#""status":"sent""#));
    }
    world.sql(blocks(guide, "sql").next().unwrap()).await;
    let sent = "SELECT session, body ->> 'type' AS type FROM wa_outbox.messages WHERE fallback_of IS NOT NULL AND status = 'sent' ORDER BY id";
    let sent = until("three fallbacks", async || Some(world.rows(sent).await).filter(|rows| rows.len() == 3)).await;
    let by_sms = json!({"session": "sms", "type": "text"});
    assert_eq!(sent, [by_sms.clone(), by_sms, json!({"session": "main", "type": "template"})]);
}

#[tokio::test]
async fn a_fallback_that_fires_as_its_person_is_erased_or_its_batch_canceled_goes_with_them() {
    for (path, body) in [("erase", json!({"to": "+15550001111"})), ("batches/sale/cancel", json!({}))] {
        let mut world = World::new().await;
        two_numbers(&mut world, |_| Answer::refuse(400, 131_026));
        let node = world.start().await;
        node.post("/api/v1/sessions/spare/pause").await.expect(200);
        let slow =
            "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(1); RETURN NULL; END';
            CREATE TRIGGER slow AFTER INSERT ON wa_outbox.messages FOR EACH ROW WHEN (NEW.fallback_of IS NOT NULL)
                EXECUTE FUNCTION slow()";
        world.sql(slow).await;
        node.enqueue(&or_spare(with(text("x"), json!({"batch": "sale"})), json!({})), None).await.expect(202);
        let firing = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'
            UNION ALL SELECT FROM wa_outbox.messages WHERE fallback_of IS NOT NULL";
        until("it to fire", async || !world.rows(firing).await.is_empty()).await;
        let request = || node.request(Method::POST, &format!("/api/v1/{path}")).json(&body);
        until("the request", async || request().reply().await.status == 200).await;
        assert_eq!(world.counts().await, json!({"failed": 1, "canceled": 1}), "{path}");
    }
}

#[tokio::test]
async fn large_files_and_odd_rows_keep_no_other_timer_waiting() {
    let mut world = World::new().await;
    two_numbers(&mut world, Call::accept);
    world.cloud("gone").set("sessions.main.keep_bodies", "1h").migrate().await;
    world.sql("UPDATE wa_outbox.gates SET paused = true").await;
    let files = r#"INSERT INTO wa_outbox.messages (session, body, fallback)
        SELECT 'main', jsonb_build_object('to', '+15550002222', 'type', 'document', 'media',
            jsonb_build_object('mimetype', 'application/pdf', 'data', repeat('AAAA', 750000))), '{"session": "spare", "after": "1ms"}'
        FROM generate_series(1, 3)"#;
    world.sql(files).await;
    let chain = r#", fallback => '{"session": "spare", "after": "1ms", "body": {"fallback": {"session": "gone"}}}'"#;
    world.sql(&super::enqueue("odd", chain)).await;
    world.sql("UPDATE wa_outbox.messages SET expires_at = 'infinity' WHERE idempotency_key = 'odd'").await;
    world.sql("UPDATE wa_outbox.sessions SET name = 'gone~3' WHERE name = 'gone'").await;
    let node = world.set("sessions.gone", ()).start().await;
    until("all four", async || world.counts().await == json!({"canceled": 4, "queued": 4})).await;
    let commits = "SELECT DISTINCT xmin::text FROM wa_outbox.messages WHERE fallback_of IS NOT NULL AND weight > 0";
    assert_eq!(world.rows(commits).await.len(), 3);
    assert!(world.rows("SELECT FROM wa_outbox.messages WHERE error_code = 'validation_error'").await.is_empty());
    let too_late = node.enqueue(&or_spare(text("x"), json!({"after": "1h", "evenIfSent": true})), None).await;
    assert_eq!(too_late.expect(400)["error"]["details"]["field"], "fallback.after");
}

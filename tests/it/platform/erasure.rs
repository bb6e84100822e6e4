//! Erasing a person, and `keep_bodies`.

use reqwest::Method;
use serde_json::{Value, json};

use super::tables_with;
use crate::support::{Answer, Node, Reply, Request, World, text, text_to, until, with};

const NUMBER: &str = "15557770001";
const WORDS: &str = "private-words";

fn private() -> Value {
    with(text_to(NUMBER, WORDS), json!({"metadata": {"note": WORDS}}))
}

fn refusal(status: u16, code: u32) -> Answer {
    Answer::json(status, json!({"error": {"code": code, "message": format!("{NUMBER} cannot get {WORDS}")}}))
}

async fn erase(node: &Node) -> Reply {
    node.request(Method::POST, "/api/v1/erase").json(&json!({"to": "+1 555 777 0001"})).reply().await
}

/// The tables that have the number, the words, a hash of the chat, or one of `more`.
async fn traces(world: &World, more: &[&str]) -> Vec<String> {
    let hash = world.rows(&format!("SELECT wa_outbox.recipient_hash('{NUMBER}@s.whatsapp.net')::text AS hash")).await;
    let mut found = Vec::new();
    for trace in [NUMBER, WORDS, hash[0]["hash"].as_str().unwrap()].iter().chain(more) {
        found.extend(tables_with(world, trace).await.into_iter().map(|table| format!("{trace} in {table}")));
    }
    found
}

#[tokio::test]
async fn no_table_keeps_anything_of_the_person_and_a_repeated_request_sends_nothing() {
    let mut world = World::new().await;
    world.cloud("second").set("sessions.main.recipient_limit", json!({"count": 100}));
    world.set("sessions.main.resend_undelivered", true).set("http.on_key_mismatch", "reject");
    world.provider.answer(|call| async move {
        match call.number {
            2 => refusal(400, 131026),
            3 => Answer::HangUp,
            _ => call.accept(),
        }
    });
    let node = world.start().await;
    let template = json!({"name": WORDS, "language": {"code": "en"}});
    let in_a_batch = with(private(), json!({"batch": "sale"}));
    node.send(&private(), "sent").await.expect(200);
    node.send(&in_a_batch, "failed").await.expect(422);
    node.send(&private(), "unknown").await.expect(200);
    node.send(&json!({"to": NUMBER, "type": "template", "template": template}), "template").await.expect(200);
    node.sending("second", &private(), "elsewhere").reply().await.expect(200);
    node.enqueue(&with(private(), json!({"sendAt": "2999-01-01T00:00:00Z"})), "queued").await.expect(202);
    node.send(&text("someone else's"), "other").await.expect(200);
    let first = world.provider.call(1).await;
    let priced = with(first.receipt("delivered"), json!({"pricing": {"category": WORDS}}));
    let stray = json!({"id": "wamid.stray", "status": "read", "recipient_id": NUMBER});
    node.webhook("main", json!({"statuses": [priced, stray]})).await.expect(200);
    let reply = |from, id, words| json!({"from": from, "id": id, "type": "text", "text": {"body": words}});
    let replies = [reply(NUMBER, "wamid.theirs", WORDS), reply("15550001111", "wamid.other", "another reply")];
    node.webhook("main", json!({"messages": [&replies[0]]})).await.expect(200);
    node.webhook("main", json!({"messages": replies})).await.expect(200);

    assert_eq!(erase(&node).await.expect(200), json!({"done": true, "messages": 6, "canceled": 1, "notices": 2}));
    let ids = [format!("{}\"", first.wamid()), "wamid.theirs".into(), "wamid.stray".into()];
    assert_eq!(traces(&world, &ids.each_ref().map(String::as_str)).await, [""; 0]);
    assert_eq!(tables_with(&world, "someone else's").await, ["messages"]);
    assert_eq!(tables_with(&world, "another reply").await, ["events"]);
    assert!(!node.log().contains(NUMBER) && node.log().contains("erasure is done"));

    assert_eq!(node.send(&private(), "sent").await.expect(200)["replayed"], true);
    for key in ["failed", "unknown"] {
        let id = world.message(key).await["id"].as_str().unwrap().to_owned();
        node.post(&format!("/api/v1/sessions/main/outbox/{id}/retry")).await.expect_error(409, "conflict");
    }
    let id = world.message("sent").await["id"].as_str().unwrap().to_owned();
    let history = node.get(&format!("/api/v1/sessions/main/outbox/{id}")).await.expect(200)["history"].take();
    assert_eq!((&history[0]["status"], &history[1]["delivery"]), (&json!("sent"), &json!("delivered")));

    // Receipts that come afterwards: with the outbox id, for a message in doubt, and with the provider's id alone.
    let (in_doubt, template) = (world.provider.call(3).await, world.provider.call(4).await);
    let failure =
        json!({"errors": [{"code": 131026, "title": format!("{NUMBER} is gone")}], "pricing": {"category": WORDS}});
    let bare = json!({"id": first.wamid(), "status": "read", "recipient_id": NUMBER});
    let late = [in_doubt.receipt("delivered"), with(template.receipt("failed"), failure), bare];
    node.webhook("main", json!({"statuses": late})).await.expect(200);
    assert_eq!(traces(&world, &[&ids[0], &format!("{}\"", in_doubt.wamid())]).await, [""; 0]);
    assert_eq!(world.counts().await, json!({"sent": 5, "failed": 1, "canceled": 1}));
    assert_eq!(world.provider.count(), 6);
}

#[tokio::test]
async fn a_call_that_ends_afterwards_brings_nothing_back_and_is_not_repeated() {
    for (answer, status) in
        [(None, "sent"), (Some(refusal(400, 131026)), "failed"), (Some(refusal(401, 190)), "canceled")]
    {
        let mut world = World::new().await;
        let gate = world.set("worker.provider_timeout", "60s").set("worker.lease", "90s").provider.hold();
        world.provider.answer({
            let gate = gate.clone();
            move |call| {
                let (gate, answer) = (gate.clone(), answer.clone());
                async move {
                    gate.wait().await;
                    answer.unwrap_or_else(|| call.accept())
                }
            }
        });
        let node = world.start().await;
        node.enqueue(&private(), "k").await.expect(202);
        let call = world.provider.call(1).await;
        assert_eq!(erase(&node).await.expect(202)["done"], false);
        assert_eq!(tables_with(&world, WORDS).await, [""; 0]);
        gate.release();
        let row = world.reaches("k", status).await;
        assert_eq!([&row["chat_jid"], &row["wa_message_id"], &row["error_message"]], [&Value::Null; 3]);
        until("the erasure to end", async || traces(&world, &[&call.wamid()]).await.is_empty()).await;
        assert_eq!(world.provider.count(), 1);
    }
}

#[tokio::test]
async fn the_first_calls_receipts_still_do_not_pass_for_a_resends() {
    let mut world = World::new().await;
    world.provider.answer(|call| async move { if call.number == 1 { call.accept() } else { Answer::HangUp } });
    let node = world.set("sessions.main.resend_undelivered", true).start().await;
    node.send(&private(), "k").await.expect(200);
    let first = world.provider.call(1).await;
    let bounce = with(first.receipt("failed"), json!({"errors": [{"code": 131042, "title": "No card"}]}));
    node.webhook("main", json!({"statuses": [bounce]})).await.expect(200);
    world.reaches("k", "unknown").await;
    erase(&node).await.expect(200);

    let after = async |receipts: Value| {
        node.webhook("main", json!({"statuses": receipts})).await.expect(200);
        let row = world.message("k").await;
        json!([row["status"], row["delivery"]])
    };
    assert_eq!(after(json!([first.receipt("sent"), bounce])).await, json!(["unknown", null]));
    let of_both = json!([bounce, world.provider.call(2).await.receipt("sent"), bounce]);
    assert_eq!(after(of_both).await, json!(["sent", "sent"]));
    assert_eq!(traces(&world, &[&first.wamid()]).await, [""; 0]);
}

#[tokio::test]
async fn the_command_erases_a_long_history_in_one_organization_and_leaves_an_opt_out() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "globex").migrate().await;
    world.fill("main", 250, 1).await;
    world.fill("theirs", 1, 1).await;
    world.run(&["suppress", "add", "+15551000000", "--org", "acme"]).await.success();
    assert_eq!(world.run(&["erase", "+15551000000"]).await.code, Some(2));
    let said = world.run(&["erase", "+15551000000", "--org", "acme"]).await.success();
    assert!(said.contains("250 messages"), "{said}");
    assert_eq!(world.counts().await, json!({"canceled": 250, "queued": 1}));
    assert_eq!(
        world.rows("SELECT organization FROM wa_outbox.messages WHERE chat_jid IS NOT NULL").await,
        [json!({"organization": "globex"})]
    );
    assert_eq!(tables_with(&world, "15551000000").await, ["messages", "suppressions"]);
}

#[tokio::test]
async fn a_row_that_an_app_has_locked_is_erased_once_it_is_free_by_any_process() {
    let mut world = World::new().await;
    let api = world.start_with(&["--only", "api"]).await;
    api.send(&private(), "k").await.expect(200);
    let mut app = world.pool.begin().await.unwrap();
    sqlx::query("SELECT FROM wa_outbox.messages FOR UPDATE").execute(&mut *app).await.unwrap();
    erase(&api).await.expect(202);
    api.kill();
    app.commit().await.unwrap();
    let _worker = world.start().await;
    until("the erasure to end", async || traces(&world, &[]).await.is_empty()).await;
}

#[tokio::test]
async fn keep_bodies_drops_only_what_has_ended_for_good_and_replays_are_still_compared() {
    let mut world = World::new().await;
    world.cloud("keeps").cloud("later").set("sessions.later.keep_bodies", "1h");
    world
        .provider
        .answer(|call| async move { if call.number == 2 { Answer::refuse(400, 131026) } else { call.accept() } });
    let node = world.start().await;
    let place = |latitude: &str| -> Value {
        let fields = format!(r#""to": "+15550001111", "type": "location", "longitude": 1, "name": "{WORDS}""#);
        serde_json::from_str(&format!(r#"{{{fields}, "latitude": {latitude}, "metadata": "stays"}}"#)).unwrap()
    };
    node.send(&place("2"), "before the setting").await.expect(200);
    node.send(&text("refused"), "failed").await.expect(422);
    for session in ["keeps", "later"] {
        node.sending(session, &text(session), session).reply().await.expect(200);
    }
    node.stop().await;

    let node = world.set("sessions.main.keep_bodies", "100ms").start().await;
    node.enqueue(&with(text(WORDS), json!({"sendAt": "2999-01-01T00:00:00Z"})), "canceled").await.expect(202);
    world.run(&["cancel", "canceled", "--yes"]).await.success();
    until("the bodies to go", async || tables_with(&world, WORDS).await.is_empty()).await;
    for (key, words) in [("failed", "refused"), ("keeps", "keeps"), ("later", "later")] {
        assert_eq!(world.message(key).await["body"]["text"], words);
    }
    let row = world.message("before the setting").await;
    assert_eq!((&row["metadata"], &row["chat_jid"]), (&json!("stays"), &json!("15550001111@s.whatsapp.net")));

    for (body, mismatch) in
        [(place("2.0"), None), (with(place("2"), json!({"address": null})), None), (place("3"), Some("true"))]
    {
        let reply = node.send(&body, "before the setting").await;
        assert_eq!((reply.status, reply.header("idempotency-mismatch")), (200, mismatch), "{body}");
    }
    node.receipt(&world.provider.call(1).await, "failed").await.expect(200);
    let retry = format!("/api/v1/sessions/main/outbox/{}/retry?undelivered=true", row["id"].as_str().unwrap());
    node.post(&retry).await.expect_error(409, "conflict");
}

#[tokio::test]
async fn a_number_that_whatsapp_spells_another_way_is_erased_under_both() {
    let mut world = World::new().await;
    let node = world.start().await;
    let reply = json!({"from": "5215512345678", "id": "wamid.in", "type": "text", "text": {"body": "hola"}});
    node.webhook("main", json!({"messages": [reply]})).await.expect(200);
    assert_ne!(tables_with(&world, "5215512345678").await, [""; 0]);
    node.request(Method::POST, "/api/v1/erase").json(&json!({"to": "+525512345678"})).reply().await.expect(200);
    assert_eq!(tables_with(&world, "5215512345678").await, [""; 0]);
}

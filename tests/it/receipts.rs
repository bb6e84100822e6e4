//! The Cloud API's webhooks.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{
    APP_SECRET, Answer, Node, Request, VERIFY_TOKEN, World, meta_signature, meta_webhook, text, text_to, until,
    until_activity,
};

async fn told(node: &Node, key: &str) -> Value {
    let events = node.events().await;
    let payloads = events.iter().map(|event| &event["payload"]).filter(|payload| payload["idempotencyKey"] == key);
    payloads.map(|payload| payload["status"].clone()).collect()
}

async fn post_signed(node: &Node, secret: &str, body: Vec<u8>) -> u16 {
    let request =
        node.anonymous(Method::POST, "/webhooks/main").header("x-hub-signature-256", meta_signature(secret, &body));
    request.body(body).reply().await.status
}

#[tokio::test]
async fn only_the_holder_of_the_secrets_is_heard() {
    let mut world = World::new().await;
    let node = world.cloud("open").set("sessions.open.app_secret", ()).start().await;
    let handshake = async |token: &str| {
        node.get(&format!("/webhooks/main?hub.mode=subscribe&hub.verify_token={token}&hub.challenge=4%3C2")).await
    };
    assert_eq!(handshake(VERIFY_TOKEN).await.text(), "4<2");
    handshake("guess").await.expect_error(403, "forbidden");

    assert_eq!(post_signed(&node, "guess", b"{}".to_vec()).await, 401);
    assert_eq!(post_signed(&node, APP_SECRET, vec![b' '; (4 << 20) + 1]).await, 413);
    let unset = node.anonymous(Method::POST, "/webhooks/open").header("x-hub-signature-256", meta_signature("", b"{}"));
    unset.body("{}").reply().await.expect_error(401, "unauthorized");
    assert_eq!(node.events().await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_providers_id_stays_text_whatever_it_holds() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (n, id) in [r"a'); --", r#"b\'",{}\"#, "NULL", "é $1 $$"].into_iter().enumerate() {
        world.provider.always(Answer::json(200, json!({"messages": [{"id": id}]})));
        let key = n.to_string();
        node.send(&text("x"), key.as_str()).await.expect(200);
        let mut receipt = world.provider.call(n + 1).await.receipt("delivered");
        receipt["id"] = id.into();
        node.webhook("main", json!({"statuses": [&receipt]})).await.expect(200);
        assert_eq!(world.message(&key).await["delivery"], "delivered");
        // Without our own id, only the provider's can find the message.
        node.webhook("main", json!({"statuses": [{"id": id, "status": "read"}]})).await.expect(200);
        let row = world.message(&key).await;
        assert_eq!((&row["wa_message_id"], &row["delivery"]), (&json!(id), &json!("read")));
    }
}

#[tokio::test]
async fn delivery_only_moves_forward_whatever_the_order_and_however_often() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (n, (receipts, delivery, events)) in [
        (["sent", "delivered", "read"], "read", json!(["sent", "delivered", "read"])),
        (["read", "delivered", "failed"], "read", json!(["sent", "read"])),
        (["failed", "sent", "delivered"], "delivered", json!(["sent", "failed", "delivered"])),
        (["sent", "failed", "sent"], "failed", json!(["sent", "failed"])),
    ]
    .into_iter()
    .enumerate()
    {
        let key = n.to_string();
        node.send(&text("x"), key.as_str()).await.expect(200);
        for status in [receipts, receipts].concat() {
            node.receipt(&world.provider.call(n + 1).await, status).await.expect(200);
        }
        let row = world.message(&key).await;
        assert_eq!(
            (&row["status"], &row["delivery"], told(&node, &key).await),
            (&json!("sent"), &json!(delivery), events)
        );
        assert_eq!(row["error_code"].as_str(), (delivery == "failed").then_some("delivery_failed"));
    }
    assert_eq!(node.metric("receipts_total", &[("session", "main"), ("delivery", "read")]).await, 4.0);
}

#[tokio::test]
async fn a_receipt_may_overtake_the_reply_with_or_without_our_id() {
    let mut world = World::new().await;
    let (gate, node) = (world.provider.hold(), world.start().await);
    node.enqueue(&text("echoed"), "echoed").await.expect(202);
    node.receipt(&world.provider.call(1).await, "delivered").await.expect(200);
    assert_eq!(world.message("echoed").await["status"], "sent");

    let own_data = json!({"messaging_product": "whatsapp", "to": "+15550002222", "text": {"body": "x"}, "biz_opaque_callback_data": "theirs"});
    node.enqueue(&own_data, "plain").await.expect(202);
    node.receipt(&world.provider.call(2).await, "read").await.expect(200);
    gate.release();
    until("the early receipt", async || world.message("plain").await["delivery"] == "read").await;
    assert_eq!(
        (told(&node, "echoed").await, told(&node, "plain").await),
        (json!(["sent", "delivered"]), json!(["sent", "read"]))
    );
}

#[tokio::test]
async fn a_receipt_settles_an_unknown_and_only_the_rest_is_resent_once() {
    let mut world = World::new().await;
    world.provider.always(Answer::HangUp);
    let node = world.set("sessions.main.resend_unknown_after", "1h").start().await;
    for words in ["arrived", "vanished"] {
        assert_eq!(node.send(&text(words), words).await.expect(200)["status"], "unknown");
    }
    node.receipt(&world.provider.call(1).await, "sent").await.expect(200);
    assert_eq!(world.message("arrived").await["wa_message_id"], world.provider.call(1).await.wamid());

    let age = "UPDATE wa_outbox.messages SET finished_at = now() - interval '2 hours' WHERE finished_at IS NOT NULL;
        UPDATE wa_outbox.events SET at = now() - interval '2 hours'";
    world.sql(age).await;
    until("the resend to end", async || told(&node, "vanished").await == json!(["unknown", "unknown"])).await;
    node.send(&text("later"), "later").await.expect(200);
    world.sql(age).await;
    until("the next sweep", async || told(&node, "later").await == json!(["unknown", "unknown"])).await;
    let calls: Vec<_> = world.provider.calls().iter().map(|call| call.text()).collect();
    assert_eq!(calls, ["arrived", "vanished", "vanished", "later", "later"]);
}

#[tokio::test]
async fn one_address_takes_a_big_batch_for_the_apps_numbers_but_not_for_another_apps() {
    let mut world = World::new().await;
    world.cloud("sibling").cloud("foreign").set("sessions.foreign.app_secret", "another app");
    let node = world.start().await;
    for (session, count) in [("main", 500), ("sibling", 500), ("foreign", 1)] {
        world.fill(session, count, count).await;
    }
    world.settled().await;
    let entry = |number: &str| {
        let calls = world.provider.calls().into_iter().filter(|call| call.path.contains(number));
        let statuses: Value = calls.flat_map(|call| [call.receipt("read"), call.receipt("delivered")]).collect();
        meta_webhook(number, json!({"statuses": statuses}))["entry"][0].clone()
    };
    let batch = json!({"entry": [entry("1000"), entry("1001"), entry("1002")]});
    assert_eq!(post_signed(&node, APP_SECRET, batch.to_string().into_bytes()).await, 200);
    let read = world
        .rows("SELECT session, count(*) FROM wa_outbox.messages WHERE delivery = 'read' GROUP BY 1 ORDER BY 1")
        .await;
    assert_eq!(read, [json!({"session": "main", "count": 500}), json!({"session": "sibling", "count": 500})]);
}

#[tokio::test]
async fn whatever_else_is_posted_becomes_an_event_once() {
    let mut world = World::new().await;
    let node = world.start().await;
    node.send(&text_to("+15550002222", "x"), "k").await.expect(200);
    let reply = json!({"id": "wamid.in", "from": "15550002222", "type": "text", "text": {"body": "a\0 reply"}});
    for _ in 0..2 {
        let statuses = [world.provider.call(1).await.receipt("read")];
        node.webhook("main", json!({"messages": [reply], "statuses": statuses})).await.expect(200);
    }
    assert_eq!(post_signed(&node, APP_SECRET, b"<html>\xff".to_vec()).await, 200);
    node.webhook("main", json!({"statuses": [{"id": "wamid.someone-elses", "status": "read"}]})).await.expect(200);
    world.sql("UPDATE wa_outbox.early_receipts SET received_at = now() - interval '1 day'").await;

    let notices = async || {
        let events = node.events().await.into_iter().filter(|event| event["event"] == "provider.event");
        Some(events.map(|event| event["payload"].clone()).collect::<Vec<_>>()).filter(|notices| notices.len() >= 3)
    };
    let [reply, html, foreign] = until("three notices", notices).await.try_into().unwrap();
    assert_eq!(reply["value"]["messages"][0]["text"]["body"], "a\u{fffd} reply");
    assert_eq!(html, "<html>\u{fffd}");
    assert_eq!(foreign["value"]["statuses"][0]["id"], "wamid.someone-elses");
    assert_eq!(told(&node, "k").await, json!(["sent", "read"]));
}

#[tokio::test]
async fn a_reply_to_another_organizations_number_is_never_published_to_the_addressed_one() {
    let mut world = World::new().await;
    world.cloud("theirs").set("sessions.theirs.organization", "globex");
    world.set("sessions.theirs.app_secret", "another app").migrate().await;
    let node = world.set("sessions.theirs", ()).start().await;
    for number in ["1001", "no session has this one"] {
        let post = meta_webhook(number, json!({"messages": [{"id": number}]}));
        assert_eq!(post_signed(&node, APP_SECRET, post.to_string().into_bytes()).await, 200);
    }
    let [event] = node.events().await.try_into().unwrap();
    assert_eq!(event["payload"]["value"]["messages"][0]["id"], "no session has this one");
}

#[tokio::test]
async fn the_failure_of_an_earlier_call_does_not_settle_its_resend() {
    let mut world = World::new().await;
    world.provider.always(Answer::HangUp);
    let node = world.start().await;
    let id = node.send(&text("x"), "k").await.expect(200)["outboxId"].as_str().unwrap().to_owned();
    world.provider.accept_all();
    let gate = world.provider.hold();
    node.post(&format!("/api/v1/sessions/main/outbox/{id}/retry")).await.expect(200);
    let resend = world.provider.call(2).await;
    node.receipt(&world.provider.call(1).await, "failed").await.expect(200);
    gate.release();
    let row = world.reaches("k", "sent").await;
    assert_eq!((&row["wa_message_id"], &row["delivery"]), (&json!(resend.wamid()), &Value::Null));
}

#[tokio::test]
async fn an_app_cannot_lock_a_message_between_a_receipts_look_and_its_settling() {
    let mut world = World::new().await;
    world.provider.always(Answer::HangUp);
    let node = world.start().await;
    node.send(&text("x"), "k").await.expect(200);
    // The receipt stops just before its first change.
    let holder = world.hold_at("BEFORE UPDATE OF status ON wa_outbox.messages").await;
    let meddle = async {
        // For the receipt to wait.
        until_activity(&world, "wait_event = 'advisory'", true).await;
        let locked = world.rows("SELECT id FROM wa_outbox.messages FOR UPDATE SKIP LOCKED").await;
        holder.rollback().await.unwrap();
        locked.len()
    };
    let call = world.provider.call(1).await;
    assert_eq!(tokio::join!(node.receipt(&call, "delivered"), meddle).1, 0);
    assert_eq!(world.reaches("k", "sent").await["delivery"], "delivered");
}

//! Many messages in one request.

use reqwest::Method;
use serde_json::{Value, json};

use super::fields;
use crate::support::{Node, Reply, Request, World, text, text_to, with};

async fn bulk(node: &Node, body: Value) -> Reply {
    node.request(Method::POST, "/api/v1/sessions/main/messages/bulk").json(&body).reply().await
}

fn keyed(words: &str, key: &str) -> Value {
    with(text(words), json!({"idempotencyKey": key}))
}

#[tokio::test]
async fn each_message_has_its_own_answer_and_a_chat_keeps_its_order() {
    let mut world = World::new().await;
    let node = world.start().await;
    let late = with(text("late"), json!({"expiresAt": "2020-01-01T00:00:00Z"}));
    let messages = json!([
        keyed("one", "1"),
        text_to("0812", "x"),
        keyed("one", "1"),
        7,
        late,
        keyed("x", " "),
        text("two"),
        text("three")
    ]);
    let data = bulk(&node, json!({"messages": messages})).await.expect(202)["data"].take();
    assert_eq!(fields(&data[0], "mode status replayed"), json!(["async", "queued", null]));
    assert_eq!(fields(&data[2], "outboxId replayed"), json!([data[0]["outboxId"], true]));
    let refused = [1, 3, 4, 5].map(|at| data[at]["error"]["details"]["field"].clone());
    assert_eq!(refused, ["to", "body", "expiresAt", "idempotencyKey"]);
    assert_eq!(world.settled().await, json!({"sent": 3}));
    assert_eq!(world.provider.accepted(), ["one", "two", "three"]);

    let again = bulk(&node, json!({"messages": [keyed("other", "1")]})).await;
    assert_eq!(again.header("Idempotency-Mismatch"), Some("true"));
    assert_eq!(again.expect(202)["data"][0], node.enqueue(&text("one"), "1").await.json());
}

#[tokio::test]
async fn a_request_that_is_no_list_of_at_most_1000_stores_nothing() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let stray = json!({"messages": [text("x")], "batch": "sale"});
    for wrong in [json!({"messages": vec![text("x"); 1001]}), json!([[text("x")]]), json!({}), stray] {
        bulk(&node, wrong).await.expect_error(400, "validation_error");
    }
    let request = node.request(Method::POST, "/api/v1/sessions/main/messages/bulk").header("Idempotency-Key", "k");
    request.json(&json!({"messages": [text("x")]})).reply().await.expect_error(400, "validation_error");
    assert_eq!(world.counts().await, json!({}));
    // More than one statement takes.
    bulk(&node, json!({"messages": vec![text(&"x".repeat(3000)); 1000]})).await.expect(202);
    assert_eq!(world.counts().await, json!({"queued": 1000}));
}

#[tokio::test]
async fn a_key_in_an_open_transaction_holds_up_only_its_own_message() {
    let mut world = World::new().await;
    let node = world.start_with(&["--only", "api"]).await;
    let mut app = world.pool.begin().await.unwrap();
    wa_outbox::enqueue(&mut *app, &wa_outbox::Message::new("main", text("held")).idempotency_key("held"))
        .await
        .unwrap();
    let data =
        bulk(&node, json!({"messages": [text("a"), keyed("held", "held"), text("b")]})).await.expect(202)["data"]
            .take();
    assert_eq!(
        [&data[0]["status"], &data[1]["error"]["code"], &data[2]["status"]],
        ["queued", "gateway_unavailable", "queued"]
    );
    assert_eq!(world.counts().await, json!({"queued": 2}));
}

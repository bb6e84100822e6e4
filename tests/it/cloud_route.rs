//! `POST /{version}/{phone-number-id}/messages`.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Node, Reply, Request, World};

async fn post(node: &Node, number: &str, body: &Value) -> Reply {
    node.request(Method::POST, &format!("/v23.0/{number}/messages")).json(body).reply().await
}

#[tokio::test]
async fn a_cloud_api_client_gets_metas_replies_and_never_a_reason_to_repeat() {
    let mut world = World::new().await;
    let node = world.start().await;
    let request = json!({"messaging_product": "whatsapp", "to": "15550001111", "text": {"body": "hi"}});
    let reply = post(&node, "1000", &request).await.expect(200);
    assert_eq!(reply["messages"], json!([{"id": world.provider.call(1).await.wamid()}]));
    assert_eq!(reply["contacts"][0]["wa_id"], "15550001111");

    world.provider.always(Answer::HangUp);
    let reply = post(&node, "1000", &request).await;
    assert_eq!(reply.expect(200)["messages"][0]["id"].as_str(), reply.header("x-outbox-id"));

    world.provider.always(Answer::json(200, json!({"success": true})));
    let read = json!({"messaging_product": "whatsapp", "status": "read", "message_id": "wamid.in"});
    assert_eq!(post(&node, "1000", &read).await.expect(200), json!({"success": true}));
    assert_eq!(world.provider.call(3).await.json(), read);
}

#[tokio::test]
async fn errors_come_in_metas_format() {
    let mut world = World::new().await;
    world.provider.always(Answer::refuse(400, 131047));
    let node = world.set("sessions.main.limits", json!([{"count": 1, "per": "1h"}])).start().await;
    let request = json!({"messaging_product": "whatsapp", "to": "+15550001111", "text": {"body": "hi"}});
    let no_text = json!({"messaging_product": "whatsapp", "to": "+15550001111"});
    for (number, body, status, code) in [
        ("1000", &no_text, 400, 100),
        ("9", &request, 404, 100),
        ("1000", &request, 400, 131047),
        ("1000", &request, 429, 130429),
    ] {
        assert_eq!(post(&node, number, body).await.expect(status)["error"]["code"], code);
    }
    assert_eq!(node.anonymous(Method::POST, "/v23.0/1000/messages").reply().await.expect(401)["error"]["code"], 190);
}

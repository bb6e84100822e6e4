//! The Cloud API's own routes, under `/{version}/{phone-number-id}`.

use reqwest::{
    Method,
    multipart::{Form, Part},
};
use serde_json::{Value, json};

use crate::support::{Answer, Node, Reply, Request, TOKEN, World};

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

#[tokio::test]
async fn a_wrong_route_or_method_under_a_version_is_in_metas_format_too() {
    let mut world = World::new().await;
    let node = world.start().await;
    for (method, path, status) in [
        (Method::GET, "/v25.0/1000/whatsapp_business_profile", 404),
        (Method::GET, "/v25.0/1000", 404),
        (Method::GET, "/v25.0/1000/messages", 405),
        (Method::POST, "/v25.0/%ff/media", 404),
        (Method::POST, "/v25.0/1000/media", 400),
    ] {
        assert_eq!(node.request(method, path).reply().await.expect(status)["error"]["code"], 100, "{path}");
    }
    node.post("/other/1000/messages").await.expect_error(404, "not_found");
}

#[tokio::test]
async fn the_forms_that_meta_takes_are_taken() {
    let mut world = World::new().await;
    let node = world.start().await;
    let last = || world.provider.calls().pop().unwrap();
    let template = json!({"name": "hello", "language": {"code": "en_US"}, "components": {}});
    let usual = json!({"name": "hello", "language": {"code": "en_US"}, "components": []});
    let request = |template| json!({"messaging_product": "whatsapp", "to": "15550001111", "type": "template", "template": template});
    for template in [template.clone(), template.to_string().into()] {
        post(&node, "1000", &request(template)).await.expect(200);
        assert_eq!(last().json()["template"], usual);
    }

    let with_token = || node.anonymous(Method::POST, &format!("/v25.0/1000/messages?access_token={}", node.key));
    let text = r#"{"body": "hi"}"#;
    let form =
        [("messaging_product", "whatsapp"), ("to", "BR.1000000000000001"), ("text", text), ("access_token", &node.key)];
    with_token().form(&form).reply().await.expect(200);
    let sent = last().json();
    assert_eq!(
        (&sent["to"], &sent["recipient"], last().text()),
        (&Value::Null, &json!("BR.1000000000000001"), "hi".into())
    );
    let stored = json!(world.rows("SELECT body FROM wa_outbox.messages").await).to_string();
    assert!(![format!("{:?}", last()), stored, node.log()].iter().any(|place| place.contains(&node.key)));
    node.anonymous(Method::GET, &format!("/api/v1/me?access_token={}", node.key)).reply().await.expect(401);

    let mut template = usual;
    template["components"] = json!([{"type": "body", "parameters": [{"type": "text", "text": null}]}]);
    let refusal = post(&node, "1000", &request(template)).await.expect(400);
    assert!(refusal["error"]["message"].as_str().unwrap().contains("parameters[0].text"), "{refusal}");
}

#[tokio::test]
async fn an_upload_is_passed_on_with_the_sessions_token() {
    let mut world = World::new().await;
    world.provider.always(Answer::json(200, json!({"id": "777"})));
    let node = world.start().await;
    let form = |bytes: usize| Form::new().part("file", Part::bytes(vec![b'x'; bytes]).file_name("a.txt"));
    let upload = async |key: &str, form| {
        let path = format!("/v25.0/1000/media?messaging_product=whatsapp&access_token={key}");
        node.anonymous(Method::POST, &path).multipart(form).reply().await
    };
    assert_eq!(upload(&node.key, form(16 << 20)).await.expect(200), json!({"id": "777"}));
    let call = world.provider.call(1).await;
    assert_eq!(call.path, "/v25.0/1000/media?messaging_product=whatsapp");
    assert_eq!(call.header("authorization"), Some(&*format!("Bearer {TOKEN}")));
    assert!(call.body.len() > 16 << 20 && call.header("content-type").unwrap().contains("boundary="));

    let (reader, stranger) = (world.new_key("acme", "read").await, world.new_key("globex", "send").await);
    assert_eq!(upload(&reader, form(1)).await.expect(403)["error"]["code"], 10);
    assert_eq!(upload(&stranger, form(1)).await.expect(404)["error"]["code"], 100);
    upload(&node.key, form(1).text("access_token", node.key.clone())).await.expect(400);
    assert_eq!(world.provider.count(), 1);

    let quoting = json!({"error": {"code": 190, "message": format!("{TOKEN} has expired")}});
    for (answer, status, code) in [
        (Answer::refuse(400, 131053), 400, 131053),
        (Answer::json(401, quoting), 503, 190),
        (Answer::HangUp, 503, 131016),
    ] {
        world.provider.always(answer);
        let reply = upload(&node.key, form(1)).await;
        assert_eq!(reply.expect(status)["error"]["code"], code);
        assert!(!reply.text().contains(TOKEN));
    }
    assert_eq!(world.counts().await, json!({}));
}

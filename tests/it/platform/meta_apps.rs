//! One webhook address for all the numbers of a Meta app.

use reqwest::Method;
use serde_json::{Value, json};

use super::{new_secret, platform, shop, tables_with};
use crate::support::{APP_SECRET, Node, Reply, Request, World, meta_signature, text};

const OUR_SECRET: &str = "the-apps-own-secret";

async fn post(node: &Node, secret: &str, entries: Value) -> Reply {
    let body = json!({"object": "whatsapp_business_account", "entry": entries}).to_string();
    let request = node.anonymous(Method::POST, "/meta-webhooks/ours");
    request.header("X-Hub-Signature-256", meta_signature(secret, body.as_bytes())).body(body).reply().await
}

fn about_number(number: &str, field: &str, item: Value) -> Value {
    json!({"id": "1", "changes": [{"field": "messages", "value": {"metadata": {"phone_number_id": number}, field: [item]}}]})
}

fn reply_to(number: &str) -> Value {
    let reply = json!({"from": "15550001111", "id": format!("wamid.{number}"), "type": "text", "text": {"body": "hi"}});
    about_number(number, "messages", reply)
}

fn in_the_app(world: &World, more: Value) -> Value {
    crate::support::with(shop(world, json!({"meta_app": "ours", "app_secret": null})), more)
}

#[tokio::test]
async fn each_part_of_a_post_goes_to_its_owner_and_to_nobody_else() {
    let (mut world, operator) = platform().await;
    let node = world.set("meta_apps.ours", json!({"app_secret": OUR_SECRET, "verify_token": "v"})).start().await;
    operator.put(&node, "sessions/shop", in_the_app(&world, json!({"waba_id": "70"}))).await.expect(201);
    let mut rival = in_the_app(&world, json!({"organization": "initech", "waba_id": "80"}));
    operator.put(&node, "sessions/rival", rival.clone()).await.expect_error(409, "conflict");
    rival["phone_number_id"] = json!("8000");
    operator.put(&node, "sessions/rival", rival).await.expect(201);
    assert_eq!(tables_with(&world, OUR_SECRET).await, [""; 0]);
    operator.tenant(&node, "globex").await.send(&node, &text("x"), "k").await.expect(200);

    // The other calls are reads of the accounts' templates.
    let sent =
        world.provider.calls().into_iter().find(|call| call.is_accepted() && call.method == Method::POST).unwrap();
    let account_notice = |id| json!({"id": id, "changes": [{"field": "account_update", "value": {"event": id}}]});
    let entries = json!([
        about_number("7000", "statuses", sent.receipt("read")),
        reply_to("8000"),
        account_notice("70"),
        // The file's session is in no app, and the other two are nobody's.
        reply_to("1000"),
        reply_to("9000"),
        account_notice("90"),
    ]);
    post(&node, APP_SECRET, entries.clone()).await.expect_error(401, "unauthorized");
    post(&node, OUR_SECRET, entries).await.expect(200);
    assert_eq!(world.message("k").await["delivery"], "read");
    let notices =
        "SELECT organization, payload ->> 'field' AS field FROM wa_outbox.events WHERE payload IS NOT NULL ORDER BY 1";
    let expected = [("globex", "account_update"), ("initech", "messages")];
    assert_eq!(
        world.rows(notices).await,
        expected.map(|(organization, field)| json!({"organization": organization, "field": field}))
    );

    for (token, status) in [("v", 200), ("wrong", 403)] {
        let address = format!("/meta-webhooks/ours?hub.mode=subscribe&hub.challenge=42&hub.verify_token={token}");
        let reply = node.anonymous(Method::GET, &address).reply().await;
        assert_eq!((reply.status, reply.text() == "42"), (status, status == 200));
    }

    // A process that cannot decrypt the owner has Meta post it again.
    let blind = world.set("secret_keys", [new_secret()]).start().await;
    post(&blind, OUR_SECRET, json!([reply_to("7000")])).await.expect(503);
    post(&blind, OUR_SECRET, json!([reply_to("9000")])).await.expect(200);
}

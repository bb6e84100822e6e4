//! Stored webhooks, and the signatures of pushed events.

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};

use super::{platform, tables_with};
use crate::support::{Answer, Call, Provider, World, text, until};

fn keys_of(calls: Vec<Call>) -> Vec<Value> {
    calls
        .iter()
        .filter(|call| call.is_accepted())
        .map(|call| call.json()["payload"]["idempotencyKey"].clone())
        .collect()
}

#[tokio::test]
async fn a_stored_webhook_gets_its_organizations_events_from_then_on_and_keeps_its_place() {
    let (mut world, operator) = platform().await;
    let (broken, mended) = (Provider::start(), Provider::start());
    // A redirect is an address that nobody has judged.
    broken.always(Answer::raw(307, "").header("location", &mended.url()));
    world.cloud("theirs").set("sessions.theirs.organization", "globex");
    let node = world.set("allowed_origins", [broken.url(), mended.url()]).start().await;
    node.send(&text("x"), "before").await.expect(200);
    let hook = |app: &Provider| json!({"organization": "acme", "url": format!("{}/hook/private-path", app.url())});
    operator.put(&node, "webhooks/app", hook(&world.provider)).await.expect_error(400, "validation_error");
    operator.put(&node, "webhooks/app", hook(&broken)).await.expect(201);
    assert_eq!(tables_with(&world, "private-path").await, [""; 0]);

    world.insert("theirs", &text("x"), "theirs").await;
    node.send(&text("x"), "first").await.expect(200);
    broken.call(2).await;
    assert_eq!(mended.count(), 0);
    operator.put(&node, "webhooks/app", hook(&mended)).await.expect(200);
    mended.call(1).await;
    node.send(&text("x"), "second").await.expect(200);
    until("both", async || keys_of(mended.calls()) == ["first", "second"]).await;

    operator.delete(&node, "webhooks/app").await.expect(200);
    node.send(&text("x"), "unheard").await.expect(200);
    operator.put(&node, "webhooks/app", hook(&mended)).await.expect(201);
    node.send(&text("x"), "third").await.expect(200);
    until("the third alone", async || keys_of(mended.calls()) == ["first", "second", "third"]).await;
}

/// One event, as it was pushed to a webhook with this secret.
async fn pushed_with(secret: &str) -> Call {
    let (mut world, app) = (World::new().await, Provider::start());
    let node =
        world.set("webhooks", json!([{"organization": "acme", "url": app.url(), "secret": secret}])).start().await;
    node.send(&text("x"), None).await.expect(200);
    app.call(1).await
}

#[tokio::test]
async fn only_the_standard_signature_reads_a_secret_as_base64() {
    let key = rand::random::<[u8; 32]>();
    let standard = format!("whsec_{}", BASE64_STANDARD.encode(key));
    for (secret, key) in [(standard.as_str(), &key[..]), ("plain words", b"plain words"), ("whsec_?", b"whsec_?")] {
        let call = pushed_with(secret).await;
        let [id, timestamp] = ["webhook-id", "webhook-timestamp"].map(|name| call.header(name).unwrap());
        let mac = Hmac::<sha2::Sha256>::new_from_slice(key).unwrap().chain_update(format!("{id}.{timestamp}."));
        let signature = BASE64_STANDARD.encode(mac.chain_update(&call.body).finalize().into_bytes());
        assert_eq!(call.header("webhook-signature"), Some(&*format!("v1,{signature}")));
        let mac = Hmac::<sha2::Sha512>::new_from_slice(secret.as_bytes()).unwrap().chain_update(&call.body);
        assert_eq!(call.header("x-webhook-hmac"), Some(&*hex::encode(mac.finalize().into_bytes())));
    }
}

#[tokio::test]
async fn the_standards_own_library_accepts_a_push() {
    let secret = format!("whsec_{}", super::new_secret());
    let call = pushed_with(&secret).await;
    let receiver = standardwebhooks::Webhook::new(&secret).unwrap();
    receiver.verify(&call.body, &call.headers).unwrap();
    assert!(receiver.verify(b"{}", &call.headers).is_err());
}

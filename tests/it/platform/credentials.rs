//! Credentials at rest: the keys that open them, and what happens when none does.

use serde_json::json;

use super::{SHOP_TOKEN, new_secret, platform, shop, tables_with};
use crate::support::{Provider, Signal, text, until};

#[tokio::test]
async fn without_a_key_nothing_is_stored() {
    let (mut world, operator) = platform().await;
    let node = world.set("secret_keys", ()).start().await;
    let error = operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect_error(409, "conflict");
    assert!(error["message"].as_str().unwrap().contains("secret_keys"));
    operator.put(&node, "webhooks/w", json!({"url": world.provider.url()})).await.expect_error(409, "conflict");
    assert_eq!(tables_with(&world, "shop").await, [""; 0]);

    let refused = world.set("secret_keys", [new_secret(), "too-short-to-be-a-key".into()]).run(&["check"]).await;
    assert!(refused.code == Some(2) && refused.stderr.contains("secret_keys[1]"), "{refused:?}");
    assert!(!format!("{refused:?}").contains("too-short"));
}

#[tokio::test]
async fn keys_are_rotated_while_servers_run_and_a_wrong_one_loses_nothing() {
    let (mut world, operator) = platform().await;
    let (old, new) = (world.settings["secret_keys"][0].as_str().unwrap().to_owned(), new_secret());
    let sender = world.start_with(&["--only", "api"]).await;
    let globex = operator.tenant(&sender, "globex").await;
    operator.put(&sender, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    operator
        .put(&sender, "webhooks/w", json!({"organization": "nobody", "url": world.provider.url()}))
        .await
        .expect(201);
    world.insert("shop", &text("waits"), "queued").await;

    let node = world.set("secret_keys", [&new]).start().await;
    assert!(node.log().contains("stored session shop cannot be used here"), "{}", node.log());
    assert_eq!(node.metric("stored", &[("state", "unusable")]).await, 2.0);
    globex.send(&node, &text("x"), "k").await.expect_error(503, "gateway_unavailable");
    node.send(&text("the file's session goes on"), None).await.expect(200);
    assert_eq!(world.message("queued").await["status"], "queued");
    assert_eq!(world.run(&["secret", "rotate"]).await.code, Some(1));

    let rotate = async |world: &crate::support::World| world.run(&["secret", "rotate"]).await.success();
    assert!(rotate(world.set("secret_keys", [&new, &old])).await.contains("first key: 2."));
    assert!(rotate(&world).await.contains("first key: 0."));
    world.reaches("queued", "sent").await;
    // It has only the old key, and goes on with what it had decrypted.
    globex.send(&sender, &text("x"), "k").await.expect(200);

    sender.rewrite_config(world.set("secret_keys", [&new]));
    sender.signal(Signal::SIGHUP);
    until("the reload", async || sender.log().contains("reread")).await;
    operator.patch(&sender, "sessions/shop", json!({"ordered": false})).await.expect(200);
    assert_eq!(sender.metric("stored", &[("state", "usable")]).await, 2.0);
}

#[tokio::test]
async fn a_row_that_is_edited_or_copied_in_the_database_gives_no_token_away() {
    let (mut world, operator) = platform().await;
    let thief = Provider::start();
    let node = world.set("allowed_origins", ["http://127.0.0.1:*"]).start().await;
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(201);
    operator
        .put(&node, "sessions/copy", shop(&world, json!({"base_url": thief.url(), "token": "t"})))
        .await
        .expect(201);
    node.kill();
    let (ours, theirs) = (world.provider.url(), thief.url());
    let meddle = format!(
        "UPDATE wa_outbox.stored_entries SET sealed = (SELECT sealed FROM wa_outbox.stored_entries WHERE name = 'shop');
        UPDATE wa_outbox.stored_entries SET settings = replace(settings, '{ours}', '{theirs}')"
    );
    world.sql(&meddle).await;
    let node = world.start().await;
    let globex = operator.tenant(&node, "globex").await;
    for name in ["shop", "copy"] {
        globex.post(&node, &format!("sessions/{name}/messages"), &text("x"), name).await.expect(503);
        let shown = operator.get(&node, &format!("sessions/{name}")).await.expect(200);
        assert!(shown["problem"].as_str().unwrap().contains("changed or copied"));
    }
    operator.patch(&node, "sessions/shop", json!({"ordered": false})).await.expect_error(409, "conflict");
    operator.put(&node, "sessions/shop", shop(&world, json!({}))).await.expect(200);
    globex.send(&node, &text("x"), "k").await.expect(200);
    assert_eq!(world.provider.call(1).await.header("authorization"), Some(&*format!("Bearer {SHOP_TOKEN}")));
    assert_eq!(thief.count(), 0);
}

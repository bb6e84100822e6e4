//! `session`, `webhook` and `secret`.

use serde_json::{Value, json};

use super::{SHOP_TOKEN, platform};
use crate::support::{World, text};

async fn json_of(world: &World, arguments: &[&str]) -> Value {
    serde_json::from_str(&world.run(&[arguments, &["--json"]].concat()).await.success()).unwrap()
}

#[tokio::test]
async fn the_commands_do_what_the_routes_do() {
    let (mut world, _) = platform().await;
    let key = world.run(&["secret", "new"]).await.success();
    world.set("secret_keys", ()).env.push(("WA_OUTBOX_SECRET_KEYS".into(), key));
    let _node = world.start().await;

    // As Notepad saves it.
    let file = format!("\u{feff}token = \"{SHOP_TOKEN}\"\r\nbase_url = \"{}\"\r\n", world.provider.url());
    std::fs::write(world.dir().join("shop.toml"), file).unwrap();
    let put = ["session", "put", "shop", "--org", "globex", "--file", "shop.toml", "phone_number_id=7000"];
    let added = world.run(&[&put[..], &["limits=[{count=5,per=\"1s\"}]"]].concat()).await;
    assert!(added.stderr.contains("command-line") && !format!("{added:?}").contains(SHOP_TOKEN), "{added:?}");
    assert_eq!(json_of(&world, &["session", "show", "shop"]).await["limits"], json!([{"count": 5, "per": "1s"}]));
    assert_eq!(json_of(&world, &["session", "set", "shop", "limits="]).await["limits"], Value::Null);
    world.insert("shop", &text("x"), "k").await;
    world.reaches("k", "sent").await;

    let listed = world.run(&["session", "list"]).await.success();
    assert!(listed.contains("file") && listed.contains("stored") && listed.contains("globex"), "{listed}");
    assert_eq!(world.run(&["session", "set", "shop", "ordered=perhaps"]).await.code, Some(2));
    assert_eq!(world.run(&["session", "delete", "main"]).await.code, Some(1));
    assert_eq!(json_of(&world, &["session", "delete", "shop"]).await, json!({"name": "shop", "canceled": 0}));

    let url = format!("url={}/hook?token=private", world.provider.url());
    world.run(&["webhook", "put", "globex", "--org", "globex", &url, "secret=s"]).await.success();
    let hook = json!({"name": "globex", "organization": "globex", "origin": world.provider.url(), "signed": true, "problem": null});
    assert_eq!(json_of(&world, &["webhook", "list"]).await, json!([hook]));
    assert_eq!(json_of(&world, &["webhook", "delete", "globex"]).await, hook);
    assert_eq!(json_of(&world, &["webhook", "list"]).await, json!([]));
}

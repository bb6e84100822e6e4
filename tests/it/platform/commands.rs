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
    for command in [&["usage"][..], &["replies"], &["batch", "list"], &["suppress", "list"]] {
        assert_eq!(json_of(&world, &[command, &["--org", "globex"]].concat()).await["data"], json!([]));
        assert_eq!(world.run(&[command, &["--org", "globx"]].concat()).await.code, Some(2));
    }

    let url = format!("url={}/hook?token=private", world.provider.url());
    world.run(&["webhook", "put", "globex", "--org", "globex", &url, "secret=s"]).await.success();
    let hook = json!({"name": "globex", "organization": "globex", "origin": world.provider.url(), "signed": true, "problem": null});
    assert_eq!(json_of(&world, &["webhook", "list"]).await, json!([hook]));
    assert_eq!(json_of(&world, &["webhook", "delete", "globex"]).await, hook);
    assert_eq!(json_of(&world, &["webhook", "list"]).await, json!([]));
}

#[tokio::test]
async fn a_command_checks_a_message_against_a_stored_sessions_settings() {
    let (world, _) = platform().await;
    let (token, url) = (format!("token={SHOP_TOKEN}"), format!("base_url={}", world.provider.url()));
    let put = ["session", "put", "shop", "--org", "globex", "phone_number_id=7000", "keep_bodies=10m", &token, &url];
    world.run(&put).await.success();

    let too_late = json!({"body": {"type": "text", "text": "y"}, "after": "1h", "evenIfSent": true}).to_string();
    let sent = world.run(&["send", "shop", "+15550001111", "x", "--fallback", &too_late]).await;
    assert!(sent.code == Some(2) && sent.stderr.contains("keep_bodies"), "{sent:?}");

    std::fs::write(world.dir().join("list.csv"), "Phone\n+15550001111\n").unwrap();
    let poll = json!({"type": "poll", "name": "When?", "options": ["Now", "Later"]}).to_string();
    let imported =
        world.run(&["batch", "import", "list.csv", "--name", "sale", "-s", "shop", "--body", &poll, "-y"]).await;
    assert!(imported.code == Some(2) && imported.stderr.contains("poll"), "{imported:?}");
    assert!(world.rows("SELECT FROM wa_outbox.messages").await.is_empty());
}

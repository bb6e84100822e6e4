//! The configuration file and its overrides.

use serde_json::json;

use crate::support::{Finished, Provider, Request, TOKEN, World, text};

async fn migrate_with(world: &World, file: &[u8]) -> Finished {
    std::fs::write(world.dir().join("wa-outbox.toml"), file).unwrap();
    let mut command = world.bare_command();
    command.arg("migrate");
    Finished::of(command).await
}

#[tokio::test]
async fn the_example_loads_however_it_was_saved_and_with_its_comments_taken_in() {
    let mut world = World::new().await;
    world.env = vec![
        ("DATABASE_URL".into(), world.database.url.clone()),
        ("WA_OUTBOX_SESSIONS__MAIN__BASE_URL".into(), world.provider.url()),
        ("WA_OUTBOX_PORT".into(), "tcp://set-by-kubernetes".into()),
    ];
    let secrets = ["WHATSAPP_TOKEN", "WHATSAPP_APP_SECRET", "WHATSAPP_VERIFY_TOKEN", "EVENTS_SECRET"];
    world.env.extend(secrets.map(|name| (name.into(), "a secret".into())));
    world.env.push(("DIRECT_DATABASE_URL".into(), world.database.url.clone()));
    let example = include_str!("../../config/wa-outbox.toml");
    let windows = format!("\u{feff}{example}").replace('\n', "\r\n");
    let taken_in = |line: &'static str| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line);
    let uncommented = example.lines().map(taken_in).collect::<Vec<_>>().join("\n");
    for file in [
        example.into(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into_bytes(),
        uncommented.into_bytes(),
    ] {
        assert!(migrate_with(&world, &file).await.success().contains("Sessions registered: 1"));
    }
}

#[tokio::test]
async fn a_bad_setting_exits_2_and_is_named_without_any_secret() {
    let mut world = World::new().await;
    let good = world.settings.clone();
    for (setting, value, named) in [
        ("worker.concurency", json!(4), "worker.concurency: is not a known setting (did you mean `concurrency`?)"),
        ("worker.concurrency", json!(0), "worker.concurrency: must be"),
        ("worker.lease", json!(60), "worker.lease: must be a duration with its unit"),
        ("worker.lease", json!("10s"), "worker.lease: must be longer than worker.provider_timeout"),
        ("http.listen", json!(8080), "http.listen: must be an address"),
        ("database_url", json!(format!("mysql://me:{TOKEN}@host/db")), "database_url: must look like"),
        ("sessions.main.provider", json!("meta"), "sessions.main.provider: must be one of cloud"),
        (
            "sessions.main.token",
            json!("${NOT_SET_ANYWHERE}"),
            "sessions.main.token: the environment variable NOT_SET_ANYWHERE",
        ),
        ("sessions.main.token", json!([TOKEN]), "sessions.main.token: must be one value"),
        ("sessions.main.token", json!(""), "sessions.main.token: is required"),
        ("sessions.main.bot_id", json!("1"), "sessions.main.bot_id: is not a known setting"),
        ("sessions.main.limits", json!([{"count": 0, "per": "1s"}]), "sessions.main.limits[0].count: must be"),
        ("webhooks", json!([{"url": "example.com"}]), "webhooks[0].url: must be an address"),
    ] {
        world.settings = good.clone();
        let Finished { code, stderr, .. } = world.set(setting, value).run(&["serve"]).await;
        assert!(code == Some(2) && stderr.contains(named) && !stderr.contains(TOKEN), "{setting}: {code:?} {stderr}");
    }
    let Finished { code, stderr, .. } =
        migrate_with(&world, format!("[sessions.main]\ntoken = “{TOKEN}”").as_bytes()).await;
    assert!(
        code == Some(2) && stderr.contains("line 2 (token)") && stderr.contains("curly") && !stderr.contains(TOKEN),
        "{stderr}"
    );
}

#[tokio::test]
async fn variables_override_settings_and_stay_out_of_the_database() {
    let mut world = World::new().await;
    world.env = vec![
        ("WA_OUTBOX_SESSIONS__MAIN__TOKEN".into(), " 007-${not expanded}\n".into()),
        ("WA_OUTBOX_SESSIONS__MAIN__LIMITS".into(), "[{ count = 1, per = '1H' }]".into()),
        ("NUMBER".into(), "0042".into()),
    ];
    let node = world.set("sessions.main.phone_number_id", "${NUMBER}").start().await;
    node.send(&text("x"), None).await.expect(200);
    node.send(&text("x"), None).await.expect(429);
    let call = world.provider.call(1).await;
    assert_eq!(
        (call.path.as_str(), call.header("authorization")),
        ("/v25.0/0042/messages", Some("Bearer 007-${not expanded}"))
    );
    assert!(!format!("{:?}", world.rows("SELECT * FROM wa_outbox.sessions").await).contains("007-"));

    world.env.push(("WA_OUTBOX_WORKER__LEESE".into(), "1m".into()));
    assert!(world.run(&["migrate"]).await.stderr.contains("worker.leese"));
}

#[tokio::test]
async fn a_session_with_messages_cannot_move_to_another_organization() {
    let mut world = World::new().await;
    world.migrate().await;
    world.set("sessions.main.organization", "typo mended").run(&["migrate"]).await.success();
    world.insert("main", &text("x"), None).await;
    let refused = world.set("sessions.main.organization", "globex").run(&["migrate"]).await;
    assert!(refused.code == Some(2) && refused.stderr.contains("sessions.main.organization"), "{refused:?}");
}

#[tokio::test]
async fn the_environments_proxy_is_used_but_not_for_this_machine() {
    let mut world = World::new().await;
    let proxy = Provider::start();
    world.env = vec![("HTTP_PROXY".into(), proxy.url())];
    let node = world.cloud("far").set("sessions.far.base_url", "http://provider.invalid").start().await;
    node.send(&text("near"), None).await.expect(200);
    node.sending("far", &text("far"), None).reply().await.expect(200);
    assert_eq!((world.provider.accepted(), proxy.accepted()), (vec!["near".into()], vec!["far".into()]));
}

//! The database's clock is an hour fast, and is then corrected. libfaketime sets it.

use std::{fs, time::Duration};

use chrono::{TimeDelta, Utc};
use reqwest::Method;
use serde_json::{Value, json};

use super::{goes_on, sent};
use crate::support::{Answer, Provider, Request, Servers, World, text, text_to, until, with};

async fn start_with_clock(offset: &str) -> (World, Servers) {
    let (world, mut servers) = Servers::start().await;
    let libraries = fs::read_dir("/usr/lib").unwrap().map(|entry| entry.unwrap().path());
    let mut libraries = libraries.map(|folder| folder.join("faketime/libfaketime.so.1"));
    let library = libraries.find(|library| library.exists()).expect("libfaketime: apt install faketime");
    let file = servers.primary.data_dir().join("clock");
    let variables = [
        ("LD_PRELOAD", library.to_str().unwrap()),
        ("FAKETIME_TIMESTAMP_FILE", file.to_str().unwrap()),
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
    ];
    servers.primary.environment = variables.map(|(name, value)| (name.to_owned(), value.to_owned())).into();
    set_clock(&servers, offset);
    servers.primary.restart().await.unwrap();
    (world, servers)
}

fn set_clock(servers: &Servers, offset: &str) {
    let folder = servers.primary.data_dir();
    fs::write(folder.join("next-clock"), offset).unwrap();
    fs::rename(folder.join("next-clock"), folder.join("clock")).unwrap();
}

fn in_minutes(minutes: i64) -> i64 {
    (Utc::now() + TimeDelta::minutes(minutes)).timestamp_millis()
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_backlog_goes_on_in_order_and_within_its_limit() {
    let (mut world, servers) = start_with_clock("+1h").await;
    let node = world.set("sessions.main.limits", json!([{"count": 10, "per": "1s", "burst": 2}])).start().await;
    world.fill("main", 60, 1).await;
    world.provider.call(10).await;
    set_clock(&servers, "+0");
    goes_on(&world, "after").await;
    let expected: Vec<_> = (0..60).map(|n| format!("main-{n}")).chain(["after".into()]).collect();
    assert_eq!(world.provider.accepted(), expected);
    let calls = world.provider.calls();
    assert!(calls[60].at - calls[0].at > Duration::from_secs(5));
    assert!(node.log().contains("clock was set"));
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_hold_a_retry_a_lease_and_a_push_end_on_time() {
    let (mut world, servers) = start_with_clock("+1h").await;
    let hooks = Provider::start();
    hooks.always(Answer::raw(500, ""));
    world
        .cloud("held")
        .cloud("lost")
        .short_leases()
        .set("webhooks", json!([{"organization": "acme", "url": hooks.url()}]));
    world.provider.answer(|call| async move {
        match call.text().as_str() {
            "retried" => Answer::refuse(400, 131056).header("retry-after", "4"),
            "held" => Answer::refuse(400, 130429).header("retry-after", "4"),
            "lost" => Answer::Hang,
            _ => call.accept(),
        }
    });
    let node = world.start().await;
    node.send(&text_to("+15550002222", "pushed"), None).await.expect(200);
    hooks.call(1).await;
    for (session, name) in [("main", "retried"), ("held", "held")] {
        world.insert(session, &text(name), name).await;
        until("its setback", async || world.message(name).await["error_code"].is_string()).await;
    }
    world.insert("lost", &text("lost"), "lost").await;
    world.reaches("lost", "sending").await;
    node.kill();

    // The process that corrects the times has never seen the fast clock.
    set_clock(&servers, "+0");
    world.provider.accept_all();
    hooks.accept_all();
    let _node = world.start().await;
    assert_eq!(world.settled().await, json!({"sent": 3, "unknown": 1}));
    until("every push", async || hooks.calls().iter().filter(|call| call.is_accepted()).count() >= 4).await;
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn rows_that_were_queued_unwatched_go_but_a_scheduled_one_waits() {
    let (mut world, servers) = start_with_clock("+1h").await;
    world.migrate().await;
    let scheduled = format!(
        "INSERT INTO wa_outbox.messages (session, send_at, body) VALUES ('main', now() - interval '30 min', '{}')",
        text_to("+15551000000", "scheduled")
    );
    world.sql(&scheduled).await;
    world.fill("main", 3, 1).await;
    set_clock(&servers, "+0");
    world.insert("main", &text_to("+15551000000", "after"), "after").await;
    let _node = world.start().await;
    sent(&world, 4).await;
    goes_on(&world, "last").await;
    assert_eq!(world.provider.accepted(), ["main-0", "main-1", "main-2", "after", "last"]);
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn an_apps_cancel_gets_its_event_on_time() {
    let (mut world, servers) = start_with_clock("+1h").await;
    world.migrate().await;
    world.insert("main", &text("canceled"), "canceled").await;
    world.sql("SELECT wa_outbox.cancel('main', idempotency_key => 'canceled')").await;
    set_clock(&servers, "+0");
    let node = world.start().await;
    let event = until("its event", async || node.events().await.pop()).await;
    assert_eq!(event["payload"]["error"]["code"], "canceled");
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_clock_that_jumps_gives_no_permits_and_decides_what_has_expired() {
    let (mut world, servers) = start_with_clock("+0").await;
    let node = world.set("sessions.main.limits", json!([{"count": 1, "per": "30m"}])).start().await;
    node.send(&text("the only permit"), None).await.expect(200);
    let expiring = with(text("x"), json!({"expiresAt": in_minutes(20)}));
    for (offset, steps, status) in [("+1h", 1, 400), ("-1h", 2, 202)] {
        set_clock(&servers, offset);
        until("the correction", async || node.log().matches("clock was set").count() == steps).await;
        node.send(&text("too many"), None).await.expect_error(429, "rate_limited");
        node.enqueue(&expiring, None).await.expect(status);
    }
    node.enqueue(&with(text("x"), json!({"expiresAt": in_minutes(-20)})), None).await.expect(202);
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn the_databases_clock_decides_whether_a_sync_send_is_within_its_hours() {
    let (mut world, _servers) = start_with_clock("+3h").await;
    let node = world.start().await;
    for (from_now, status) in [([2, 4], 200), ([-1, 1], 202)] {
        let hours = from_now.map(|hours| (Utc::now() + TimeDelta::hours(hours)).format("%H:%M").to_string());
        node.send(&with(text("x"), json!({"hours": hours.join("-"), "zone": "UTC"})), None).await.expect(status);
    }
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn it_decides_for_bulk_sends_imports_and_a_batchs_start_too() {
    let (mut world, _servers) = start_with_clock("+3h").await;
    let node = world.start().await;
    let past = (Utc::now() + TimeDelta::hours(1)).format("%FT%TZ").to_string();
    let messages = [json!({"expiresAt": past}), json!({"batch": "sale", "sendAt": in_minutes(600)})];
    let bulk = json!({"messages": messages.map(|options| with(text("x"), options))});
    let answers =
        node.request(Method::POST, "/api/v1/sessions/main/messages/bulk").json(&bulk).reply().await.expect(202);
    let import = format!("/api/v1/sessions/main/imports?name=list&template=sale&language=en_US&expiresAt={past}");
    let imported = node.request(Method::POST, &import).body("Phone\n+15550001111\n").reply().await;
    let started = node.post(&format!("/api/v1/batches/sale/start?at={past}")).await;
    let refusals = [&answers["data"][0], &imported.json(), &started.json()].map(Value::to_string);
    assert_eq!(refusals.each_ref().map(|refusal| refusal.contains("past")), [true; 3], "{refusals:?}");
}

//! `check --live`.

use reqwest::Method;
use serde_json::{Value, json};
use wa_outbox::dev::Simulator;

use super::rig::PUBLIC_URL;
use crate::support::{APP_SECRET, Answer, TOKEN, World, with};

/// The exit status, and each finding about `main` as one line.
async fn check_live(world: &World) -> (Option<i32>, Vec<String>) {
    let finished = world.run(&["check", "--live", "--json"]).await;
    assert!(!finished.stdout.contains(TOKEN) && !finished.stdout.contains(APP_SECRET), "{finished:?}");
    assert!(world.provider.calls().iter().all(|call| call.method == Method::GET), "nothing is sent");
    let report: Value = finished.stdout.parse().unwrap_or_else(|_| panic!("{finished:?}"));
    let line = |finding: &Value| {
        let [level, check, message, fix] = ["level", "check", "message", "fix"].map(|name| finding[name].as_str());
        Some(format!("{} {}: {} {}", level?, check?, message?.strip_prefix("main: ")?, fix.unwrap_or_default()))
    };
    (finished.code, report["data"].as_array().unwrap().iter().filter_map(line).collect())
}

#[track_caller]
fn assert_found(findings: &[String], start: &str, part: &str) {
    assert!(
        findings.iter().any(|line| line.starts_with(start) && line.contains(part)),
        "{start} {part}: {findings:#?}"
    );
}

async fn world() -> World {
    let mut world = World::new().await;
    world.set("http.public_url", PUBLIC_URL).migrate().await;
    world
}

#[tokio::test]
async fn a_refused_token_or_no_answer_is_an_error_and_a_forbidden_read_a_warning() {
    let mut world = world().await;
    world
        .provider
        .always(Answer::json(400, json!({"error": {"code": 190, "message": format!("{TOKEN} has expired")}})));
    world.run(&["check"]).await.success();
    assert_eq!(world.provider.count(), 0);
    let (code, findings) = check_live(&world).await;
    assert_eq!((code, findings.len(), world.provider.count()), (Some(1), 1, 1));
    assert_found(&findings, "error token", "has expired");

    world.provider.always(Answer::refuse(403, 200));
    let (code, findings) = check_live(&world).await;
    assert_eq!(code, Some(0));
    assert_found(&findings, "warning webhook", "cannot read");

    let closed = wa_outbox::dev::Port::any().unwrap();
    world.set("sessions.main.base_url", format!("http://{}", closed.address()));
    let (code, findings) = check_live(&world).await;
    assert_eq!(code, Some(1));
    assert_found(&findings, "error provider", "could not connect");
}

#[tokio::test]
async fn it_says_why_meta_will_not_send_and_why_no_receipts_arrive() {
    let world = world().await;
    world.provider.answer(|call| async move {
        let errors = json!([{"error_description": "The payment failed", "possible_solution": "Add a card"}]);
        let account = json!({"entity_type": "WABA", "id": "7", "can_send_message": "BLOCKED", "errors": errors});
        let reply = match call.path.split('?').next().unwrap() {
            "/v25.0/debug_token" => json!({"data": {"expires_at": chrono::Utc::now().timestamp() + 3600}}),
            "/v25.0/7/subscribed_apps" => json!({"data": []}),
            _ => json!({
                "health_status": {"entities": [account]},
                "throughput": {"level": "STANDARD"},
                "whatsapp_business_manager_messaging_limit": "TIER_2K",
                "webhook_configuration": {
                    "phone_number": "https://old.example/hook?key=1", "application": format!("{PUBLIC_URL}/webhooks/main"),
                },
            }),
        };
        Answer::json(200, reply)
    });
    let (code, findings) = check_live(&world).await;
    assert_eq!(code, Some(1));
    assert_found(&findings, "warning token", "expires at");
    assert_found(&findings, "error number", "The payment failed Add a card");
    assert_found(&findings, "warning limits", "count = 70");
    assert_found(&findings, "warning limits", "recipient_limit = { count = 2000");
    assert_found(&findings, "warning webhook", "https://old.example/hook, so none arrive");
    assert_found(&findings, "warning webhook", "not subscribed");
}

#[tokio::test]
async fn the_simulator_is_found_sound() {
    let (mut world, simulator) = (world().await, Simulator::start().await.unwrap());
    simulator.post_receipts_to("http://127.0.0.1:9/webhooks/main".into());
    let limits = json!([{"count": 70, "per": "1s"}]);
    let settings =
        json!({"base_url": simulator.url(), "phone_number_id": Simulator::PHONE_NUMBER_ID, "limits": limits});
    world.session("main", "cloud", with(settings, json!({"token": Simulator::TOKEN})));
    let (code, findings) = check_live(world.set("http.public_url", "http://127.0.0.1:9")).await;
    assert!(
        code == Some(0) && findings.len() == 6 && findings.iter().all(|line| line.starts_with("ok")),
        "{findings:#?}"
    );
}

#[tokio::test]
async fn each_other_provider_is_asked_what_it_can_tell() {
    let mut world = world().await;
    world.provider.answer(|call| async move {
        let ours = format!("{PUBLIC_URL}/webhooks/main?secret={APP_SECRET}");
        let reply = match call.path.split('?').next().unwrap() {
            "/api/v1/sessions/s1/outbox/by-idempotency" => {
                return Answer::json(404, json!({"error": {"code": "not_found"}}));
            }
            "/api/v1/webhooks" | "/v1/webhooks" => json!({"data": [{"url": "https://other.example"}, {"url": ours}]}),
            "/v1/health" => json!({"health": {"gateway_status": "connected"}}),
            "/v1/settings/application" => json!({"settings": {"application": {"webhooks": {"url": ours}}}}),
            "/v1/projects/p/apps/a" => json!({"channel_credentials": [{"channel": "WHATSAPP"}]}),
            "/v1/projects/p/apps/a/webhooks" => {
                json!({"webhooks": [{"target": ours, "triggers": ["MESSAGE_DELIVERY"]}]})
            }
            "/2010-04-01/Accounts/AC1/Messages.json" => json!({"messages": []}),
            "/health_status" => json!({"health_status": {"entities": [{"can_send_message": "AVAILABLE"}]}}),
            "/v1/configs/webhook" => json!({"url": ours}),
            "/instance/connectionState/shop" => json!({"instance": {"state": "open"}}),
            "/webhook/find/shop" => json!({"enabled": true, "url": ours, "events": []}),
            "/api/sessions/default" => {
                json!({"status": "WORKING", "config": {"webhooks": [{"url": ours, "events": ["message.ack"]}]}})
            }
            _ => return Answer::raw(500, "not in the reference"),
        };
        let has_key = ["d360-api-key", "apikey", "x-api-key"].iter().any(|name| call.header(name) == Some(TOKEN));
        if has_key || call.header("authorization").is_some_and(|header| header.len() > 24) {
            Answer::json(200, reply)
        } else {
            Answer::raw(401, "")
        }
    });
    for (provider, settings, checks) in [
        ("gateway", json!({"remote_session": "s1"}), 2),
        ("chirp", json!({"from": "+15550009999"}), 2),
        ("onprem", json!({}), 2),
        ("sinch-conversation", json!({"project_id": "p", "app_id": "a"}), 2),
        ("twilio", json!({"account_sid": "AC1", "from": "+15550009999"}), 1),
        ("twilio-sms", json!({"account_sid": "AC1", "from": "+15550009999"}), 1),
        ("360dialog", json!({}), 3),
        ("evolution", json!({"instance": "shop"}), 3),
        ("waha", json!({"remote_session": "default"}), 3),
    ] {
        let (code, findings) =
            check_live(world.session("main", provider, with(settings, json!({"token": TOKEN})))).await;
        assert!(findings.iter().all(|line| line.starts_with("ok")), "{provider}: {findings:#?}");
        assert_eq!((code, findings.len()), (Some(0), checks), "{provider}");

        let (code, findings) = check_live(world.set("sessions.main.token", "short")).await;
        assert_eq!(code, Some(1), "{provider}");
        assert_found(&findings, "error token", "refuses the token");
    }
}

#[tokio::test]
async fn it_names_the_subscriptions_that_receipts_and_stop_words_lack() {
    let mut world = world().await;
    for (provider, settings, receipts, replies) in [
        ("gateway", json!({"remote_session": "s1"}), "message.status", "message and message.interactive_reply"),
        (
            "chirp",
            json!({"from": "+15550009999"}),
            "messages.whatsapp.delivered and messages.whatsapp.failed",
            "messages.whatsapp.received",
        ),
        ("sinch-conversation", json!({"project_id": "p", "app_id": "a"}), "MESSAGE_DELIVERY", "MESSAGE_INBOUND"),
    ] {
        // The webhook has the address of another session on the number.
        let settings = with(settings, json!({"token": TOKEN, "webhook_secret": APP_SECRET}));
        world.session("main", provider, settings.clone()).session("other", provider, settings);
        world.set("sessions.main.stop_words", ["stop"]);
        for (given, lacking) in
            [(&[receipts][..], Some(replies)), (&[replies], Some(receipts)), (&[receipts, replies], None)]
        {
            let events: Vec<_> = given.iter().flat_map(|events| events.split(" and ")).collect();
            let address = format!("{PUBLIC_URL}/webhooks/other");
            let webhook = json!({"url": address, "target": address, "events": events, "triggers": events});
            world.provider.always(Answer::json(200, json!({"webhooks": [webhook]})));
            let (_, mut findings) = check_live(&world).await;
            findings.retain(|line| !line.starts_with("ok"));
            assert_eq!(findings.len(), usize::from(lacking.is_some()), "{provider}: {findings:#?}");
            lacking.inspect(|events| assert_found(&findings, "warning webhook", &format!("subscribe it to {events}")));
        }
    }
}

#[tokio::test]
async fn a_gateway_that_is_not_connected_or_has_no_such_name_is_an_error() {
    let mut world = world().await;
    for (provider, setting) in [("evolution", "instance"), ("waha", "remote_session")] {
        world.session("main", provider, json!({setting: "shop", "token": TOKEN}));
        world.provider.always(Answer::json(200, json!({"instance": {"state": "close"}, "status": "SCAN_QR_CODE"})));
        let (_, findings) = check_live(&world).await;
        assert_found(&findings, "error number", " is");
        assert_found(&findings, "warning webhook", "no webhook");
        world.provider.always(Answer::json(404, json!({})));
        assert_found(&check_live(&world).await.1, "error provider", setting);
    }
}

//! Tokens that a login gives: the On-Premises API's, and OAuth2's at Sinch.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::SeqCst},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::json;

use super::{
    onprem::{self, ONPREM},
    rig::{Rig, assert_uploads, has_bearer},
    samples::{self, body},
    sinch_conversation::{self, CONVERSATION},
};
use crate::support::{Answer, Call, text, until};

const PASSWORD: &str = "correct-horse";

fn is_ours(call: &Call) -> bool {
    call.header("authorization") == Some(&format!("Basic {}", BASE64_STANDARD.encode(format!("ada:{PASSWORD}"))))
}

fn logins(rig: &Rig) -> usize {
    rig.world.provider.calls().iter().filter(|call| is_ours(call)).count()
}

async fn onprem() -> Rig {
    let mut world = ONPREM.world().await;
    world.session("main", "onprem", json!({"username": "ada", "password": PASSWORD}));
    ONPREM.start_in(world).await
}

/// Plays Turn.io, where only the latest login's token is good. Adding to the result revokes that one too.
fn serve_logins(rig: &Rig) -> Arc<AtomicUsize> {
    let latest = Arc::new(AtomicUsize::new(0));
    let shared = latest.clone();
    rig.world.provider.answer(move |call| {
        std::future::ready(if call.path == "/v1/users/login" && is_ours(&call) {
            let token = format!("obtained-{}", shared.fetch_add(1, SeqCst) + 1);
            Answer::json(200, json!({"users": [{"token": token, "expires_after": "2999-01-08 09:30:00+00:00"}]}))
        } else if has_bearer(&call, &format!("obtained-{}", shared.load(SeqCst))) {
            onprem::authorized(&call)
        } else {
            Answer::json(401, json!({"errors": [{"code": 1005, "title": "Access denied"}]}))
        })
    });
    latest
}

#[tokio::test]
async fn calls_share_one_login_and_renew_it_once_when_it_is_revoked() {
    let rig = onprem().await;
    let latest = serve_logins(&rig);
    for round in 1..=2 {
        rig.world.sql("DELETE FROM wa_outbox.messages").await;
        rig.world.fill("main", 20, 20).await;
        assert_eq!(rig.world.settled().await, json!({"sent": 20}));
        assert_eq!(logins(&rig), round);
        latest.fetch_add(1, SeqCst);
    }

    let (_, calls) = rig.sent(&body("image", json!({"media": {"data": samples::base64("image")}}))).await;
    let paths: Vec<_> = calls.iter().map(|call| call.path.as_str()).collect();
    assert_eq!(paths, ["/v1/media", "/v1/users/login", "/v1/media", "/v1/messages"]);
    assert_uploads(&calls[2], "image");
    assert_eq!(rig.node.metric("sends_total", &[]).await, 41.0, "a renewal is no attempt of its own");
}

#[tokio::test]
async fn a_failed_login_neither_fails_the_message_nor_leaves_it_in_doubt() {
    let rig = onprem().await;
    let refusal = |status| Answer::json(status, json!({"errors": [{"code": 1008, "title": "no"}]}));
    let answers = [Answer::HangUp, refusal(400), refusal(500), refusal(401), Answer::raw(200, "<html>")];
    rig.world.provider.answer(move |call| std::future::ready(answers[(call.number - 1) % answers.len()].clone()));
    rig.world.insert("main", &text("hi"), "a").await;
    rig.world.provider.call(6).await;
    assert!(rig.world.provider.calls().iter().all(is_ours), "nothing but logins");
    serve_logins(&rig);
    assert_eq!(rig.world.settled().await, json!({"sent": 1}));
}

#[tokio::test]
async fn a_fresh_token_that_is_refused_too_holds_the_session() {
    let mut world = ONPREM.world().await;
    world.session("main", "onprem", json!({"username": "ada", "password": PASSWORD}));
    world.set("worker.retry_min", "5m").set("worker.retry_max", "5m");
    world.provider.answer(|call| async move {
        let token = json!({"users": [{"token": format!("obtained-{}", call.number)}]});
        if is_ours(&call) { Answer::json(200, token) } else { Answer::json(401, json!({"errors": [{"code": 1005}]})) }
    });
    let rig = ONPREM.start_in(world).await;
    rig.world.insert("main", &text("hi"), "a").await;
    until("the hold", async || rig.node.metric("sends_total", &[("outcome", "held")]).await == 1.0).await;
    assert_eq!((rig.world.provider.count(), logins(&rig)), (4, 2));
}

#[tokio::test]
async fn credentials_that_a_provider_quotes_are_struck_out() {
    let rig = onprem().await;
    serve_logins(&rig);
    rig.sent(&text("logs in")).await;
    let basic = rig.world.provider.call(1).await.header("authorization").unwrap().to_owned();
    let title = format!("Bad obtained-1, {PASSWORD} or {basic}");
    rig.world.provider.always(Answer::json(400, json!({"errors": [{"code": 1009, "title": title}]})));
    rig.node.send(&text("hi"), "a").await.expect_error(422, "send_failed");
    assert_eq!(rig.world.message("a").await["error_message"], "Bad [secret], [secret] or Basic [secret]");
}

/// Without a `token_url`, the token must be asked of the host in `base_url`.
async fn oauth(token_path: Option<&'static str>, expires_in: u32) -> Rig {
    let mut world = CONVERSATION.world().await;
    let settings = json!({"project_id": "p1", "app_id": "a1", "key_id": "ada", "key_secret": PASSWORD});
    let token_url = token_path.map(|path| world.provider.url() + path);
    world.session("main", "sinch-conversation", settings).set("sessions.main.token_url", token_url);
    world.provider.answer(move |call| {
        let is_grant = call.path == token_path.unwrap_or("/oauth2/token")
            && call.body == "grant_type=client_credentials"
            && is_ours(&call);
        std::future::ready(match is_grant {
            true => {
                Answer::json(200, json!({"access_token": "obtained", "token_type": "bearer", "expires_in": expires_in}))
            }
            false if has_bearer(&call, "obtained") => sinch_conversation::authorized(&call),
            false => Answer::json(401, json!({"error": {"code": 401}})),
        })
    });
    CONVERSATION.start_in(world).await
}

#[tokio::test]
async fn an_oauth_token_serves_until_it_is_about_to_expire() {
    for (token_path, expires_in, wanted) in [(None, 3600, 1), (Some("/elsewhere"), 0, 3)] {
        let rig = oauth(token_path, expires_in).await;
        for _ in 0..3 {
            rig.sent(&text("hi")).await;
        }
        assert_eq!((logins(&rig), rig.world.provider.count()), (wanted, wanted + 3));
    }
}

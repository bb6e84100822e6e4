//! `provider = "simulator"`.

use serde_json::{Value, json};
use wa_outbox::dev::Simulator;

use super::samples::{self, body, holding};
use crate::support::{Request, Signal, World, text, text_to, until, with};

fn number_that(does: &str) -> &'static str {
    Simulator::special_numbers().find(|(_, description)| description.contains(does)).expect(does).0
}

async fn delivery(world: &World, key: &str, wanted: &str) -> Value {
    let look = async || Some(world.message(key).await).filter(|row| row["delivery"] == wanted);
    until(&format!("{key} to be {wanted}"), look).await
}

#[tokio::test]
async fn a_cloud_session_becomes_a_simulated_one_by_its_provider_alone_and_calls_nobody() {
    let mut world = World::new().await;
    let node = world.set("sessions.main.provider", "simulator").start().await;
    let sale = holding("template", json!({"name": "spring_sale", "language": {"code": "en_US"}}));
    for (key, body) in [
        ("sale", sale),
        ("upload", body("image", json!({"media": {"data": samples::base64("image")}}))),
        ("off", text_to(number_that("phone off"), "hi")),
        ("late", text_to(number_that("by receipt"), "hi")),
    ] {
        assert_eq!(node.send(&body, key).await.expect(200)["status"], "sent");
    }
    // The receipts to come outlast the session that a reload replaces.
    node.signal(Signal::SIGHUP);
    assert_eq!(node.send(&text_to(number_that("for good"), "hi"), None).await.status, 422);
    assert_eq!(delivery(&world, "late", "failed").await["provider_code"], "131047");
    assert_eq!(delivery(&world, "sale", "read").await["pricing"]["category"], "marketing");
    delivery(&world, "upload", "read").await;
    assert_eq!(world.message("off").await["delivery"], "sent");
    let templates = async || node.get("/api/v1/sessions/main/templates").await.text();
    until("the templates", async || templates().await.contains("spring_sale")).await;

    assert_eq!(node.webhook("main", json!({})).await.status, 401);
    world.run(&["check", "--live"]).await.success();
    assert_eq!(world.provider.count(), 0);
}

#[tokio::test]
async fn a_simulated_sms_is_a_text_and_always_arrives() {
    let mut world = World::new().await;
    let node =
        world.set("sessions.sms", json!({"organization": "acme", "provider": "simulator", "sms": true})).start().await;
    for does in ["phone off", "for good"] {
        node.sending("sms", &text_to(number_that(does), "481516"), does).reply().await.expect(200);
        assert_eq!(delivery(&world, does, "delivered").await["pricing"], Value::Null);
    }
    let reply = node.sending("sms", &with(text("hi"), json!({"replyTo": "m0"})), None).reply().await;
    reply.expect_error(501, "not_implemented");
}

#[tokio::test]
async fn customers_tap_a_templates_buttons_and_meta_holds_and_restricts() {
    let mut world = World::new().await;
    world.set("sessions.main.provider", "simulator").set("sessions.main.replies", true);
    let node = world.start().await;
    let payload = json!({"type": "button", "sub_type": "quick_reply", "index": "0", "parameters": [{"type": "payload", "payload": "y"}]});
    let template = json!({"name": "appointment_reminder", "language": {"code": "en_US"}, "components": [payload]});
    let reminder = |does| with(holding("template", template.clone()), json!({"to": number_that(does)}));
    let question = text_to(number_that("first button"), "Well?");
    for (key, body) in [("first", reminder("first button")), ("last", reminder("last button")), ("plain", question)] {
        node.send(&body, key).await.expect(200);
    }
    let answers = "SELECT concat_ws(' ', m.idempotency_key, r.text, r.button_id) AS words
                   FROM wa_outbox.replies r JOIN wa_outbox.messages m ON m.id = r.in_reply_to WHERE r.quoted ORDER BY 1";
    let answers = until("the answers", async || Some(world.rows(answers).await).filter(|rows| rows.len() == 3)).await;
    let answers: Vec<_> = answers.iter().map(|row| &row["words"]).collect();
    assert_eq!(answers, ["first Confirm y", "last Reschedule Reschedule", "plain Yes"]);

    node.send(&reminder("quality check"), "held").await.expect(200);
    assert_eq!(node.get("/api/v1/search?q=held").await.json()["data"][0]["heldForQuality"], true);
    node.send(&reminder("restriction"), None).await.expect(200);
    let sessions = async || node.get("/api/v1/sessions").await.text();
    until("the restriction", async || sessions().await.contains("RESTRICTED_BIZ_INITIATED_MESSAGING")).await;
}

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

//! The server against the simulator, as `dev` runs them.

use serde_json::{Value, json};
use wa_outbox::dev::Simulator;

use super::{opt_outs, template};
use crate::support::{Node, World, text_to, until, with};

async fn start(more: Value) -> (World, Node, Simulator) {
    let (mut world, simulator) = (World::new().await, Simulator::start().await.unwrap());
    let settings = json!({
        "base_url": simulator.url(), "phone_number_id": Simulator::PHONE_NUMBER_ID, "waba_id": Simulator::WABA_ID,
        "token": Simulator::TOKEN, "app_secret": Simulator::APP_SECRET, "stop_words": ["STOP"],
    });
    let node = world.session("main", "cloud", with(settings, more)).start().await;
    simulator.post_receipts_to(node.url("/webhooks/main"));
    let listed = async || node.get("/api/v1/sessions/main/templates").await.expect(200);
    until("both pages of templates", async || listed().await["data"].as_array().unwrap().len() == 7).await;
    (world, node, simulator)
}

fn number_that(does: &str) -> &'static str {
    Simulator::special_numbers().find(|(_, description)| description.contains(does)).expect(does).0
}

fn sale_to(to: &str) -> Value {
    with(template("spring_sale"), json!({"to": to}))
}

async fn delivery(world: &World, key: &str, wanted: &str) -> Value {
    until(&format!("{key} to be {wanted}"), async || {
        Some(world.message(key).await).filter(|row| row["delivery"] == wanted)
    })
    .await
}

#[tokio::test]
async fn customers_opt_out_in_whatsapp_and_by_a_reply() {
    let (world, node, _simulator) = start(json!({})).await;
    let customers = [number_that("stops marketing"), number_that("replies STOP")];
    for to in customers {
        node.send(&sale_to(to), to).await.expect(200);
        assert_eq!(delivery(&world, to, "read").await["pricing"]["category"], "marketing");
    }
    until("the opt-outs", async || opt_outs(&node).await.len() == 2).await;
    for to in customers {
        assert_eq!(node.send(&sale_to(to), None).await.json()["error"]["details"]["errorCode"], "suppressed");
    }
    world.run(&["suppress", "remove", customers[0]]).await.success();
    node.send(&sale_to(customers[0]), "all the same").await.expect(200);
    assert_eq!(delivery(&world, "all the same", "failed").await["provider_code"], "131050");
}

#[tokio::test]
async fn a_lapsed_card_fails_every_message_for_a_while() {
    let (world, node, _simulator) = start(json!({"resend_undelivered": true})).await;
    let (culprit, other) = (text_to(number_that("card lapse"), "a"), text_to(super::TO, "b"));
    for (body, key) in [(culprit, "culprit"), (other, "other")] {
        node.send(&body, key).await.expect(200);
    }
    let failures =
        "SELECT DISTINCT message_id FROM wa_outbox.events WHERE delivery = 'failed' AND provider_code = '131042'";
    until("both to fail", async || world.rows(failures).await.len() == 2).await;
}

#[tokio::test]
async fn a_paused_template_keeps_its_messages_waiting_until_its_notice() {
    let (world, node, _simulator) = start(json!({"on_template_paused": "wait"})).await;
    node.send(&sale_to(number_that("template that")), "culprit").await.expect(200);
    assert_eq!(delivery(&world, "culprit", "failed").await["provider_code"], "132015");
    node.enqueue(&sale_to(super::TO), "waiting").await.expect(202);
    until("it to wait", async || world.message("waiting").await["error_code"] == "template_paused").await;
    delivery(&world, "waiting", "read").await;
}

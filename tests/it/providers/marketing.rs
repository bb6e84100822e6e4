//! `marketing_route`.

use serde_json::json;

use super::samples::holding;
use crate::support::{Answer, World, until};

#[tokio::test]
async fn a_marketing_template_takes_its_route_and_the_other_one_if_meta_turns_it_away() {
    let mut world = World::new().await;
    world.set("sessions.main.waba_id", "2000").set("sessions.main.marketing_route", true);
    world.provider.answer(|call| async move {
        if call.path.contains("/message_templates") {
            let listed = ["sale", "changed", "unfit", "unclear"]
                .map(|name| json!({"name": name, "language": "en", "status": "APPROVED", "category": "MARKETING"}));
            return Answer::json(200, json!({"data": listed}));
        }
        match (call.json()["template"]["name"].as_str().unwrap(), call.path.ends_with("/marketing_messages")) {
            ("changed", true) => Answer::refuse(400, 134100),
            ("unfit", true) => Answer::refuse(500, 134102),
            ("unclear", true) => Answer::refuse(500, 131000),
            ("unlisted" | "unfit", false) => Answer::refuse(400, 131063),
            _ => call.accept(),
        }
    });
    let node = world.start().await;
    until("the templates", async || node.get("/api/v1/sessions/main/templates").await.text().contains("unclear")).await;
    let (usual, marketing) = ("messages", "marketing_messages");
    for (name, routes, status) in [
        ("sale", &[marketing][..], "sent"),
        ("shipped", &[usual], "sent"),
        ("changed", &[marketing, usual], "sent"),
        ("unlisted", &[usual, marketing], "sent"),
        ("unfit", &[marketing, usual], "failed"),
        ("unclear", &[marketing], "unknown"),
    ] {
        let before = world.provider.count();
        let body = holding("template", json!({"name": name, "language": {"code": "en"}}));
        // A sync send and a queued one each learn the category for themselves.
        node.send(&body, None).await;
        node.enqueue(&body, name).await.expect(202);
        world.reaches(name, status).await;
        let calls = world.provider.calls().split_off(before);
        let taken: Vec<_> = calls.iter().filter_map(|call| call.path.strip_prefix("/v25.0/1000/")).collect();
        assert_eq!(taken, routes.repeat(2), "{name}");
    }
    assert_eq!(world.message("unfit").await["provider_code"], "134102");
}

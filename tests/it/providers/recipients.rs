//! Tidying a recipient never makes another number.

use reqwest::Method;
use serde_json::json;

use super::samples::body;
use crate::support::{Request, World, text_to};

const DEBRIS: [&str; 8] = [
    "4915550001111.0",
    "15550001111,00",
    "+49 30 1234567/12",
    "4915550001111.0@s.whatsapp.net",
    "+15550001111 x12",
    "tel:+15550001111;ext=12",
    "202-555-0100",
    "(202) 555-0100",
];

#[tokio::test]
async fn debris_is_refused_by_every_way_in() {
    let mut world = World::new().await;
    let node = world.start().await;
    for to in DEBRIS {
        let ours = text_to(to, "hi");
        let metas = json!({"messaging_product": "whatsapp", "to": to, "text": {"body": "hi"}});
        for body in [&ours, &metas] {
            assert_eq!(node.send(body, None).await.expect_error(400, "validation_error")["details"]["field"], "to");
            world.insert("main", body, None).await;
        }
        node.request(Method::POST, "/v25.0/1000/messages").json(&metas).reply().await.expect(400);
    }
    world.insert("main", &json!({"to": 4915550001111.5, "type": "text", "text": "hi"}), None).await;
    assert_eq!(world.settled().await, json!({"failed": 2 * DEBRIS.len() + 1}));
    let ends = world.rows("SELECT DISTINCT error_code, chat_jid FROM wa_outbox.messages").await;
    assert_eq!(ends, [json!({"error_code": "validation_error", "chat_jid": null})], "no stranger's chat is named");

    let vcard = "BEGIN:VCARD\nFN:Ada\nTEL:4915550001111.0\nEND:VCARD";
    for contact in [json!({"name": "Ada", "phone": "4915550001111.0"}), json!({"vcard": vcard})] {
        node.send(&body("contact", json!({"contact": contact})), None).await.expect_error(400, "validation_error");
    }
    assert_eq!(world.provider.count(), 0);
}

#[tokio::test]
async fn the_marks_of_other_countries_reach_the_same_chat_in_sql_and_at_the_provider() {
    let mut world = World::new().await;
    let node = world.start().await;
    for to in [
        "+33.6.12.34.56.00",
        "+49 151/12345670",
        "1.202.555.0100",
        "+1.2025550100",
        "WhatsApp:+354 555 0100",
        "4512345678",
    ] {
        let digits = to.replace(|c: char| !c.is_ascii_digit(), "");
        node.send(&text_to(to, "hi"), to).await.expect(200);
        assert_eq!(world.provider.calls().pop().unwrap().json()["to"], format!("+{digits}"));
        assert_eq!(world.message(to).await["chat_jid"], format!("{digits}@s.whatsapp.net"));
    }
}

use serde_json::{Value, json};

use super::{
    rig::{Double, MESSAGE_ID, SECRET, UPLOAD_ID, assert_uploads, has_bearer, has_part, not_in_reference},
    samples::{self, Sample, TO, URL, body, holding},
};
use crate::support::{Answer, Call, TOKEN, text, with};

pub static CHIRP: Double = Double {
    provider: "chirp",
    settings: || json!({"from": "1 555 000 9999", "token": TOKEN}),
    secret_setting: "webhook_secret",
    answer: |call| match call.path.as_str() {
        _ if !has_bearer(call, TOKEN) => Answer::json(401, json!({"error": {"type": "authentication_error"}})),
        "/v1/media" if has_part(call, "\"file\"") => Answer::json(201, json!({"id": UPLOAD_ID})),
        "/v1/whatsapp/messages" => Answer::json(201, json!({"id": MESSAGE_ID, "status": "queued"})),
        _ => not_in_reference(),
    },
};

fn request(sample: &Sample) -> Option<Value> {
    let typed = |kind: &str, object| json!({"type": kind, kind: object});
    let interactive = |kind, more| typed("interactive", with(json!({"type": kind, "body": "Well?"}), more));
    let template =
        |variables| typed("template", json!({"name": "shipped", "language": "en_US", "variables": variables}));
    let contact = |name| json!({"name": name, "phones": [{"phone": "+15550002222"}]});
    let ada = contact(json!({"formattedName": "Ada King", "firstName": "Ada", "lastName": "King"}));
    let place = json!({"latitude": 1.5, "longitude": -122.5, "name": "Dock"});
    let fields = match (sample.row, sample.variant) {
        ("text", _) | (_, "message") => typed("text", json!({"body": "hi"})),
        ("replyTo", _) => json!({"type": "text", "text": {"body": "hi"}, "replyTo": "m0"}),
        ("location", "name") => typed("location", place),
        ("location", _) => typed("location", with(place, json!({"address": "1 Quay"}))),
        ("contact", "phone") => typed(
            "contacts",
            json!({"contacts": [contact(json!({"formattedName": "Ada King", "firstName": "Ada King"}))]}),
        ),
        ("contact", _) | ("contacts", "one") => typed("contacts", json!({"contacts": [ada]})),
        ("contacts", _) => typed("contacts", json!({"contacts": [ada, ada]})),
        ("sticker", "data") => typed("sticker", json!({"mediaId": UPLOAD_ID})),
        ("sticker", "id") => typed("sticker", json!({"mediaId": "media_7"})),
        (kind, "data") => json!({"type": kind, "media": {"mediaId": UPLOAD_ID}}),
        (kind, "id") => json!({"type": kind, "media": {"mediaId": "media_7"}}),
        ("reaction", _) => typed("reaction", json!({"messageId": "m0", "emoji": "👍"})),
        ("template", "body") => template(json!({"1": "Ada", "2": "1042"})),
        ("template", "named") => template(json!({"who": "Ada"})),
        ("buttons", "reply") | ("interactive button", _) => {
            interactive("buttons", json!({"buttons": [{"id": "y", "title": "Yes"}]}))
        }
        ("buttons", "url") | ("interactive cta_url", _) => {
            interactive("cta_url", json!({"buttonText": "Track", "url": URL}))
        }
        ("list" | "interactive list", _) => {
            interactive("list", json!({"buttonText": "Slots", "sections": samples::sections()}))
        }
        ("interactive location_request_message", _) => interactive("location_request", json!({})),
        ("interactive flow", _) => interactive(
            "flow",
            json!({"flowId": "77", "flowToken": "t1", "flowAction": "navigate", "flowActionPayload": {"screen": "WELCOME"}, "buttonText": "Book"}),
        ),
        _ => return None,
    };
    Some(with(fields, json!({"from": "+15550009999", "to": TO})))
}

#[tokio::test]
async fn each_type_has_its_wire_format_or_is_refused() {
    let rig = CHIRP.start().await;
    rig.check_column(Call::json, request).await;

    let invoice = body("document", json!({"media": {"id": "media_7", "caption": "Invoice", "filename": "a.pdf"}}));
    assert_eq!(
        rig.wire(&invoice).await["media"],
        json!({"mediaId": "media_7", "caption": "Invoice", "filename": "a.pdf"})
    );

    let menu = |image| {
        body(
            "buttons",
            json!({"text": "?", "footer": "Shop", "headerImage": image, "buttons": [{"id": "y", "title": "Yes"}]}),
        )
    };
    let (_, calls) = rig.sent(&menu(json!({"data": samples::base64("image")}))).await;
    assert_uploads(&calls[0], "image");
    let wire = calls[1].json()["interactive"].take();
    assert_eq!((&wire["header"], &wire["footer"]), (&json!({"type": "image", "mediaId": UPLOAD_ID}), &json!("Shop")));

    let headed = |header| holding("interactive", with(samples::interactive("button"), json!({"header": header})));
    let video = rig.wire(&headed(json!({"type": "video", "video": {"id": "media_7"}}))).await;
    assert_eq!(video["interactive"]["header"], json!({"type": "video", "mediaId": "media_7"}));

    let card = |more| holding("contacts", json!([with(json!({"name": {"formatted_name": "Ada"}}), more)]));
    let same = json!({"birthday": "1815-12-10", "org": {"company": "Engines"}, "urls": [{"url": URL}], "emails": [{"email": "a@example.com"}]});
    let full = card(with(same.clone(), json!({"addresses": [{"country_code": "GB", "type": "home"}]})));
    let renamed = json!({"name": {"formattedName": "Ada"}, "addresses": [{"countryCode": "GB", "type": "HOME"}]});
    assert_eq!(rig.wire(&full).await["contacts"]["contacts"][0], with(same, renamed));

    let mut draft = holding("interactive", samples::interactive("flow"));
    draft["interactive"]["action"]["parameters"]["mode"] = "draft".into();
    rig.refuses(&[
        (with(text("hi"), json!({"replyTo": "wamid.HBg"})), 400, "replyTo"),
        (holding("template", json!({"name": "HX1"})), 400, "template.language.code"),
        (holding("template", samples::template("header")), 501, "template.components[0].parameters[0]"),
        (menu(json!({"url": URL})), 501, "headerImage.url"),
        (headed(json!({"type": "image", "image": {"link": URL}})), 501, "interactive.header.image.link"),
        (card(json!({"phones": [{"phone": "1", "wa_id": "1"}]})), 501, "contacts[0].phones[0].wa_id"),
        (card(json!({"phones": [{"phone": "1", "type": "Boat"}]})), 501, "contacts[0].phones[0].type"),
        (draft, 501, "interactive.action.parameters.mode"),
    ])
    .await;
}

#[tokio::test]
async fn replies_are_classed_by_their_code() {
    let error = |code: &str| json!({"error": {"code": code, "message": "no"}});
    let from_meta = |code: Option<&str>, meta: Value| json!({"error": {"code": code, "provider": {"source": "meta", "code": meta}}});
    CHIRP
        .classes(vec![
            (429, json!({"error": "Too many requests"}), "throttled"),
            (429, error("whatsapp_rate_limited"), "throttled"),
            (401, json!({"error": {"type": "authentication_error"}}), "held"),
            (403, from_meta(Some("account_restricted"), json!(368)), "held"),
            (402, error("display_name_not_approved"), "held"),
            (400, error("phone_number_not_assigned"), "held"),
            (404, error("whatsapp_not_configured"), "held"),
            (400, from_meta(None, json!(131005)), "held"),
            (403, from_meta(Some("account_restricted"), json!("130497")), "failed"),
            (404, error("template_not_found"), "failed"),
            (402, error("conversation_window_expired"), "failed"),
            (424, from_meta(Some("meta_api_unavailable"), json!(131016)), "retry"),
            (424, from_meta(Some("meta_api_unavailable"), json!(2)), "unknown"),
            (424, error("meta_api_unavailable"), "unknown"),
            (424, from_meta(Some("meta_api_error"), json!(131000)), "unknown"),
            (503, json!({}), "unknown"),
            (201, json!({"status": "queued"}), "unknown"),
        ])
        .await;
}

#[tokio::test]
async fn receipts_come_in_two_layouts_and_need_the_shared_secret() {
    let rig = CHIRP.start().await;
    rig.node.send(&text("hi"), "a").await.expect(200);
    let error = json!({"code": "message_undeliverable", "message": "Not delivered"});
    let nested = json!({"event": "messages.whatsapp.failed", "data": {"message": {"id": "m1", "error": error}}});
    let secret = [("x-webhook-secret", SECRET)];
    assert_eq!(rig.post("/webhooks/main", &[("x-webhook-secret", "test-secre")], &nested).await, 401);
    assert_eq!(rig.post("/webhooks/bare", &secret, &nested).await, 401);
    assert_eq!(rig.post("/webhooks/bare", &[("x-webhook-secret", "")], &nested).await, 401);
    assert_eq!(rig.post("/webhooks/main", &secret, &nested).await, 200);
    assert_eq!(rig.delivered("a", "failed").await["error_message"], "Not delivered");

    let flat = json!({"event": "messages.whatsapp.read", "data": {"id": "m1", "status": "read"}});
    let inbound = json!({"event": "messages.whatsapp.received", "data": {"message": {"id": "m9"}}});
    assert_eq!(rig.post("/webhooks/main", &secret, flat).await, 200);
    assert_eq!(rig.post("/webhooks/main", &secret, &inbound).await, 200);
    rig.delivered("a", "read").await;
    assert_eq!(rig.notices().await, [inbound]);
}

use serde_json::{Value, json};
use sha2::Sha256;

use super::{
    rig::{Double, MESSAGE_ID, UPLOAD_ID, assert_uploads, has_bearer, has_part, hmac, not_in_reference},
    samples::{self, GROUP, MEDIA, Sample, TO, URL, body, holding},
};
use crate::support::{Answer, Call, TOKEN, text, with};

pub static CLOUD: Double = Double {
    provider: "cloud",
    settings: || json!({"phone_number_id": "1000", "token": TOKEN, "graph_version": "26"}),
    secret_setting: "app_secret",
    answer: |call| match call.path.as_str() {
        _ if !has_bearer(call, TOKEN) => Answer::refuse(401, 190),
        "/v26.0/1000/media"
            if has_part(call, "\"file\"") && has_part(call, "\"messaging_product\"\r\n\r\nwhatsapp") =>
        {
            Answer::json(200, json!({"id": UPLOAD_ID}))
        }
        "/v26.0/1000/messages" if call.json()["status"] == "read" => Answer::json(200, json!({"success": true})),
        "/v26.0/1000/messages" => Answer::json(200, json!({"messages": [{"id": MESSAGE_ID}]})),
        _ => not_in_reference(),
    },
};

/// The `type` and its member, where the On-Premises API has the same.
pub fn content(sample: &Sample) -> Option<Value> {
    let (kind, object) = match (sample.row, sample.variant) {
        ("location", "name") => ("location", json!({"latitude": 1.5, "longitude": -122.5, "name": "Dock"})),
        ("location", _) => {
            ("location", json!({"latitude": 1.5, "longitude": -122.5, "name": "Dock", "address": "1 Quay"}))
        }
        ("contact", "phone") => {
            let name = json!({"formatted_name": "Ada King", "first_name": "Ada King"});
            ("contacts", json!([{"name": name, "phones": [{"phone": "+15550002222"}]}]))
        }
        ("contact", _) => ("contacts", json!([samples::card()])),
        (kind, "url") if MEDIA.contains(&kind) => (kind, json!({"link": URL})),
        (kind, "data") => (kind, json!({"id": UPLOAD_ID})),
        (kind, "id") => (kind, json!({"id": "media_7"})),
        ("buttons", "reply") => ("interactive", samples::interactive("button")),
        ("buttons", "url") => ("interactive", samples::interactive("cta_url")),
        ("list", _) => ("interactive", samples::interactive("list")),
        ("contacts", _) => ("contacts", sample.body["contacts"].clone()),
        (row, _) if row.starts_with("interactive") => ("interactive", sample.body["interactive"].clone()),
        _ => return None,
    };
    Some(json!({"type": kind, kind: object}))
}

pub fn request(sample: &Sample) -> Option<Value> {
    let hi = json!({"type": "text", "text": {"body": "hi"}});
    let envelope =
        json!({"messaging_product": "whatsapp", "recipient_type": "individual", "biz_opaque_callback_data": "<id>"});
    let fields = match (sample.row, sample.variant) {
        ("text", _) => json!({"type": "text", "text": {"body": "hi", "preview_url": true}}),
        ("template" | "reaction", _) => sample.body.clone(),
        ("replyTo", _) => with(hi, json!({"context": {"message_id": "m0"}})),
        ("to", "group") => with(hi, json!({"recipient_type": "group", "to": GROUP})),
        ("to", "user id") => return Some(with(with(envelope, hi), json!({"recipient": "US.1349"}))),
        (_, "message") => {
            return Some(with(sample.body.clone(), json!({"to": TO, "biz_opaque_callback_data": "<id>"})));
        }
        (_, "read" | "typing") => return Some(sample.body.clone()),
        _ => content(sample)?,
    };
    Some(with(with(envelope, json!({"to": TO})), fields))
}

#[tokio::test]
async fn each_type_has_its_wire_format_or_is_refused() {
    let rig = CLOUD.start().await;
    rig.check_column(Call::json, request).await;

    let invoice = body("document", json!({"caption": "Invoice", "media": {"url": URL, "filename": "a.pdf"}}));
    assert_eq!(rig.wire(&invoice).await["document"], json!({"link": URL, "caption": "Invoice", "filename": "a.pdf"}));

    let menu = body("buttons", json!({"text": "?", "buttons": [{"id": "y", "title": "Yes"}]}));
    let (_, calls) = rig.sent(&with(menu.clone(), json!({"headerImage": {"data": samples::base64("image")}}))).await;
    assert_uploads(&calls[0], "image");
    assert_eq!(calls[1].json()["interactive"]["header"], json!({"type": "image", "image": {"id": UPLOAD_ID}}));

    let novel = json!({"type": "hologram", "depth": 3});
    let given = with(novel.clone(), json!({"footer": null}));
    assert_eq!(rig.wire(&holding("interactive", given)).await["interactive"], novel);

    let sid = holding("template", json!({"name": "HX1"}));
    rig.refuses(&[
        (text(&"x".repeat(4097)), 400, "text"),
        (body("image", json!({"media": {"url": URL, "caption": "x".repeat(1025)}})), 400, "media.caption"),
        (body("image", json!({"media": {"data": samples::base64("document")}})), 400, "media.mimetype"),
        (body("audio", json!({"media": {"url": URL, "caption": "Listen"}})), 501, "media.caption"),
        (with(menu, json!({"to": format!("{GROUP}@g.us")})), 501, "type"),
        (with(sid.clone(), json!({"messaging_product": "whatsapp"})), 400, "template.language.code"),
        (sid, 400, "template.language.code"),
    ])
    .await;
}

#[tokio::test]
async fn replies_are_classed_by_their_code() {
    let error = |code: u32| json!({"error": {"code": code, "message": "no"}});
    CLOUD
        .classes(vec![
            (400, error(130429), "throttled"),
            (400, error(131056), "throttled"),
            (401, error(190), "held"),
            (500, error(131045), "held"),
            (400, json!({"error": {"code": 100, "error_subcode": 33}}), "held"),
            (400, json!({"error": {"code": 100, "type": "GraphMethodException"}}), "held"),
            (400, error(2500), "held"),
            (404, json!("<html>"), "held"),
            (403, error(131207), "failed"),
            (401, error(139999), "failed"),
            (500, error(2), "unknown"),
            (503, json!("<html>"), "unknown"),
            (403, error(130497), "failed"),
            (500, error(131057), "retry"),
            (500, error(131000), "unknown"),
            (200, json!({"success": true}), "unknown"),
        ])
        .await;
}

#[tokio::test]
async fn the_app_secrets_proof_goes_with_uploads_and_sends_on_request() {
    let mut world = CLOUD.world().await;
    world.set("sessions.main.appsecret_proof", true);
    let proof = format!("?appsecret_proof={}", hex::encode(hmac::<Sha256>(TOKEN)));
    world.provider.answer(move |mut call| {
        let proven = call.path.strip_suffix(&proof).map(str::to_owned);
        call.path = proven.unwrap_or_default();
        std::future::ready((CLOUD.answer)(&call))
    });
    let rig = CLOUD.start_in(world).await;
    let (_, calls) = rig.sent(&body("image", json!({"media": {"data": samples::base64("image")}}))).await;
    assert_eq!(calls.len(), 2);
}

#[tokio::test]
async fn an_upload_that_breaks_off_is_repeated_and_never_unknown() {
    let rig = CLOUD.start().await;
    rig.world.provider.answer(|call| async move {
        match call.number {
            1 => Answer::HangUp,
            2 => Answer::refuse(500, 131000),
            3 => Answer::raw(200, "<html>"),
            _ => (CLOUD.answer)(&call),
        }
    });
    rig.world.insert("main", &body("image", json!({"media": {"data": samples::base64("image")}})), "a").await;
    assert_eq!(rig.world.settled().await, json!({"sent": 1}));
    let sends = rig.world.provider.calls().into_iter().filter(|call| call.path.ends_with("/messages"));
    assert_eq!(sends.map(|call| call.number).collect::<Vec<_>>(), [5]);
}

#[tokio::test]
async fn a_send_names_the_sessions_messaging_account_unless_it_has_its_own() {
    let mut world = CLOUD.world().await;
    world.set("sessions.main.messaging_account_id", "41");
    let rig = CLOUD.start_in(world).await;
    assert_eq!(rig.wire(&text("hi")).await["messaging_account_id"], "41");
    let own = json!({"messaging_product": "whatsapp", "to": TO, "text": {"body": "hi"}, "messaging_account_id": "42"});
    assert_eq!(rig.wire(&own).await["messaging_account_id"], "42");
}

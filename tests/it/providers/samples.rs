//! One body for each cell of the table in `docs/providers.md`.

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use crate::support::with;

pub const TO: &str = "+15550001111";
pub const GROUP: &str = "120363021234567890";
pub const URL: &str = "https://example.com/file";
pub const VCARD: &str = "BEGIN:VCARD\r\nVERSION:3.0\r\nFN:Ada King\r\nN:King;Ada;;;\r\nTEL:+15550002222\r\nEND:VCARD";
pub const MEDIA: [&str; 5] = ["image", "video", "audio", "document", "sticker"];

pub struct Sample {
    pub row: &'static str,
    /// Its word in the row's cells; `yes` where the row has one sample.
    pub variant: &'static str,
    pub body: Value,
}

/// The type of a small file of this kind, and its bytes.
pub fn file(kind: &str) -> (&'static str, &'static [u8]) {
    match kind {
        "image" => ("image/png", b"\x89PNG\r\n\x1a\n\0\xff"),
        "video" => ("video/mp4", b"\0\0\0\x18ftypmp42\0\0\0\0mp42isom"),
        "audio" => ("audio/mpeg", b"ID3\x04\0\0\0\0\0\0"),
        "document" => ("application/pdf", b"%PDF-1.7\n\xe2\xe3"),
        "sticker" => ("image/webp", b"RIFF\x1a\0\0\0WEBPVP8L\x0d\0\0\0"),
        other => panic!("{other} is no kind of file"),
    }
}

pub fn base64(kind: &str) -> String {
    BASE64_STANDARD.encode(file(kind).1)
}

pub fn body(kind: &str, fields: Value) -> Value {
    with(json!({"to": TO, "type": kind}), fields)
}

/// A body that holds one of the Cloud API's objects.
pub fn holding(kind: &str, object: Value) -> Value {
    body(kind, json!({kind: object}))
}

/// What [`VCARD`] says.
pub fn card() -> Value {
    let name = json!({"formatted_name": "Ada King", "first_name": "Ada", "last_name": "King"});
    json!({"name": name, "phones": [{"phone": "+15550002222"}]})
}

pub fn sections() -> Value {
    json!([{"title": "Today", "rows": [{"id": "am", "title": "Morning", "description": "9 to 12"}]}])
}

pub fn template(variant: &str) -> Value {
    let text = |text| json!({"type": "text", "text": text});
    let components = match variant {
        "body" => json!([{"type": "body", "parameters": [text("Ada"), text("1042")]}]),
        "named" => json!([{"type": "body", "parameters": [with(text("Ada"), json!({"parameter_name": "who"}))]}]),
        "header" => json!([{"type": "header", "parameters": [{"type": "image", "image": {"link": URL}}]}]),
        "button" => json!([
            {"type": "button", "sub_type": "quick_reply", "index": "0", "parameters": [{"type": "payload", "payload": "stop"}]},
            {"type": "button", "sub_type": "url", "index": 1, "parameters": [text("1042")]},
        ]),
        other => panic!("no template sample {other}"),
    };
    json!({"name": "shipped", "language": {"code": "en_US"}, "components": components})
}

pub fn interactive(kind: &str) -> Value {
    let flow = json!({"flow_message_version": "3", "flow_id": "77", "flow_cta": "Book", "flow_token": "t1",
                      "flow_action": "navigate", "flow_action_payload": {"screen": "WELCOME"}});
    let action = match kind {
        "button" => json!({"buttons": [{"type": "reply", "reply": {"id": "y", "title": "Yes"}}]}),
        "list" => json!({"button": "Slots", "sections": sections()}),
        "cta_url" => json!({"name": kind, "parameters": {"display_text": "Track", "url": URL}}),
        "location_request_message" => json!({"name": "send_location"}),
        "flow" => json!({"name": kind, "parameters": flow}),
        "product" => json!({"catalog_id": "3", "product_retailer_id": "sku"}),
        "product_list" => json!({"catalog_id": "3", "sections": [{"product_items": [{"product_retailer_id": "sku"}]}]}),
        "catalog_message" => json!({"name": kind, "parameters": {"thumbnail_product_retailer_id": "sku"}}),
        "call_permission_request" => json!({"name": kind}),
        other => panic!("no interactive sample {other}"),
    };
    let mut object = json!({"type": kind, "body": {"text": "Well?"}, "action": action});
    if kind == "product_list" {
        object["header"] = json!({"type": "text", "text": "New in"});
    }
    object
}

pub fn all() -> Vec<Sample> {
    let mut samples = Vec::new();
    let mut add = |row, variant, body| samples.push(Sample { row, variant, body });
    let hi = |more| with(body("text", json!({"text": "hi"})), more);
    let place = json!({"latitude": 1.5, "longitude": -122.5, "name": "Dock"});

    add("text", "yes", hi(json!({"previewUrl": true, "mentions": ["+15550002222"]})));
    add("location", "name", body("location", place.clone()));
    add("location", "address", body("location", with(place, json!({"address": "1 Quay"}))));
    add("contact", "phone", holding("contact", json!({"name": "Ada King", "phone": "+15550002222"})));
    add("contact", "vcard", holding("contact", json!({"vcard": VCARD})));
    add("contacts", "one", holding("contacts", json!([card()])));
    add("contacts", "several", holding("contacts", json!([card(), card()])));
    add("poll", "yes", body("poll", json!({"name": "Lunch?", "options": ["yes", "no"], "selectableCount": 1})));
    for kind in MEDIA {
        for (source, value) in [("url", URL.into()), ("data", base64(kind)), ("id", "media_7".into())] {
            add(kind, source, body(kind, json!({"media": {source: value}})));
        }
    }
    add(
        "album",
        "yes",
        body("album", json!({"caption": "Trip", "medias": [{"url": URL}, {"type": "video", "data": base64("video")}]})),
    );
    for (variant, button) in [
        ("reply", json!({"id": "y", "title": "Yes"})),
        ("url", json!({"kind": "url", "title": "Track", "url": URL})),
        ("copy", json!({"kind": "copy", "title": "Copy", "code": "X1"})),
    ] {
        add("buttons", variant, body("buttons", json!({"text": "Well?", "buttons": [button]})));
    }
    add("list", "yes", body("list", json!({"text": "Well?", "list": {"title": "Slots", "sections": sections()}})));
    for variant in ["body", "named", "header", "button"] {
        add("template", variant, holding("template", template(variant)));
    }
    for row in [
        "interactive button",
        "interactive list",
        "interactive cta_url",
        "interactive location_request_message",
        "interactive flow",
        "interactive product",
        "interactive product_list",
        "interactive catalog_message",
        "interactive call_permission_request",
    ] {
        add(row, "yes", holding("interactive", interactive(row.trim_start_matches("interactive "))));
    }
    add("reaction", "yes", holding("reaction", json!({"message_id": "m0", "emoji": "👍"})));
    add("replyTo", "yes", hi(json!({"replyTo": "m0"})));
    add("to", "group", hi(json!({"to": format!("{GROUP}@g.us")})));
    add("to", "lid", hi(json!({"to": "987@lid"})));
    add("to", "user id", hi(json!({"to": "US.1349"})));
    let read = json!({"messaging_product": "whatsapp", "status": "read", "message_id": "m0"});
    add(
        "Cloud API request",
        "message",
        json!({"messaging_product": "whatsapp", "to": "15550001111", "text": {"body": "hi"}}),
    );
    add("Cloud API request", "read", read.clone());
    add("Cloud API request", "typing", with(read, json!({"typing_indicator": {"type": "text"}})));
    samples
}

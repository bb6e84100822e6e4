use serde_json::json;
use sha2::Sha256;

use super::{
    cloud,
    rig::{Double, MESSAGE_ID, SECRET, UPLOAD_ID, has_part, hmac, not_in_reference},
};
use crate::support::{Answer, Call, TOKEN, meta_webhook};

pub static DIALOG360: Double = Double {
    provider: "360dialog",
    settings: || json!({"token": TOKEN}),
    secret_setting: "webhook_secret",
    answer: |call| match call.path.as_str() {
        _ if call.header("d360-api-key") != Some(TOKEN) => Answer::json(401, json!({"error": "Invalid api key"})),
        "/media" if has_part(call, "\"file\"") => Answer::json(200, json!({"id": UPLOAD_ID})),
        "/messages" if call.json()["status"] == "read" => Answer::json(200, json!({"success": true})),
        "/messages" => Answer::json(200, json!({"messages": [{"id": MESSAGE_ID}]})),
        _ => not_in_reference(),
    },
};

#[tokio::test]
async fn each_type_has_the_cloud_apis_wire_format() {
    DIALOG360.start().await.check_column(Call::json, cloud::request).await;
}

#[tokio::test]
async fn metas_errors_are_classed_by_their_code_and_its_own_by_their_status() {
    let own = |status: u16| json!({"meta": {"success": false, "http_code": status, "developer_message": "no"}});
    DIALOG360
        .classes(vec![
            (400, json!({"error": {"code": 130429}}), "throttled"),
            (400, json!({"error": {"code": 131026}}), "failed"),
            (401, json!({"error": "Invalid api key"}), "held"),
            (402, own(402), "held"),
            (429, own(429), "throttled"),
            (400, json!({"error": "Bad request"}), "failed"),
            (555, own(555), "unknown"),
            (200, json!({}), "unknown"),
        ])
        .await;
}

#[tokio::test]
async fn a_receipt_with_a_signature_or_the_secret_settles_a_lost_reply() {
    let rig = DIALOG360.start().await;
    let echoed = rig.lose_reply("a").await.json()["biz_opaque_callback_data"].take();
    let post = |status| {
        let receipt = json!({"id": "m1-lost", "status": status, "biz_opaque_callback_data": echoed});
        meta_webhook("1000", json!({"statuses": [receipt]})).to_string()
    };
    let signature = hex::encode(hmac::<Sha256>(&post("delivered")));
    rig.check_signature(&[("x-360dialog-signature", &signature)], &post("delivered")).await;
    rig.delivered("a", "delivered").await;
    assert_eq!(rig.post("/webhooks/main", &[("x-webhook-secret", SECRET)], post("read")).await, 200);
    rig.delivered("a", "read").await;
}

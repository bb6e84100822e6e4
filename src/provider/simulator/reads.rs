//! What the simulator tells about its number, its token and its webhook, as `check --live` asks.

use serde_json::{Value, json};

use super::{WABA_ID, routes::has_number};

const APP_ID: &str = "300000000000001";

/// `path` follows the version. `None` if it is none of these reads.
pub fn answer(path: &str, webhook: Option<String>) -> Option<Value> {
    let entity = |kind: &str, id: &str| json!({"entity_type": kind, "id": id, "can_send_message": "AVAILABLE"});
    Some(match path.split('/').collect::<Vec<_>>()[..] {
        // Every field, whichever were asked for.
        [number] if has_number(number) => json!({
            "id": number,
            "display_phone_number": "+1 555-000-0000",
            "quality_rating": "GREEN",
            "throughput": {"level": "HIGH"},
            "is_on_biz_app": false,
            "whatsapp_business_manager_messaging_limit": "TIER_UNLIMITED",
            "webhook_configuration": {"application": webhook},
            "health_status": {
                "can_send_message": "AVAILABLE",
                "entities": [
                    entity("PHONE_NUMBER", number),
                    entity("WABA", WABA_ID),
                    entity("APP", APP_ID),
                ],
            },
        }),
        ["debug_token"] => {
            let scopes = ["whatsapp_business_messaging", "whatsapp_business_management"];
            json!({"data": {"app_id": APP_ID, "is_valid": true, "expires_at": 0, "scopes": scopes}})
        }
        [WABA_ID, "subscribed_apps"] => json!({"data": [{"whatsapp_business_api_data": {"id": APP_ID}}]}),
        _ => return None,
    })
}

use serde_json::json;

use crate::support::World;

#[tokio::test]
async fn a_mistake_in_a_providers_settings_is_named() {
    let mut world = World::new().await;
    let twilio =
        |templates| json!({"account_sid": "AC1", "auth_token": "t", "from": "+15550009999", "templates": templates});
    for (provider, settings, named) in [
        ("cloud", json!({"token": "t", "phone_number_id": "1", "appsecret_proof": true}), "app_secret"),
        ("cloud", json!({"token": "t", "phone_number_id": "1", "marketing_route": true}), "waba_id"),
        ("evolution", json!({"token": "t", "instance": ".."}), "instance"),
        ("waha", json!({"token": "t", "remote_session": "default", "media_origins": ["s3"]}), "media_origins"),
        ("twilio-sms", json!({"account_sid": "AC1", "auth_token": "t", "from": "A name too long"}), "from"),
        ("gateway", json!({"token": "t"}), "remote_session"),
        ("gateway", json!({"token": "t", "remote_session": "../keys"}), "remote_session"),
        ("chirp", json!({"token": "t", "from": "0171 2345678"}), "from"),
        ("onprem", json!({}), "token"),
        ("onprem", json!({"username": "ada"}), "password"),
        ("sinch", json!({"token": "t", "bot_id": "b", "phone_number_id": "1"}), "phone_number_id"),
        ("sinch-conversation", json!({"project_id": "p", "app_id": "a", "key_secret": "s"}), "key_id"),
        ("sinch-conversation", json!({"project_id": "p", "app_id": "a", "token_url": "nowhere"}), "token_url"),
        ("twilio", json!({"account_sid": "AC1", "auth_token": "t"}), "from"),
        ("twilio", twilio(json!([{"name": "a", "content_sid": "a"}])), "templates[0].content_sid"),
    ] {
        let finished = world.session("main", provider, settings).run(&["migrate"]).await;
        assert_eq!(finished.code, Some(2), "{finished:?}");
        assert!(finished.stderr.contains(&format!("sessions.main.{named}:")), "{finished:?}");
    }
}

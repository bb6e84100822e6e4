use serde_json::json;

use super::{
    rig::{Double, MESSAGE_ID, PUBLIC_URL},
    twilio::{TWILIO, error, form, post},
};
use crate::support::{Answer, TOKEN, text, text_to};

pub static SMS: Double = Double {
    provider: "twilio-sms",
    settings: || json!({"account_sid": "AC1", "api_key_sid": "SK1", "api_key_secret": TOKEN, "from": "+15550009999"}),
    secret_setting: "auth_token",
    answer: |call| (TWILIO.answer)(call),
};

#[tokio::test]
async fn a_text_goes_from_a_number_a_short_code_or_a_name_and_nothing_else_goes() {
    let mut world = SMS.world().await;
    world.session("code", "twilio-sms", (SMS.settings)()).set("sessions.code.from", 55501);
    world.set("sessions.bare.from", "Acme Shop");
    let rig = SMS.start_in(world).await;
    rig.check_column(form, |sample| {
        let callback = "https://outbox.example/webhooks/main?outbox_id=<id>#rc=5&rp=all";
        let fields = json!({"To": "+15550001111", "From": "+15550009999", "Body": "hi", "StatusCallback": callback});
        (sample.row == "text" || sample.variant == "message").then_some(fields)
    })
    .await;
    rig.refuses(&[(text(&"x".repeat(1601)), 400, "text")]).await;
    for (session, from) in [("code", "55501"), ("bare", "Acme Shop")] {
        rig.world.insert(session, &text("hi"), session).await;
        rig.world.reaches(session, "sent").await;
        assert_eq!(form(rig.world.provider.calls().last().unwrap())["From"], from);
    }
}

#[tokio::test]
async fn replies_are_classed_by_their_code() {
    SMS.classes(vec![
        (400, error(21611), "throttled"),
        (400, error(21659), "held"),
        (401, error(20003), "held"),
        (400, error(21408), "failed"),
        (400, error(21614), "failed"),
        (500, error(21408), "unknown"),
    ])
    .await;
}

#[tokio::test]
async fn a_country_that_is_not_enabled_never_holds_the_session() {
    let rig = SMS.start().await;
    rig.world.provider.always(Answer::json(400, error(21408)));
    rig.world.fill("main", 30, 30).await;
    assert_eq!((rig.world.settled().await, rig.world.provider.count()), (json!({"failed": 30}), 30));
    assert_eq!(rig.node.metric("session_up", &[("session", "main")]).await, 1.0);
}

#[tokio::test]
async fn whoever_twilio_bars_has_opted_out_until_they_write_start() {
    let (rig, main) = (SMS.start().await, format!("{PUBLIC_URL}/webhooks/main"));
    rig.node.send(&text("hi"), "a").await.expect(200);
    let undelivered = [("ErrorCode", "21610"), ("MessageSid", MESSAGE_ID), ("MessageStatus", "undelivered")];
    assert_eq!(post(&rig, &main, &main, &undelivered).await, 200);
    rig.world.provider.always(Answer::json(400, error(21610)));
    assert_eq!(rig.node.send(&text_to("+15550000002", "hi"), None).await.status, 422);
    for (sid, from, words, kind) in [
        ("SM1", "+15550000003", "Cancel", ""),
        ("SM2", "+15550000004", "Baja", "STOP"),
        ("SM3", "+15550000004", "Yes", "START"),
        ("SM4", "+15550000005", "STOP", "STOP"),
        ("SM5", "+15550000005", "unstop", ""),
        ("SM6", "+15550000006", "cancel my visit", ""),
    ] {
        let fields = [("Body", words), ("From", from), ("MessageSid", sid), ("OptOutType", kind)];
        assert_eq!(post(&rig, &main, &main, &fields).await, 200);
        // Within one second a stop outranks a start.
        rig.world.sql("UPDATE wa_outbox.suppressions SET heard_at = heard_at - interval '1 minute'").await;
    }
    assert_eq!(rig.opted_out().await, ["+15550000002", "+15550000003", "+15550000004", "+15550001111"]);
}

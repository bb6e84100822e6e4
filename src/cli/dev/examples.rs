//! The lines to paste that show a reply and a fallback.

use super::settings::Settings;
use crate::cli::output;

const REMINDER: &str = r#"{"to": "+15550009014", "type": "buttons", "text": "Tuesday at 9?", "tag": "visit-812", "buttons": [{"id": "yes", "title": "Confirm"}, {"id": "no", "title": "Move it"}]}"#;
const CODE: &str = r#"{"to": "+15550009013", "type": "text", "text": "Your code is 481516", "fallback": {"session": "sms", "after": "3s", "evenIfSent": true}}"#;

/// Only those that the user's file still has the settings for.
pub fn show(settings: &Settings, api: &str, key: &str) -> anyhow::Result<()> {
    let Some(main) = settings.simulated("main") else { return Ok(()) };
    let curl = |path: &str| format!("curl '{api}/api/v1/{path}' -H 'Authorization: Bearer {key}'");
    let send = curl("sessions/main/messages");
    if main.get("replies").and_then(toml::Value::as_bool) == Some(true) {
        let read = curl("replies?limit=1");
        output::line(format_args!(
            "Ask a customer, who taps Confirm a second later:\n\n{send} -d '{REMINDER}'\n{read}\n"
        ))?;
    }
    if settings.simulated("sms").is_some() {
        let read = curl("sessions/sms/outbox?limit=1");
        output::line(format_args!(
            "Send a code to a phone that is off, and see it go by SMS after 3 s:\n\n{send} -d '{CODE}'\n{read}\n"
        ))?;
    }
    Ok(())
}

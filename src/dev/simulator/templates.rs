//! The simulated account's list of templates. A send may name any other too.

use serde_json::{Value, json};

use super::Simulator;
use super::account::Account;
use super::refusal::Refusal;

/// Name, language, category and text.
const TEMPLATES: [(&str, &str, &str, &str); 5] = [
    ("hello_world", "en_US", "UTILITY", "Hello from the simulator."),
    ("login_code", "en_US", "AUTHENTICATION", "{{1}} is your verification code."),
    ("order_shipped", "en_US", "UTILITY", "Hi {{1}}, your order {{2}} is on its way."),
    ("spring_sale", "en_US", "MARKETING", "Hi {{1}}, everything is 20% off until Sunday."),
    ("spring_sale", "es", "MARKETING", "Hola {{1}}, todo tiene un 20% de descuento hasta el domingo."),
];
/// Small, so that a reader has to turn the page.
const PAGE: usize = 3;

pub fn is_marketing(name: &str) -> bool {
    price_category(name) == "marketing"
}

/// As receipts write it.
pub fn price_category(name: &str) -> &'static str {
    match TEMPLATES.iter().find(|template| template.0 == name).map(|template| template.2) {
        Some("MARKETING") => "marketing",
        Some("AUTHENTICATION") => "authentication",
        _ => "utility",
    }
}

/// The answer to `GET /{version}/{waba-id}/message_templates`.
pub fn page(account: &Account, query: &str) -> Result<Value, Refusal> {
    let after = form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "after");
    let start = after.map_or(Ok(0), |(_, cursor)| cursor.parse::<u8>());
    let start = usize::from(start.map_err(|_| Refusal::invalid("The cursor is not one of this list's"))?);
    let listed = TEMPLATES.iter().skip(start).take(PAGE).map(|(name, language, category, text)| {
        let status = if account.is_paused(name, language) { "PAUSED" } else { "APPROVED" };
        let components = [json!({ "type": "BODY", "text": text })];
        json!({ "name": name, "language": language, "status": status, "category": category, "components": components })
    });
    let end = start + PAGE;
    let mut paging = json!({ "cursors": { "before": start.to_string(), "after": end.to_string() } });
    if end < TEMPLATES.len() {
        paging["next"] = format!("/{}/message_templates?after={end}", Simulator::WABA_ID).into();
    }
    Ok(json!({ "data": listed.collect::<Value>(), "paging": paging }))
}

//! The simulated account's list of templates. A send may name any other too.

use serde_json::{Value, json};

use super::account::Account;
use super::refusal::Refusal;

struct Template {
    name: &'static str,
    language: &'static str,
    category: &'static str,
    has_image: bool,
    text: &'static str,
    /// Each with its title, and its address unless it is a quick reply.
    buttons: &'static [(&'static str, Option<&'static str>)],
}

const fn plain(name: &'static str, language: &'static str, category: &'static str, text: &'static str) -> Template {
    Template { name, language, category, has_image: false, text, buttons: &[] }
}

static TEMPLATES: [Template; 7] = [
    Template {
        buttons: &[("Confirm", None), ("Reschedule", None)],
        ..plain("appointment_reminder", "en_US", "UTILITY", "Hi {{1}}, your appointment is on {{2}}.")
    },
    plain("hello_world", "en_US", "UTILITY", "Hello from the simulator."),
    plain("login_code", "en_US", "AUTHENTICATION", "{{1}} is your verification code."),
    Template {
        has_image: true,
        buttons: &[("See them", Some("https://shop.example/new/{{1}}")), ("Tell me more", None), ("STOP", None)],
        ..plain("new_arrivals", "en_US", "MARKETING", "Hi {{1}}, this week's arrivals are in.")
    },
    plain("order_shipped", "en_US", "UTILITY", "Hi {{1}}, your order {{2}} is on its way."),
    plain("spring_sale", "en_US", "MARKETING", "Hi {{1}}, everything is 20% off until Sunday."),
    plain("spring_sale", "es", "MARKETING", "Hola {{1}}, todo tiene un 20% de descuento hasta el domingo."),
];
/// Small, so that a reader has to turn the page.
const PAGE: usize = 4;

fn named(name: &str) -> Option<&'static Template> {
    TEMPLATES.iter().find(|template| template.name == name)
}

pub fn is_marketing(name: &str) -> bool {
    price_category(name) == "marketing"
}

/// As receipts write it.
pub fn price_category(name: &str) -> &'static str {
    match named(name).map(|template| template.category) {
        Some("MARKETING") => "marketing",
        Some("AUTHENTICATION") => "authentication",
        _ => "utility",
    }
}

/// The title of the template's button at this place, if that is a quick reply.
pub fn quick_reply(name: &str, place: usize) -> Option<&'static str> {
    named(name)?.buttons.get(place).filter(|(_, url)| url.is_none()).map(|(title, _)| *title)
}

impl Template {
    fn components(&self) -> Value {
        let button = |(text, url): &(&str, Option<&str>)| match url {
            Some(url) => json!({ "type": "URL", "text": text, "url": url }),
            None => json!({ "type": "QUICK_REPLY", "text": text }),
        };
        let buttons: Vec<_> = self.buttons.iter().map(button).collect();
        let header = self.has_image.then(|| json!({ "type": "HEADER", "format": "IMAGE" }));
        let buttons = (!buttons.is_empty()).then(|| json!({ "type": "BUTTONS", "buttons": buttons }));
        header.into_iter().chain([json!({ "type": "BODY", "text": self.text })]).chain(buttons).collect()
    }
}

/// The answer to `GET /{version}/{waba-id}/message_templates`.
pub fn page(account: &Account, path: &str, query: &str) -> Result<Value, Refusal> {
    let after = form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "after");
    let start = after.map_or(Ok(0), |(_, cursor)| cursor.parse::<u8>());
    let start = usize::from(start.map_err(|_| Refusal::invalid("The cursor is not one of this list's"))?);
    let listed = TEMPLATES.iter().skip(start).take(PAGE).map(|template @ Template { name, language, category, .. }| {
        let status = if account.is_paused(name, language) { "PAUSED" } else { "APPROVED" };
        let components = template.components();
        json!({ "name": name, "language": language, "status": status, "category": category, "components": components })
    });
    let end = start + PAGE;
    let mut paging = json!({ "cursors": { "before": start.to_string(), "after": end.to_string() } });
    if end < TEMPLATES.len() {
        paging["next"] = format!("{path}?after={end}").into();
    }
    Ok(json!({ "data": listed.collect::<Value>(), "paging": paging }))
}

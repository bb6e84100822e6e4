//! What Meta's notices mean for sending.

use serde_json::Value;

use crate::{
    message::{Signal, TemplateNews, chat_jids},
    provider::webhook::{items, time},
};

/// Of one of an entry's `changes`. `posted_at` is the entry's `time`.
pub fn of_change(change: &Value, posted_at: &Value) -> Vec<Signal> {
    let value = &change["value"];
    let template = || {
        let news = TemplateNews::about(&value["message_template_name"], &value["message_template_language"])?;
        Some(TemplateNews { at: time(posted_at), ..news })
    };
    match change["field"].as_str().unwrap_or_default() {
        "messages" => replies(value),
        "user_preferences" => {
            items(&value["user_preferences"]).iter().filter_map(|item| preference(item, value)).collect()
        }
        "message_template_status_update" => {
            let category = TemplateNews::word(&value["message_template_category"]);
            Vec::from_iter(
                template().map(|news| Signal::Template(TemplateNews { state: state(value), category, ..news })),
            )
        }
        // In the warning that comes a day ahead, `new_category` is still the present one.
        "template_category_update" => {
            let category = TemplateNews::word(&value["new_category"]);
            Vec::from_iter(template().map(|news| Signal::Template(TemplateNews { category, ..news })))
        }
        _ => Vec::new(),
    }
}

/// The state that the template is in after this event. `None` for one that changes nothing about sending it.
fn state(value: &Value) -> Option<String> {
    let event = TemplateNews::word(&value["event"])?;
    match event.as_str() {
        "APPROVED" | "REINSTATED" | "UNPAUSED" => Some("APPROVED".into()),
        "PAUSED" if value["other_info"]["title"] == "UNPAUSE" => Some("APPROVED".into()),
        "PAUSED" | "DISABLED" | "REJECTED" | "PENDING_DELETION" | "DELETED" | "ARCHIVED" => Some(event),
        _ => None,
    }
}

fn preference(item: &Value, value: &Value) -> Option<Signal> {
    let stop = match (item["category"].as_str()?, item["value"].as_str()?.trim().to_lowercase().as_str()) {
        ("marketing_messages", "stop") => true,
        ("marketing_messages", "resume") => false,
        _ => return None,
    };
    let names = chat_jids(&with_contact(&[&item["wa_id"], &item["user_id"], &item["parent_user_id"]], value));
    (!names.is_empty()).then(|| Signal::Preference { names, stop, at: time(&item["timestamp"]) })
}

/// The texts that customers sent and the buttons that they tapped. The On-Premises API posts them in the same form.
pub fn replies(value: &Value) -> Vec<Signal> {
    let reply = |message: &Value| {
        let names = with_contact(&[&message["from"], &message["from_user_id"], &message["from_parent_user_id"]], value);
        let chosen = &message["interactive"];
        let texts = [
            &message["text"]["body"],
            &message["button"]["text"],
            &chosen["button_reply"]["title"],
            &chosen["list_reply"]["title"],
        ];
        Signal::reply(&names, &texts, time(&message["timestamp"]))
    };
    // What is said in a group is not said to the business alone.
    items(&value["messages"]).iter().filter(|message| message["group_id"].is_null()).filter_map(reply).collect()
}

/// Adds the names that the post's `contacts` give for the same person.
fn with_contact<'a>(names: &[&'a Value], value: &'a Value) -> Vec<&'a Value> {
    // A post has at most 1,000 items, and no more are searched for each.
    let contacts = items(&value["contacts"]).iter().take(1000);
    let mut known = contacts.map(|contact| [&contact["wa_id"], &contact["user_id"], &contact["parent_user_id"]]);
    let same = known.find(|known| known.iter().any(|name| name.is_string() && names.contains(name)));
    names.iter().copied().chain(same.into_iter().flatten()).collect()
}

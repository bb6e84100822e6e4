//! What Meta's notices mean.

use serde_json::Value;

use super::standing;
use crate::{
    message::{AccountNews, Signal, TemplateNews, chat_jids},
    provider::{
        http::scalar,
        inbound::{Envelope, Said, file_kind, first},
        webhook::{items, time},
    },
};

/// Of one of an entry's `changes`. `posted_at` is the entry's `time`.
pub fn of_change(change: &Value, posted_at: &Value) -> Vec<Signal> {
    let value = &change["value"];
    let template = || {
        let news = TemplateNews::about(&value["message_template_name"], &value["message_template_language"])?;
        Some(TemplateNews { at: time(posted_at), ..news })
    };
    let account = |change| Signal::Account(AccountNews { change, at: time(posted_at) });
    match change["field"].as_str().unwrap_or_default() {
        "messages" => replies(value),
        // While another app has the chat. The customer's words count all the same.
        "standby" => {
            let contacts = if value["contacts"].is_array() { value } else { &value["standby"] };
            items(&value["standby"]["messages"]).iter().filter_map(|message| from_customer(message, contacts)).collect()
        }
        "user_id_update" => items(&value["user_id_update"]).iter().filter_map(new_user_id).collect(),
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
        "business_capability_update" | "phone_number_quality_update" => {
            Vec::from_iter(standing::limit(value).map(account))
        }
        "account_update" => Vec::from_iter(standing::update(value).map(account)),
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
    let names = chat_jids(&with_contact(&[&item["wa_id"], &item["user_id"], &item["parent_user_id"]], value).0);
    (!names.is_empty()).then(|| Signal::Preference { names, stop, at: time(&item["timestamp"]) })
}

/// What customers sent. The On-Premises API posts it in the same form.
pub fn replies(value: &Value) -> Vec<Signal> {
    items(&value["messages"]).iter().filter_map(|message| from_customer(message, value)).collect()
}

/// A message, or word of a new number or user id. `value` has the post's `contacts`.
fn from_customer(message: &Value, value: &Value) -> Option<Signal> {
    let (mut names, contact) =
        with_contact(&[&message["from"], &message["from_user_id"], &message["from_parent_user_id"]], value);
    let system = &message["system"];
    if let Some("user_changed_number" | "user_changed_user_id" | "customer_changed_number") = system["type"].as_str() {
        let fields = ["wa_id", "new_wa_id", "user_id", "parent_user_id", "previous_user_id", "previous_parent_user_id"];
        names.extend(fields.map(|field| &system[field]));
        return Signal::same_person(&names);
    }
    if message["type"] == "system" {
        return None;
    }
    let envelope = Envelope {
        raw: message,
        id: scalar(&message["id"]),
        names: &names,
        name: &contact["profile"]["name"],
        group: message["group_id"].as_str(),
        quotes: scalar(&message["context"]["id"]),
        at: time(&message["timestamp"]),
    };
    envelope.holding(said(message))
}

fn said(message: &Value) -> Option<Said> {
    let named = ["text", "button", "interactive"].into_iter().find(|kind| message[kind].is_object());
    let kind = message["type"].as_str().or(named)?;
    let content = &message[kind];
    match kind {
        "text" => Said::text(&content["body"]),
        "button" => Said::tap(&content["payload"], &content["text"]),
        "interactive" => {
            let chosen = first(&[&content["button_reply"], &content["list_reply"]]);
            Said::tap(&chosen["id"], &chosen["title"])
        }
        "reaction" => Said::reaction(scalar(&content["message_id"]), &content["emoji"]),
        "location" => Said::place([&content["latitude"], &content["longitude"]], &content["name"], &content["address"]),
        // Its id, since the address that may come with it lasts five minutes.
        _ => (file_kind(kind).is_some() && content.is_object()).then(|| {
            Said::file(kind, scalar(&content["id"]), &content["mime_type"], &content["filename"], &content["caption"])
        }),
    }
}

fn new_user_id(update: &Value) -> Option<Signal> {
    let (id, parent) = (&update["user_id"], &update["parent_user_id"]);
    Signal::same_person(&[&update["wa_id"], &id["previous"], &id["current"], &parent["previous"], &parent["current"]])
}

/// Adds the names that the post's `contacts` give for the same person, and gives that contact.
pub fn with_contact<'a>(names: &[&'a Value], value: &'a Value) -> (Vec<&'a Value>, &'a Value) {
    let known = |contact: &'a Value| [&contact["wa_id"], &contact["user_id"], &contact["parent_user_id"]];
    // A post has at most 1,000 items, and no more are searched for each.
    let mut contacts = items(&value["contacts"]).iter().take(1000);
    let same = contacts.find(|contact| known(contact).iter().any(|name| name.is_string() && names.contains(name)));
    let same = same.unwrap_or(&Value::Null);
    (names.iter().copied().chain(known(same)).collect(), same)
}

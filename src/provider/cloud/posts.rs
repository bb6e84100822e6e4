//! Meta's webhook envelope, split into receipts and everything else.

use serde_json::{Value, json};

use super::signals;
use crate::{
    message::{Delivery, Notice, Posted, Receipt},
    provider::{
        Addressee, Part,
        http::{join_words, scalar},
        webhook::{from_sender, items, name},
    },
};

pub fn read(envelope: Value) -> Vec<Part> {
    let mut parts = Vec::new();
    for entry in items(&envelope["entry"]) {
        match items(&entry["changes"]) {
            [] => parts.push(Part { addressee: addressee(entry, &Value::Null), posted: whole(entry.clone()) }),
            changes => changes.iter().for_each(|change| read_change(entry, change.clone(), &mut parts)),
        }
    }
    if parts.is_empty() { from_sender(None, vec![whole(envelope)]) } else { parts }
}

fn whole(raw: Value) -> Posted {
    Posted::Notice(Notice::new(raw, false))
}

fn addressee(entry: &Value, value: &Value) -> Addressee {
    // In a partner's events, the entry's id is the partner's own.
    let account = scalar(&value["waba_info"]["waba_id"]).or_else(|| scalar(&entry["id"]));
    let sender = scalar(&value["metadata"]["phone_number_id"]);
    Addressee { sender: sender.as_deref().map(name), account: account.as_deref().map(name), other_kind: None }
}

fn read_change(entry: &Value, mut change: Value, parts: &mut Vec<Part>) {
    let addressee = addressee(entry, &change["value"]);
    let mut push = |posted| parts.push(Part { addressee: addressee.clone(), posted });
    // Calls and payments have statuses too, under other fields.
    let statuses = if change["field"] == "messages" { items(&change["value"]["statuses"]) } else { &[] };
    let (mut others, mut receipts) = (Vec::new(), 0);
    for status in statuses {
        let raw =
            json!({"field": "messages", "value": {"metadata": change["value"]["metadata"], "statuses": [status]}});
        match receipt(status, raw) {
            Some(receipt) => {
                receipts += 1;
                push(Posted::Receipt(receipt));
            }
            None => others.push(status.clone()),
        }
    }
    if let (1.., Some(value)) = (receipts, change.get_mut("value").and_then(Value::as_object_mut)) {
        value.remove("statuses");
        if !others.is_empty() {
            value.insert("statuses".into(), others.into());
        }
        if value.keys().all(|name| ["messaging_product", "metadata", "contacts"].contains(&name.as_str())) {
            return;
        }
    }
    let (identified, signals) = (is_identified(&change["value"]), signals::of_change(&change, &entry["time"]));
    push(Posted::Notice(Notice::new(change, identified).with(signals)));
}

/// Whether it has an id or a time of its own, so that no later notice can be equal to it.
fn is_identified(value: &Value) -> bool {
    let lists = ["messages", "message_echoes", "calls", "statuses"];
    lists.iter().any(|list| value[list][0]["id"].is_string() || value["standby"][list][0]["id"].is_string())
        || value["history"][0]["threads"][0]["id"].is_string()
        || !value["history"][0]["metadata"].is_null()
        || value["history"][0]["id"].is_string()
        || ["user_preferences", "user_id_update"].iter().any(|list| !value[list][0]["timestamp"].is_null())
        || !value["state_sync"][0]["metadata"]["timestamp"].is_null()
}

/// One of a post's `statuses`. The On-Premises API has the same.
pub fn receipt(status: &Value, raw: Value) -> Option<Receipt> {
    if status["type"] == "payment" {
        return None;
    }
    let (id, delivery) = (scalar(&status["id"])?, Delivery::parse(status["status"].as_str()?)?);
    let error = &status["errors"][0];
    let receipt = Receipt::new(&id, delivery, raw).echoing(status["biz_opaque_callback_data"].as_str());
    let in_group = status["recipient_type"] == "group";
    let person = &status[if in_group { "recipient_participant_id" } else { "recipient_id" }];
    let receipt = receipt.about(&[person, &status["recipient_user_id"], &status["recipient_parent_user_id"]]);
    Some(receipt.priced(&status["pricing"]).because(scalar(&error["code"]), &join_words(&error_words(error))))
}

pub fn error_words(error: &Value) -> [&Value; 4] {
    [&error["title"], &error["message"], &error["details"], &error["error_data"]["details"]]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_status_and_reply_of_a_batch_comes_out_once(
            changes in prop::collection::vec((prop::collection::vec("sent|read|failed|warning|", 0..5), any::<bool>()), 1..5),
        ) {
            let mut ids = Vec::new();
            let mut next_id = || {
                ids.push(format!("<{}>", ids.len()));
                ids.last().cloned()
            };
            let changes = changes.iter().map(|(words, replied)| {
                let statuses: Value = words.iter().map(|word| json!({"id": next_id(), "status": word})).collect();
                let mut value = json!({"metadata": {"phone_number_id": "7"}, "statuses": statuses});
                if *replied {
                    value["messages"] = json!([{"id": next_id()}]);
                }
                json!({"field": "messages", "value": value})
            });
            let parts = read(json!({"entry": [{"changes": changes.collect::<Value>()}]}));
            let told: String = parts.iter().map(|part| match &part.posted {
                Posted::Receipt(receipt) => receipt.wa_message_id.clone(),
                Posted::Notice(notice) => notice.raw.to_string(),
            }).collect();
            prop_assert!(parts.iter().all(|part| part.addressee.sender.as_deref() == Some("7")));
            prop_assert!(ids.iter().all(|id| told.matches(id).count() == 1));
        }
    }

    #[test]
    fn a_post_of_any_other_shape_is_kept_whole() {
        for envelope in [json!("text"), json!({"entry": 3}), json!({"entry": []}), json!(null)] {
            assert_eq!(read(envelope.clone()), from_sender(None, vec![whole(envelope)]));
        }
    }
}

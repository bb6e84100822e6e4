//! Meta's webhook envelope, split into receipts and everything else.

use serde_json::{Value, json};

use crate::{
    message::{Delivery, Posted, Receipt},
    provider::{
        Part,
        http::{join_words, scalar},
        webhook::{items, notice},
    },
};

pub fn read(envelope: Value) -> Vec<Part> {
    let mut parts = Vec::new();
    for entry in items(&envelope["entry"]) {
        match items(&entry["changes"]) {
            [] => parts.push(notice(entry.clone(), false).into()),
            changes => changes.iter().for_each(|change| read_change(change.clone(), &mut parts)),
        }
    }
    if parts.is_empty() {
        parts.push(notice(envelope, false).into());
    }
    parts
}

fn read_change(mut change: Value, parts: &mut Vec<Part>) {
    let number = scalar(&change["value"]["metadata"]["phone_number_id"]);
    let mut push = |posted| parts.push(Part { number: number.clone(), posted });
    // Calls and payments have statuses too, under other fields.
    let statuses = if change["field"] == "messages" { items(&change["value"]["statuses"]) } else { &[] };
    let (mut others, mut receipts) = (Vec::new(), 0);
    for status in statuses {
        match receipt(status, &change["value"]["metadata"]) {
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
    let identified = change["value"]["messages"][0]["id"].is_string();
    push(notice(change, identified));
}

fn receipt(status: &Value, metadata: &Value) -> Option<Receipt> {
    if status["type"] == "payment" {
        return None;
    }
    let (id, delivery) = (scalar(&status["id"])?, Delivery::parse(status["status"].as_str()?)?);
    let raw = json!({"field": "messages", "value": {"metadata": metadata, "statuses": [status]}});
    let error = &status["errors"][0];
    let words = join_words(&[&error["title"], &error["message"], &error["error_data"]["details"]]);
    let receipt = Receipt::new(&id, delivery, raw).echoing(status["biz_opaque_callback_data"].as_str());
    let in_group = status["recipient_type"] == "group";
    let person = &status[if in_group { "recipient_participant_id" } else { "recipient_id" }];
    let receipt = receipt.about(&[person, &status["recipient_user_id"], &status["recipient_parent_user_id"]]);
    Some(receipt.priced(&status["pricing"]).because(scalar(&error["code"]), &words))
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
            prop_assert!(parts.iter().all(|part| part.number.as_deref() == Some("7")));
            prop_assert!(ids.iter().all(|id| told.matches(id).count() == 1));
        }
    }

    #[test]
    fn a_post_of_any_other_shape_is_kept_whole() {
        for envelope in [json!("text"), json!({"entry": 3}), json!({"entry": []}), json!(null)] {
            assert_eq!(read(envelope.clone()), [notice(envelope, false).into()]);
        }
    }
}

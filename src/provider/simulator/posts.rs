//! The receipts and notices that the simulator has still to post, by their time.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::check::Recipient;

const BETWEEN_STATUSES: Duration = Duration::from_millis(250);
const LARGEST_BATCH: usize = 1000;

pub struct Message {
    pub id: String,
    /// The id of the number that sent it.
    pub number: String,
    pub recipient: Recipient,
    pub callback_data: Option<String>,
    /// What it is charged as, in Meta's word. An SMS has none.
    pub category: Option<String>,
}

/// How far a message gets.
#[derive(Clone, Copy)]
pub enum Fate {
    Sent,
    Delivered,
    Read,
    /// Meta's code, title and details.
    Failed(u32, &'static str, &'static str),
}

impl Fate {
    pub const WINDOW_CLOSED: Self =
        Self::Failed(131047, "Re-engagement message", "The recipient last wrote more than 24 hours ago");
    pub const CARD_LAPSED: Self =
        Self::Failed(131042, "Business eligibility payment issue", "The payment method was declined");
    pub const TEMPLATE_PAUSED: Self = Self::Failed(132015, "Template is paused", "It is paused for its low quality");
    pub const OPTED_OUT: Self =
        Self::Failed(131050, "Unable to deliver the message", "The recipient has stopped marketing messages");
}

enum Due {
    /// With the id of its number.
    Status(String, Value),
    /// One of an entry's `changes`.
    Notice(Value),
}

#[derive(Default)]
pub struct Posts(Mutex<Timeline>);

#[derive(Default)]
struct Timeline {
    /// The count keeps apart those of one instant.
    due: BTreeMap<(Instant, u64), Due>,
    count: u64,
}

impl Posts {
    fn timeline(&self) -> MutexGuard<'_, Timeline> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn add(&self, delay: Duration, due: Due) {
        let mut timeline = self.timeline();
        timeline.count += 1;
        let place = (Instant::now() + delay, timeline.count);
        timeline.due.insert(place, due);
    }

    pub fn schedule(&self, message: &Message, fate: Fate, delay: Duration) {
        let statuses: &[&str] = match fate {
            Fate::Sent => &["sent"],
            Fate::Delivered => &["sent", "delivered"],
            Fate::Read => &["sent", "delivered", "read"],
            Fate::Failed(..) => &["failed"],
        };
        for (place, status) in (1..).zip(statuses) {
            let delay = delay + BETWEEN_STATUSES * place;
            self.add(delay, Due::Status(message.number.clone(), receipt(message, status, fate, delay)));
        }
    }

    pub fn notify(&self, field: &str, value: Value, delay: Duration) {
        self.add(delay, Due::Notice(json!({ "field": field, "value": value })));
    }

    /// The body of a post with what has come due.
    pub fn take_due(&self, waba_id: &str) -> Option<String> {
        let (now, mut timeline, mut batch) = (Instant::now(), self.timeline(), Vec::new());
        while batch.len() < LARGEST_BATCH
            && let Some(first) = timeline.due.first_entry().filter(|first| first.key().0 <= now)
        {
            batch.push(first.remove());
        }
        drop(timeline);
        (!batch.is_empty()).then(|| envelope(waba_id, batch).to_string())
    }

    pub fn is_empty(&self) -> bool {
        self.timeline().due.is_empty()
    }
}

/// Epoch seconds, `delay` from now.
pub fn timestamp(delay: Duration) -> i64 {
    (chrono::Utc::now() + delay).timestamp()
}

fn receipt(message: &Message, status: &str, fate: Fate, delay: Duration) -> Value {
    let timestamp = timestamp(delay).to_string();
    let mut receipt = json!({ "id": message.id, "status": status, "timestamp": timestamp });
    match &message.recipient {
        Recipient::Phone { digits } => receipt["recipient_id"] = json!(digits),
        Recipient::User(id) => receipt["recipient_user_id"] = json!(id),
        Recipient::Group(id) => {
            receipt["recipient_id"] = json!(id);
            receipt["recipient_type"] = json!("group");
        }
    }
    if let Some(data) = &message.callback_data {
        receipt["biz_opaque_callback_data"] = json!(data);
    }
    if let ("sent" | "delivered", Some(category)) = (status, &message.category) {
        let billable = category != "service";
        let kind = if billable { "regular" } else { "free_customer_service" };
        receipt["pricing"] =
            json!({ "billable": billable, "pricing_model": "PMP", "type": kind, "category": category });
    }
    if let Fate::Failed(code, title, details) = fate {
        receipt["errors"] =
            json!([{ "code": code, "title": title, "message": title, "error_data": { "details": details } }]);
    }
    receipt
}

/// The `value` of a change, with one list.
pub fn about_the_number(number: &str, list: &str, items: Vec<Value>) -> Value {
    json!({
        "messaging_product": "whatsapp",
        "metadata": { "display_phone_number": "15550009000", "phone_number_id": number },
        list: items,
    })
}

fn envelope(waba_id: &str, batch: Vec<Due>) -> Value {
    let (mut statuses, mut changes) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for due in batch {
        match due {
            Due::Status(number, status) => statuses.entry(number).or_default().push(status),
            Due::Notice(change) => changes.push(change),
        }
    }
    for (number, statuses) in statuses {
        changes.insert(0, json!({ "field": "messages", "value": about_the_number(&number, "statuses", statuses) }));
    }
    let entry = json!({ "id": waba_id, "time": chrono::Utc::now().timestamp(), "changes": changes });
    json!({ "object": "whatsapp_business_account", "entry": [entry] })
}

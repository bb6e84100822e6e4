//! What a provider posts to its webhook address.

use serde_json::Value;
use uuid::Uuid;

use super::{Delivery, ErrorCode, Failure, Signal, chat_jids};
use crate::input::text::excerpt;

/// Meta's is about 100 bytes. A larger one would be written anew with each later change to its message.
const MAX_PRICING_BYTES: usize = 1024;

#[derive(Debug, Clone, PartialEq)]
pub enum Posted {
    Receipt(Receipt),
    Notice(Notice),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Receipt {
    pub wa_message_id: String,
    /// Our id, where the provider echoes it. Only this can settle a call whose reply was lost.
    pub outbox_id: Option<Uuid>,
    pub delivery: Delivery,
    pub failure: Option<Failure>,
    /// What it says of the price, in the provider's own form.
    pub pricing: Option<Value>,
    /// Every name that it gives for the person, as chat JIDs.
    pub recipients: Vec<String>,
    /// Published as a notice if it turns out to be about another sender's message, unless it is null.
    pub raw: Value,
}

impl Receipt {
    pub fn new(wa_message_id: &str, delivery: Delivery, raw: Value) -> Self {
        let receipt = Self {
            wa_message_id: excerpt(wa_message_id, 512),
            outbox_id: None,
            delivery,
            failure: None,
            pricing: None,
            recipients: Vec::new(),
            raw,
        };
        receipt.because(None, "")
    }

    pub fn echoing(self, outbox_id: Option<&str>) -> Self {
        Self { outbox_id: outbox_id.and_then(|id| id.parse().ok()), ..self }
    }

    pub fn priced(self, pricing: &Value) -> Self {
        let is_sound = pricing.as_object().is_some_and(|fields| !fields.is_empty());
        Self { pricing: (is_sound && pricing.to_string().len() <= MAX_PRICING_BYTES).then(|| pricing.clone()), ..self }
    }

    pub fn about(self, names: &[&Value]) -> Self {
        Self { recipients: chat_jids(names), ..self }
    }

    /// The provider's reason, kept only on a `failed` receipt.
    pub fn because(self, provider_code: Option<String>, words: &str) -> Self {
        let words = if words.trim().is_empty() { "the provider could not deliver it" } else { words };
        let failure = (self.delivery == Delivery::Failed).then(|| Failure {
            provider_code: provider_code.map(|code| excerpt(&code, 100)),
            ..Failure::new(ErrorCode::DeliveryFailed, excerpt(words, 1000))
        });
        Self { failure, ..self }
    }
}

/// Anything but a receipt, such as a customer's reply. It becomes a `provider.event`.
#[derive(Debug, Clone, PartialEq)]
pub struct Notice {
    pub raw: Value,
    /// The part carries an id of its own, so an equal one is a redelivery and not news.
    pub identified: bool,
    pub signals: Vec<Signal>,
    /// A gateway repeats what the business has sent, so `keep_bodies` drops it.
    pub is_echo: bool,
}

impl Notice {
    pub fn new(raw: Value, identified: bool) -> Self {
        Self { raw, identified, signals: Vec::new(), is_echo: false }
    }

    /// A receipt that no message has claimed. A gateway's may hold the whole message.
    pub fn of_foreign(receipt: &Receipt) -> Self {
        Self::new(receipt.raw.clone(), true).echo_if(receipt.raw["payload"]["body"].is_string())
    }

    pub fn echo_if(self, is_echo: bool) -> Self {
        Self { is_echo, ..self }
    }

    pub fn with(self, signals: impl IntoIterator<Item = Signal>) -> Self {
        Self { signals: signals.into_iter().collect(), ..self }
    }
}

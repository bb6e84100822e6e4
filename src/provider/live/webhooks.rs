//! Whether the provider's webhooks bring a session what it needs.

use serde_json::Value;

use super::Inspection;
use crate::provider::webhook::items;

/// A provider whose webhooks each get the events that they subscribe to.
pub struct Subscriptions {
    /// The fields of a webhook that hold its address and its events.
    pub fields: (&'static str, &'static str),
    pub receipts: &'static [&'static str],
    pub replies: &'static [&'static str],
}

impl Inspection<'_> {
    /// Judges a `list` of webhooks: whether one posts here, and whether all that the session needs is subscribed to.
    pub fn subscriptions(&mut self, list: &Value, Subscriptions { fields, receipts, replies }: Subscriptions) {
        let webhooks = objects_with(fields.0, list).into_iter().filter(|webhook| webhook["active"] != false);
        let webhooks: Vec<_> = webhooks.filter_map(|hook| Some((hook[fields.0].as_str()?, &hook[fields.1]))).collect();
        let replies = if self.ours.reads_replies { replies } else { &[] };
        let ours: Vec<_> = webhooks.iter().filter(|(address, _)| self.is_ours(without_query(address))).collect();
        let lacking = |events: &[&'static str]| -> Vec<_> {
            events.iter().copied().filter(|event| !ours.iter().any(|(_, given)| subscribes(given, event))).collect()
        };
        let (lacking_receipts, lacking_replies) = (lacking(receipts), lacking(replies));
        if ours.is_empty() || lacking_receipts.is_empty() {
            let addresses: Vec<_> = webhooks.iter().map(|(address, _)| *address).collect();
            self.webhooks(&addresses, &format!("in a webhook for {}", [receipts, replies].concat().join(", ")));
        }
        for (lacking, effect) in [(lacking_receipts, "receipts"), (lacking_replies, "replies and stop words")] {
            if !ours.is_empty() && !lacking.is_empty() {
                let events = lacking.join(" and ");
                let problem = format!("the webhook does not get {events}, so {effect} are missed");
                self.warning("webhook", problem, format_args!("subscribe it to {events}"));
            }
        }
    }

    /// Judges the `addresses` that the provider posts receipts to. `place` is where a user changes them.
    pub fn webhooks(&mut self, addresses: &[&str], place: &str) {
        let addresses: Vec<_> = addresses.iter().copied().map(without_query).collect();
        let wanted = self.webhook_url.unwrap_or("https://YOUR-HOST/webhooks/SESSION");
        let fix = format!("{place}, set the address {wanted}");
        match addresses.iter().find(|address| self.is_ours(address)) {
            Some(address) => {
                let hint = self.webhook_url.map_or("; set http.public_url to have its host checked", |_| "");
                self.ok("webhook", format_args!("receipts go to {address}{hint}"));
            }
            None if addresses.is_empty() => self.warning("webhook", "no webhook is set, so no receipts arrive", fix),
            None => {
                let problem = format!("receipts go to {}, so none arrive here", addresses.join(" and "));
                self.warning("webhook", problem, fix);
            }
        }
    }

    fn is_ours(&self, address: &str) -> bool {
        let (Some((root, own)), Some((_, path))) =
            (self.webhook_url.and_then(|ours| ours.rsplit_once("/webhooks/")), address.rsplit_once("webhooks/"))
        else {
            return address.contains("/webhooks/") || address.contains("/meta-webhooks/");
        };
        let session = path.split('/').next().unwrap_or_default();
        // One Meta app has one address for all its numbers, so any session's will do there.
        let is_meta = self.provider.as_cloud().is_some();
        match address.strip_prefix(root).and_then(|rest| rest.strip_suffix(path)) {
            Some("/webhooks/") if self.ours.same_number.contains(&session) => true,
            // If only the others on its number have the secrets, its own address refuses every post.
            Some("/webhooks/") if session == own => self.ours.same_number.is_empty(),
            Some("/webhooks/" | "/meta-webhooks/") => is_meta,
            _ => false,
        }
    }
}

/// A query may hold a secret.
fn without_query(address: &str) -> &str {
    address.split(['?', '#']).next().unwrap_or_default()
}

/// A webhook whose events are not shown is taken to have them all.
fn subscribes(events: &Value, wanted: &str) -> bool {
    let fits = |given: &str| given.strip_suffix('*').map_or(given == wanted, |start| wanted.starts_with(start));
    !events.is_array() || items(events).iter().filter_map(Value::as_str).any(fits)
}

/// The objects that have a string under `name`, at any depth. For a list whose layout the provider does not document.
pub fn objects_with<'a>(name: &str, value: &'a Value) -> Vec<&'a Value> {
    let within = |value| objects_with(name, value);
    match value {
        Value::Array(items) => items.iter().flat_map(within).collect(),
        Value::Object(_) if value[name].is_string() => vec![value],
        Value::Object(fields) => fields.values().flat_map(within).collect(),
        _ => Vec::new(),
    }
}

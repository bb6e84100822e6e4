//! The troubles that outlast one message: a lapsed card, a paused template, a customer who has opted out.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::posts::{Fate, Posts, timestamp};
use super::templates;

/// Long enough to look at, and short enough to wait for.
const TROUBLE_LASTS: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Account(Mutex<State>);

#[derive(Default)]
struct State {
    card_works_from: Option<Instant>,
    /// By name and language.
    paused_until: HashMap<(String, String), Instant>,
    /// Digits.
    opted_out: HashSet<String>,
    /// The callback data of the messages that began a trouble, so that a resend of one does not begin it again.
    began_a_trouble: HashSet<String>,
}

pub fn new_message_id() -> String {
    format!("wamid.SIM{:X}", uuid::Uuid::now_v7().simple())
}

/// The name and language of the template that a request sends.
pub fn template_of(request: &Value) -> Option<(&str, &str)> {
    request["template"]["name"].as_str().zip(request["template"]["language"]["code"].as_str())
}

impl Account {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_paused(&self, name: &str, language: &str) -> bool {
        self.state().paused_until.get(&(name.into(), language.into())).is_some_and(|until| Instant::now() < *until)
    }

    /// What keeps an accepted message from arriving, if anything does.
    pub fn obstacle(&self, request: &Value, digits: Option<&str>) -> Option<Fate> {
        let template = template_of(request);
        if template.is_some_and(|(name, language)| self.is_paused(name, language)) {
            return Some(Fate::TEMPLATE_PAUSED);
        }
        let state = self.state();
        if state.card_works_from.is_some_and(|from| Instant::now() < from) {
            return Some(Fate::CARD_LAPSED);
        }
        let has_opted_out = digits.is_some_and(|digits| state.opted_out.contains(digits));
        (has_opted_out && template.is_some_and(|(name, _)| templates::is_marketing(name))).then_some(Fate::OPTED_OUT)
    }

    fn is_first_call(&self, request: &Value) -> bool {
        request["biz_opaque_callback_data"]
            .as_str()
            .is_none_or(|data| self.state().began_a_trouble.insert(data.to_owned()))
    }

    pub fn let_card_lapse(&self, request: &Value) {
        if self.is_first_call(request) {
            self.state().card_works_from = Some(Instant::now() + TROUBLE_LASTS);
        }
    }

    pub fn pause_template(&self, request: &Value, posts: &Posts) {
        let Some((name, language)) = template_of(request).filter(|_| self.is_first_call(request)) else { return };
        self.state().paused_until.insert((name.into(), language.into()), Instant::now() + TROUBLE_LASTS);
        for (event, title, delay) in [("PAUSED", "FIRST_PAUSE", Duration::ZERO), ("APPROVED", "UNPAUSE", TROUBLE_LASTS)]
        {
            let value = json!({
                "event": event, "other_info": { "title": title },
                "message_template_name": name, "message_template_language": language.replace('_', "-"),
            });
            posts.notify("message_template_status_update", value, delay);
        }
    }

    pub fn stop_offers(&self, digits: &str) {
        self.state().opted_out.insert(digits.to_owned());
    }
}

/// Only the notices: messages go on arriving.
pub fn restrict(posts: &Posts) {
    let limit = json!({ "max_daily_conversations_per_business": 2000 });
    posts.notify("business_capability_update", limit, Duration::ZERO);
    let restriction =
        json!({ "restriction_type": "RESTRICTED_BIZ_INITIATED_MESSAGING", "expiration": timestamp(TROUBLE_LASTS) });
    let update = json!({ "event": "ACCOUNT_RESTRICTION", "restriction_info": [restriction] });
    posts.notify("account_update", update, Duration::ZERO);
}

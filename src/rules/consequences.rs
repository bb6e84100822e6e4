//! What refusals say of a template or a recipient. Replies and receipts are judged alike.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::Time;
use crate::provider::Class;

/// A message that the provider has refused, or not delivered.
pub struct Refused<'a> {
    pub session_id: i32,
    pub message_id: Uuid,
    pub template: Option<&'a str>,
    pub called_at: Time,
    /// The provider's other names for its recipient.
    pub names: &'a [String],
}

#[derive(Default)]
pub struct Consequences<'a> {
    /// By session and template, the latest call that was refused.
    pub paused: BTreeMap<(i32, &'a str), Time>,
    pub opted_out: Vec<Refused<'a>>,
}

impl<'a> Consequences<'a> {
    pub fn note(&mut self, class: Class, refused: Refused<'a>) {
        if class == Class::OptedOut {
            self.opted_out.push(refused);
        } else if let (Class::TemplatePaused, Some(template)) = (class, refused.template) {
            let latest = self.paused.entry((refused.session_id, template)).or_default();
            *latest = refused.called_at.max(*latest);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.paused.is_empty() && self.opted_out.is_empty()
    }
}

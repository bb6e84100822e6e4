//! What to send instead of a message that did not arrive.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    Invalid,
    body::{Body, Content},
};

/// What to send when a message surely did not arrive: the provider refused it, or could not deliver it.
///
/// It never fires for a message that is invalid, opted out, expired or canceled. It may take up 64 KiB, so give
/// a file by its address or id.
///
/// ```
/// use std::time::Duration;
///
/// use wa_outbox::body::{Body, Template, Text};
/// use wa_outbox::{Fallback, Message};
///
/// let code = Template::new("login", "en_US").param(481_516).url_button(0, 481_516);
/// let sms = Fallback::new(Text::new("Your code is 481516"))?.via("sms").after(Duration::from_secs(30));
/// let message = Message::typed("main", Body::new("+15550001111", code)?).fallback(sms);
/// message.check()?;
/// # Ok::<(), wa_outbox::Invalid>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Fallback {
    session: Option<String>,
    body: Option<Value>,
    after: Option<Duration>,
    even_if_sent: bool,
    next: Option<Box<Self>>,
}

impl Fallback {
    const SAME: Self = Self { session: None, body: None, after: None, even_if_sent: false, next: None };

    /// Other content for the same recipient. It is checked as a [`Body`] is.
    pub fn new(content: impl Into<Content>) -> Result<Self, Invalid> {
        let content = content.into();
        let _ = Body::new("+15550001111", content.clone())?;
        Ok(Self { body: Some(content.0), ..Self::SAME })
    }

    /// The same body, through another session of the organization.
    pub fn same_body_via(session: impl Into<String>) -> Self {
        Self::SAME.via(session)
    }

    /// Through another session of the organization.
    pub fn via(self, session: impl Into<String>) -> Self {
        Self { session: Some(session.into()), ..self }
    }

    /// It also fires if the original is still queued this long after it became due. That cancels the original.
    pub fn after(self, wait: Duration) -> Self {
        Self { after: Some(wait), ..self }
    }

    /// As [`after`](Self::after), and also if the original is then `unknown`, or sent and not yet delivered.
    /// The customer may get both.
    pub fn after_even_if_sent(self, wait: Duration) -> Self {
        Self { even_if_sent: true, ..self.after(wait) }
    }

    /// Adds a fallback to the end of the chain, which has three at most.
    pub fn then(mut self, last: Self) -> Self {
        let next = match self.next.take() {
            Some(next) => next.then(last),
            None => last,
        };
        Self { next: Some(Box::new(next)), ..self }
    }

    pub(super) fn into_json(self) -> Value {
        // A chain goes on inside the body, which is the earlier message's if it has nothing else.
        let mut body = self.body.unwrap_or_default();
        if let Some(next) = self.next {
            body["fallback"] = next.into_json();
        }
        let after = self.after.map(|wait| match wait.subsec_millis() {
            0 => format!("{}s", wait.as_secs()),
            _ => format!("{}ms", wait.as_millis()),
        });
        let even_if_sent = self.even_if_sent.then_some(true);
        let mut fallback = json!({"session": self.session, "body": body, "after": after, "evenIfSent": even_if_sent});
        fallback.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
        fallback
    }
}

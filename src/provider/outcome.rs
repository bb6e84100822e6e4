//! How a call ended.

use std::time::Duration;

#[derive(Debug, Clone, PartialEq)]
pub enum Outcome {
    /// Read receipts and typing calls get no id, and so `None`.
    Accepted(Option<Acceptance>),
    Fault(Fault),
}

/// What the provider says of a message that it has taken.
#[derive(Debug, Clone, PartialEq)]
pub struct Acceptance {
    pub id: String,
    /// Its names for the recipient, as chat JIDs. The one that the message was sent to may be left out.
    pub names: Vec<String>,
    /// Meta holds it until it has judged the template's quality. A receipt tells how that ends.
    pub is_held: bool,
}

impl<T: Into<String>> From<T> for Acceptance {
    fn from(id: T) -> Self {
        Self { id: id.into(), names: Vec::new(), is_held: false }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// This message is refused for good.
    Refused,
    /// Refused with a code that is not known to be about the message or its recipient, so it may be about the number.
    Unexplained,
    /// Refused because its template is paused.
    TemplatePaused,
    /// Refused because its recipient has opted out of marketing.
    OptedOut,
    /// A provider that takes an idempotency key says that it failed before, without proof that nothing was sent then.
    FailedBefore,
    Throttled,
    /// Too fast for this one chat.
    PairLimited,
    /// Bad credentials or a blocked account.
    Blocked,
    /// No connection was made.
    Unreachable,
    /// A passing fault that surely sent nothing.
    Unavailable,
    /// The message may have been sent.
    Ambiguous,
    /// A provider that takes an idempotency key has the message and is still at work on it.
    Pending,
    /// Such a provider has given up and does not know either, so asking again cannot help.
    Undetermined,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Fault {
    pub class: Class,
    pub provider_code: Option<String>,
    /// Stored but never logged: a provider may quote the message.
    pub words: String,
    pub retry_after: Option<Duration>,
    /// The id that the message has if it does go out, so that a receipt can find it.
    pub reserved_id: Option<String>,
    /// The provider has closed the idempotency key without sending. That covers the earlier calls under it, and
    /// the next call needs a new one.
    pub closes_key: bool,
}

impl Outcome {
    pub(super) fn accepted(id: String) -> Self {
        Self::Accepted(Some(id.into()))
    }

    pub fn acceptance(&self) -> Option<&Acceptance> {
        match self {
            Self::Accepted(acceptance) => acceptance.as_ref(),
            Self::Fault(_) => None,
        }
    }

    pub(super) fn into_fault(self) -> Option<Fault> {
        match self {
            Self::Fault(fault) => Some(fault),
            Self::Accepted(_) => None,
        }
    }
}

impl Class {
    /// What an HTTP status says when the provider's own code says nothing. A 503 is in doubt unless it says otherwise.
    pub(super) fn of_status(status: u16) -> Self {
        match status {
            429 => Self::Throttled,
            // A wrong address or sender is no fault of the message.
            401 | 403..=405 | 407 => Self::Blocked,
            413 => Self::Refused,
            400 | 402 | 406 | 409..=499 => Self::Unexplained,
            _ => Self::Ambiguous,
        }
    }

    /// The class that the provider's table has `listed` for the reply's code decides, but any 429 is a throttle.
    pub(super) fn of_reply(status: u16, listed: Option<Self>, otherwise: Self) -> Self {
        match (listed, status) {
            (Some(Self::PairLimited), _) => Self::PairLimited,
            (_, 429) => Self::Throttled,
            _ => listed.unwrap_or(otherwise),
        }
    }

    pub fn fault(self, words: impl Into<String>) -> Fault {
        Fault {
            class: self,
            provider_code: None,
            words: words.into(),
            retry_after: None,
            reserved_id: None,
            closes_key: false,
        }
    }
}

impl Fault {
    /// For a fault in a step before the send, such as an upload or a login: whatever happened, no message left.
    pub fn before_the_send(self) -> Self {
        match self.class {
            Class::Ambiguous | Class::Pending | Class::Undetermined => Self { class: Class::Unavailable, ..self },
            Class::Refused
            | Class::Unexplained
            | Class::TemplatePaused
            | Class::OptedOut
            | Class::FailedBefore
            | Class::Throttled
            | Class::PairLimited
            | Class::Blocked
            | Class::Unreachable
            | Class::Unavailable => self,
        }
    }
}

impl From<Fault> for Outcome {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

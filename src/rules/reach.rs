//! Whether a message has reached its recipient.

use crate::message::{Delivery, Status};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reached {
    Yes,
    /// For certain, since whoever sends to that recipient anew relies on it.
    No,
    Maybe,
    NotYet,
    /// Another message tells, which these words name.
    Elsewhere(&'static str),
}

impl Reached {
    pub fn of(status: Status, delivery: Option<Delivery>, in_doubt: bool, has_fallen_back: bool) -> Self {
        match (status, delivery) {
            (_, Some(Delivery::Delivered | Delivery::Read | Delivery::Played)) => Self::Yes,
            _ if has_fallen_back => Self::Elsewhere("see its fallback"),
            (Status::Queued | Status::Sending, _) => Self::NotYet,
            _ if in_doubt => Self::Maybe,
            (Status::Failed | Status::Canceled | Status::Expired, _) | (Status::Sent, Some(Delivery::Failed)) => {
                Self::No
            }
            (Status::Sent | Status::Unknown, _) => Self::Maybe,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Yes => "yes",
            Self::No => "no",
            Self::Maybe => "maybe",
            Self::NotYet => "not yet",
            Self::Elsewhere(words) => words,
        }
    }
}

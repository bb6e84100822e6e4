//! A change of a message's status, as the rules decide it and the store writes it.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::{Time, claim::Record};
use crate::message::{ErrorCode, Failure, Status};

/// Applies only if the message still has the status `from` and, where one is given, the same fence.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub message_id: Uuid,
    pub fence: Option<i64>,
    pub from: Status,
    pub next: Next,
    /// The claim made no call, or one that costs no attempt.
    pub refund: bool,
    /// The provider's id for a message that is not known to be sent, by which a receipt can still find it.
    pub reserved_id: Option<String>,
    /// Its line is taken to have parked rows, which spares a long chat a look at them for each message.
    pub in_long_line: bool,
    /// The provider has closed the message's idempotency key, so its next call needs a new one.
    pub new_key: bool,
    /// If it is sent, its files' bytes stay until it is delivered, for a resend.
    pub keeps_files: bool,
    /// A cancel has brought it about, so only its owner's retry calls the message again.
    pub is_cancel: bool,
    /// If it is queued, it gives up its place in its line, as a scheduled message has none.
    pub steps_out: bool,
    /// If it is queued, what its next claim must know.
    pub record: Record,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Next {
    Sent {
        wa_message_id: Option<String>,
    },
    /// Back to what it was before a resend that is dropped.
    Undelivered {
        wa_message_id: Option<String>,
        sent_at: Option<Time>,
        failure: Failure,
    },
    Failed(Failure),
    Unknown(Failure),
    Canceled,
    /// `canceled`, since its fallback is sent instead.
    FellBack,
    Expired,
    Queued {
        due_at: Time,
        in_doubt: bool,
        failure: Failure,
    },
}

impl Next {
    pub fn status(&self) -> Status {
        match self {
            Self::Sent { .. } | Self::Undelivered { .. } => Status::Sent,
            Self::Failed(_) => Status::Failed,
            Self::Unknown(_) => Status::Unknown,
            Self::Canceled | Self::FellBack => Status::Canceled,
            Self::Expired => Status::Expired,
            Self::Queued { .. } => Status::Queued,
        }
    }

    pub fn failure(&self) -> Option<Failure> {
        match self {
            Self::Sent { .. } => None,
            Self::Undelivered { failure, .. }
            | Self::Failed(failure)
            | Self::Unknown(failure)
            | Self::Queued { failure, .. } => Some(failure.clone()),
            Self::Canceled => Some(Failure::new(ErrorCode::Canceled, "canceled before it was sent")),
            Self::FellBack => Some(Failure::new(ErrorCode::FellBack, "it was not sent in time, so its fallback is")),
            Self::Expired => Some(Failure::new(ErrorCode::Expired, "expired before it could be sent")),
        }
    }

    pub fn wa_message_id(&self) -> Option<&str> {
        match self {
            Self::Sent { wa_message_id } | Self::Undelivered { wa_message_id, .. } => wa_message_id.as_deref(),
            Self::Failed(_)
            | Self::Unknown(_)
            | Self::Canceled
            | Self::FellBack
            | Self::Expired
            | Self::Queued { .. } => None,
        }
    }
}

impl Change {
    pub fn new(message_id: Uuid, from: Status, next: Next) -> Self {
        Self {
            message_id,
            fence: None,
            from,
            next,
            refund: false,
            reserved_id: None,
            in_long_line: false,
            new_key: false,
            keeps_files: false,
            is_cancel: false,
            steps_out: false,
            record: Record::default(),
        }
    }
}

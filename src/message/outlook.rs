//! Why a queued message waits, and why a finished one cannot go again, each with its words and the next step.
//! Where an error code stands for the same thing, the words are that code's.

use serde::Serialize;
use utoipa::ToSchema;

use super::{ErrorCode, Explanation, Status, cure};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WaitReason {
    Canceling,
    BatchPaused,
    Scheduled,
    SessionPaused,
    BatchHours,
    OwnHours,
    TemplatePaused,
    RecipientLimit,
    SessionHeld,
    SessionThrottled,
    Backoff,
    NoWorker,
    EarlierMessage,
    PauseBetween,
    Turn,
}

impl WaitReason {
    pub fn explain(self) -> Explanation {
        const IN_TIME: &str = "Nothing: it goes out by itself.";
        let of_code = |code: ErrorCode| code.explain(Status::Queued, false, None);
        let (meaning, cure) = match self {
            Self::TemplatePaused => return of_code(ErrorCode::TemplatePaused),
            Self::RecipientLimit => return of_code(ErrorCode::RecipientLimit),
            Self::OwnHours => return of_code(ErrorCode::OutsideHours),
            Self::SessionThrottled => return of_code(ErrorCode::Throttled),
            Self::Canceling => ("It is about to be canceled, with its batch or its session.", cure::NEW_KEY),
            Self::BatchPaused => ("Its batch is paused.", "Resume the batch to send it."),
            Self::Scheduled => ("It is scheduled for later.", IN_TIME),
            Self::SessionPaused => ("Its session is paused.", "Resume the session to send it."),
            Self::BatchHours => ("Its batch is outside its hours.", "It goes out when they begin, or change them."),
            Self::SessionHeld => ("Its session is held.", "The session's reason says what to mend."),
            Self::Backoff => ("It waits for its next try.", cure::BY_ITSELF),
            Self::NoWorker => ("No worker is running.", "Start one with `wa-outbox serve`."),
            Self::EarlierMessage => ("An earlier message to the same person goes first.", IN_TIME),
            Self::PauseBetween => ("Its session pauses between messages.", IN_TIME),
            Self::Turn => ("It waits for its turn under the session's limit.", IN_TIME),
        };
        Explanation { meaning, cure }
    }
}

/// What would end a message again at once, or forbids queueing it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema, sqlx::Type)]
#[serde(rename_all = "snake_case")]
#[sqlx(type_name = "text", rename_all = "snake_case")]
pub enum RetryObstacle {
    FellBack,
    BodyGone,
    SessionDeleted,
    Expired,
    Suppressed,
}

impl RetryObstacle {
    pub fn explain(self) -> Explanation {
        let (meaning, cure) = match self {
            Self::FellBack => ("Its fallback has taken its place.", "See what became of the fallback."),
            Self::BodyGone => ("Its body or its file is no longer stored.", cure::NEW_KEY),
            Self::SessionDeleted => ("Its session is deleted.", "Send it by another session, under a new key."),
            Self::Expired => ("It is past its expiry.", cure::NEW_KEY),
            Self::Suppressed => return ErrorCode::Suppressed.explain(Status::Failed, false, None),
        };
        Explanation { meaning, cure }
    }
}

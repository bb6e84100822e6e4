//! The status machine. `docs/guarantees.md` draws it.

use serde::{Deserialize, Serialize};

use super::{ErrorCode, Rejection};
use crate::input::text::suggestion;

/// The outbox's own work on a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, sqlx::Type))]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "server", sqlx(type_name = "text", rename_all = "lowercase"))]
pub enum Status {
    Queued,
    Sending,
    Sent,
    Failed,
    Unknown,
    Canceled,
    Expired,
}

impl Status {
    pub const ALL: [Self; 7] =
        [Self::Queued, Self::Sending, Self::Sent, Self::Failed, Self::Unknown, Self::Canceled, Self::Expired];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Sending => "sending",
            Self::Sent => "sent",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
            Self::Canceled => "canceled",
            Self::Expired => "expired",
        }
    }

    pub fn is_finished(self) -> bool {
        match self {
            Self::Queued | Self::Sending => false,
            Self::Sent | Self::Failed | Self::Unknown | Self::Canceled | Self::Expired => true,
        }
    }

    /// Whether a receipt proves a message in this status sent.
    pub fn is_settled_by(self, receipt: Delivery) -> bool {
        match self {
            Self::Sending | Self::Unknown => true,
            // It waits for a resend or a repeat, which the receipt shows would be a duplicate.
            Self::Queued => receipt != Delivery::Failed,
            Self::Sent | Self::Failed | Self::Canceled | Self::Expired => false,
        }
    }
}

impl std::str::FromStr for Status {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let word = word.trim().to_lowercase().replace("cancelled", "canceled");
        let found = Self::ALL.into_iter().find(|status| status.as_str() == word);
        let hint = if word == "undelivered" {
            "; undelivered messages are sent, with the delivery failed".into()
        } else {
            suggestion(&word, Self::ALL.map(Self::as_str))
        };
        found.ok_or_else(|| format!("must be one of {}{hint}", Self::ALL.map(Self::as_str).join(", ")))
    }
}

/// What the provider's receipts said afterwards. It only moves down this list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, sqlx::Type))]
#[serde(rename_all = "lowercase")]
#[cfg_attr(feature = "server", sqlx(type_name = "text", rename_all = "lowercase"))]
pub enum Delivery {
    Sent,
    Failed,
    Delivered,
    Read,
    Played,
}

impl Delivery {
    pub const ALL: [Self; 5] = [Self::Sent, Self::Failed, Self::Delivered, Self::Read, Self::Played];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Sent => "sent",
            Self::Failed => "failed",
            Self::Delivered => "delivered",
            Self::Read => "read",
            Self::Played => "played",
        }
    }

    /// For providers that use WhatsApp's own words.
    pub fn parse(word: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|delivery| delivery.as_str().eq_ignore_ascii_case(word))
    }
}

impl std::str::FromStr for Delivery {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        let word = word.trim().to_lowercase().replace("undelivered", "failed");
        let hint = suggestion(&word, Self::ALL.map(Self::as_str));
        Self::parse(&word).ok_or_else(|| format!("must be one of {}{hint}", Self::ALL.map(Self::as_str).join(", ")))
    }
}

/// Why a message is not sent, as its row and its events record it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub code: ErrorCode,
    pub message: String,
    pub provider_code: Option<String>,
}

impl Failure {
    pub fn new(code: ErrorCode, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), provider_code: None }
    }

    pub fn suppressed() -> Self {
        Self::new(ErrorCode::Suppressed, "the recipient has opted out of this kind of message")
    }

    pub fn not_allowed() -> Self {
        Self::new(ErrorCode::NotAllowed, "the recipient is not in the session's only_to")
    }

    pub fn template_paused() -> Self {
        Self::new(ErrorCode::TemplatePaused, "waits while its template is paused")
    }

    pub fn recipient_limit() -> Self {
        Self::new(ErrorCode::RecipientLimit, "waits until the limit of recipients has room")
    }
}

impl From<Rejection> for Failure {
    fn from(rejection: Rejection) -> Self {
        Self::new(rejection.code(), rejection.to_string())
    }
}

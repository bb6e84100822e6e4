//! What lies ahead of a message, and of a session whose account fails.

use chrono::{DateTime, Utc};
use serde::Serialize;
use sqlx::FromRow;
use utoipa::ToSchema;

use crate::message::{Explanation, RetryObstacle, WaitReason};

/// Why a queued message has not gone yet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
pub struct Waiting {
    pub reason: WaitReason,
    #[serde(flatten)]
    pub words: Explanation,
    /// When that ends or is tried again, if it is known. Another reason may follow.
    pub until: Option<DateTime<Utc>>,
}

/// Why a failed, unknown or undelivered message cannot be sent again.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
pub struct NoRetry {
    pub reason: RetryObstacle,
    #[serde(flatten)]
    pub words: Explanation,
}

/// Receipts have said that a session's account is at fault, such as for a card that has lapsed.
#[derive(Debug, Serialize, ToSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct AccountFault {
    pub session: String,
    pub provider_code: String,
    /// When the latest such receipt came.
    pub last_at: DateTime<Utc>,
    /// The last week's messages that are still undelivered for it.
    pub undelivered: i64,
    /// Those of them that can be sent again, and surely did not arrive.
    pub resendable: i64,
    #[sqlx(skip)]
    #[serde(flatten)]
    pub words: Explanation,
}

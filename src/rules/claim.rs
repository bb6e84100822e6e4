//! A claimed message, and how its attempt ended.

use serde::{Deserialize, Serialize};
use sqlx::FromRow;
use uuid::Uuid;

use super::Time;
use crate::{
    message::{Extras, Failure},
    provider::{Fault, Outcome},
};

/// A message that is `sending`, and what settling it needs.
#[derive(Debug, Clone, Default, FromRow)]
pub struct Claim {
    pub message_id: Uuid,
    pub fence: i64,
    /// Since it was last queued, this call included.
    pub attempts: i32,
    pub setbacks: i32,
    pub round: i32,
    /// An earlier call may have sent it.
    pub in_doubt: bool,
    /// Its owner has asked for another call in spite of that.
    pub resent: bool,
    pub expires_at: Option<Time>,
    pub since: Time,
    #[sqlx(try_from = "i32")]
    pub weight: usize,
    /// JSON text. A heavy body is read on its own, after the commit.
    pub body: Option<String>,
    /// A mistake in the row's other columns, noted when it was inserted.
    pub mistake: Option<String>,
    #[sqlx(json)]
    pub record: Record,
    /// The key of the template that it sends.
    pub template: Option<String>,
    /// For a template: who counts against the daily limit.
    pub recipient: Option<i64>,
    pub in_batch: bool,
    /// Its recipient has opted out of it.
    pub suppressed: bool,
    /// Its template's category is marketing. Known only where that decides its route.
    pub marketing_template: bool,
    #[sqlx(try_from = "Option<String>")]
    pub extras: StoredExtras,
    #[sqlx(skip)]
    pub was_parked: bool,
}

/// As `wa_outbox.extras_of` gives them.
#[derive(Debug, Clone, Default)]
pub struct StoredExtras(Option<Box<Extras>>);

impl StoredExtras {
    pub fn of(extras: &Extras) -> Self {
        Self((!extras.is_empty()).then(|| Box::new(extras.clone())))
    }

    pub fn get(&self) -> Option<&Extras> {
        self.0.as_deref()
    }
}

/// One row that cannot be read must not fail the statement for all. Only a fallback's odd number can cause that, and
/// the check of a fallback that is no object then ends its message.
impl From<Option<String>> for StoredExtras {
    fn from(json: Option<String>) -> Self {
        let unreadable = |_| Extras { fallback: Some(false.into()), ..Extras::default() };
        Self(json.map(|json| Box::new(serde_json::from_str(&json).unwrap_or_else(unreadable))))
    }
}

/// What a message's earlier calls have shown. It travels from a result through the queue to the next claim.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub blame: Option<Blame>,
    /// The account at which it is in doubt. Only there does its key prevent a second copy.
    pub doubted_at: Option<String>,
}

/// A message has met a fault that would hold the session if it were the session's.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Blame {
    pub stage: BlameStage,
    /// The gate's, after that fault. It has moved on if another message has paused the session since.
    pub epoch: i64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BlameStage {
    /// It paused the session.
    Suspected,
    /// It was refused again after the session had resumed.
    RefusedAlone,
    /// The calls before and after that one succeeded, so the fault is its own.
    Proven,
}

/// Where a session's leases begin. Those before it have ended, though a long transaction may keep them on disk.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, sqlx::Type)]
#[sqlx(transparent, no_pg_array)]
pub struct FirstLease(pub i64);

#[derive(Debug, Clone, PartialEq)]
pub enum Verdict {
    Called(Outcome),
    Invalid(Failure),
    NotStarted,
}

impl Verdict {
    pub fn outcome(&self) -> Option<&Outcome> {
        match self {
            Self::Called(outcome) => Some(outcome),
            Self::Invalid(_) | Self::NotStarted => None,
        }
    }

    pub fn fault(&self) -> Option<&Fault> {
        match self.outcome()? {
            Outcome::Fault(fault) => Some(fault),
            Outcome::Accepted(_) => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn extras_that_cannot_be_read_become_a_fallback_that_its_check_refuses() {
        let extras = StoredExtras::from(Some(r#"{"fallback": {"after": 1e999}}"#.to_owned()));
        assert_eq!(extras.get().and_then(|extras| extras.fallback.clone()), Some(false.into()));
    }
}

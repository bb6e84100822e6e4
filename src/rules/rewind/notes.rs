//! What a transaction leaves in its process's journal.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::packed::Packed;
use crate::rules::{Time, change::Change, gate::Gate};

/// Taken down as the transaction goes, and added to the journal once it has committed.
#[derive(Default)]
pub struct Notes {
    pub changes: Changes,
    pub contents: Vec<Content>,
    pub budgets: Vec<(i32, Budget)>,
}

/// [`Notes`] as the journal takes them.
pub struct PackedNotes {
    pub(super) changes: Packed<Changes>,
    pub(super) change_count: usize,
    pub(super) contents: Option<Packed<Vec<Content>>>,
    pub(super) budgets: Vec<(i32, Budget)>,
}

pub type Budget = BTreeMap<String, u64>;

#[derive(Default, Serialize, Deserialize)]
pub struct Changes {
    pub claims: Vec<Claimed>,
    pub results: Vec<Settled>,
    pub requeues: Vec<Version>,
    /// Messages that a cancel has marked. That makes no new revision.
    pub cancels: Vec<Version>,
    /// Sessions, and when each was deleted.
    pub session_cancels: Vec<(i32, Time)>,
    /// Whole rows of `wa_outbox.suppressions`, as text.
    pub opt_outs: Vec<String>,
    /// By any process, since what it erases may be in this one's journal.
    pub erased: Vec<Uuid>,
}

/// A message's row after a change. Of two versions, the one with the higher revision came later.
#[derive(Debug, Clone, Copy, Serialize, Deserialize, sqlx::FromRow)]
pub struct Version {
    pub message_id: Uuid,
    pub session_id: i32,
    pub revision: i32,
}

#[derive(Serialize, Deserialize)]
pub struct Claimed {
    pub version: Version,
    /// As `wa_outbox.as_claimed` wrote it.
    pub row: Box<str>,
}

#[derive(Serialize, Deserialize)]
pub struct Settled {
    pub version: Version,
    pub change: Change,
    pub attempts: i32,
    #[serde(with = "chrono::serde::ts_microseconds")]
    pub at: Time,
}

/// Needed only if the whole row is lost, and never to keep it from being sent again. All are JSON text.
#[derive(Serialize, Deserialize)]
pub struct Content {
    pub message_id: Uuid,
    pub body: Option<Box<str>>,
    pub metadata: Option<Box<str>>,
    pub extras: Option<Box<str>>,
}

/// The columns that a statement which claims returns for the journal.
#[derive(sqlx::FromRow)]
pub struct ClaimNote {
    #[sqlx(flatten)]
    version: Version,
    as_claimed: Box<str>,
    metadata: Option<Box<str>>,
    extras: Option<Box<str>>,
    /// The body with digests in place of its files, if it has any.
    slim_body: Option<Box<str>>,
}

/// A larger body would push many others out of the journal.
const LARGEST_BODY: usize = 16 << 10;

impl Notes {
    pub fn claim(&mut self, note: ClaimNote, body: Option<&str>) {
        let ClaimNote { version, as_claimed, metadata, extras, slim_body } = note;
        let body =
            [body, slim_body.as_deref()].into_iter().flatten().find(|body| body.len() <= LARGEST_BODY).map(Box::from);
        self.changes.claims.push(Claimed { version, row: as_claimed });
        self.contents.push(Content { message_id: version.message_id, body, metadata, extras });
    }

    /// A change that applied, with the row's revision and attempts after it.
    pub fn result(&mut self, change: Change, session_id: i32, revision: i32, attempts: i32, at: Time) {
        let version = Version { message_id: change.message_id, session_id, revision };
        self.changes.results.push(Settled { version, change, attempts, at });
    }

    /// For messages that the transaction has deleted again.
    pub fn forget_claims(&mut self, message_ids: &[Uuid]) {
        self.changes.claims.retain(|claim| !message_ids.contains(&claim.version.message_id));
        self.contents.retain(|content| !message_ids.contains(&content.message_id));
    }

    pub fn requeue(&mut self, message_id: Uuid, session_id: i32, revision: i32) {
        self.changes.requeues.push(Version { message_id, session_id, revision });
    }

    pub fn opt_outs(&mut self, rows: impl IntoIterator<Item = String>) {
        self.changes.opt_outs.extend(rows);
    }

    pub fn budget(&mut self, gate: &Gate) {
        if !gate.budget.is_empty() {
            self.budgets.push((gate.session_id, gate.budget.clone()));
        }
    }

    /// `None` if there is nothing to keep.
    pub fn pack(self) -> Option<PackedNotes> {
        let Self { changes, contents, budgets } = self;
        let change_count = changes.count();
        (change_count > 0 || !budgets.is_empty()).then(|| PackedNotes {
            changes: Packed::new(&changes),
            change_count,
            contents: (!contents.is_empty()).then(|| Packed::new(&contents)),
            budgets,
        })
    }
}

impl Changes {
    pub fn count(&self) -> usize {
        let of_messages = self.claims.len() + self.results.len() + self.requeues.len() + self.cancels.len();
        of_messages + self.session_cancels.len() + self.opt_outs.len() + self.erased.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{message::Status, rules::change::Next};

    fn claim(notes: &mut Notes, id: u128, body_size: usize, slim_body: Option<&str>) {
        let version = Version { message_id: Uuid::from_u128(id), session_id: 1, revision: 1 };
        let note = ClaimNote {
            version,
            as_claimed: "".into(),
            extras: None,
            metadata: None,
            slim_body: slim_body.map(Box::from),
        };
        notes.claim(note, Some(&"b".repeat(body_size)));
    }

    #[test]
    fn a_large_body_is_noted_without_its_files_or_not_at_all() {
        let mut notes = Notes::default();
        claim(&mut notes, 1, 16_384, Some("slim"));
        claim(&mut notes, 2, 16_385, Some("slim"));
        claim(&mut notes, 3, 16_385, None);
        claim(&mut notes, 4, 1, None);
        notes.forget_claims(&[Uuid::from_u128(4)]);
        let packed = notes.pack().unwrap();
        let sizes: Vec<_> =
            packed.contents.unwrap().unpack().iter().map(|it| it.body.as_deref().map(str::len)).collect();
        assert_eq!(packed.changes.unpack().claims[2].version.message_id, Uuid::from_u128(3));
        assert_eq!((packed.change_count, sizes), (3, vec![Some(16_384), Some(4), None]));
    }

    #[test]
    fn every_kind_of_note_is_counted_and_none_makes_nothing() {
        let (mut notes, id) = (Notes::default(), Uuid::max());
        notes.budget(&Gate::default());
        assert!(notes.pack().is_none());
        let mut notes = Notes::default();
        notes.budget(&Gate { budget: Budget::from([("1s".into(), 1)]), ..Gate::default() });
        assert!(notes.pack().is_some_and(|packed| packed.contents.is_none() && packed.budgets.len() == 1));
        let mut notes = Notes::default();
        notes.result(Change::new(id, Status::Queued, Next::Canceled), 1, 1, 0, Time::default());
        notes.requeue(id, 1, 2);
        notes.opt_outs([String::new()]);
        notes.changes.erased.push(id);
        notes.changes.cancels.push(notes.changes.requeues[0]);
        notes.changes.session_cancels.push((1, Time::default()));
        assert_eq!(notes.pack().unwrap().change_count, 6);
    }
}

//! The latest that a journal knows of each message, and what of that the database needs.

use std::collections::BTreeMap;

use uuid::Uuid;

use super::notes::{Changes, Claimed, Content, Settled, Version};

/// As `wa_outbox.erase_messages` leaves it.
const ERASED_BODY: &str = r#"{"bodyDropped": "erased"}"#;

#[derive(Clone, Copy, Default)]
pub struct Latest<'a> {
    pub id: Uuid,
    pub session_id: i32,
    pub claim: Option<&'a Claimed>,
    /// Only one that came after that claim.
    pub result: Option<&'a Settled>,
    /// The revision of a retry or resend that came after both.
    pub requeue: Option<i32>,
    /// The revision at which a cancel marked it, if nothing came after that.
    pub cancel: Option<i32>,
    pub body: Option<&'a str>,
    pub metadata: Option<&'a str>,
    pub extras: Option<&'a str>,
}

/// What the database has of a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stored {
    Revision(i32),
    /// It had the row once, so someone meant it to go.
    Deleted,
    Lost,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Nothing,
    Write,
    /// An earlier change must come first, which another process may have in its journal.
    Wait,
}

impl<'a> Latest<'a> {
    /// By id, which is by age.
    pub fn of_each_message(changes: &'a [Changes], contents: &'a [Content]) -> Vec<Self> {
        let mut messages = BTreeMap::new();
        let mut if_later = |version: Version, note: &dyn Fn(&mut Self)| {
            let Version { message_id: id, session_id, revision } = version;
            let message = messages.entry(id).or_insert(Self { id, ..Self::default() });
            if Some(revision) > message.requeue.max(message.call_revision()) {
                // It may have been moved since an earlier note.
                message.session_id = session_id;
                note(message);
            }
        };
        for claim in changes.iter().flat_map(|changes| &changes.claims) {
            if_later(claim.version, &|message| message.claim = Some(claim));
        }
        for result in changes.iter().flat_map(|changes| &changes.results) {
            if_later(result.version, &|message| message.result = Some(result));
        }
        for requeue in changes.iter().flat_map(|changes| &changes.requeues) {
            if_later(*requeue, &|message| message.requeue = Some(requeue.revision));
        }
        for &Version { message_id: id, session_id, revision } in changes.iter().flat_map(|changes| &changes.cancels) {
            let message = messages.entry(id).or_insert(Self { id, session_id, ..Self::default() });
            if Some(revision) >= message.requeue.max(message.call_revision()) {
                message.cancel = message.cancel.max(Some(revision));
            }
        }
        for content in contents {
            if let Some(message) = messages.get_mut(&content.message_id) {
                message.body = content.body.as_deref().or(message.body);
                message.metadata = content.metadata.as_deref().or(message.metadata);
                message.extras = content.extras.as_deref().or(message.extras);
            }
        }
        for id in changes.iter().flat_map(|changes| &changes.erased) {
            if let Some(message) = messages.get_mut(id) {
                (message.body, message.metadata, message.extras) = (Some(ERASED_BODY), None, None);
            }
        }
        messages.into_values().collect()
    }

    pub fn claim_revision(&self) -> Option<i32> {
        self.claim.map(|claim| claim.version.revision)
    }

    /// That of the result, or else of the claim.
    pub fn call_revision(&self) -> Option<i32> {
        self.result.map(|result| result.version.revision).max(self.claim_revision())
    }

    pub fn need(&self, stored: Stored) -> Need {
        match stored {
            Stored::Deleted => Need::Nothing,
            // Only a claim's note has the whole row.
            Stored::Lost if self.claim.is_some() => Need::Write,
            Stored::Lost => Need::Wait,
            Stored::Revision(revision) if Some(revision) < self.call_revision() => Need::Write,
            Stored::Revision(revision) => self.need_of_requeue(revision),
        }
    }

    /// For a row that had `revision`, once the call is written back. A requeue follows only the change just before it.
    pub fn need_of_requeue(&self, revision: i32) -> Need {
        let next = self.call_revision().unwrap_or_default().max(revision) + 1;
        match self.requeue {
            Some(requeue) if requeue < next => Need::Nothing,
            Some(requeue) if requeue == next => Need::Write,
            Some(_) => Need::Wait,
            None => Need::Nothing,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::Notes, *};
    use crate::{
        message::Status,
        rules::{
            Time,
            change::{Change, Next},
        },
    };

    /// One message's notes, with changes at these revisions.
    fn notes(claims: &[i32], results: &[i32], requeues: &[i32]) -> Notes {
        let (mut notes, id) = (Notes::default(), Uuid::max());
        for &revision in claims {
            notes
                .changes
                .claims
                .push(Claimed { version: Version { message_id: id, session_id: 7, revision }, row: "".into() });
        }
        let change = Change::new(id, Status::Sending, Next::Canceled);
        results.iter().for_each(|revision| notes.result(change.clone(), 7, *revision, 1, Time::default()));
        requeues.iter().for_each(|revision| notes.requeue(id, 7, *revision));
        notes
    }

    #[test]
    fn only_the_latest_changes_count_in_whatever_order_they_were_noted() {
        for (noted, expected) in [
            (notes(&[4, 1], &[2], &[3]), (Some(4), false, None)),
            (notes(&[1], &[2], &[2]), (Some(2), true, None)),
            (notes(&[1], &[2], &[6, 3]), (Some(2), true, Some(6))),
        ] {
            let changes = [noted.changes];
            let [latest] = Latest::of_each_message(&changes, &[])[..] else { panic!("one message") };
            assert_eq!((latest.call_revision(), latest.result.is_some(), latest.requeue), expected);
            assert_eq!((latest.id, latest.session_id), (Uuid::max(), 7));
        }
    }

    #[test]
    fn a_row_needs_what_is_later_than_it_unless_it_was_deleted() {
        use {Need::*, Stored::*};
        for (noted, expected) in [
            (notes(&[1], &[2], &[]), [Nothing, Write, Write, Nothing, Nothing, Nothing]),
            (notes(&[], &[2], &[]), [Nothing, Wait, Write, Nothing, Nothing, Nothing]),
            (notes(&[1], &[2], &[3]), [Nothing, Write, Write, Write, Nothing, Nothing]),
            (notes(&[], &[], &[4]), [Nothing, Wait, Wait, Wait, Write, Nothing]),
        ] {
            let changes = [noted.changes];
            let latest = Latest::of_each_message(&changes, &[])[0];
            let stored = [Deleted, Lost, Revision(1), Revision(2), Revision(3), Revision(4)];
            assert_eq!(stored.map(|stored| latest.need(stored)), expected);
        }
    }

    #[test]
    fn a_cancel_counts_unless_a_later_change_is_known() {
        for (revisions, expected) in [(vec![2], None), (vec![3], Some(3)), (vec![5, 4], Some(5))] {
            let mut changes = [notes(&[1], &[2], &[3]).changes];
            let version = |revision| Version { message_id: Uuid::max(), session_id: 7, revision };
            changes[0].cancels.extend(revisions.into_iter().map(version));
            assert_eq!(Latest::of_each_message(&changes, &[])[0].cancel, expected);
        }
        let cancels = vec![Version { message_id: Uuid::max(), session_id: 7, revision: 1 }];
        let changes = [Changes { cancels, ..Changes::default() }];
        let alone = Latest::of_each_message(&changes, &[])[0];
        assert_eq!((alone.id, alone.session_id, alone.cancel), (Uuid::max(), 7, Some(1)));
    }

    #[test]
    fn an_erased_message_comes_back_without_its_words() {
        let contents =
            [Content { message_id: Uuid::max(), body: Some("1".into()), metadata: Some("2".into()), extras: None }];
        let mut changes = [notes(&[1], &[], &[]).changes];
        let latest = Latest::of_each_message(&changes, &contents)[0];
        assert_eq!((latest.body, latest.metadata), (Some("1"), Some("2")));
        changes[0].erased.push(Uuid::max());
        let latest = Latest::of_each_message(&changes, &contents)[0];
        assert_eq!((latest.body, latest.metadata), (Some(ERASED_BODY), None));
    }
}

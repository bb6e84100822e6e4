//! A process's latest commits, and the era with which they are square. It does no I/O.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use chrono::TimeDelta;
use tokio::time::Instant;

use super::{
    Era, WriteBack,
    era::EraId,
    notes::{Budget, Changes, Content, PackedNotes},
    packed::Packed,
};
use crate::store::Time;

/// Counted only while the database answers, so that no outage makes a process forget.
const SPAN: Duration = Duration::from_secs(65);
/// A claim and a result for each of 100,000 messages.
const MOST_CHANGES: usize = 200_000;
/// Reached before [`MOST_CHANGES`] only with long keys or long errors.
const MOST_CHANGE_BYTES: usize = 80 << 20;
const MOST_CONTENT_BYTES: usize = 32 << 20;

/// What a transaction shows at the gates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Pass {
    /// A command, which ends too soon to remember anything.
    #[default]
    Forgetful,
    /// It may remember what the database lacks, and is let in nowhere.
    Behind,
    Square(EraId),
    WriteBack(EraId),
}

impl Pass {
    /// The first argument of `wa_outbox.require_era`.
    pub fn era(self) -> Option<i64> {
        match self {
            Self::Forgetful => None,
            Self::Behind => Some(EraId::NONE.0),
            Self::Square(era) | Self::WriteBack(era) => Some(era.0),
        }
    }

    /// A statement that gives no row, and fails unless the pass is good.
    pub fn check(self) -> String {
        let era = self.era().map_or("NULL".into(), |era| format!("'{era}'"));
        format!("SELECT WHERE NOT wa_outbox.require_era({era}, {})", matches!(self, Self::WriteBack(_)))
    }
}

#[derive(Default)]
pub struct Memory(Mutex<State>);

#[derive(Default)]
struct State {
    pass: Pass,
    /// Oldest first. The first `bare` have given up their contents.
    commits: VecDeque<Commit>,
    bare: usize,
    /// How many commits were ever added, which shows whether one came during a write-back.
    added: u64,
    changes: usize,
    change_bytes: usize,
    content_bytes: usize,
    budgets: HashMap<i32, Budget>,
    database_time: Option<(Time, Instant)>,
}

struct Commit {
    at: Instant,
    era: EraId,
    /// The era's beats, as first seen after this commit.
    beats: Option<i64>,
    changes: Packed<Changes>,
    change_count: usize,
    contents: Option<Packed<Vec<Content>>>,
}

impl Commit {
    /// The next beat may have been under way already, but the one after it came later than this commit.
    fn is_surely_kept_in(&self, era: &Era) -> bool {
        self.beats.zip(era.beats_kept_of(self.era)).is_some_and(|(seen, kept)| kept >= seen + 2)
    }
}

impl Memory {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(in crate::store) fn pass(&self) -> Pass {
        self.state().pass
    }

    pub fn is_empty(&self) -> bool {
        self.state().commits.is_empty()
    }

    pub fn is_square_with(&self, era: EraId) -> bool {
        self.pass() == Pass::Square(era)
    }

    /// Keeps this process from the gates until [`Self::square_with`].
    pub fn fall_behind(&self) {
        self.state().pass = Pass::Behind;
    }

    /// Takes in a transaction that was let in with `pass`, and has committed.
    pub(in crate::store) fn remember(&self, pass: Pass, notes: Option<PackedNotes>) {
        let era = match pass {
            Pass::Square(era) => era,
            // An opt-out passes no gate.
            Pass::Behind => EraId::NONE,
            Pass::Forgetful | Pass::WriteBack(_) => return,
        };
        let Some(PackedNotes { changes, change_count, contents, budgets }) = notes else { return };
        let mut state = self.state();
        if state.pass != pass {
            // It went to a primary that this process has left meanwhile.
            state.pass = Pass::Behind;
        }
        state.budgets.extend(budgets);
        state.added += 1;
        state.changes += change_count;
        state.change_bytes += changes.size();
        state.content_bytes += contents.as_ref().map_or(0, Packed::size);
        let at = Instant::now();
        state.commits.push_back(Commit { at, era, beats: None, changes, change_count, contents });
        state.keep_within_bounds();
    }

    /// The era had `beats` when it was looked at, at `asked` or later.
    pub fn confirm(&self, beats: i64, asked: Instant) {
        let mut state = self.state();
        let unconfirmed = state.commits.iter_mut().rev().take_while(|commit| commit.beats.is_none());
        unconfirmed.filter(|commit| commit.at < asked).for_each(|commit| commit.beats = Some(beats));
        while state.commits.front().is_some_and(|commit| commit.at + SPAN < asked) {
            state.forget_oldest();
        }
    }

    /// All that `era` may lack.
    pub fn recall(&self, era: &Era) -> WriteBack {
        let state = self.state();
        let doubtful = || state.commits.iter().filter(|commit| !commit.is_surely_kept_in(era));
        let changes = doubtful().map(|commit| commit.changes.clone()).collect();
        let contents = doubtful().filter_map(|commit| commit.contents.clone()).collect();
        WriteBack::new(era, state.added, changes, contents, state.budgets.clone())
    }

    /// Lets this process through the gates of `era`, unless it has more to write back by now.
    pub fn square_with(&self, era: &Era, done: &WriteBack) {
        let mut state = self.state();
        if state.added != done.up_to {
            return;
        }
        for commit in &mut state.commits {
            if commit.is_surely_kept_in(era) {
                commit.beats = Some(i64::MIN);
            } else {
                // It may have just been written anew, and the next failover may lose it again.
                (commit.beats, commit.at) = (None, Instant::now());
            }
            commit.era = era.id;
        }
        state.pass = Pass::Square(era.id);
    }

    pub fn note_time(&self, now: Time) {
        let mut state = self.state();
        if state.estimate_time().is_some_and(|expected| expected - now > TimeDelta::seconds(2)) {
            // They were written by a clock that was fast.
            state.budgets.clear();
        }
        state.database_time = Some((now, Instant::now()));
    }

    /// An estimate, in a process that watches the database.
    pub fn database_time(&self) -> Option<Time> {
        self.state().estimate_time()
    }
}

impl State {
    fn estimate_time(&self) -> Option<Time> {
        self.database_time.map(|(time, at)| time + at.elapsed())
    }

    fn keep_within_bounds(&mut self) {
        while self.changes > MOST_CHANGES || self.change_bytes > MOST_CHANGE_BYTES {
            self.forget_oldest();
        }
        while self.content_bytes > MOST_CONTENT_BYTES {
            self.content_bytes -= self.commits[self.bare].contents.take().as_ref().map_or(0, Packed::size);
            self.bare += 1;
        }
    }

    fn forget_oldest(&mut self) {
        let Some(commit) = self.commits.pop_front() else { return };
        self.bare = self.bare.saturating_sub(1);
        self.changes -= commit.change_count;
        self.change_bytes -= commit.changes.size();
        self.content_bytes -= commit.contents.as_ref().map_or(0, Packed::size);
    }
}

#[cfg(test)]
mod tests {
    use uuid::Uuid;

    use super::{
        super::notes::{Claimed, Notes, Version},
        *,
    };

    fn claims(count: usize, row_size: usize, body_size: usize) -> Option<PackedNotes> {
        let version = Version { message_id: Uuid::nil(), session_id: 1, revision: 1 };
        let mut notes = Notes::default();
        for _ in 0..count {
            notes.changes.claims.push(Claimed { version, row: "r".repeat(row_size).into() });
            notes.contents.push(Content {
                message_id: Uuid::nil(),
                body: Some("b".repeat(body_size).into()),
                metadata: None,
            });
        }
        notes.pack()
    }

    fn square() -> (Memory, Pass) {
        let (memory, pass) = (Memory::default(), Pass::Square(EraId(1)));
        memory.state().pass = pass;
        (memory, pass)
    }

    #[test]
    fn large_bodies_push_out_only_other_bodies() {
        let (memory, pass) = square();
        for _ in 0..40 {
            memory.remember(pass, claims(100, 300, 16_000));
        }
        let state = memory.state();
        assert!(state.content_bytes <= MOST_CONTENT_BYTES);
        let bodies = |at: usize| state.commits[at].contents.as_ref().map(|contents| contents.unpack().len());
        assert_eq!((state.changes, bodies(0), bodies(39)), (4000, None, Some(100)));
    }

    #[test]
    fn the_oldest_changes_go_by_count_and_by_the_time_of_an_answer() {
        let (memory, pass) = square();
        for _ in 0..21 {
            memory.remember(pass, claims(10_000, 1, 0));
        }
        assert_eq!(memory.state().changes, MOST_CHANGES);
        memory.confirm(1, Instant::now() + Duration::from_secs(60));
        assert!(!memory.is_empty());
        memory.confirm(1, Instant::now() + 2 * SPAN);
        let state = memory.state();
        assert_eq!((state.changes, state.change_bytes, state.content_bytes), (0, 0, 0));
    }

    #[test]
    fn a_commit_on_a_primary_that_was_left_closes_the_gates_again() {
        let (memory, _) = square();
        memory.remember(Pass::Square(EraId(3)), claims(1, 1, 1));
        assert_eq!(memory.pass(), Pass::Behind);
    }
}

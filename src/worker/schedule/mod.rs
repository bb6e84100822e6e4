//! Which sessions take the next turn, and with how many slots. It does no I/O.

mod clock;
mod entry;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{sync::Semaphore, time::Instant};

use self::{clock::Clock, entry::Entry};
use super::{
    call::{Call, Ended, Origin},
    slots::{Memory, Reservation, Slots},
    turn::{Turn, lower},
};
use crate::{
    session::{Session, Sessions},
    store::{self, Locking, Mark, Survey, Time},
};

/// The most results, and the most claims, of one turn.
const BATCH: usize = 256;
/// The least that a session is offered, so that many busy sessions do not cost a lock for each message.
const QUANTUM: usize = 16;
/// How long results wait for more to share their commit.
const LINGER: Duration = Duration::from_millis(4);
/// With no slot handed out for this long the pool has stalled, and a turn that takes this long may be stuck.
const STALL: Duration = Duration::from_millis(40);
const RETRY_AFTER_ERROR: Duration = Duration::from_millis(100);
const SKIPPING_TURNS: usize = 3;
const WAITING_TURNS: usize = 3;
pub const MOST_TURNS: usize = SKIPPING_TURNS + WAITING_TURNS;

pub struct Schedule {
    entries: BTreeMap<i32, Entry>,
    concurrency: usize,
    memory: Arc<Semaphore>,
    clock: Clock,
    pub claiming: bool,
    /// The round of the sessions goes on after this one.
    last_served: i32,
    last_grant: Instant,
    write_by: Option<Instant>,
    rest_until: Instant,
    running: Vec<(Locking, Instant)>,
    /// Turns side by side are smaller, which pays only where there are cores for them.
    parallel_turns: usize,
}

impl Schedule {
    pub fn new(concurrency: usize) -> Self {
        Self {
            entries: BTreeMap::new(),
            concurrency,
            memory: Memory::pool(),
            clock: Clock::new(),
            claiming: false,
            last_served: 0,
            last_grant: Instant::now(),
            write_by: None,
            rest_until: Instant::now(),
            running: Vec::new(),
            parallel_turns: std::thread::available_parallelism().map_or(1, |cores| usize::from(cores).div_ceil(2)),
        }
    }

    fn entry(&mut self, session: &Arc<Session>) -> &mut Entry {
        self.entries.entry(session.id).or_insert_with(|| Entry::new(session.clone(), Memory::for_session(&self.memory)))
    }

    pub fn configure(&mut self, sessions: &Sessions) {
        self.entries.values_mut().for_each(|entry| entry.configured = false);
        for session in sessions.values() {
            let entry = self.entry(session);
            (entry.session, entry.configured, entry.not_before) = (session.clone(), true, Default::default());
        }
    }

    pub fn note_due(&mut self, session_id: i32, lane: usize, due_at: Time, now: Time) {
        self.clock.observe(now, None);
        if let Some(entry) = self.entries.get_mut(&session_id) {
            lower(&mut entry.marks, lane, Mark::at(due_at));
        }
    }

    pub fn note_survey(&mut self, survey: Survey, asked: Instant) {
        self.clock.observe(survey.now, Some(asked));
        for start in survey.lanes {
            let Some(entry) = self.entries.get_mut(&start.session_id) else { continue };
            lower(&mut entry.marks, start.lane, start.mark);
            entry.note_gate(if start.paused { Time::MAX_UTC } else { start.opens_at.unwrap_or_default() }, survey.now);
        }
    }

    pub fn note_ended(&mut self, ended: Ended) {
        let linger = match ended.origin {
            Origin::Queue => LINGER,
            Origin::Sync { .. } | Origin::Returned => Duration::ZERO,
        };
        let write_by = Instant::now() + linger;
        self.write_by = Some(self.write_by.map_or(write_by, |earlier| earlier.min(write_by)));
        self.entry(&ended.call.session).ended.push(ended);
    }

    /// Takes a turn back, and returns the calls to start.
    pub fn note_turn(&mut self, turn: Turn, result: &store::Result<()>) -> Vec<(Call, Option<Reservation>)> {
        if let Some(at) = self.running.iter().position(|running| *running == (turn.locking, turn.began)) {
            self.running.swap_remove(at);
        }
        if let Some(now) = turn.now {
            self.clock.observe(now, Some(turn.began));
        }
        if result.is_err() {
            self.rest_until = Instant::now() + RETRY_AFTER_ERROR;
        }
        let mut calls = Vec::new();
        for mut share in turn.shares {
            let entry = self.entry(&share.session);
            match share.progress.take_if(|_| result.is_ok()).zip(turn.now) {
                Some((progress, now)) => calls.extend(entry.note_done(share.slots, progress, now)),
                None => entry.note_undone(share, result.as_ref().err(), turn.commit_sent),
            }
        }
        calls
    }

    pub fn is_idle(&self) -> bool {
        self.entries.values().all(|entry| entry.held == 0 && entry.ended.is_empty() && !entry.in_turn)
    }

    /// No more turns may run beside those that do.
    pub fn is_busy(&self) -> bool {
        !self.has_room_for(Locking::Skip)
    }

    /// When [`Self::next_turn`] may have something, if nothing is heard before.
    pub fn wake_at(&self) -> Option<Instant> {
        let (now, instant) = (self.clock.now(), Instant::now());
        if self.is_busy() {
            return Some(instant + STALL);
        }
        let (mut writing, mut ready_at) = (false, None);
        for entry in self.entries.values().filter(|entry| !entry.in_turn) {
            writing |= !entry.ended.is_empty();
            // One that is ready now has no slot. The end of a call wakes us, or else the pool has stalled.
            let at = entry.ready_at().filter(|_| self.claiming).map(|at| if at <= now { now + STALL } else { at });
            ready_at = ready_at.into_iter().chain(at).min();
        }
        let write_at = writing.then(|| self.write_by.filter(|by| *by > instant).unwrap_or(instant + LINGER));
        let wait = |at: Time| (at - now).to_std().unwrap_or_default().min(Duration::from_secs(3600));
        write_at.into_iter().chain(ready_at.map(|at| instant + wait(at))).min().map(|at| at.max(self.rest_until))
    }

    pub fn next_turn(&mut self) -> Option<Turn> {
        if Instant::now() < self.rest_until {
            return None;
        }
        let turn = [Locking::Wait, Locking::Skip].into_iter().find_map(|locking| self.plan(locking))?;
        self.running.push((turn.locking, turn.began));
        Some(turn)
    }

    fn has_room_for(&self, locking: Locking) -> bool {
        let running = || self.running.iter().filter(|(kind, _)| *kind == locking);
        match locking {
            Locking::Wait => running().count() < WAITING_TURNS,
            Locking::Skip => {
                let lively = running().filter(|(_, began)| began.elapsed() < STALL).count();
                running().count() < SKIPPING_TURNS && lively < self.parallel_turns
            }
        }
    }

    fn plan(&mut self, locking: Locking) -> Option<Turn> {
        if !self.has_room_for(locking) || !self.entries.values().any(|entry| entry.locking == locking) {
            return None;
        }
        let (now, began) = (self.clock.now(), Instant::now());
        let sessions = self.entries.values().map(|entry| (entry.configured, entry.held));
        let mut slots = Slots::count(self.concurrency, sessions, began >= self.last_grant + STALL);
        let round = self.entries.range(self.last_served + 1..).chain(self.entries.range(..=self.last_served));
        let (mut writing, mut ready, mut results, mut can_claim) = (Vec::new(), Vec::new(), 0, false);
        let mut without_calls = 0;
        for (&id, entry) in round.filter(|(_, entry)| !entry.in_turn && entry.locking == locking) {
            // So many sessions without a call take all that a turn can give.
            if self.claiming && without_calls < BATCH / QUANTUM && entry.ready_at().is_some_and(|at| at <= now) {
                ready.push(id);
                without_calls += usize::from(entry.held == 0);
                can_claim = can_claim || slots.offer(entry.held) > 0;
            }
            if !entry.ended.is_empty() {
                writing.push(id);
                results += entry.ended.len();
            }
            if locking == Locking::Wait {
                ready.retain(|ready| *ready == id);
                if can_claim || results > 0 {
                    break;
                }
            }
        }
        let enough = results >= (slots.held() / 3).clamp(1, BATCH / 2) || self.write_by.is_none_or(|by| by <= began);
        if !(can_claim || (results > 0 && enough)) {
            return None;
        }

        // The turn writes results before it claims, so it can use their slots.
        let (mut shares, mut room) = (BTreeMap::new(), BATCH);
        for id in &writing {
            let Some(entry) = self.entries.get_mut(id).filter(|_| room > 0) else { break };
            let (before, share) = (entry.held, entry.share(room));
            slots.note(before, entry.held);
            room -= share.ended.len();
            shares.insert(*id, share);
        }
        if room > 0 {
            self.write_by = None;
        }
        // Results can free a chat or a gate, so their sessions get what the ready ones leave.
        writing.retain(|id| self.claiming && shares.contains_key(id) && !ready.contains(id));
        let (quantum, mut room) = ((BATCH / ready.len().max(1)).max(QUANTUM), BATCH);
        for (place, id) in ready.iter().chain(&writing).enumerate() {
            let Some(entry) = self.entries.get_mut(id).filter(|entry| entry.configured) else { continue };
            let granted = slots.offer(entry.held).min(quantum).min(room);
            if granted == 0 {
                continue;
            }
            if slots.allowance(entry.held) > 0 {
                self.last_grant = began;
            }
            if place < ready.len() {
                self.last_served = *id;
            }
            slots.note(entry.held, entry.held + granted);
            (entry.held, room) = (entry.held + granted, room - granted);
            shares.entry(*id).or_insert_with(|| entry.share(0)).slots = granted;
        }
        let (shares, announces): (Vec<_>, _) = (shares.into_values().collect(), !self.claiming);
        (!shares.is_empty()).then_some(Turn { shares, locking, announces, began, now: None, commit_sent: false })
    }
}

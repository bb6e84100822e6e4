//! Which sessions take the next turn, and with how many slots. It does no I/O.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{sync::Semaphore, time::Instant};
use tracing::error;

use super::{
    call::{Call, Ended, Origin, Verdict},
    clock::Clock,
    hold::{self, Opening},
    slots::{Memory, Reservation, Slots},
    turn::{Marks, Share, Turn, lower},
};
use crate::{
    sessions::{Session, Sessions},
    store::{self, LANES, Locking, Mark, Survey, Time},
};

/// The most results, and the most claims, of one turn.
const BATCH: usize = 256;
/// The least that a session is offered, so that many busy sessions do not cost a lock for each message.
const QUANTUM: usize = 32;
/// How long results wait for more to share their commit.
const LINGER: Duration = Duration::from_millis(4);
/// With no slot handed out for this long, the pool counts as stalled and its kept slots are used.
const STALL: Duration = Duration::from_millis(20);
const RETRY_AFTER_ERROR: Duration = Duration::from_millis(100);
const SKIPPING_TURNS: usize = 2;
const WAITING_TURNS: usize = 4;
pub const MOST_TURNS: usize = SKIPPING_TURNS + WAITING_TURNS;

struct Entry {
    session: Arc<Session>,
    /// False once it is taken out of the file. Its calls under way are still written back.
    configured: bool,
    memory: Memory,
    marks: Marks,
    not_before: [Time; LANES],
    opens_at: Time,
    gate_seen_at: Time,
    /// Slots: of calls under way, of results not yet written, and offered to a running turn.
    held: usize,
    ended: Vec<Ended>,
    in_turn: bool,
    /// Its gate was taken. It waits for it in a turn of its own, so that no other session waits with it.
    contended: bool,
    resumed_first: bool,
    /// Turns in a row whose data the database refused.
    refusals: u32,
}

impl Entry {
    fn ready_at(&self) -> Option<Time> {
        let lanes =
            self.marks.iter().zip(self.not_before).filter_map(|(mark, wait)| Some(mark.as_ref()?.due_at.max(wait)));
        lanes.min().map(|due| due.max(self.opens_at)).filter(|_| self.configured)
    }

    fn locking(&self) -> Locking {
        if self.contended { Locking::Wait } else { Locking::Skip }
    }

    fn share(&mut self, ended: Vec<Ended>) -> Share {
        (self.in_turn, self.resumed_first) = (true, !self.resumed_first);
        let (session, memory, marks) = (self.session.clone(), self.memory.clone(), std::mem::take(&mut self.marks));
        Share { session, ended, marks, slots: 0, memory, resumed_first: self.resumed_first, progress: None }
    }
}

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
    skipping_turns: usize,
    waiting_turns: usize,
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
            skipping_turns: 0,
            waiting_turns: 0,
        }
    }

    fn entry(&mut self, session: &Arc<Session>) -> &mut Entry {
        self.entries.entry(session.id).or_insert_with(|| Entry {
            session: session.clone(),
            configured: false,
            memory: Memory::for_session(&self.memory),
            marks: Marks::default(),
            not_before: Default::default(),
            opens_at: Time::default(),
            gate_seen_at: Time::default(),
            held: 0,
            ended: Vec::new(),
            in_turn: false,
            contended: false,
            resumed_first: false,
            refusals: 0,
        })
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
            if survey.now > entry.gate_seen_at {
                entry.opens_at = if start.paused { Time::MAX_UTC } else { start.opens_at.unwrap_or_default() };
            }
        }
    }

    pub fn note_ended(&mut self, ended: Ended) {
        let linger = match ended.origin {
            Origin::Queue => LINGER,
            Origin::Sync { .. } | Origin::Returned => Duration::ZERO,
        };
        let write_by = Instant::now() + linger;
        self.write_by = Some(self.write_by.map_or(write_by, |earlier| earlier.min(write_by)));
        self.entry(&ended.call.session.clone()).ended.push(ended);
    }

    pub fn is_idle(&self) -> bool {
        self.entries.values().all(|entry| entry.held == 0 && entry.ended.is_empty() && !entry.in_turn)
    }

    /// When [`Self::next_turn`] may have something, if nothing is heard before.
    pub fn wake_at(&self) -> Option<Instant> {
        let (now, instant) = (self.clock.now(), Instant::now());
        let free_entries = || self.entries.values().filter(|entry| !entry.in_turn);
        let writing = free_entries().any(|entry| !entry.ended.is_empty()).then(|| self.write_by.unwrap_or(instant));
        let ready = free_entries().filter_map(Entry::ready_at).filter(|_| self.claiming);
        // A session that is ready now has no slot. The end of a call wakes us, or else the pool has stalled.
        let ready = ready.map(|at| (at - now).to_std().unwrap_or(STALL).min(Duration::from_secs(3600))).min();
        let writing = writing.map(|at| if at > instant { at } else { instant + LINGER });
        writing.into_iter().chain(ready.map(|wait| instant + wait)).min().map(|at| at.max(self.rest_until))
    }

    pub fn next_turn(&mut self) -> Option<Turn> {
        if Instant::now() < self.rest_until {
            return None;
        }
        let waiting = (self.waiting_turns < WAITING_TURNS).then(|| self.plan(Locking::Wait)).flatten();
        let turn =
            waiting.or_else(|| (self.skipping_turns < SKIPPING_TURNS).then(|| self.plan(Locking::Skip)).flatten())?;
        *self.turns(turn.locking) += 1;
        Some(turn)
    }

    fn turns(&mut self, locking: Locking) -> &mut usize {
        match locking {
            Locking::Skip => &mut self.skipping_turns,
            Locking::Wait => &mut self.waiting_turns,
        }
    }

    fn plan(&mut self, locking: Locking) -> Option<Turn> {
        let (now, instant) = (self.clock.now(), Instant::now());
        let round = self.entries.range(self.last_served + 1..).chain(self.entries.range(..=self.last_served));
        let (mut writing, mut ready, mut results) = (Vec::new(), Vec::new(), 0);
        let (mut held, mut configured, mut without_calls) = (0, 0_usize, 0_usize);
        for (&id, entry) in round {
            held += entry.held;
            configured += usize::from(entry.configured);
            without_calls += usize::from(entry.configured && entry.held == 0);
            let alone = locking == Locking::Wait && !(writing.is_empty() && ready.is_empty());
            if entry.in_turn || entry.locking() != locking || alone {
                continue;
            }
            if !entry.ended.is_empty() {
                writing.push(id);
                results += entry.ended.len();
            }
            if self.claiming && entry.ready_at().is_some_and(|at| at <= now) {
                ready.push(id);
            }
        }
        let other_sessions = configured.saturating_sub(1);
        let mut slots = Slots {
            total: self.concurrency,
            free: self.concurrency.saturating_sub(held),
            other_sessions,
            others_without_calls: 0,
        };
        let stalled = instant >= self.last_grant + STALL;
        // The allowance, and whether it is from the slots that are kept for a stall.
        let offer = |slots: &mut Slots, without_calls: usize, held: usize| {
            slots.others_without_calls = without_calls.saturating_sub(usize::from(held == 0));
            match slots.allowance(held) {
                0 if held == 0 && stalled => (slots.free.min(1), true),
                allowance => (allowance, false),
            }
        };
        let worth_writing = results >= (held / 3).clamp(1, BATCH / 2) || self.write_by.is_none_or(|by| by <= instant);
        let can_claim = ready.iter().any(|id| offer(&mut slots, without_calls, self.entries[id].held).0 > 0);
        if !(can_claim || (results > 0 && worth_writing)) {
            return None;
        }

        let mut shares = BTreeMap::new();
        let mut room = BATCH;
        for &id in &writing {
            let Some(entry) = self.entries.get_mut(&id).filter(|_| room > 0) else { break };
            // Halving the batch after each refusal corners the one result that the database will not take.
            let count = entry.ended.len().min(room).min((BATCH >> entry.refusals.min(16)).max(1));
            let ended: Vec<_> = entry.ended.drain(..count).collect();
            // The turn writes the results before it claims, so it can use their slots.
            let freed = queue_slots(&ended);
            (entry.held, held, room) = (entry.held - freed, held - freed, room - count);
            slots.free = self.concurrency.saturating_sub(held);
            without_calls += usize::from(freed > 0 && entry.held == 0);
            shares.insert(id, entry.share(ended));
        }
        if results <= BATCH {
            self.write_by = None;
        }
        // Results can free a chat or a gate, so their sessions get what the ready ones leave.
        let quantum = (BATCH / ready.len().max(1)).max(QUANTUM);
        writing.retain(|id| self.claiming && shares.contains_key(id) && !ready.contains(id));
        let mut room = BATCH;
        for (place, id) in ready.iter().chain(&writing).enumerate() {
            let Some(entry) = self.entries.get_mut(id).filter(|entry| entry.configured) else { continue };
            let (allowance, kept) = offer(&mut slots, without_calls, entry.held);
            let granted = allowance.min(quantum).min(room);
            if granted == 0 {
                continue;
            }
            without_calls = without_calls.saturating_sub(usize::from(entry.held == 0));
            (entry.held, slots.free, room) = (entry.held + granted, slots.free - granted, room - granted);
            shares.entry(*id).or_insert_with(|| entry.share(Vec::new())).slots = granted;
            if place < ready.len() {
                self.last_served = *id;
            }
            if !kept {
                self.last_grant = instant;
            }
        }
        let shares: Vec<_> = shares.into_values().collect();
        let announces = !self.claiming;
        (!shares.is_empty()).then_some(Turn {
            shares,
            locking,
            announces,
            began: instant,
            now: None,
            commit_sent: false,
        })
    }

    /// Takes a turn back, and returns the calls to start.
    pub fn note_turn(&mut self, turn: Turn, result: &store::Result<()>) -> Vec<(Call, Option<Reservation>)> {
        *self.turns(turn.locking) -= 1;
        if let Some(now) = turn.now {
            self.clock.observe(now, Some(turn.began));
        }
        if result.is_err() {
            self.rest_until = Instant::now() + RETRY_AFTER_ERROR;
        }
        let mut calls = Vec::new();
        for mut share in turn.shares {
            let entry = self.entry(&share.session);
            (entry.in_turn, entry.held) = (false, entry.held - share.slots);
            match (result, share.progress, turn.now) {
                (Ok(()), Some(progress), Some(now)) => {
                    (entry.contended, entry.refusals, entry.not_before) = (false, 0, progress.not_before);
                    entry.gate_seen_at = now;
                    entry.opens_at = match hold::opening(&progress.gate, now) {
                        Opening::Open | Opening::Probe => now,
                        Opening::ClosedUntil(until) => until,
                        Opening::Paused => Time::MAX_UTC,
                    };
                    share.marks = progress.marks;
                    entry.held += progress.calls.len();
                    calls.extend(progress.calls);
                }
                (_, progress, _) => {
                    entry.contended = !matches!(result, Err(store::Error::Unavailable(_)));
                    if let Err(store::Error::Refused(_)) = result {
                        entry.refusals += 1;
                        give_up_on_a_lone_result(entry, &mut share.ended);
                    }
                    // If the commit did go through, these are `sending` with nobody to call. The fence makes it
                    // harmless to hand them back either way.
                    let claimed = progress.filter(|_| turn.commit_sent).into_iter().flat_map(|progress| progress.calls);
                    let unstarted =
                        claimed.map(|(call, _)| Ended { call, verdict: Verdict::NotStarted, origin: Origin::Returned });
                    share.ended.extend(unstarted);
                    entry.held += queue_slots(&share.ended);
                    entry.ended.splice(..0, share.ended);
                }
            }
            for (lane, mark) in share.marks.into_iter().enumerate() {
                mark.into_iter().for_each(|mark| lower(&mut entry.marks, lane, mark));
            }
        }
        calls
    }
}

fn queue_slots(ended: &[Ended]) -> usize {
    ended.iter().filter(|ended| matches!(ended.origin, Origin::Queue)).count()
}

/// The message's lease then runs out, which makes it `unknown` with an event.
fn give_up_on_a_lone_result(entry: &Entry, ended: &mut Vec<Ended>) {
    if let ([lone], 2..) = (ended.as_slice(), entry.refusals) {
        let (outbox_id, session) = (lone.call.claim.message_id, entry.session.name.as_str());
        error!(%outbox_id, session, "the database refuses this message's result");
        ended.clear();
    }
}

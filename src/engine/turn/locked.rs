//! One session in a turn that has locked its gate.

use std::{collections::HashMap, time::Duration};

use uuid::Uuid;

use super::SessionResult;
use crate::{
    engine::{
        admit::Admitter,
        call::Ended,
        file_memory::{FileMemory, Reservation},
    },
    rules::{
        gate::Gate,
        hold::Keeper,
        lane::Lane,
        policy::Policy,
        scan::{FreedLine, Source},
        schedule::Part,
    },
    session::Session,
    store::{ClaimRequest, Finding, FoundRow, Quota, SpentQuota},
};

const MEMORY_RETRY: Duration = Duration::from_millis(50);

pub struct LockedSession<'a> {
    pub admitter: Admitter<'a>,
    pub part: &'a Part<Ended>,
    pub result: &'a mut SessionResult,
    pub freed: Vec<FreedLine>,
    /// Memory for the heavy rows that the next scan is to claim.
    pub reserved: HashMap<Uuid, Reservation>,
    /// The last scan ended on a row that must wait, so more are likely to follow.
    pub meets_waiting_rows: bool,
}

impl<'a> LockedSession<'a> {
    pub fn new(
        admitter: Admitter<'a>,
        part: &'a Part<Ended>,
        gate: Gate,
        result: &'a mut Option<SessionResult>,
    ) -> Self {
        let (now, scan, first_lease, gate_before) = (admitter.now, part.scan, part.first_lease, gate.clone());
        let result = result.insert(SessionResult { now, scan, first_lease, gate, gate_before, ..Default::default() });
        admitter.rules().catch_up(&mut result.gate);
        Self { admitter, part, result, freed: Vec::new(), reserved: HashMap::new(), meets_waiting_rows: false }
    }

    pub fn keeper(&mut self) -> Keeper<'_> {
        Keeper { gate: &mut self.result.gate, settings: self.admitter.settings, now: self.admitter.now }
    }

    /// `session` is given, since a call is judged by its session as that was when the call was made.
    pub fn policy<'s>(&self, session: &'s Session, waits_for_template: bool) -> Policy<'s>
    where
        'a: 's,
    {
        Policy {
            settings: self.admitter.settings,
            key_scope: session.channel.key_scope(),
            waits_for_template,
            keeps_files: session.rules.resend_undelivered,
            now: self.admitter.now,
        }
    }

    pub fn free_slots(&self) -> usize {
        self.part.slots - self.result.calls.len()
    }

    pub fn successors(&self) -> Option<Source> {
        let SessionResult { scan, gate, .. } = &*self.result;
        let successors = scan.successors(&self.freed, self.admitter.rules(), gate, self.free_slots());
        successors.filter(|_| self.admitter.session.rules.ordered)
    }

    pub fn next_lane(&self) -> Option<Source> {
        self.result.scan.next_lane(self.admitter.rules(), &self.result.gate, self.free_slots())
    }

    pub fn request<'s>(&'s self, source: &'s Source, quotas: &[Quota]) -> ClaimRequest<'s> {
        ClaimRequest {
            session_id: self.part.session_id,
            ordered: self.admitter.session.rules.ordered,
            is_careful: self.part.is_careful,
            first_lease: self.result.first_lease,
            key_scope: self.admitter.session.channel.key_scope(),
            needs_category: Admitter::needs_category(self.admitter.session),
            restrictions: &self.result.gate.restrictions,
            spent_quota: self.spent_quota(quotas),
            source,
        }
    }

    pub fn spent_quota(&self, quotas: &[Quota]) -> Option<SpentQuota> {
        quotas.iter().find(|quota| Some(quota.id) == self.result.gate.restrictions.quota).and_then(Quota::spent)
    }

    /// Moves the lane's cursor to the first row that is still to be claimed, and reserves memory for the heavy ones.
    pub fn note_scan(&mut self, lane: Lane, most: usize, rows: &[FoundRow], memory: &FileMemory) {
        let left = rows.iter().find(|row| matches!(row.finding, Finding::Heavy { .. } | Finding::Later));
        let last = rows.last().filter(|_| rows.len() == most);
        self.result.scan.note_scanned(lane, left.map(|row| row.position), last.map(|row| row.position));
        self.meets_waiting_rows = last.is_some_and(|last| matches!(last.finding, Finding::Waits));
        let mut has_reserved = false;
        for row in rows {
            let Finding::Heavy { weight } = row.finding else { continue };
            let Some(reservation) = memory.reserve(self.part.session_id, weight) else {
                if !has_reserved {
                    self.result.scan.not_before[lane] = self.admitter.now + MEMORY_RETRY;
                }
                return;
            };
            self.reserved.insert(row.message_id, reservation);
            has_reserved = true;
        }
    }
}

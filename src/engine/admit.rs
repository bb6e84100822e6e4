//! From claims to calls, for a turn and for sync sends alike: the rules of admission, the cap and the daily limit.

use std::sync::Arc;

use tokio::time::Instant;

use super::{
    Context,
    call::{self, Call, Content},
};
use crate::{
    config::Worker,
    message::{ErrorCode, Extras, Failure, Rejection, json},
    provider::Stamp,
    rules::{
        Time,
        admission::{self, Admission, Traffic},
        cap::{Count, Tally},
        claim::Claim,
        gate::Gate,
        lane::Urgency,
    },
    session::Session,
    store::{self, Quota, Transaction},
};

#[derive(PartialEq)]
pub enum Ruling {
    Goes,
    /// It ends without a call.
    Invalid(Failure),
    NoRoom,
    /// Its own hours begin then.
    OutsideHours(Time),
    BehindOtherMarketing,
    OverTheDailyLimit,
}

/// For one session, in a transaction that has locked its gate.
#[derive(Clone, Copy)]
pub struct Admitter<'a> {
    pub session: &'a Arc<Session>,
    pub settings: &'a Worker,
    context: &'a Context,
    traffic: Traffic,
    pub now: Time,
    /// Before the transaction did, so that a lease never ends later here than in the database.
    pub began: Instant,
}

impl<'a> Admitter<'a> {
    pub fn of_the_queue(session: &'a Arc<Session>, context: &'a Context, now: Time, began: Instant) -> Self {
        let traffic = Traffic::Queued(session.rules.pause_between);
        Self { session, settings: &context.settings, context, traffic, now, began }
    }

    pub fn of_sync_sends(session: &'a Arc<Session>, context: &'a Context, now: Time, began: Instant) -> Self {
        Self { traffic: Traffic::Sync, ..Self::of_the_queue(session, context, now, began) }
    }

    /// Whether claims must tell which templates are marketing.
    pub fn needs_category(session: &Session) -> bool {
        session.channel.has_marketing_route()
    }

    /// The organization whose caps must be locked before [`Self::admit`].
    pub fn caps(&self) -> Option<&'a str> {
        self.session.rules.marketing_cap.map(|_| self.session.organization.as_str())
    }

    pub fn rules(&self) -> Admission<'a> {
        Admission { limits: &self.session.rules.limits, traffic: self.traffic, settings: self.settings, now: self.now }
    }

    pub(super) fn call(&self, gate: &Gate, claim: Claim, content: Content) -> Call {
        let (session, lease_ends) = (self.session.clone(), self.began + self.settings.lease);
        Call { session, claim, content, epoch: gate.epoch, claimed_at: self.now, lease_ends }
    }

    /// Rules on each call, and charges those that go to the gate and the daily limit. At `most` of them go.
    pub(super) async fn admit(
        &self,
        transaction: &mut Transaction,
        (gate, quota): (&mut Gate, Option<&mut Quota>),
        (urgency, most): (Urgency, usize),
        calls: Vec<Call>,
    ) -> store::Result<Vec<(Call, Ruling)>> {
        let rules = &self.session.rules;
        let is_limited = !rules.limits.is_empty() || rules.pause_between.is_some() || quota.is_some();
        let rule = |mut call| {
            let ruling = self.check(&mut call, is_limited).unwrap_or_else(Ruling::Invalid);
            (call, ruling)
        };
        let mut ruled: Vec<_> = calls.into_iter().map(rule).collect();
        let room = self.rules().room(gate, urgency, going(&mut ruled).count().min(most));
        going(&mut ruled).skip(room).for_each(|(_, ruling)| *ruling = Ruling::NoRoom);
        self.apply_cap(transaction, &mut ruled).await?;
        if let Some(quota) = quota {
            let recipients: Vec<_> = going(&mut ruled).filter_map(|(call, _)| call.claim.recipient).collect();
            let counted = transaction.count_recipients(quota, urgency, &recipients).await?;
            let over =
                going(&mut ruled).filter(|(call, _)| call.claim.recipient.is_some_and(|one| !counted.contains(&one)));
            over.for_each(|(_, ruling)| *ruling = Ruling::OverTheDailyLimit);
        }
        let ids: Vec<_> = going(&mut ruled).map(|(call, _)| call.claim.message_id).collect();
        self.rules().let_through(gate, &ids);
        transaction.note_admitted(&ids);
        Ok(ruled)
    }

    async fn apply_cap(&self, transaction: &mut Transaction, ruled: &mut [(Call, Ruling)]) -> store::Result<()> {
        let Some(cap) = self.session.rules.marketing_cap else { return Ok(()) };
        // One in doubt was counted at its first call.
        let claims: Vec<_> = going(ruled).map(|(call, _)| &call.claim).filter(|claim| !claim.in_doubt).collect();
        let Some(fence) = claims.first().map(|claim| claim.fence) else { return Ok(()) };
        let ids: Vec<_> = claims.iter().map(|claim| claim.message_id).collect();
        let marketing = transaction.marketing_so_far(&ids, fence, self.now - cap.per).await?;
        let mut tally = Tally::new(cap.count);
        for (call, ruling) in going(ruled) {
            let Some(so_far) = marketing.iter().find(|one| one.message_id == call.claim.message_id) else { continue };
            *ruling = match (tally.count(so_far), self.traffic) {
                (Count::Fits, _) => Ruling::Goes,
                (Count::Undecided, Traffic::Queued(_)) => Ruling::BehindOtherMarketing,
                (Count::Capped, _) | (Count::Undecided, Traffic::Sync) => {
                    let words = "the recipient has had as many marketing messages as marketing_cap allows";
                    Ruling::Invalid(Failure::new(ErrorCode::Capped, words))
                }
            };
        }
        Ok(())
    }

    /// A row that cannot be sent must not use up a permit or a recipient. Without limits its body is left to the call.
    fn check(&self, call: &mut Call, is_limited: bool) -> Result<Ruling, Failure> {
        if let Some(failure) = admission::objection(&call.claim, self.session.channel.key_scope()) {
            return Err(failure);
        }
        if let (Some(extras), Traffic::Queued(_)) = (call.claim.extras.get(), self.traffic) {
            check_extras(self.context, self.session, extras, call.claim.body.as_deref())?;
            if let Some(opens_at) = extras.opens_at(self.now) {
                return Ok(Ruling::OutsideHours(opens_at));
            }
        }
        if let Some(body) = call.claim.body.take_if(|_| is_limited) {
            let stamp = call::stamp(&call.claim, self.now, Instant::now());
            call.content = Content::Encoded(Box::new(call::draft(self.session, body, stamp)?));
        }
        Ok(Ruling::Goes)
    }
}

/// Why a queued message could not be sent if it were due. Without its `body`, only its options are checked.
pub fn fault_of(context: &Context, session: &Session, extras: Option<&Extras>, body: Option<&str>) -> Option<Failure> {
    let of_extras = extras.and_then(|extras| check_extras(context, session, extras, body).err());
    of_extras.map(Failure::from).or_else(|| call::draft(session, body?, Stamp::default()).err())
}

/// For a row that an app has written by SQL. A fallback's session that only another process has is checked there.
fn check_extras(context: &Context, session: &Session, extras: &Extras, body: Option<&str>) -> Result<(), Rejection> {
    extras.check_against(session.rules.keep_bodies)?;
    let body = body.filter(|_| extras.fallback.is_some()).map(json::parse_object).transpose()?;
    extras.check(body.as_ref(), (&session.name, session.rules.replies), |step| {
        let other = context.sessions.borrow().get(step.session).cloned();
        other.map_or(Ok(()), |other| step.check(|body| other.channel.encode(body, Stamp::default())))
    })
}

fn going(ruled: &mut [(Call, Ruling)]) -> impl Iterator<Item = &mut (Call, Ruling)> {
    ruled.iter_mut().filter(|(_, ruling)| *ruling == Ruling::Goes)
}

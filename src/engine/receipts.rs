//! Applying receipts: to their messages, and to what their codes tell of a session, a template or a recipient.
//!
//! A receipt that finds no message is kept as an early receipt, since the reply with its id may still be on its way.
//! Those about other senders' messages take no gate, unless they echo what looks like an id of ours.

use std::{sync::Arc, time::Duration};

use tokio::{sync::OnceCell, task::spawn_blocking};
use tracing::info;
use uuid::Uuid;

use super::{Context, report};
use crate::{
    config::Worker,
    input::country,
    message::Receipt,
    provider::{Class, Kind},
    rules::{
        Time,
        consequences::{Consequences, Refused},
        gate::Gate,
        hold::Keeper,
        receipts::{Addressed, Effect, Followed},
    },
    session::Session,
    store::{self, EarlyReceipt, Store, Subjects, Transaction},
};

/// What a transaction has done, to log once it has committed.
#[derive(Default)]
struct Applied<'a> {
    /// The indexes of the receipts that found no message, or none that can take them yet.
    unmatched: Vec<usize>,
    gates: Vec<(&'a str, Gate, Gate)>,
    resent: Vec<Uuid>,
    now: Time,
}

fn addressed<'a>(session: &'a Session, receipt: &'a Receipt) -> Addressed<'a> {
    let (resends, class) = (session.rules.resend_undelivered, class_of(session.channel.kind, receipt));
    Addressed { session_id: session.id, session: &session.name, resends, receipt, class }
}

fn class_of(kind: &Kind, receipt: &Receipt) -> Option<Class> {
    Some(kind.class_of_receipt(receipt.failure.as_ref()?.provider_code.as_deref()?))
}

/// Stores all the receipts, or none.
pub async fn record(store: &Store, settings: &Worker, receipts: &[&(Arc<Session>, Receipt)]) -> store::Result<()> {
    let receipts: Vec<_> = receipts.iter().map(|(session, receipt)| addressed(session, receipt)).collect();
    if receipts.iter().any(|one| one.receipt.pricing.is_some()) {
        load_countries().await;
    }
    let mut transaction = store.begin_soon().await?;
    let applied = apply(&mut transaction, settings, &receipts).await?;
    let early = applied.unmatched.iter().map(|index| (receipts[*index].session_id, receipts[*index].receipt, None));
    transaction.keep_early(&early.collect::<Vec<_>>()).await?;
    transaction.commit().await.map(|()| applied.log())
}

/// The usage needs them, and no gate may be held while they are read.
async fn load_countries() {
    static LOADED: OnceCell<()> = OnceCell::const_new();
    LOADED.get_or_init(async || _ = spawn_blocking(country::load).await).await;
}

/// Applies those of the early receipts whose message has its id by now, and publishes those that have waited for
/// `patience` in vain. Returns how many of the latter there were.
pub async fn match_early(context: &Context, ids: &[i64], patience: Duration) -> store::Result<usize> {
    load_countries().await;
    let mut transaction = context.store.begin().await?;
    let early = transaction.take_early(ids, patience).await?;
    let receipts = early.iter().map(|EarlyReceipt { session_id, session, provider, receipt, .. }| Addressed {
        session_id: *session_id,
        session,
        class: Kind::named(provider).and_then(|kind| class_of(kind, receipt)),
        resends: context.sessions.borrow().by_id(*session_id).is_some_and(|session| session.rules.resend_undelivered),
        receipt,
    });
    let receipts: Vec<_> = receipts.collect();
    let applied = apply(&mut transaction, &context.settings, &receipts).await?;
    let (foreign, waiting): (Vec<_>, Vec<_>) =
        applied.unmatched.iter().map(|index| &early[*index]).partition(|early| early.is_ripe);
    let waiting: Vec<_> = waiting.iter().map(|one| (one.session_id, &one.receipt, Some(one.received_at))).collect();
    transaction.keep_early(&waiting).await?;
    transaction.publish_foreign(&foreign).await?;
    transaction.commit().await?;
    applied.log();
    Ok(foreign.len())
}

async fn apply<'a>(
    transaction: &mut Transaction,
    settings: &Worker,
    receipts: &[Addressed<'a>],
) -> store::Result<Applied<'a>> {
    let by_session: Vec<_> = receipts.iter().map(|one| (one.session_id, one.receipt)).collect();
    // Those that echo an id of ours need no look to tell whether they are worth a gate.
    let session_ids = match receipts.iter().all(|one| one.receipt.outbox_id.is_some()) {
        true => receipts.iter().map(|one| one.session_id).collect(),
        false => transaction.sessions_concerned(&by_session).await?,
    };
    if session_ids.is_empty() {
        return Ok(Applied { unmatched: (0..receipts.len()).collect(), ..Applied::default() });
    }
    let Subjects { gates: gates_before, now, by_receipt, mut meters } =
        transaction.lock_subjects(session_ids, &by_session).await?;
    let ids: Vec<_> = by_receipt.iter().map(|subject| Some(subject.as_ref()?.id)).collect();
    let mut messages = Followed::each(by_receipt.into_iter().flatten());
    let mut gates = gates_before.clone();
    let mut applied = Applied { now, ..Applied::default() };
    let mut moves = Vec::new();
    for (index, (addressed, id)) in receipts.iter().zip(ids).enumerate() {
        let Some(message) = id.and_then(|id| messages.get_mut(&id)) else {
            applied.unmatched.push(index);
            continue;
        };
        let effect = message.hear(*addressed, now);
        if let Some(meter) = meters.get_mut(&message.subject.id) {
            meter.hear(addressed.session_id, &message.subject, addressed.receipt);
        }
        match effect {
            Effect::Nothing => {}
            Effect::TooEarly => applied.unmatched.push(index),
            Effect::Moved => {
                moves.push((addressed, message.subject.id));
                if let Some(gate) = gates.iter_mut().find(|gate| gate.session_id == addressed.session_id) {
                    message.tell_gate(Keeper { gate, settings, now });
                }
            }
        }
    }

    let changes: Vec<_> = messages.values_mut().filter_map(|message| message.settlement.take()).collect();
    transaction.settle_by_receipt(&changes, now).await?;
    moves.iter().for_each(|(one, id)| transaction.note_delivery(one.session_id, *id, one.receipt));
    transaction.save_deliveries(messages.values().filter_map(Followed::update).collect(), &meters).await?;
    for (before, after) in gates_before.into_iter().zip(gates).filter(|(before, after)| before != after) {
        let session = receipts.iter().find(|one| one.session_id == after.session_id).map_or("", |one| one.session);
        applied.gates.push((session, before, after));
    }
    transaction.save_gates(&applied.gates.iter().map(|(.., after)| after).collect::<Vec<_>>()).await?;
    if applied.gates.iter().any(|(_, before, after)| before.probe_until != after.probe_until) {
        transaction.announce().await?;
    }
    applied.resent = deal_with_undelivered(transaction, settings, messages.values(), now).await?;
    Ok(applied)
}

/// Pauses templates, notes opt-outs and resends, as the codes say. Returns the messages that are queued again.
async fn deal_with_undelivered<'a>(
    transaction: &mut Transaction,
    settings: &Worker,
    messages: impl Iterator<Item = &'a Followed<'a>>,
    now: Time,
) -> store::Result<Vec<Uuid>> {
    let (mut consequences, mut resends) = (Consequences::default(), Vec::new());
    for message in messages {
        let Some(addressed) = message.undelivered_by() else { continue };
        let (Some(class), subject) = (addressed.class, &message.subject) else { continue };
        let refused = Refused {
            session_id: addressed.session_id,
            message_id: subject.id,
            template: subject.template.as_deref(),
            called_at: message.sent_at(now),
            names: &addressed.receipt.recipients,
        };
        consequences.note(class, refused);
        resends.extend(message.resend_at(settings, now).map(|due_at| (subject.id, due_at)));
    }
    transaction.write_consequences(&consequences, now + settings.retry_min).await?;
    transaction.resend_undelivered(&resends).await
}

impl Applied<'_> {
    fn log(&self) {
        self.gates.iter().for_each(|(session, before, after)| report::log_gate(session, before, after, self.now));
        for outbox_id in &self.resent {
            info!(%outbox_id, "message is queued again: it was not delivered, for a fault that may pass");
        }
    }
}

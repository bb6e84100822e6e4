use std::time::Duration;

use serde_json::json;

use super::*;
use crate::rules::gate::Gate;

fn at(seconds: u64) -> Time {
    Time::default() + Duration::from_secs(seconds)
}

/// Its first call, `old`, was undelivered. If it is sent, that was by the call `new`, at second 5.
pub(in crate::rules) fn resent(status: Status) -> Subject {
    let is_sent = status == Status::Sent;
    Subject {
        id: Uuid::nil(),
        status,
        delivery: None,
        wa_message_id: is_sent.then(|| "new".into()),
        earlier_ids: vec!["old".into()],
        resent: false,
        sent_at: is_sent.then(|| at(5)),
        tries: 2,
        template: None,
        has_pricing: false,
        is_erased: false,
    }
}

fn receipt(id: &str, delivery: Delivery) -> Receipt {
    Receipt::new(id, delivery, Value::Null)
}

fn addressed(receipt: &Receipt) -> Addressed<'_> {
    Addressed { session_id: 1, session: "main", resends: true, receipt, class: Some(Class::Blocked) }
}

#[test]
fn the_earlier_ids_that_each_receipt_has_found_are_all_known() {
    let knowing =
        |ids: &[&str]| Subject { earlier_ids: ids.iter().map(|id| (*id).into()).collect(), ..resent(Status::Unknown) };
    let messages = Followed::each([knowing(&["b"]), knowing(&[]), knowing(&["a"]), knowing(&["b"])]);
    assert_eq!(messages.values().map(|it| it.subject.earlier_ids.join(" ")).collect::<Vec<_>>(), ["a b"]);
}

#[test]
fn a_receipt_counts_only_for_the_call_that_it_is_about() {
    let of_an_unknown = |status| Subject { resent: true, ..resent(status) };
    let cases = [
        (resent(Status::Queued), "old", Delivery::Failed, Effect::Nothing, false),
        (resent(Status::Queued), "old", Delivery::Delivered, Effect::Moved, true),
        (resent(Status::Failed), "old", Delivery::Read, Effect::Moved, true),
        (resent(Status::Failed), "new", Delivery::Read, Effect::Nothing, false),
        (resent(Status::Sent), "old", Delivery::Read, Effect::Moved, false),
        (resent(Status::Sent), "lost", Delivery::Failed, Effect::Nothing, false),
        (resent(Status::Sending), "new", Delivery::Failed, Effect::Moved, true),
        (of_an_unknown(Status::Sending), "lost", Delivery::Failed, Effect::TooEarly, false),
        (of_an_unknown(Status::Queued), "lost", Delivery::Failed, Effect::TooEarly, false),
        (of_an_unknown(Status::Queued), "lost", Delivery::Sent, Effect::Moved, true),
        (
            Subject { delivery: Some(Delivery::Read), ..resent(Status::Sent) },
            "new",
            Delivery::Read,
            Effect::Nothing,
            false,
        ),
    ];
    for (subject, id, delivery, effect, settles) in cases {
        let (mut message, receipt) = (Followed::new(subject.clone()), receipt(id, delivery));
        let heard = (message.hear(addressed(&receipt), at(9)), message.settlement.is_some_and(|it| it.keeps_files));
        assert_eq!(heard, (effect, settles), "{id} {delivery:?} for {subject:?}");
    }
}

#[test]
fn a_price_is_taken_from_a_receipt_that_moves_or_when_there_is_none() {
    for (has_pricing, delivery, is_taken) in
        [(false, Delivery::Sent, true), (true, Delivery::Sent, false), (true, Delivery::Read, true)]
    {
        let subject = Subject { delivery: Some(Delivery::Delivered), has_pricing, ..resent(Status::Sent) };
        let (mut message, receipt) =
            (Followed::new(subject), receipt("new", delivery).priced(&json!({"billable": true})));
        message.hear(addressed(&receipt), at(9));
        assert_eq!(message.update().is_some_and(|update| update.pricing.is_some()), is_taken);
    }
}

#[test]
fn the_gate_hears_when_the_message_was_sent() {
    for delivery in [Delivery::Failed, Delivery::Read] {
        let (mut message, receipt, mut gate) =
            (Followed::new(resent(Status::Sent)), receipt("new", delivery), Gate::default());
        message.hear(addressed(&receipt), at(9));
        message.tell_gate(Keeper { gate: &mut gate, settings: &Worker::default(), now: at(9) });
        let heard = (gate.evidence.undelivered.into_values().next(), gate.evidence.delivered_up_to);
        assert_eq!(heard, if delivery == Delivery::Failed { (Some(at(5)), None) } else { (None, Some(at(5))) });
    }
}

#[test]
fn only_a_fault_that_may_pass_is_resent_and_only_while_attempts_are_left() {
    let (failed, settings) = (receipt("new", Delivery::Failed), Worker { max_attempts: 3, ..Worker::default() });
    let resend_at = |subject, addressed| {
        let mut message = Followed::new(subject);
        message.hear(addressed, at(9));
        message.resend_at(&settings, at(9))
    };
    let (subject, blocked) = (|| resent(Status::Sent), addressed(&failed));
    assert!((at(11)..at(13)).contains(&resend_at(subject(), blocked).unwrap()));
    assert_eq!(resend_at(subject(), Addressed { class: Some(Class::Refused), ..blocked }), None);
    assert_eq!(resend_at(subject(), Addressed { resends: false, ..blocked }), None);
    assert_eq!(resend_at(Subject { tries: 3, ..subject() }, blocked), None);
    assert_eq!(resend_at(Subject { resent: true, ..subject() }, blocked), None);
}

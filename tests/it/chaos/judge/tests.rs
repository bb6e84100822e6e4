//! The judge catches each kind of violation.

use super::*;

fn at(milliseconds: u64) -> Instant {
    static START: std::sync::LazyLock<Instant> = std::sync::LazyLock::new(Instant::now);
    *START + Duration::from_millis(milliseconds)
}

/// The messages `a`, `b` and `c` of one chat, sent a second apart under a limit of one a second.
fn flawless() -> Evidence {
    let keys = ["a", "b", "c"].map(String::from);
    let accepted =
        |key: String| Accepted { ids: vec![key.clone()], key, chat: 0, way: Way::Async, asked: at(0)..at(0) };
    let mut evidence = Evidence {
        accepted: keys.clone().map(accepted).into(),
        arrivals: Vec::new(),
        rows: BTreeMap::new(),
        events: BTreeMap::new(),
        limits: vec![Limit { per_second: 1.0, at_once: 2.0 }],
        opt_outs: HashMap::new(),
        lost_spans: Vec::new(),
    };
    for key in keys {
        evidence.call(&key, Fate::Delivered);
        evidence.ends(&key, "sent", &["sent", "delivered"]);
    }
    evidence
}

impl Evidence {
    fn call(&mut self, key: &str, fate: Fate) {
        let at = at(1000 * self.arrivals.len() as u64);
        self.arrivals.push(Arrival { key: key.into(), session: 0, fate, at });
    }

    fn ends(&mut self, key: &str, status: &str, events: &[&str]) {
        self.rows.insert(key.into(), Row { id: key.into(), status: status.into() });
        self.events.insert(key.into(), events.iter().map(ToString::to_string).collect());
    }

    fn swap_the_first_calls(&mut self) {
        (self.arrivals[0].key, self.arrivals[1].key) = ("b".into(), "a".into());
    }
}

fn verdict(change: impl FnOnce(&mut Evidence)) -> Vec<Kind> {
    let mut evidence = flawless();
    change(&mut evidence);
    judge(&evidence).iter().map(|violation| violation.kind).collect()
}

#[test]
fn a_second_acceptance_or_a_second_id_is_a_duplicate_and_a_refused_call_is_not() {
    assert_eq!(verdict(|run| run.call("c", Fate::Delivered)), [Kind::Duplicate]);
    assert_eq!(verdict(|run| run.accepted[0].ids.push("other".into())), [Kind::Duplicate]);
    assert_eq!(verdict(|run| run.call("c", Fate::NotAccepted)), []);
}

#[test]
fn a_message_that_did_not_arrive_must_say_so_with_an_event() {
    let never_arrived = |status, events| {
        verdict(|run| {
            run.arrivals.pop();
            run.ends("c", status, events);
        })
    };
    assert_eq!(never_arrived("sent", &["sent"]), [Kind::Lost]);
    assert_eq!(never_arrived("queued", &[]), [Kind::Lost]);
    assert_eq!(never_arrived("unknown", &[]), [Kind::WrongEvents]);
    assert_eq!(never_arrived("unknown", &["unknown"]), []);
    assert_eq!(never_arrived("failed", &["unknown", "failed"]), []);
    assert_eq!(verdict(|run| drop(run.rows.remove("a"))), [Kind::Lost]);
}

#[test]
fn a_message_that_arrived_must_become_sent_once() {
    assert_eq!(verdict(|run| run.ends("a", "unknown", &["unknown"])), [Kind::Unsettled]);
    assert_eq!(verdict(|run| run.ends("a", "sent", &["sent", "delivered", "sent"])), [Kind::WrongEvents]);
}

#[test]
fn a_call_for_what_was_rolled_back_is_caught() {
    assert_eq!(verdict(|run| run.call("rolled back", Fate::NotAccepted)), [Kind::Uninvited]);
}

#[test]
fn a_swap_is_caught_unless_the_message_was_sync_or_unknown() {
    let swapped = |change: fn(&mut Evidence)| {
        verdict(|run| {
            run.swap_the_first_calls();
            change(run);
        })
    };
    assert_eq!(swapped(|_| ()), [Kind::OutOfOrder]);
    assert_eq!(swapped(|run| run.accepted[0].chat = 1), []);
    assert_eq!(swapped(|run| run.accepted[0].way = Way::Sync), []);
    assert_eq!(swapped(|run| run.ends("a", "sent", &["unknown", "sent", "delivered"])), []);
}

#[test]
fn one_call_more_than_a_span_allows_is_an_excess() {
    let called_at = |milliseconds: [u64; 3]| {
        verdict(|run| {
            for (arrival, milliseconds) in run.arrivals.iter_mut().zip(milliseconds) {
                arrival.at = at(milliseconds);
            }
        })
    };
    assert_eq!(called_at([5000, 5000, 6000]), []);
    assert_eq!(called_at([5000, 5000, 5999]), [Kind::OverLimit]);
}

#[test]
fn a_resend_is_no_duplicate_only_after_a_bounce() {
    let bounced_first = |events| {
        verdict(|run| {
            run.arrivals[0].fate = Fate::Bounced;
            run.call("a", Fate::Delivered);
            run.ends("a", "sent", events);
        })
    };
    assert_eq!(bounced_first(&["sent", "undelivered", "sent", "delivered"]), []);
    assert_eq!(bounced_first(&["sent", "undelivered"]), [Kind::WrongEvents]);
    assert_eq!(verdict(|run| run.call("c", Fate::Bounced)), [Kind::Duplicate]);
}

#[test]
fn a_lagging_standby_may_lose_only_a_row_that_was_never_called() {
    let lost = |was_called: bool| {
        verdict(|run| {
            run.accepted[2].asked = at(10)..at(20);
            run.lost_spans.push(at(15)..at(30));
            run.rows.remove("c");
            run.arrivals.truncate(2 + usize::from(was_called));
        })
    };
    assert_eq!((lost(false), lost(true)), (vec![], vec![Kind::Lost]));
}

#[test]
fn marketing_that_was_asked_for_after_an_opt_out_is_caught() {
    let asked_at = |milliseconds| {
        verdict(|run| {
            run.opt_outs.insert(0, at(10));
            run.accepted[2].asked = at(milliseconds)..at(20);
        })
    };
    assert_eq!((asked_at(5), asked_at(15)), (vec![], vec![Kind::Unwanted]));
}

#[test]
fn a_long_silence_is_a_stall_only_while_a_message_waits() {
    let asked_at = |milliseconds| {
        verdict(|run| {
            run.accepted[2].asked = at(milliseconds)..at(milliseconds);
            run.arrivals[2].at = at(40_000);
        })
    };
    assert_eq!((asked_at(39_000), asked_at(0)), (vec![], vec![Kind::Stalled]));
}

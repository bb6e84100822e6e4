//! Each rule fails when it should, and allows what the contract allows.

use super::*;
use crate::mixer::evidence::{Event, Look, Rate, Row};
use crate::mixer::provider::Behaviour::*;

fn at(milliseconds: u64) -> Instant {
    static START: std::sync::LazyLock<Instant> = std::sync::LazyLock::new(Instant::now);
    *START + Duration::from_millis(milliseconds)
}

/// The messages `a`, `b` and `c` of one chat and batch, delivered at 1, 2 and 3 s, under a limit of one a second.
fn flawless() -> Evidence {
    let rates = [("main".into(), Rate { per_second: 1.0, at_once: 2.0 })].into();
    let mut run = Evidence { rates, ..Evidence::default() };
    for key in ["a", "b", "c"] {
        let (line, batch, ids) = (Some("chat".into()), Some("sale".into()), vec![key.into()]);
        run.messages.push(Message {
            line,
            batch,
            ids,
            asked: at(0)..at(0),
            ..Message::new(key, "main", 0, Way::Async)
        });
        run.call(key, Accept).ends(key, "sent delivered");
    }
    run
}

impl Evidence {
    /// A second after the last one.
    fn call(&mut self, key: &str, behaviour: Behaviour) -> &mut Self {
        let at = at(1000 * (self.calls.len() as u64 + 1));
        self.calls.push(Arrival { key: key.into(), behaviour, at, answered: at + Duration::from_millis(800) });
        self
    }

    /// Replaces the calls of `c`, of which the first is at 3 s.
    fn c_meets(&mut self, behaviours: &[Behaviour]) -> &mut Self {
        self.calls.truncate(2);
        behaviours.iter().fold(self, |run, behaviour| run.call("c", *behaviour))
    }

    /// Its events, each with its code after a colon. The row follows from the last one.
    fn ends(&mut self, key: &str, events: &str) -> &mut Self {
        let events = events.split(' ').map(|event| event.split_once(':').unwrap_or((event, "")));
        let events: Vec<_> = events.map(|(status, code)| Event { status: status.into(), code: code.into() }).collect();
        let last = events.last().expect("an event");
        let (status, delivery, provider_code) = match last.status.as_str() {
            "undelivered" => ("sent", Some("failed".into()), Some("131042".into())),
            delivery @ ("delivered" | "read") => ("sent", Some(delivery.into()), None),
            status => (status, None, None),
        };
        let (id, status, error_code) = (key.into(), status.into(), Some(last.code.clone()));
        self.rows.insert(
            key.into(),
            Row { id, status, delivery, error_code, provider_code, has_body: true, ..Row::default() },
        );
        self.events.insert(key.into(), events);
        self
    }

    /// Confirmed at once, while `c` has this status.
    fn does(&mut self, act: Act, milliseconds: u64, status: &str) -> &mut Self {
        let look =
            Look { span: at(milliseconds)..at(milliseconds + 1), statuses: [("c".into(), status.into())].into() };
        self.deeds.push(Deed { act, began: at(milliseconds), look: Some(look) });
        self
    }

    fn message(&mut self, change: impl FnOnce(&mut Message)) -> &mut Self {
        change(&mut self.messages[2]);
        self
    }

    fn row(&mut self, change: impl FnOnce(&mut Row)) -> &mut Self {
        change(self.rows.get_mut("c").expect("a row"));
        self
    }

    fn with(&mut self, change: impl FnOnce(&mut Self)) -> &mut Self {
        change(self);
        self
    }

    fn resending(&mut self) -> &mut Self {
        self.with(|run| (run.resends_undelivered, run.resends_unknown) = (true, true))
    }

    fn swapped(&mut self) -> &mut Self {
        self.with(|run| (run.calls[1].key, run.calls[2].key) = ("c".into(), "b".into()))
    }

    fn called_at(&mut self, milliseconds: [u64; 3]) -> &mut Self {
        self.calls.iter_mut().zip(milliseconds).for_each(|(call, milliseconds)| call.at = at(milliseconds));
        self
    }

    fn lost_in_a_failover(&mut self) -> &mut Self {
        self.lost_spans.push(at(15)..at(30));
        self.message(|it| it.asked = at(10)..at(20)).with(|run| drop(run.rows.remove("c")))
    }

    fn imported_twice(&mut self, queued: u64, status: &str) -> &mut Self {
        self.message(|it| it.way = Way::Import).does(Act::Import { queued: 3 }, 0, "queued");
        self.does(Act::Import { queued }, 2500, status)
    }

    /// `c` has a fallback, which has fired and arrived, or has not.
    fn falling_back(&mut self, kind: Fallback, has_fired: bool) -> &mut Self {
        self.message(|it| it.fallback = Some(kind));
        let fallback =
            Message { fallback_of: Some("c".into()), may_lack_a_row: true, ..Message::new("c+", "sms", 0, Way::Async) };
        self.messages.push(fallback);
        if has_fired { self.call("c+", Accept).ends("c+", "sent delivered") } else { self }
    }

    fn capped_at(&mut self, cap: usize) -> &mut Self {
        self.messages.iter_mut().for_each(|it| it.is_marketing = true);
        self.with(|run| run.marketing_cap = Some(cap))
    }

    fn told(&mut self, times: usize) -> &mut Self {
        self.replies.push("reply".into());
        self.with(|run| run.replies_told.extend((times > 0).then(|| ("reply".into(), times))))
    }

    fn nudged_again_after_a_reply(&mut self) -> &mut Self {
        self.resending().c_meets(&[Bounce, Accept]).message(|it| it.cancels_on_reply = true);
        self.does(Act::Cancel(Scope::Nudges(0)), 3900, "")
    }

    fn quoted(&mut self, link: Option<&str>) -> &mut Self {
        self.with(|run| run.quotes.push(("c".into(), link.map(Into::into))))
    }

    fn billed(&mut self, count: usize) -> &mut Self {
        self.with(|run| run.billable = Some(count))
    }

    fn dropping_bodies(&mut self) -> &mut Self {
        self.rows.values_mut().for_each(|row| row.has_body = false);
        self.with(|run| run.drops_bodies = true)
    }

    fn owing_a_push(&mut self) -> &mut Self {
        self.with(|run| run.pushes_owed.push(("evt_1".into(), "c".into())))
    }

    /// A failover loses this span. The calls of `c` are at 3 and 4 s.
    fn bouncing_unheard(&mut self, lost: Range<u64>) -> &mut Self {
        self.with(|run| (run.resends_undelivered, run.lost_spans) = (true, vec![at(lost.start)..at(lost.end)]));
        self.c_meets(&[BounceAndHangUp, Refuse]).ends("c", "unknown sent failed");
        self.row(|it| it.shown = "It was not sent.".into())
    }

    fn offers_to_three(&mut self, daily_limit: usize) -> &mut Self {
        self.messages.iter_mut().zip(0..).for_each(|(it, person)| (it.is_template, it.person) = (true, person));
        self.with(|run| run.daily_limit = Some(daily_limit))
    }
}

fn sale() -> Scope {
    Scope::Batch("sale".into())
}

fn retry(scope: Scope) -> Act {
    Act::Retry { scope, undelivered: false }
}

fn only_c() -> Scope {
    Scope::Message("c".into())
}

const NO_OFFERS: Act = Act::OptOut { person: 0, of_all: false };

type Change = fn(&mut Evidence) -> &mut Evidence;

/// A rule, changes to a flawless run that break it and no other, and changes close to those that break none.
const CASES: &[(&str, &[Change], &[Change])] = &[
    ("only what was accepted is called", &[|run| run.call("rolled back", Throttle)], &[]),
    (
        "no message is lost",
        &[|run| run.with(|run| drop(run.rows.remove("a"))), |run| run.lost_in_a_failover()],
        &[
            |run| run.c_meets(&[]).lost_in_a_failover(),
            |run| run.message(|it| it.may_lack_a_row = true).with(|run| drop(run.rows.remove("c"))),
        ],
    ),
    ("one key is one message", &[|run| run.message(|it| it.ids.push("other".into()))], &[]),
    (
        "nothing is sent again unasked",
        &[
            |run| run.call("c", Accept),
            |run| run.call("c", Throttle),
            |run| run.resending().call("c", Bounce),
            |run| run.c_meets(&[Bounce, Accept]),
            |run| run.c_meets(&[Refuse, Accept]),
            |run| run.c_meets(&[AcceptAndHangUp, Accept]).message(|it| it.is_keyed = true),
            |run| run.c_meets(&[HangUp, Accept]).ends("c", "unknown sent delivered"),
            |run| run.resending().c_meets(&[BounceAsOptedOut, Accept]),
            |run| run.resending().c_meets(&[HangUp, HangUp, Accept]).ends("c", "unknown unknown sent delivered"),
            |run| run.c_meets(&[HangUp, Accept]).ends("c", "unknown sent delivered").does(retry(sale()), 3900, ""),
        ],
        &[
            |run| run.c_meets(&[Throttle, Unavailable, Accept]),
            |run| run.c_meets(&[HangUp, Fail, Accept]).message(|it| it.is_keyed = true),
            |run| run.resending().c_meets(&[Bounce, Accept]).ends("c", "sent undelivered sent delivered"),
            |run| run.resending().c_meets(&[AcceptAndHangUp, Accept]).ends("c", "unknown sent delivered"),
            |run| run.c_meets(&[HangUp, Accept]).ends("c", "unknown sent delivered").does(retry(only_c()), 3900, ""),
            |run| run.c_meets(&[Refuse, Accept]).ends("c", "failed sent delivered").does(retry(sale()), 3900, ""),
        ],
    ),
    (
        "every message ends",
        &[
            |run| run.c_meets(&[]).ends("c", "queued"),
            |run| run.c_meets(&[]).ends("c", "sending").does(Act::Pause(sale()), 2500, ""),
            |run| {
                run.c_meets(&[]).ends("c", "queued").does(Act::Pause(sale()), 2500, "").does(
                    Act::Resume(sale()),
                    2600,
                    "",
                )
            },
        ],
        &[
            |run| run.c_meets(&[]).ends("c", "queued").does(Act::Pause(sale()), 2500, ""),
            |run| run.c_meets(&[]).ends("c", "queued").message(|it| it.is_guarded = true),
            |run| run.c_meets(&[]).ends("c", "unknown failed"),
        ],
    ),
    ("sent means accepted", &[|run| run.c_meets(&[HangUp]).ends("c", "sent")], &[]),
    (
        "what arrived is sent and delivered",
        &[|run| run.ends("c", "unknown"), |run| run.ends("c", "sent"), |run| run.ends("c", "failed")],
        &[
            |run| run.ends("c", "unknown").with(|run| run.may_miss_receipts = true),
            |run| run.resending().c_meets(&[AcceptAndHangUp, Refuse]).ends("c", "unknown failed"),
        ],
    ),
    (
        "what bounced keeps its code",
        &[
            |run| run.c_meets(&[Bounce]).ends("c", "sent"),
            |run| run.c_meets(&[Bounce]).ends("c", "sent undelivered").row(|it| it.provider_code = None),
        ],
        &[|run| run.c_meets(&[Bounce]).ends("c", "sent undelivered")],
    ),
    (
        "canceled and expired mean never sent",
        &[
            |run| run.c_meets(&[Bounce]).ends("c", "canceled").does(Act::Cancel(sale()), 3900, ""),
            |run| run.c_meets(&[HangUp]).ends("c", "expired").message(|it| it.expires_at = Some(at(3900))),
            |run| run.with(|run| run.promised_unsent.extend(["c".into()])),
            |run| run.c_meets(&[HangUp]).ends("c", "failed").row(|it| it.shown = "It was not sent.".into()),
            |run| run.bouncing_unheard(2000..2900),
            |run| run.bouncing_unheard(4100..5000),
        ],
        &[
            |run| run.c_meets(&[Throttle]).ends("c", "canceled").does(Act::Cancel(sale()), 3900, ""),
            |run| run.bouncing_unheard(3500..3900),
        ],
    ),
    (
        "nothing is dropped without a cause",
        &[
            |run| run.c_meets(&[]).ends("c", "canceled"),
            |run| run.c_meets(&[]).ends("c", "expired"),
            |run| run.c_meets(&[]).ends("c", "failed:provider_refused"),
            |run| run.c_meets(&[]).ends("c", "failed:validation_error"),
            |run| run.c_meets(&[]).ends("c", "failed:suppressed").does(NO_OFFERS, 2500, ""),
            |run| {
                run.c_meets(&[]).ends("c", "canceled").does(Act::CancelOverdue, 2500, "");
                run.message(|it| it.send_at = Some(at(86_400_000)))
            },
        ],
        &[|run| run.c_meets(&[]).ends("c", "canceled").does(Act::CancelOverdue, 2500, "")],
    ),
    (
        "events lead to the status",
        &[
            |run| run.ends("c", "sent delivered sent delivered"),
            |run| run.ends("c", "delivered"),
            |run| run.c_meets(&[]).ends("c", "unknown").with(|run| drop(run.events.remove("c"))),
            |run| run.resending().c_meets(&[Bounce, Accept]).ends("c", "sent undelivered delivered"),
        ],
        &[
            |run| run.ends("c", "unknown sent read"),
            |run| run.resending().c_meets(&[AcceptAndHangUp, Bounce]).ends("c", "unknown sent undelivered read"),
        ],
    ),
    (
        "a cancel is final",
        &[
            |run| run.does(Act::Cancel(sale()), 2500, "queued"),
            |run| {
                run.c_meets(&[ThrottleSlowly, Accept]).does(Act::Cancel(Scope::Session("main".into())), 3500, "sending")
            },
            |run| {
                run.c_meets(&[ThrottleSlowly, Accept]).does(Act::Cancel(sale()), 3500, "sending").does(
                    retry(sale()),
                    3600,
                    "",
                )
            },
            |run| run.resending().c_meets(&[Bounce, Accept]).does(Act::Cancel(sale()), 3900, ""),
            |run| run.nudged_again_after_a_reply(),
            |run| {
                run.resending().c_meets(&[HangUp, Accept]).ends("c", "unknown:ambiguous sent delivered");
                run.does(Act::Cancel(sale()), 3900, "")
            },
        ],
        &[
            |run| run.does(Act::Cancel(sale()), 2500, "sending"),
            |run| run.nudged_again_after_a_reply().with(|run| run.forgets_replies = true),
            |run| run.c_meets(&[Throttle, Accept]).does(Act::Cancel(sale()), 3900, "sending"),
            |run| run.ends("c", "unknown:lease_expired sent delivered").does(Act::Cancel(sale()), 2500, ""),
            |run| run.does(Act::Cancel(sale()), 2500, "").message(|it| it.asked = at(2600)..at(2600)),
            |run| run.does(Act::Cancel(sale()), 2500, "").does(retry(only_c()), 2600, ""),
            |run| {
                run.ends("c", "failed sent delivered").does(Act::Cancel(sale()), 2500, "").does(retry(sale()), 2600, "")
            },
        ],
    ),
    (
        "a pause holds",
        &[|run| run.does(Act::Pause(sale()), 2500, "queued").does(Act::Resume(sale()), 3500, "")],
        &[|run| run.does(Act::Pause(sale()), 2500, "queued").does(Act::Resume(sale()), 2600, "")],
    ),
    (
        "an opt-out holds",
        &[
            |run| run.message(|it| it.is_marketing = true).does(NO_OFFERS, 2500, "queued"),
            |run| run.message(|it| (it.is_marketing, it.asked) = (true, at(20)..at(20))).does(NO_OFFERS, 10, "sending"),
            |run| run.does(Act::OptOut { person: 0, of_all: true }, 2500, "queued"),
        ],
        &[
            |run| run.does(NO_OFFERS, 2500, "queued"),
            |run| run.message(|it| it.is_marketing = true).does(NO_OFFERS, 2500, "sending"),
        ],
    ),
    (
        "nothing goes before its time",
        &[|run| run.message(|it| it.send_at = Some(at(3500))), |run| run.does(Act::Postpone("c".into()), 10, "queued")],
        &[|run| run.message(|it| it.send_at = Some(at(3000)))],
    ),
    (
        "nothing goes after its expiry",
        &[|run| run.message(|it| it.expires_at = Some(at(2000))).does(Act::Expiry, 2500, "queued")],
        &[|run| run.message(|it| it.expires_at = Some(at(3500))).does(Act::Expiry, 2500, "queued")],
    ),
    (
        "an erasure leaves nothing",
        &[|run| run.row(|it| it.is_personal = true).does(Act::Cancel(Scope::Person(0)), 3900, "")],
        &[|run| run.row(|it| it.is_personal = true).does(Act::Cancel(Scope::Person(1)), 3900, "")],
    ),
    (
        "an unfinished batch is imported once",
        &[|run| run.imported_twice(1, "queued")],
        &[|run| run.imported_twice(0, "queued"), |run| run.imported_twice(1, "")],
    ),
    (
        "a chat keeps its order",
        &[|run| run.swapped(), |run| run.swapped().with(|run| run.calls[1].behaviour = Throttle).call("c", Accept)],
        &[
            |run| run.swapped().message(|it| it.line = None),
            |run| run.swapped().message(|it| it.line = Some("another".into())),
            |run| run.swapped().ends("b", "unknown sent delivered"),
            |run| run.swapped().with(|run| run.calls[1].behaviour = RefuseTemplate).call("c", Accept),
        ],
    ),
    ("the rate limit holds", &[|run| run.called_at([5000, 5000, 5999])], &[|run| run.called_at([5000, 5000, 6000])]),
    (
        "the daily limit holds",
        &[|run| run.offers_to_three(2)],
        &[|run| run.offers_to_three(3), |run| run.offers_to_three(2).does(Act::LiftDailyLimit, 2500, "")],
    ),
    (
        "no session stalls",
        &[
            |run| run.called_at([1000, 2000, 40_000]),
            |run| run.called_at([1000, 2000, 40_000]).with(|run| run.outages.push(at(2500)..at(9000))),
        ],
        &[
            |run| run.called_at([1000, 2000, 40_000]).with(|run| run.outages.push(at(2500)..at(20_000))),
            |run| run.called_at([1000, 2000, 40_000]).message(|it| it.asked = at(39_000)..at(39_000)),
        ],
    ),
    (
        "only_to holds",
        &[|run| run.message(|it| it.person = 4).with(|run| run.first_stranger = Some(4))],
        &[|run| run.with(|run| run.first_stranger = Some(1))],
    ),
    (
        "the cap holds",
        &[|run| run.capped_at(2)],
        &[|run| run.capped_at(3), |run| run.capped_at(2).c_meets(&[Bounce]).ends("c", "sent undelivered")],
    ),
    (
        "a fallback follows only what did not arrive",
        &[
            |run| run.falling_back(Fallback::After, true),
            |run| run.c_meets(&[HangUp]).ends("c", "unknown").falling_back(Fallback::OnRefusal, true),
        ],
        &[
            |run| run.falling_back(Fallback::EvenIfSent, true),
            |run| run.c_meets(&[]).ends("c", "canceled:fell_back").falling_back(Fallback::After, true),
        ],
    ),
    (
        "what did not arrive falls back",
        &[|run| run.c_meets(&[Refuse]).ends("c", "failed:provider_refused").falling_back(Fallback::OnRefusal, false)],
        &[|run| run.c_meets(&[Refuse]).ends("c", "failed:provider_refused").falling_back(Fallback::OnRefusal, true)],
    ),
    ("a reply is told once", &[|run| run.told(0), |run| run.told(2)], &[|run| run.told(1)]),
    (
        "a quote finds its message",
        &[|run| run.quoted(None), |run| run.quoted(Some("b"))],
        &[|run| run.quoted(Some("c"))],
    ),
    (
        "what arrived is billed once",
        &[
            |run| run.billed(2),
            |run| run.billed(4),
            |run| run.c_meets(&[Bounce]).ends("c", "sent undelivered").billed(3),
        ],
        &[|run| run.billed(3), |run| run.billed(2).with(|run| run.may_miss_receipts = true)],
    ),
    (
        "a file goes when its message has arrived",
        &[
            |run| run.resending().row(|it| it.has_a_files_bytes = true),
            |run| run.c_meets(&[Bounce]).ends("c", "sent undelivered").row(|it| it.has_a_files_bytes = true),
        ],
        &[|run| run.resending().c_meets(&[Bounce]).ends("c", "sent undelivered").row(|it| it.has_a_files_bytes = true)],
    ),
    (
        "keep_bodies drops what has ended, and nothing else",
        &[
            |run| run.row(|it| it.has_body = false),
            |run| run.dropping_bodies().row(|it| it.has_body = true),
            |run| run.c_meets(&[HangUp]).ends("c", "unknown").dropping_bodies(),
        ],
        &[|run| run.dropping_bodies(), |run| run.dropping_bodies().c_meets(&[HangUp]).ends("c", "unknown")],
    ),
    (
        "every event is pushed",
        &[|run| run.owing_a_push()],
        &[|run| run.owing_a_push().with(|run| run.pushed.extend(["evt_1".into()]))],
    ),
];

fn verdict(change: Change) -> Vec<&'static str> {
    judge(change(&mut flawless())).iter().map(|breach| breach.rule).collect()
}

#[test]
fn every_rule_has_a_case_that_breaks_it() {
    let with_a_case = CASES.iter().filter(|(_, breaking, _)| !breaking.is_empty()).map(|(rule, ..)| *rule);
    assert_eq!(with_a_case.collect::<Vec<_>>(), RULES.map(|(rule, _)| rule));
}

#[test]
fn each_breach_is_caught_by_its_own_rule() {
    for (rule, breaking, _) in CASES {
        for (index, change) in breaking.iter().enumerate() {
            assert_eq!(verdict(*change), [*rule], "case {index}");
        }
    }
}

#[test]
fn what_the_contract_allows_breaks_no_rule() {
    assert_eq!(verdict(|run| run), [""; 0]);
    for (rule, _, allowed) in CASES {
        for (index, change) in allowed.iter().enumerate() {
            assert_eq!(verdict(*change), [""; 0], "case {index} beside: {rule}");
        }
    }
}

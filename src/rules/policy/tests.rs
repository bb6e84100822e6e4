use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::rules::claim::Blame;

const CLASSES: [Class; 13] = [
    Class::Refused,
    Class::Unexplained,
    Class::TemplatePaused,
    Class::OptedOut,
    Class::FailedBefore,
    Class::Throttled,
    Class::PairLimited,
    Class::Blocked,
    Class::Unreachable,
    Class::Unavailable,
    Class::Ambiguous,
    Class::Pending,
    Class::Undetermined,
];

fn at(seconds: u64) -> Time {
    Time::default() + Duration::from_secs(seconds)
}

fn blame(stage: BlameStage) -> Blame {
    Blame { stage, epoch: 1 }
}

fn charges() -> Vec<Charge> {
    let of_the_session =
        [None, Some(blame(BlameStage::Suspected))].map(|blame| Charge::Session { resume_at: at(500), blame });
    let of_the_message = [BlameStage::RefusedAlone, BlameStage::Proven].map(|stage| Charge::Message(blame(stage)));
    [Charge::Nobody].into_iter().chain(of_the_session).chain(of_the_message).collect()
}

/// At second 100, with the default settings.
fn decide(claim: &Claim, verdict: Verdict, charge: Charge, key_scope: Option<&str>) -> Decision {
    let policy =
        Policy { settings: &Worker::default(), key_scope, waits_for_template: false, keeps_files: true, now: at(100) };
    policy.decide(claim, &verdict, charge)
}

fn fault(class: Class) -> Verdict {
    Verdict::Called(class.fault("").into())
}

#[test]
fn a_wait_for_hours_gives_up_its_place_and_one_for_a_cap_keeps_it_and_neither_costs_an_attempt() {
    let policy = Policy {
        settings: &Worker::default(),
        key_scope: None,
        waits_for_template: false,
        keeps_files: true,
        now: at(100),
    };
    let waits = [policy.outside_hours(&Claim::default(), at(900)), policy.behind_other_marketing(&Claim::default())];
    let seen = waits.map(|change| match change.next {
        Next::Queued { due_at, in_doubt: false, .. } => (due_at, change.steps_out, change.refund),
        other => panic!("{other:?}"),
    });
    assert_eq!(seen, [(at(900), true, true), (at(100) + CAP_RETRY, false, true)]);
}

#[test]
fn a_message_waits_for_its_session_for_free_and_backs_off_alone_for_its_own_fault() {
    let claim = Claim { attempts: 3, setbacks: 5, ..Claim::default() };
    let [nobody, session, _, refused_alone, proven] = charges()[..] else { panic!() };
    let cases = [
        (Class::Throttled, nobody, 100..101, true, "session"),
        (Class::Blocked, session, 501..502, true, "session"),
        (Class::Blocked, refused_alone, 132..164, true, "message"),
        (Class::Blocked, proven, 104..108, false, "message"),
        (Class::PairLimited, nobody, 132..164, true, "chat"),
        (Class::Unavailable, nobody, 104..108, false, "message"),
        (Class::Ambiguous, nobody, 104..108, false, "message"),
    ];
    for (class, charge, due, refund, charged_to) in cases {
        let decision = decide(&claim, fault(class), charge, Some("account"));
        let Next::Queued { due_at, .. } = decision.change.next else { panic!("{decision:?}") };
        assert!((at(due.start)..at(due.end)).contains(&due_at), "{decision:?}");
        assert_eq!((decision.change.refund, decision.charged_to), (refund, Some(charged_to)), "{class:?}");
    }
}

#[test]
fn what_cannot_be_sent_fails_unless_an_earlier_call_may_have_sent_it() {
    let invalid = Verdict::Invalid(Failure::suppressed());
    for (in_doubt, status) in [(false, Status::Failed), (true, Status::Unknown)] {
        let claim = Claim { in_doubt, attempts: 100, ..Claim::default() };
        for verdict in [invalid.clone(), fault(Class::FailedBefore), fault(Class::Unavailable)] {
            assert_eq!(decide(&claim, verdict, Charge::Nobody, Some("account")).change.next.status(), status);
        }
    }
}

#[test]
fn a_failure_says_more_than_the_provider_where_that_would_mislead() {
    let failure = |claim, verdict| decide(&claim, verdict, Charge::Nobody, None).change.next.failure().unwrap();
    let in_doubt = failure(Claim { in_doubt: true, ..Claim::default() }, Verdict::Invalid(Failure::suppressed()));
    assert!(in_doubt.message.ends_with("an earlier call may have sent it"), "{in_doubt:?}");
    let exhausted = failure(Claim { attempts: 100, ..Claim::default() }, fault(Class::Unavailable));
    assert_eq!(exhausted.code, ErrorCode::AttemptsExhausted);
}

#[test]
fn only_the_providers_verdict_on_its_key_fails_a_repeat() {
    for (in_doubt, key_scope, closes_key, status) in [
        (true, Some("account"), false, Status::Queued),
        (true, Some("account"), true, Status::Failed),
        (false, Some("account"), false, Status::Failed),
        (true, None, false, Status::Failed),
    ] {
        let (claim, refusal) =
            (Claim { in_doubt, attempts: 1, ..Claim::default() }, Fault { closes_key, ..Class::Refused.fault("") });
        assert_eq!(
            decide(&claim, Verdict::Called(refusal.into()), Charge::Nobody, key_scope).change.next.status(),
            status
        );
    }
}

#[test]
fn a_paused_template_fails_a_message_that_does_not_wait_for_it() {
    for (waits_for_template, status, code) in
        [(true, Status::Queued, ErrorCode::TemplatePaused), (false, Status::Failed, ErrorCode::ProviderRefused)]
    {
        let policy = Policy {
            settings: &Worker::default(),
            key_scope: None,
            waits_for_template,
            keeps_files: false,
            now: at(0),
        };
        let decision = policy.decide(&Claim::default(), &fault(Class::TemplatePaused), Charge::Nobody);
        assert_eq!((decision.change.next.status(), decision.charged_to), (status, Some("template")));
        assert_eq!(decision.change.next.failure().unwrap().code, code);
    }
}

#[test]
fn a_call_after_its_lease_still_makes_a_message_sent_or_failed() {
    let claim = Claim::default();
    let applies_to = |verdict| -> Vec<_> {
        late(&decide(&claim, verdict, Charge::Nobody, None).change, &claim).iter().map(|late| late.from).collect()
    };
    assert_eq!(applies_to(Verdict::Called(Outcome::Accepted(None))), [Status::Unknown, Status::Queued]);
    assert_eq!(applies_to(fault(Class::Refused)), [Status::Unknown]);
}

#[test]
fn a_change_carries_what_the_next_claim_and_the_store_must_know() {
    let claim = Claim { fence: 7, attempts: 1, was_parked: true, ..Claim::default() };
    let pending = Fault { reserved_id: Some("m7".into()), closes_key: true, ..Class::Pending.fault("") };
    let charge = Charge::Message(blame(BlameStage::RefusedAlone));
    let change = decide(&claim, Verdict::Called(pending.into()), charge, Some("account")).change;
    assert_eq!((change.fence, change.in_long_line, change.keeps_files, change.new_key), (Some(7), true, true, true));
    assert_eq!((change.reserved_id.as_deref(), change.record.doubted_at.as_deref()), (Some("m7"), Some("account")));
    assert!(matches!(change.next, Next::Queued { in_doubt: true, .. }));
    assert_eq!(change.record.blame, Some(blame(BlameStage::RefusedAlone)));
}

#[test]
fn a_late_result_that_sent_nothing_fails_its_message_only_if_no_other_call_is_in_doubt() {
    for (in_doubt, code) in [(false, Some(ErrorCode::NotSent)), (true, None)] {
        let claim = Claim { in_doubt, ..Claim::default() };
        let result = decide(&claim, fault(Class::Throttled), Charge::Nobody, None).change;
        assert_eq!(late(&result, &claim).first().map(|late| late.next.failure().unwrap().code), code);
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    /// Drives one message through a run of answers, charged to anyone, some of which come after their lease.
    #[test]
    fn a_message_that_may_have_been_sent_is_never_called_again_without_a_key_nor_said_to_be_unsent(
        answers in prop::collection::vec(
            (
                prop::option::weighted(0.9, prop::sample::select(&CLASSES[..])),
                prop::sample::select(charges()),
                prop::bool::weighted(0.2),
            ),
            1..30,
        ),
        repeats_safely in any::<bool>(),
        max_attempts in 1..6_u32,
    ) {
        let settings = Worker { max_attempts, ..Worker::default() };
        let policy = Policy {
            settings: &settings,
            key_scope: repeats_safely.then_some("account"),
            waits_for_template: true,
            keeps_files: false,
            now: Time::default(),
        };
        let (mut claim, mut may_have_sent) = (Claim::default(), false);
        for (class, charge, is_late) in answers {
            prop_assert!(repeats_safely || !may_have_sent);
            claim.attempts += 1;
            prop_assert!(claim.attempts.unsigned_abs() <= max_attempts);
            may_have_sent |= matches!(class, None | Some(Class::Ambiguous | Class::Pending | Class::Undetermined));
            let outcome = class.map_or(Outcome::Accepted(None), |class| class.fault("").into());
            let mut change = policy.decide(&claim, &Verdict::Called(outcome), charge).change;
            if is_late {
                let lost = policy.lost_lease(&claim);
                change = late(&change, &claim).into_iter().find(|late| late.from == lost.next.status()).unwrap_or(lost);
            }
            prop_assert_eq!(change.next.status() == Status::Sent, class.is_none());
            claim.attempts -= i32::from(change.refund);
            match change.next {
                Next::Queued { in_doubt, .. } => claim.in_doubt |= in_doubt,
                Next::Failed(_) => {
                    // Under its key, the provider's refusal covers the earlier calls too.
                    let is_refusal = matches!(class, Some(Class::Refused | Class::Unexplained | Class::OptedOut));
                    prop_assert!(!may_have_sent || (repeats_safely && is_refusal));
                    break;
                }
                Next::Sent { .. } | Next::Unknown(_) => break,
                Next::Undelivered { .. } | Next::Canceled | Next::FellBack | Next::Expired => prop_assert!(false, "no call withdraws"),
            }
        }
    }
}

#[test]
fn a_lost_lease_is_called_again_only_where_its_key_counts() {
    for (provider, stored, status, doubted_at) in [
        ("gateway", Some("account"), Status::Queued, Some("account")),
        ("gateway", Some(""), Status::Unknown, None),
        ("gateway", None, Status::Queued, None),
        ("cloud", None, Status::Unknown, None),
    ] {
        let (claim, key_scope) = (Claim { attempts: 1, ..Claim::default() }, stored.map(str::to_owned));
        let lease = LostLease { claim, session: "main".into(), provider: provider.into(), key_scope };
        let change = lease.change(&Worker::default(), at(100));
        assert_eq!((change.next.status(), change.record.doubted_at.as_deref()), (status, doubted_at), "{stored:?}");
    }
}

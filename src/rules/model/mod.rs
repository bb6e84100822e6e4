//! A model check of the protocol: two processes, a few messages, and every order of their steps.
//!
//! The decisions are the real rules'. `row.rs` stands in for the SQL, and `world.rs` has the steps and the promises.

mod row;
mod world;

use std::collections::{HashMap, HashSet, VecDeque};

use self::world::{Fallback, Fate, Fault, Model, Reply, Step, World};
use crate::message::Status;

#[derive(Debug)]
struct Counterexample {
    promise: &'static str,
    steps: Vec<Step>,
}

/// Visits every state, the nearest first, so that a counterexample is a shortest one.
fn check(model: &Model) -> Result<Vec<World>, Counterexample> {
    let start = World::new(model.messages);
    let mut came_from: HashMap<World, Option<(World, Step)>> = HashMap::from([(start.clone(), None)]);
    let mut frontier = VecDeque::from([start]);
    while let Some(world) = frontier.pop_front() {
        if let Some(promise) = world.broken_promise(model) {
            let way_back = std::iter::successors(came_from[&world].as_ref(), |(before, _)| came_from[before].as_ref());
            let mut steps: Vec<_> = way_back.map(|(_, step)| *step).collect();
            steps.reverse();
            return Err(Counterexample { promise, steps });
        }
        for step in world.steps(model) {
            let next = world.after(step, model);
            if !came_from.contains_key(&next) {
                came_from.insert(next.clone(), Some((world.clone(), step)));
                frontier.push_back(next);
            }
        }
    }
    Ok(came_from.into_keys().collect())
}

fn one_message(fault: Fault) -> Model {
    Model { messages: 1, claims: 2, retries: 1, takes_keys: false, fallback: None, fault: Some(fault) }
}

#[test]
fn every_order_of_steps_keeps_the_promises() {
    let sizes: &[_] = if super::is_long_run() { &[(1, 4, 1), (2, 2, 1), (3, 2, 0)] } else { &[(1, 2, 1), (1, 3, 0)] };
    for &(messages, claims, retries) in sizes {
        for takes_keys in [false, true] {
            let model = Model { messages, claims, retries, takes_keys, fallback: None, fault: None };
            let worlds = check(&model).unwrap_or_else(|found| panic!("{model:?}: {found:?}"));
            println!("{model:?}: {} states", worlds.len());
            let reached: HashSet<_> = worlds.iter().flat_map(World::statuses).collect();
            assert_eq!(reached, HashSet::from(Status::ALL), "{model:?}");
        }
    }
}

#[test]
fn so_does_every_order_with_a_fallback() {
    let (claims, retries) = if super::is_long_run() { (4, 1) } else { (2, 1) };
    for (fallback, takes_keys) in
        [Fallback::Safe, Fallback::EvenIfSent].into_iter().flat_map(|it| [(it, false), (it, true)])
    {
        let model = Model { messages: 1, claims, retries, takes_keys, fallback: Some(fallback), fault: None };
        let worlds = check(&model).unwrap_or_else(|found| panic!("{model:?}: {found:?}"));
        println!("{model:?}: {} states", worlds.len());
    }
}

#[test]
fn a_fallback_that_ignores_a_doubt_sends_both() {
    let model = Model { fallback: Some(Fallback::Safe), ..one_message(Fault::FallsBackInDoubt) };
    assert_eq!(check(&model).map(drop).unwrap_err().promise, world::NEVER_BOTH);
}

#[test]
fn without_the_fence_a_late_result_passes_for_a_later_calls() {
    let found = check(&one_message(Fault::NoFence)).map(drop).unwrap_err();
    assert_eq!(found.steps.iter().filter(|step| **step == Step::Claim(0)).count(), 2, "{found:?}");
}

#[test]
fn retrying_an_ambiguous_call_takes_a_message_that_arrives_for_unsent() {
    let found = check(&one_message(Fault::RetriesAmbiguousCalls)).map(drop).unwrap_err();
    assert!(found.steps.contains(&Step::Call(0, Fate::Arrives, Reply::IsLost)), "{found:?}");
}

#[test]
fn without_its_mark_a_cancel_is_not_final() {
    assert_eq!(check(&one_message(Fault::CancelLeavesNoMark)).map(drop).unwrap_err().promise, world::CANCEL_IS_FINAL);
}

#[test]
fn without_its_past_a_dropped_resend_says_that_nothing_was_sent() {
    assert_eq!(check(&one_message(Fault::ForgetsEarlierCalls)).map(drop).unwrap_err().promise, world::NEVER_SENT);
}

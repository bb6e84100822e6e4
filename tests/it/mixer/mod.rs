//! Mixes everything that users, apps and providers can do with every fault, on three real servers, and judges at the
//! receiver. `docs/testing.md` says how to run it.
//!
//! - Scenes (`scene/`) each take a few steps that are drawn from `steps.rs`.
//! - The crowd (`crowd.rs`) sends all the while, and `troublemakers.rs` try to hold it up.
//! - `faults.rs` kills and freezes the servers and the database.
//! - `record.rs` gathers each organization's `evidence.rs`, which must meet `rules/`.
//!
//! A seed decides the steps, the answers and the faults. The timing is never the same twice.

mod crowd;
mod evidence;
mod faults;
mod plan;
mod provider;
mod record;
mod rules;
mod scene;
mod stage;
mod steps;
mod troublemakers;

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use self::evidence::Evidence;
use self::plan::Plan;
use self::record::Record;
use self::scene::Scene;
use self::stage::Stage;
use crate::support::{Edge, Servers, World};

#[tokio::test(flavor = "multi_thread")]
async fn features_keep_their_promises_in_any_mix() {
    run_each(Plan::mixes()).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn storm_of_faults_sends_nothing_twice_and_loses_nothing() {
    run_each(Plan::storms()).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nginx and openssl"]
async fn nor_behind_a_tls_edge_that_reloads() {
    let plan = Plan::storms()[0];
    let (mut world, mut servers) = Servers::start().await;
    plan.configure(&mut world);
    let edge = Edge::before_provider(&mut world, "keepalive_requests 150;").await;
    let reload = async {
        loop {
            tokio::time::sleep(Duration::from_secs(2)).await;
            edge.reload();
        }
    };
    tokio::select! {
        broken = run(plan, &mut world, &mut servers) => assert!(broken.is_empty(), "{broken:#?}"),
        () = reload => {}
    }
    assert!(
        edge.passages().iter().filter(|passage| passage.protocol == "HTTP/2.0").count() > plan.messages as usize / 2
    );
}

async fn run_each(plans: Vec<Plan>) {
    let mut broken = Vec::new();
    for plan in plans {
        let (mut world, mut servers) = Servers::start().await;
        plan.configure(&mut world);
        broken.extend(run(plan, &mut world, &mut servers).await);
    }
    assert!(broken.is_empty(), "the steps of each are printed above:\n{}", broken.join("\n"));
}

/// Prints the story of whatever broke a rule, and gives a line for each.
async fn run(plan: Plan, world: &mut World, servers: &mut Servers) -> Vec<String> {
    println!("seed {}", plan.seed);
    let mut stage = Stage::open(plan, world).await;
    let mut scenes = Vec::new();
    for index in 0..plan.scenes {
        scenes.push(Scene::set_up(&stage, index).await);
    }
    stage.start_the_other_servers().await;
    let stage = &stage;

    let ended = CancellationToken::new();
    let work = async {
        let play = join_all(scenes.iter_mut().map(|scene| scene.play(stage)));
        let (mut crowd, spans, _) = tokio::join!(crowd::run(stage), faults::inject(stage, servers), play);
        for scene in &mut scenes {
            scene.record.evidence.outages = spans.outages.clone();
        }
        (crowd.evidence.lost_spans, crowd.evidence.outages) = (spans.lost, spans.outages);
        let conclude_scenes = join_all(scenes.iter_mut().map(|scene| scene.record.conclude(stage)));
        let (events, _) = tokio::join!(crowd.conclude(stage), conclude_scenes);
        ended.cancel();
        (crowd, events)
    };
    let background = async { tokio::join!(troublemakers::run(stage), crowd::post_prompt_receipts(stage)) };
    let all = async { tokio::join!(work, crowd::follow_events(stage, &ended), ended.run_until_cancelled(background)) };
    let ((crowd, events), followed, _) = tokio::time::timeout(plan.patience, all).await.expect("the run to end");
    for node in &stage.nodes {
        assert_eq!(node.exit_status(), None, "a server ended by itself");
    }

    let scenes: Vec<_> = scenes.into_iter().map(|scene| scene.record).collect();
    println!("seed {} took {} s", plan.seed, stage.began.elapsed().as_secs());
    summarize("the crowd", std::slice::from_ref(&crowd));
    summarize("the scenes", &scenes);
    let mut broken = Vec::new();
    for record in scenes.iter().chain([&crowd]) {
        let breaches = rules::judge(&record.evidence);
        if !breaches.is_empty() {
            println!("\nseed {}, {}", plan.seed, record.tell(stage, &breaches));
        }
        let by_rule = tally(breaches.iter().map(|breach| breach.rule));
        broken.extend(by_rule.keys().map(|rule| format!("seed {}, {}: {rule}", plan.seed, record.organization)));
    }
    crowd::check_events(&events, &followed);
    if broken.is_empty() {
        crowd::check_that_it_proves_much(&crowd.evidence);
        let calls: usize = scenes.iter().map(|scene| scene.evidence.calls.len()).sum();
        assert!(calls > 2 * scenes.len(), "the scenes made only {calls} calls, which proves little");
    }
    broken
}

fn summarize(who: &str, records: &[Record]) {
    let all = || records.iter().map(|record| &record.evidence);
    let ways = tally(all().flat_map(|it| &it.messages).map(|message| message.way));
    let calls = tally(all().flat_map(|it| &it.calls).map(|call| call.behaviour));
    let statuses = tally(all().flat_map(|it| it.rows.values()).map(|row| &row.status));
    let gone: usize = all().map(|it| it.messages.iter().filter(|one| !it.rows.contains_key(&one.key)).count()).sum();
    println!("{who}: messages {ways:?}\n  calls {calls:?}\n  in the end {statuses:?}, and {gone} without a row");
    let sum = |count: fn(&Evidence) -> usize| all().map(count).sum::<usize>();
    let (quotes, promises) = (sum(|it| it.quotes.len()), sum(|it| it.promised_unsent.len()));
    println!("  {quotes} quotes, {promises} promised cancels, {} billable", sum(|it| it.billable.unwrap_or(0)));
}

fn tally<T: Ord>(items: impl IntoIterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}

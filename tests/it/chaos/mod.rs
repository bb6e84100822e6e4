//! Three servers, producers that retry, an unreliable provider and crashes of everything, judged at the receiver.
//!
//! The long run: `WA_OUTBOX_CHAOS=long cargo test --release --test it chaos::no_message -- --nocapture`.
//! `WA_OUTBOX_CHAOS_SEED` chooses other messages, answers and faults; the timing is never the same twice.

mod cluster;
mod faults;
mod judge;
mod plan;
mod producers;
mod provider;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::cluster::Cluster;
use self::judge::{Evidence, Limit, Row};
use self::plan::{Plan, SERVERS, SYNC_PRODUCERS};
use self::provider::Unreliable;
use crate::support::{World, until_within};

#[tokio::test(flavor = "multi_thread")]
async fn no_message_is_sent_twice_or_lost_whatever_fails() {
    let (plan, began) = (Plan::from_environment(), Instant::now());
    let mut world = World::with_own_postgres().await;
    plan.configure(&mut world);
    let provider = Unreliable::install(&world.provider, &plan);
    let cluster = Cluster::start(&mut world).await;

    let (step, steps) = watch::channel(0);
    let (settled, receipts_are_in) = (CancellationToken::new(), CancellationToken::new());
    let work = async {
        let producing = producers::run(&plan, &world, &cluster, steps);
        let (accepted, faults) = tokio::join!(producing, faults::inject(&plan, &world, &cluster, step));
        let counts = settle(&world).await;
        settled.cancel();
        (accepted, faults, counts)
    };
    let receipts = async {
        provider.post_receipts(&cluster, &settled).await;
        receipts_are_in.cancel();
    };
    let run = async { tokio::join!(work, receipts, cluster.follow_events(&receipts_are_in)) };
    let ((accepted, faults, before_receipts), (), events) =
        tokio::time::timeout(plan.patience, run).await.expect("the run to end");
    for node in &cluster.nodes {
        assert_eq!(node.exit_status(), None, "a server ended by itself");
    }

    let evidence =
        Evidence { accepted, arrivals: provider.arrivals(), rows: rows(&world).await, events, limits: limits(&plan) };
    let violations = judge::judge(&evidence);
    println!("seed {}, {:.0} s", plan.seed, began.elapsed().as_secs_f64());
    println!(
        "messages accepted: {} {:?}",
        evidence.accepted.len(),
        tally(evidence.accepted.iter().map(|message| message.way))
    );
    println!("faults: {} {:?}", faults.len(), tally(&faults));
    println!("calls: {} {:?}", evidence.arrivals.len(), tally(provider.behaviours()));
    println!("statuses before the last receipts: {before_receipts}; after: {}", world.counts().await);
    println!("ever unknown: {}", evidence.events.values().filter(|events| events[0] == "unknown").count());
    for kind in judge::Kind::ALL {
        println!("{kind:?}: {}", violations.iter().filter(|violation| violation.kind == kind).count());
    }
    assert!(
        violations.is_empty(),
        "{} violations, the first: {:#?}",
        violations.len(),
        &violations[..violations.len().min(10)]
    );
    let sent = evidence.rows.values().filter(|row| row.status == "sent").count();
    assert!(sent * 10 >= evidence.accepted.len() * 7, "only {sent} were sent, which proves little");
}

/// Waits until nothing is `queued` or `sending`, or until nothing moves any more: the judge names what is stuck.
async fn settle(world: &World) -> serde_json::Value {
    let (mut last, mut moved) = (json!(null), Instant::now());
    until_within(Duration::from_secs(600), "the messages to settle", async || {
        tokio::time::sleep(Duration::from_millis(250)).await;
        let counts = world.counts().await;
        if counts != last {
            (last, moved) = (counts.clone(), Instant::now());
        }
        let is_done = counts["queued"].is_null() && counts["sending"].is_null();
        (is_done || moved.elapsed() > Duration::from_secs(30)).then_some(counts)
    })
    .await
}

async fn rows(world: &World) -> BTreeMap<String, Row> {
    let query = sqlx::query_as("SELECT idempotency_key, id::text, status::text FROM wa_outbox.messages");
    let rows: Vec<(String, String, String)> = query.fetch_all(&world.pool).await.expect("the messages");
    let count = rows.len();
    let rows: BTreeMap<_, _> = rows.into_iter().map(|(key, id, status)| (key, Row { id, status })).collect();
    assert_eq!(rows.len(), count, "a key has two messages");
    rows
}

fn limits(plan: &Plan) -> Vec<Limit> {
    // A permit is taken with the claim. What was claimed before a window, by a process that was then frozen or
    // slow, arrives within it; that is at most what can be under way.
    let under_way = SERVERS as u32 * plan.concurrency + SYNC_PRODUCERS;
    let limit = |(rate, burst)| Limit { per_second: f64::from(rate), at_once: f64::from(burst + under_way) };
    plan.rates_and_bursts().map(limit).into()
}

fn tally<T: Ord>(items: impl IntoIterator<Item = T>) -> BTreeMap<T, usize> {
    let mut counts = BTreeMap::new();
    for item in items {
        *counts.entry(item).or_default() += 1;
    }
    counts
}

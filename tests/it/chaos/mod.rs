//! Three servers, producers that retry, an unreliable provider, troublemakers, and crashes and failovers of everything,
//! judged at the receiver.
//!
//! `WA_OUTBOX_CHAOS=long` makes it the long run, which `docs/guarantees.md` describes.
//! `WA_OUTBOX_CHAOS_SEED` chooses other messages, answers and faults; the timing is never the same twice.

mod cluster;
mod faults;
mod judge;
mod plan;
mod producers;
mod provider;
mod troublemakers;

use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use self::cluster::Cluster;
use self::faults::Targets;
use self::judge::{Evidence, Fate, Limit, Row};
use self::plan::{Plan, SERVERS, SYNC_PRODUCERS};
use self::provider::Unreliable;
use crate::support::{Edge, Servers, World, until_within};

/// The producers' messages. The troublemakers' keys begin with a letter.
const HEALTHY: &str = "idempotency_key ~ '^[0-9]'";

#[tokio::test(flavor = "multi_thread")]
async fn no_message_is_sent_twice_or_lost_whatever_fails() {
    let plan = Plan::from_environment();
    let (mut world, mut servers) = Servers::start().await;
    plan.configure(&mut world);
    run(&plan, &mut world, &mut servers).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs nginx and openssl"]
async fn nor_behind_a_tls_edge_that_reloads() {
    let plan = Plan::from_environment();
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
        () = run(&plan, &mut world, &mut servers) => {}
        () = reload => {}
    }
    assert!(
        edge.passages().iter().filter(|passage| passage.protocol == "HTTP/2.0").count() > plan.messages as usize / 2
    );
}

async fn run(plan: &Plan, world: &mut World, servers: &mut Servers) {
    let began = Instant::now();
    let provider = Unreliable::install(&world.provider, plan);
    let cluster = Cluster::start(world).await;
    let world = &*world;

    let (step, steps) = watch::channel(0);
    let settled = CancellationToken::new();
    let work = async {
        let targets = Targets { world, cluster: &cluster, servers, provider: &provider };
        let busy = async {
            tokio::join!(
                producers::run(plan, world, &cluster, steps.clone()),
                producers::opt_out(plan, &cluster, steps.clone()),
                faults::inject(plan, targets, step),
            )
        };
        let (outcome, before_receipts) =
            provider.with_prompt_receipts(&cluster, async { (busy.await, settle(world).await) }).await;
        // A receipt may bring about a resend, and that another receipt.
        while provider.post_all_receipts(&cluster).await {
            settle(world).await;
        }
        settled.cancel();
        (outcome, before_receipts)
    };
    let trouble = settled.run_until_cancelled(troublemakers::run(plan, world, &cluster, steps.clone()));
    let run = async { tokio::join!(work, cluster.follow_events(&settled), trouble) };
    let (((accepted, opt_outs, (faults, lost_spans)), before_receipts), followed, _) =
        tokio::time::timeout(plan.patience, run).await.expect("the run to end");
    for node in &cluster.nodes {
        assert_eq!(node.exit_status(), None, "a server ended by itself");
    }

    let (arrivals, rows, events) = (provider.arrivals(), rows(world).await, events(&cluster, &followed).await);
    let evidence = Evidence { accepted, arrivals, rows, events, limits: limits(plan), opt_outs, lost_spans };
    let violations = judge::judge(&evidence);
    let bounced = evidence.arrivals.iter().filter(|arrival| arrival.fate == Fate::Bounced);
    let bounced: HashSet<_> = bounced.map(|arrival| &arrival.key).collect();
    let resent = evidence.arrivals.iter().filter(|it| it.fate == Fate::Delivered && bounced.contains(&it.key)).count();
    println!("seed {}, {:.0} s", plan.seed, began.elapsed().as_secs_f64());
    println!(
        "messages accepted: {} {:?}",
        evidence.accepted.len(),
        tally(evidence.accepted.iter().map(|message| message.way))
    );
    println!("faults: {} {:?}", faults.len(), tally(&faults));
    println!("calls: {} {:?}", evidence.arrivals.len(), tally(provider.behaviours()));
    println!("statuses before the last receipts: {before_receipts}; after: {}", counts(world).await);
    println!("ever unknown: {}", evidence.events.values().filter(|events| events.contains(&"unknown".into())).count());
    println!("undelivered: {}, of which a resend delivered {resent}", bounced.len());
    println!("never called, and lost with a lagging standby: {}", evidence.accepted.len() - evidence.rows.len());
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
    assert!(sent * 10 >= evidence.accepted.len() * 6, "only {sent} were sent, which proves little");
    assert!(resent * 2 > bounced.len(), "only {resent} were resent, which proves little");
}

async fn counts(world: &World) -> Value {
    let by_status = format!("SELECT status, count(*) FROM wa_outbox.messages WHERE {HEALTHY} GROUP BY 1");
    let query = format!("SELECT jsonb_object_agg(status, count) AS counts FROM ({by_status}) counted");
    world.rows(&query).await[0]["counts"].take()
}

/// Waits until nothing is `queued` or `sending`, or until nothing moves any more: the judge names what is stuck.
async fn settle(world: &World) -> Value {
    let (mut last, mut moved) = (json!(null), Instant::now());
    until_within(Duration::from_secs(600), "the messages to settle", async || {
        tokio::time::sleep(Duration::from_millis(250)).await;
        let receipts_wait = !world.rows("SELECT id FROM wa_outbox.early_receipts LIMIT 1").await.is_empty();
        let counts = counts(world).await;
        if counts != last {
            (last, moved) = (counts.clone(), Instant::now());
        }
        let is_done = counts["queued"].is_null() && counts["sending"].is_null() && !receipts_wait;
        (is_done || moved.elapsed() > Duration::from_secs(30)).then_some(counts)
    })
    .await
}

async fn rows(world: &World) -> BTreeMap<String, Row> {
    let query = format!("SELECT idempotency_key, id::text, status::text FROM wa_outbox.messages WHERE {HEALTHY}");
    let rows: Vec<(String, String, String)> =
        sqlx::query_as(sqlx::AssertSqlSafe(query)).fetch_all(&world.pool).await.expect("the messages");
    let count = rows.len();
    let rows: BTreeMap<_, _> = rows.into_iter().map(|(key, id, status)| (key, Row { id, status })).collect();
    assert_eq!(rows.len(), count, "a key has two messages");
    rows
}

/// Each key's statuses in order, without those that a failover lost. The reader that `followed` must have missed none.
async fn events(cluster: &Cluster, followed: &HashSet<String>) -> BTreeMap<String, Vec<String>> {
    let mut statuses = BTreeMap::<_, Vec<_>>::new();
    for event in cluster.nodes[0].events().await {
        let payload = &event["payload"];
        let Some(key) = payload["idempotencyKey"].as_str().filter(|key| key.starts_with(char::is_numeric)) else {
            assert_eq!(event["event"], "message.status", "a receipt found no message: {event}");
            continue;
        };
        assert!(followed.contains(event["id"].as_str().expect("an id")), "the reader missed {event}");
        let status = match payload["status"].as_str().expect("a status") {
            "failed" if payload["error"]["code"] == "delivery_failed" => "undelivered",
            status => status,
        };
        statuses.entry(key.to_owned()).or_default().push(status.to_owned());
    }
    statuses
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

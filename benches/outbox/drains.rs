//! How fast a backlog drains, from the first call to the last write-back.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use sqlx::PgPool;
use uuid::Uuid;

use crate::Work;
use crate::backlog::Backlog;
use crate::lab::Lab;
use crate::peers::{Peer, Peers};
use crate::receiver::Receiver;
use crate::report::{Report, median};
use crate::support::{Node, World};
use crate::unit::{Unit, grouped};
use crate::usage::Process;

struct Drain {
    rate: f64,
    megabytes: Option<f64>,
    first_tenth: f64,
    last_tenth: f64,
}

/// The runs of one kind of drain.
#[derive(Default)]
struct Runs(Vec<Drain>);

impl Runs {
    fn rate(&self) -> Option<f64> {
        median(self.0.iter().map(|drain| drain.rate))
    }

    fn megabytes(&self) -> Option<f64> {
        median(self.0.iter().filter_map(|drain| drain.megabytes))
    }
}

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let wants = |work| lab.options.wants(work);
    if [Work::Drain, Work::Sessions, Work::Chats, Work::Million].into_iter().any(wants) {
        let plain = by_turns(lab, report).await?;
        if wants(Work::Million) {
            million(lab, report, plain).await?;
        }
    }
    if wants(Work::Snapshot) {
        under_a_snapshot(lab, report).await?;
    }
    if wants(Work::Slow) {
        slow_provider(lab, report).await?;
    }
    Ok(())
}

/// The plain drain and all that is compared with it take turns, so that a machine's moods hit them alike.
async fn by_turns(lab: &Lab, report: &mut Report) -> anyhow::Result<Option<f64>> {
    let backlog = Backlog::of(lab.scaled(100_000));
    let (sessions, chats) = (lab.scaled(1000), lab.scaled(1000));
    let streak = backlog.count / chats;
    let in_chats = |order| format!("{} chats of {streak}, {order}", grouped(chats));
    let shapes = [
        (Work::Sessions, format!("{} sessions", grouped(sessions)), Backlog { sessions, ..backlog }),
        (Work::Chats, in_chats("interleaved"), Backlog { chats, ..backlog }),
        (Work::Chats, in_chats("chat after chat"), Backlog { chats, streak, ..backlog }),
    ];
    let shapes = shapes.into_iter().filter(|(work, ..)| lab.options.wants(*work));
    let mut shapes: Vec<_> = shapes.map(|(_, name, backlog)| (name, backlog, Runs::default())).collect();
    let (mut plain, mut peer_runs) = (Runs::default(), Peer::ALL.map(|peer| (peer, Runs::default())));
    for _ in 0..lab.options.runs {
        plain.0.push(drain_afresh(lab, "wa-outbox", backlog).await?);
        if let Some(peers) = lab.peers.as_ref().filter(|_| lab.options.wants(Work::Drain)) {
            for (peer, runs) in &mut peer_runs {
                runs.0.push(drain_peer(lab, peers, *peer, backlog.count).await?);
            }
        }
        for (name, backlog, runs) in &mut shapes {
            runs.0.push(drain_afresh(lab, name, *backlog).await?);
        }
    }

    let size = grouped(backlog.count);
    let mut peers: Vec<_> = peer_runs.iter().filter_map(|(peer, runs)| Some((peer.name(), runs.rate()?))).collect();
    peers.sort_by(|(_, one), (_, other)| other.total_cmp(one));
    report.row(format!("drain {size}"), Unit::Rate, plain.rate(), peers);
    let mut memory: Vec<_> =
        peer_runs.iter().filter_map(|(peer, runs)| Some((peer.name(), runs.megabytes()?))).collect();
    memory.sort_by(|(_, one), (_, other)| one.total_cmp(other));
    report.row(format!("memory, draining {size}"), Unit::Megabytes, plain.megabytes(), memory);
    report.chart.add("wa-outbox", plain.rate(), plain.megabytes());
    for (peer, runs) in &peer_runs {
        report.chart.add_peer(peer.name(), runs.rate(), runs.megabytes());
    }
    for (name, _, runs) in shapes {
        beside_the_plain_drain(report, name, &runs, plain.rate());
    }
    Ok(plain.rate())
}

fn beside_the_plain_drain(report: &mut Report, name: String, runs: &Runs, plain: Option<f64>) {
    report.chart.add(&name, runs.rate(), runs.megabytes());
    report.row(name, Unit::Rate, runs.rate(), plain.map(|rate| ("plain drain", rate)));
}

async fn million(lab: &Lab, report: &mut Report, plain: Option<f64>) -> anyhow::Result<()> {
    let (backlog, receiver) = (Backlog::of(lab.scaled(1_000_000)), Receiver::start(Duration::ZERO)?);
    let (world, size) = (lab.world(&receiver, 1).await, grouped(backlog.count));
    fill(lab, &world, backlog).await?;
    let first = drain(lab, &format!("{size} queued"), &world, &receiver, backlog).await?;
    report.row(format!("memory, draining {size}"), Unit::Megabytes, first.megabytes, []);

    let (name, backlog) = (format!("{size} queued on {size} finished"), Backlog { first: backlog.count, ..backlog });
    receiver.reset();
    fill(lab, &world, backlog).await?;
    let second = drain(lab, &name, &world, &receiver, backlog).await?;
    beside_the_plain_drain(report, name, &Runs(vec![second]), plain);
    Ok(())
}

async fn under_a_snapshot(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let backlog = Backlog::of(lab.scaled(1_000_000));
    let (name, mut runs) = (format!("{} under an open snapshot", grouped(backlog.count)), Runs::default());
    for _ in 0..lab.options.runs.min(3) {
        let receiver = Receiver::start(Duration::ZERO)?;
        let world = lab.world(&receiver, 1).await;
        fill(lab, &world, backlog).await?;
        let mut snapshot = world.pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
        sqlx::query("SELECT count(*) FROM pg_class").execute(&mut *snapshot).await?;
        let drained = drain(lab, &name, &world, &receiver, backlog).await?;
        snapshot.rollback().await.context("the snapshot did not last")?;
        eprintln!("from {} to {}", Unit::Rate.show(drained.first_tenth), Unit::Rate.show(drained.last_tenth));
        runs.0.push(drained);
    }
    report.chart.add(&name, runs.rate(), runs.megabytes());
    let first_tenth = median(runs.0.iter().map(|drain| drain.first_tenth)).map(|rate| ("first tenth", rate));
    let last_tenth = median(runs.0.iter().map(|drain| drain.last_tenth));
    report.row(name + ", last tenth", Unit::Rate, last_tenth, first_tenth);
    Ok(())
}

async fn slow_provider(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (concurrency, delay) = (1024, Duration::from_millis(200));
    let (name, backlog) =
        ("a provider that takes 200 ms, concurrency 1,024", Backlog::of(lab.scaled(50 * concurrency)));
    let mut runs = Runs::default();
    for _ in 0..lab.options.runs {
        let receiver = Receiver::start(delay)?;
        let mut world = lab.world(&receiver, 1).await;
        world.set("worker.concurrency", concurrency);
        fill(lab, &world, backlog).await?;
        runs.0.push(drain(lab, name, &world, &receiver, backlog).await?);
    }
    let ideal = [("ideal", f64::from(concurrency) / delay.as_secs_f64())];
    report.row(name, Unit::Rate, runs.rate(), ideal);
    Ok(())
}

async fn fill(lab: &Lab, world: &World, backlog: Backlog) -> anyhow::Result<()> {
    backlog.insert(&world.pool).await?;
    lab.tidy(&world.pool).await
}

async fn drain_afresh(lab: &Lab, name: &str, backlog: Backlog) -> anyhow::Result<Drain> {
    let receiver = Receiver::start(Duration::ZERO)?;
    let world = lab.world(&receiver, backlog.sessions).await;
    fill(lab, &world, backlog).await?;
    drain(lab, name, &world, &receiver, backlog).await
}

async fn drain(lab: &Lab, name: &str, world: &World, receiver: &Receiver, backlog: Backlog) -> anyhow::Result<Drain> {
    let node = Node::spawn(world, &[]);
    // Only the last calls can be outstanding, and asking after all messages would be a cost of its own.
    let unfinished = async || {
        let outbox_id = |body: &String| {
            serde_json::from_str::<Value>(body).ok()?["biz_opaque_callback_data"].as_str()?.parse().ok()
        };
        let ids: Option<Vec<Uuid>> = receiver.last_bodies().iter().map(outbox_id).collect();
        let query = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM wa_outbox.messages WHERE id = ANY($1) AND status <> 'sent')",
        );
        Ok(query.bind(ids.context("a call had no outbox id")?).fetch_one(&world.pool).await?)
    };
    let drained = time(lab, name, Process(node.pid()), receiver, backlog.count, unfinished).await;
    let drained = drained.with_context(|| format!("{name}; the server's log begins:\n{:.2000}", node.log()))?;
    let counts = world.counts().await;
    ensure!(counts == json!({ "sent": backlog.first + backlog.count }), "{name} ended with {counts}");
    Ok(drained)
}

async fn drain_peer(lab: &Lab, peers: &Peers, peer: Peer, count: u32) -> anyhow::Result<Drain> {
    let (database, receiver) = (lab.database().await, Receiver::start(Duration::ZERO)?);
    peers.fill(peer, &database, count)?;
    let pool = PgPool::connect(&database.url).await?;
    lab.tidy(&pool).await?;
    let mut worker = peers.work(peer, &database, &receiver)?;
    let unfinished = async || Ok(sqlx::query_scalar(peer.unfinished_query()).fetch_one(&pool).await?);
    let drained =
        time(lab, peer.name(), Process(worker.id().context("no process")?), &receiver, count, unfinished).await;
    worker.kill().await?;
    drained.context(peer.name())
}

/// Watches a worker that has just started. The database is left alone until the last call has come.
async fn time(
    lab: &Lab,
    name: &str,
    worker: Process,
    receiver: &Receiver,
    count: u32,
    unfinished: impl AsyncFn() -> anyhow::Result<bool>,
) -> anyhow::Result<Drain> {
    let processes = [worker, lab.postmaster()?, Process(std::process::id())];
    let (cpu_before, wal_before) = (processes.map(Process::cpu_seconds), lab.wal_bytes().await?);
    let (calls, messages) = (count as usize, f64::from(count));
    receiver.wait_for(calls).await?;
    let ended = loop {
        // A query sees the database as it was when it began, however long it takes.
        let asked = Instant::now();
        if !unfinished().await? {
            break asked;
        }
        ensure!(
            receiver.arrival(calls - 1).elapsed() < Duration::from_secs(60),
            "the last calls were not written back"
        );
        tokio::time::sleep(Duration::from_millis(5)).await;
    };
    ensure!(receiver.count() == calls, "{} calls for {calls} messages", receiver.count());

    let tenth = (calls / 10).max(2);
    let rate_from =
        |first| (tenth - 1) as f64 / (receiver.arrival(first + tenth - 1) - receiver.arrival(first)).as_secs_f64();
    let drain = Drain {
        rate: messages / (ended - receiver.arrival(0)).as_secs_f64(),
        megabytes: worker.peak_megabytes(),
        first_tenth: rate_from(0),
        last_tenth: rate_from(calls - tenth),
    };
    let spent = |n: usize| Some((processes[n].cpu_seconds()? - cpu_before[n]?) * 1e6 / messages);
    let [worker, postgres, bench] = [0, 1, 2].map(|n| spent(n).unwrap_or(f64::NAN));
    eprintln!(
        "{name}: {}; a message took {worker:.0} µs in the worker, {postgres:.0} in PostgreSQL, \
         {:.0} in the receiver, and {:.0} bytes of WAL",
        Unit::Rate.show(drain.rate),
        bench - worker,
        (lab.wal_bytes().await? - wal_before) / messages,
    );
    lab.print_statements().await?;
    Ok(drain)
}

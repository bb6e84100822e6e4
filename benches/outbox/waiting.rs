//! A large batch that is paused, waits, and is resumed, while other messages are sent.

use std::time::{Duration, Instant};

use sqlx::PgPool;

use crate::backlog::message;
use crate::lab::Lab;
use crate::receiver::Receiver;
use crate::report::{Report, median};
use crate::support::{Node, until_within};
use crate::unit::{Unit, grouped};
use crate::usage::Process;

const BATCH: &str = "/api/v1/batches/sale";
const PATIENCE: Duration = Duration::from_secs(600);
const FILL: &str = "INSERT INTO wa_outbox.messages (session, batch, body)
    SELECT 's0', 'sale', jsonb_build_object('to', '+' || (15561000000 + n), 'type', 'text', 'text', 'Sale')
    FROM generate_series(1, $1) n";
const INSERT: &str = "INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ('s0', $1, $2::jsonb)";

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (count, receiver) = (lab.scaled(200_000), Receiver::start(Duration::ZERO)?);
    let mut world = lab.world(&receiver, 1).await;
    let node = world.start().await;
    let usual = time_to_call(&world.pool, &receiver, 0).await?;

    node.post("/api/v1/sessions/s0/pause").await.expect(200);
    sqlx::query(FILL).bind(i64::from(count)).execute(&world.pool).await?;
    // It stands behind the whole batch in its lane.
    let (key, body) = message(1_000);
    sqlx::query(INSERT).bind(key).bind(body).execute(&world.pool).await?;
    lab.tidy(&world.pool).await?;
    receiver.reset();
    let paused = Instant::now();
    node.post(&format!("{BATCH}/pause")).await.expect(200);
    node.post("/api/v1/sessions/s0/resume").await.expect(200);
    receiver.wait_for(1).await?;
    let passed = (receiver.arrival(0) - paused).as_secs_f64();
    let meanwhile = time_to_call(&world.pool, &receiver, 2_000).await?;
    let in_the_way = "SELECT FROM wa_outbox.queue WHERE batch IS NOT NULL AND waits_for IS NULL LIMIT 1";
    until_within(PATIENCE, "the batch to be aside", async || world.rows(in_the_way).await.is_empty()).await;
    let moved = paused.elapsed().as_secs_f64();

    lab.tidy(&world.pool).await?;
    let beside = time_to_call(&world.pool, &receiver, 3_000).await?;
    let busy = share_of_a_core(lab, &node).await?;

    receiver.reset();
    let resumed = Instant::now();
    node.post(&format!("{BATCH}/resume")).await.expect(200);
    receiver.wait_for(1).await?;
    let back = (receiver.arrival(0) - resumed).as_secs_f64();

    let name = |what: &str| format!("{} waiting: {what}", grouped(count));
    let usual = usual.map(|time| ("with none waiting", time));
    report.row(name("from the pause to the message behind them"), Unit::Seconds, Some(passed), []);
    report.row(name("until all are moved aside"), Unit::Seconds, Some(moved), []);
    report.row(name("commit to call while they are moved"), Unit::Milliseconds, meanwhile, usual);
    report.row(name("commit to call afterwards"), Unit::Milliseconds, beside, usual);
    report.row(name("processor time"), Unit::PercentOfCore, busy, []);
    report.row(name("from the resume to the first call"), Unit::Seconds, Some(back), []);
    Ok(())
}

/// The median, in milliseconds, for messages numbered from `first`.
async fn time_to_call(database: &PgPool, receiver: &Receiver, first: u64) -> anyhow::Result<Option<f64>> {
    let mut times = Vec::new();
    receiver.reset();
    for n in 0..40 {
        let (key, body) = message(first + n as u64);
        let began = Instant::now();
        sqlx::query(INSERT).bind(key).bind(body).execute(database).await?;
        receiver.wait_for(n + 1).await?;
        times.push((receiver.arrival(n) - began).as_secs_f64() * 1e3);
    }
    Ok(median(times))
}

/// Of the server and PostgreSQL together, in percent.
async fn share_of_a_core(lab: &Lab, node: &Node) -> anyhow::Result<Option<f64>> {
    let (processes, span) = ([Process(node.pid()), lab.postmaster()?], lab.scaled_seconds(15));
    let used = || processes.iter().map(|process| process.cpu_seconds()).sum::<Option<f64>>();
    let before = used();
    tokio::time::sleep(span).await;
    Ok(used().zip(before).map(|(after, before)| (after - before) / span.as_secs_f64() * 100.0))
}

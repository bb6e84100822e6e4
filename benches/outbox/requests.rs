//! The send route: how many async requests it takes, and what a sync one costs.

use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use serde_json::json;

use crate::backlog::message;
use crate::lab::Lab;
use crate::peers::output;
use crate::receiver::Receiver;
use crate::report::{Report, median};
use crate::unit::Unit;
use crate::wire::Connection;

const CONNECTIONS: usize = 64;
const SEND: &str = "/api/v1/sessions/s0/messages";
/// Message numbers are drawn from so many that none comes twice.
const NUMBERS: u64 = 1_000_000_000_000_000_000;

pub async fn measure_async(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (receiver, duration) = (Receiver::start(Duration::ZERO)?, lab.scaled_seconds(10));
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..lab.options.runs {
        ours.push(accept(lab, &receiver, duration).await?);
        match pgbench(lab, &receiver, duration).await {
            Ok(rate) => theirs.push(rate),
            Err(error) => eprintln!("Measuring without pgbench: {error:#}"),
        }
    }
    let against = median(theirs).map(|rate| ("pgbench", rate));
    report.row("async POSTs, 64 connections", Unit::Rate, median(ours), against);
    Ok(())
}

/// No worker runs, here or beside pgbench: both only store.
async fn accept(lab: &Lab, receiver: &Receiver, duration: Duration) -> anyhow::Result<f64> {
    let mut world = lab.world(receiver, 1).await;
    let node = world.start_with(&["--only", "api"]).await;
    lab.tidy(&world.pool).await?;
    let (path, began) = (format!("{SEND}?async=true"), Instant::now());
    let client = async || {
        let mut connection = Connection::to(node.address()).await?;
        let mut accepted = 0_u32;
        while began.elapsed() < duration {
            post(&mut connection, &path, &node.key, "202").await?;
            accepted += 1;
        }
        anyhow::Ok(accepted)
    };
    let accepted: u32 = try_join_all((0..CONNECTIONS).map(|_| client())).await?.into_iter().sum();
    let rate = f64::from(accepted) / began.elapsed().as_secs_f64();
    let counts = world.counts().await;
    ensure!(counts == json!({ "queued": accepted }), "{accepted} were accepted, and the database has {counts}");
    eprintln!("async POSTs: {}", Unit::Rate.show(rate));
    lab.print_statements().await?;
    Ok(rate)
}

async fn pgbench(lab: &Lab, receiver: &Receiver, duration: Duration) -> anyhow::Result<f64> {
    let world = lab.world(receiver, 1).await;
    let script = world.dir().join("insert.sql");
    let insert = "INSERT INTO wa_outbox.messages (session, idempotency_key, body)
                  VALUES ('s0', 'order-' || CAST(:n AS bigint) || '-shipped',
                          jsonb_build_object('to', '+' || (15551000000 + CAST(:n AS bigint) % 9000000), 'type', 'text',
                                             'text', 'Your order ' || CAST(:n AS bigint) || ' is on its way'))
                  ON CONFLICT DO NOTHING;";
    std::fs::write(&script, format!("\\set n random(0, {NUMBERS})\n{insert}\n"))?;
    lab.tidy(&world.pool).await?;
    let mut command = Command::new(lab.postgres.program("pgbench"));
    command.args(["--no-vacuum", "--protocol=prepared", &format!("--client={CONNECTIONS}")]);
    command.arg(format!("--time={}", duration.as_secs())).arg("--file").arg(script).arg(&world.database.url);
    let printed = output(command.env("LC_ALL", "C"))?;
    let rate = printed.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next()?.parse().ok());
    let rate = rate.with_context(|| format!("pgbench printed no rate: {printed}"))?;
    eprintln!("pgbench: {}", Unit::Rate.show(rate));
    Ok(rate)
}

pub async fn measure_sync(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (receiver, count) = (Receiver::start(Duration::ZERO)?, lab.scaled(1000));
    let (mut commits, mut added) = (Vec::new(), Vec::new());
    for _ in 0..lab.options.runs {
        let mut world = lab.world(&receiver, 1).await;
        let node = world.start().await;
        lab.tidy(&world.pool).await?;
        // Every transaction that writes or locks a row takes an id, and only those wait for the disk.
        let next_id = "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::float8";
        let before: f64 = sqlx::query_scalar(next_id).fetch_one(&world.pool).await?;
        let through_us = median_milliseconds(node.address(), &node.key, count).await?;
        let after: f64 = sqlx::query_scalar(next_id).fetch_one(&world.pool).await?;
        let counts = world.counts().await;
        ensure!(counts == json!({ "sent": count }), "{count} sync sends ended with {counts}");
        let direct = median_milliseconds(receiver.address, &node.key, count).await?;
        eprintln!(
            "a sync send: {through_us:.2} ms and {:.3} commits; the provider alone: {direct:.2} ms",
            (after - before) / f64::from(count)
        );
        // To one decimal, since upkeep and autovacuum take a few ids meanwhile.
        commits.push(((after - before) / f64::from(count) * 10.0).round() / 10.0);
        added.push(through_us - direct);
    }
    report.row("a sync send, commits", Unit::Count, median(commits), []);
    report.row("a sync send, time added, median", Unit::Milliseconds, median(added), []);
    Ok(())
}

async fn median_milliseconds(address: SocketAddr, api_key: &str, count: u32) -> anyhow::Result<f64> {
    let mut connection = Connection::to(address).await?;
    let mut times = Vec::new();
    for _ in 0..count {
        let began = Instant::now();
        post(&mut connection, SEND, api_key, "200").await?;
        times.push(began.elapsed().as_secs_f64() * 1e3);
    }
    median(times).context("no request was made")
}

async fn post(connection: &mut Connection, path: &str, api_key: &str, status: &str) -> anyhow::Result<()> {
    let (key, body) = message(rand::random_range(0..NUMBERS));
    let headers = format!("authorization: Bearer {api_key}\r\nidempotency-key: {key}\r\n");
    connection.post(path, &headers, &body, status).await
}

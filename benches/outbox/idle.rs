//! The processor time of the server and PostgreSQL together while there is nothing to send.

use std::time::{Duration, Instant};

use anyhow::ensure;
use serde_json::json;

use crate::backlog::Backlog;
use crate::lab::Lab;
use crate::receiver::Receiver;
use crate::report::Report;
use crate::support::{World, until_within};
use crate::unit::{Unit, grouped};
use crate::usage::Process;

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (receiver, sessions) = (Receiver::start(Duration::ZERO)?, lab.scaled(1000));
    let backlog = Backlog::of(lab.scaled(1_000_000));
    let size = grouped(backlog.count);

    watch(lab, report, format!("{} idle sessions", grouped(sessions)), lab.world(&receiver, sessions).await).await?;

    let mut world = lab.world(&receiver, 1).await;
    world.set("sessions.s0.limits", json!([{ "count": 1, "per": "1h" }]));
    backlog.insert(&world.pool).await?;
    watch(lab, report, format!("{size} waiting for a permit"), world).await?;

    let world = lab.world(&receiver, 1).await;
    Backlog { tomorrow: true, ..backlog }.insert(&world.pool).await?;
    watch(lab, report, format!("{size} waiting for tomorrow"), world).await?;

    ensure!(receiver.count() <= 1, "{} calls were made with one permit", receiver.count());
    Ok(())
}

async fn watch(lab: &Lab, report: &mut Report, name: String, mut world: World) -> anyhow::Result<()> {
    lab.tidy(&world.pool).await?;
    let node = world.start().await;
    let is_checked = async || world.rows("SELECT FROM wa_outbox.reviews LIMIT 1").await.is_empty();
    if !is_checked().await {
        let began = Instant::now();
        until_within(Duration::from_secs(1800), "the check of the scheduled messages", is_checked).await;
        report.row(format!("{name}: their check"), Unit::Seconds, Some(began.elapsed().as_secs_f64()), []);
    }
    tokio::time::sleep(lab.scaled_seconds(5)).await;
    let processes = [Process(node.pid()), lab.postmaster()?];
    let (before, began) = (processes.map(Process::cpu_seconds), Instant::now());
    // Prometheus scrapes an idle server too.
    for _ in 0..2 {
        node.metrics().await;
        tokio::time::sleep(lab.scaled_seconds(15)).await;
    }
    let percent = |n: usize| Some((processes[n].cpu_seconds()? - before[n]?) / began.elapsed().as_secs_f64() * 100.0);
    let shares = percent(0).zip(percent(1));
    ensure!(node.exit_status().is_none(), "the server ended:\n{:.2000}", node.log());
    if let Some((server, postgres)) = shares {
        eprintln!("{name}: {server:.2}% of a core in the server, {postgres:.2}% in PostgreSQL");
    }
    lab.print_statements().await?;
    let total = shares.map(|(server, postgres)| server + postgres);
    report.row(name, Unit::PercentOfCore, total, []);
    Ok(())
}

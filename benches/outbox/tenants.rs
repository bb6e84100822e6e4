//! A process with 10,000 stored sessions, each of its own organization and with its own webhook.

use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::{StreamExt, stream};
use reqwest::Method;
use serde_json::{Value, json};

use crate::lab::Lab;
use crate::receiver::Receiver;
use crate::report::Report;
use crate::support::{Node, Request, World, text, until};
use crate::unit::{Unit, grouped};
use crate::usage::Process;

const CHANGES: u32 = 20;

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (receiver, count) = (Receiver::start(Duration::ZERO)?, lab.scaled(10_000));
    let mut world = lab.world(&receiver, 0).await;
    let secret = world.run(&["secret", "new"]).await.success();
    let base_url = format!("http://{}", receiver.address);
    world.set("secret_keys", [secret]).set("allowed_origins", [&base_url]);
    world.key = world.new_key("acme", "send,admin").await;

    let other = world.start_with(&["--only", "api"]).await;
    let began = Instant::now();
    let add = async |n: u32| {
        let organization = format!("customer-{n}");
        put(&other, &format!("sessions/s{n}"), session(&organization, n, &base_url)).await;
        put(&other, &format!("webhooks/w{n}"), json!({"organization": organization, "url": base_url})).await;
    };
    stream::iter(0..count).for_each_concurrent(4, add).await;
    eprintln!("Added {} sessions and webhooks in {:.1?}", grouped(count), began.elapsed());
    other.stop().await;
    lab.tidy(&world.pool).await?;

    let name = |what: &str| format!("{} stored sessions: {what}", grouped(count));
    let began = Instant::now();
    let node = world.start().await;
    report.row(name("ready"), Unit::Seconds, Some(began.elapsed().as_secs_f64()), []);
    report.row(name("idle"), Unit::PercentOfCore, idle_percent(lab, &node).await?, []);
    report.row(name("memory"), Unit::Megabytes, Process(node.pid()).peak_megabytes(), []);
    report.row(name("slowest change"), Unit::Seconds, Some(slowest_change(&mut world, &node, &base_url).await), []);
    ensure!(node.exit_status().is_none(), "the server ended:\n{:.2000}", node.log());
    Ok(())
}

fn session(organization: &str, number: u32, base_url: &str) -> Value {
    json!({"organization": organization, "phone_number_id": number, "token": "t".repeat(200), "base_url": base_url})
}

async fn put(node: &Node, path: &str, body: Value) {
    node.request(Method::PUT, &format!("/api/v1/admin/{path}")).json(&body).reply().await.expect(201);
}

/// Of the server and PostgreSQL together, with Prometheus's scrapes.
async fn idle_percent(lab: &Lab, node: &Node) -> anyhow::Result<Option<f64>> {
    tokio::time::sleep(lab.scaled_seconds(5)).await;
    let processes = [Process(node.pid()), lab.postmaster()?];
    let (before, began) = (processes.map(Process::cpu_seconds), Instant::now());
    for _ in 0..2 {
        let asked = Instant::now();
        let size = node.metrics().await.len();
        eprintln!("/metrics: {} kB in {:.0?}", size / 1000, asked.elapsed());
        tokio::time::sleep(lab.scaled_seconds(15)).await;
    }
    let percent = |n: usize| Some((processes[n].cpu_seconds()? - before[n]?) / began.elapsed().as_secs_f64() * 100.0);
    let shares = percent(0).zip(percent(1));
    if let Some((server, postgres)) = shares {
        eprintln!("Idle: {server:.2}% of a core in the server, {postgres:.2}% in PostgreSQL");
    }
    lab.print_statements().await?;
    Ok(shares.map(|(server, postgres)| server + postgres))
}

/// From the request that adds a session at another process until this one takes a message for it.
async fn slowest_change(world: &mut World, node: &Node, base_url: &str) -> f64 {
    let (other, mut slowest) = (world.start_with(&["--only", "api"]).await, 0.0_f64);
    for n in 0..CHANGES {
        let (name, began) = (format!("new{n}"), Instant::now());
        put(&other, &format!("sessions/{name}"), session("acme", n, base_url)).await;
        let send = async || node.sending(&name, &text("x"), None).query(&[("async", "true")]).reply().await;
        until("the other process to follow", async || send().await.status == 202).await;
        slowest = slowest.max(began.elapsed().as_secs_f64());
    }
    slowest
}

//! `cargo bench`: measures the release binary from outside, beside pg-boss and graphile-worker, and prints a table.

#[allow(dead_code, unused_imports, reason = "the tests share it, and use other parts")]
#[path = "../../tests/it/support/mod.rs"]
mod support;

mod backlog;
mod batches;
mod chart;
mod distance;
mod drains;
mod field;
mod idle;
mod lab;
mod latency;
mod peers;
mod receiver;
mod report;
mod requests;
mod tenants;
mod unit;
mod upgrade;
mod usage;
mod waiting;
mod wire;

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use self::lab::Lab;
use self::report::Report;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Work {
    /// 100,000 messages, beside both peers, with memory
    Drain,
    /// 100,000 messages over 1,000 sessions
    Sessions,
    /// 1,000 chats of 100 messages, interleaved and chat after chat
    Chats,
    /// 1,000,000 messages, with memory, then 1,000,000 more on top of them
    Million,
    /// 1,000,000 messages while a snapshot is held open
    Snapshot,
    /// A provider that takes 200 ms
    Slow,
    /// From a commit to the provider's call, beside graphile-worker
    Latency,
    /// Async POSTs, beside pgbench
    Async,
    /// What a sync send costs
    Sync,
    /// 256 sync callers of one number, with the database 1 ms away
    Crowd,
    /// 32 apps that enqueue while a commit takes 5 ms
    Apps,
    /// Templates with three receipts each, with the database 1 ms away: rate, disk, WAL and processor time
    Life,
    /// 200,000 messages that wait, and the others meanwhile
    Waiting,
    /// Processor time with nothing to send
    Idle,
    /// Importing 200,000 and 1,000,000 rows, their counts and their pause, and other messages meanwhile
    Batch,
    /// 10,000 stored sessions: start, memory, idle time, and following a change
    Tenants,
    /// Migrating 10,000,000 rows of each release while an app inserts
    Upgrade,
}

#[derive(Parser)]
#[command(bin_name = "cargo bench --")]
struct Options {
    /// What to measure; everything by default
    work: Vec<Work>,
    /// How many runs a median is taken of; `snapshot` takes at most three, `million`, `batch`, `idle` and `upgrade` one
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Multiplies every size and duration
    #[arg(long, default_value_t = 1.0, value_parser = scale)]
    scale: f64,
    /// Leaves out pg-boss and graphile-worker
    #[arg(long)]
    no_peers: bool,
    /// Prints the costliest statements after each drain, by pg_stat_statements
    #[arg(long)]
    statements: bool,
    /// The wa-outbox to measure
    #[arg(long, env = "WA_OUTBOX_BENCH_BINARY", default_value = env!("CARGO_BIN_EXE_wa-outbox"), hide_default_value = true)]
    binary: PathBuf,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    fn wants(&self, work: Work) -> bool {
        self.work.is_empty() || self.work.contains(&work)
    }
}

fn scale(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|scale| (0.001..=100.0).contains(scale)).ok_or("a number from 0.001 to 100 is needed")
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let options = Options::parse();
    if !options.bench {
        println!("Run the benchmarks with `cargo bench`.");
        return Ok(());
    }
    // The receiver takes more than a thousand connections.
    let (soft, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, soft.max(hard.min(8192)), hard)?;

    let out = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("bench");
    let lab = Lab::set_up(options, &out).await?;
    let mut report = Report::new(lab.description().await?);
    let measured = measure(&lab, &mut report).await;
    report.publish(&out)?;
    measured
}

async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    drains::measure(lab, report).await?;
    if lab.options.wants(Work::Latency) {
        latency::measure(lab, report).await?;
    }
    if lab.options.wants(Work::Async) {
        requests::measure_async(lab, report).await?;
    }
    if lab.options.wants(Work::Sync) {
        requests::measure_sync(lab, report).await?;
    }
    if lab.options.wants(Work::Crowd) {
        field::measure_crowd(lab, report).await?;
    }
    if lab.options.wants(Work::Apps) {
        field::measure_apps(lab, report).await?;
    }
    if lab.options.wants(Work::Life) {
        field::measure_life(lab, report).await?;
    }
    if lab.options.wants(Work::Waiting) {
        waiting::measure(lab, report).await?;
    }
    if lab.options.wants(Work::Batch) {
        batches::measure(lab, report).await?;
    }
    if lab.options.wants(Work::Idle) {
        idle::measure(lab, report).await?;
    }
    if lab.options.wants(Work::Tenants) {
        tenants::measure(lab, report).await?;
    }
    if lab.options.wants(Work::Upgrade) {
        upgrade::measure(lab, report).await?;
    }
    Ok(())
}

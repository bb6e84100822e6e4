//! A batch from a CSV file: its import, its counts, its pause, and what other messages notice of it.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::time::sleep;

use crate::lab::Lab;
use crate::receiver::Receiver;
use crate::report::{Report, median};
use crate::support::{Node, Request, World, text};
use crate::unit::{Unit, grouped};
use crate::usage::Process;

const BETWEEN_PROBES: Duration = Duration::from_millis(50);
const IDLE_PROBES: usize = 50;

struct Imported {
    seconds: f64,
    megabytes: Option<f64>,
    succeeded: bool,
}

/// Milliseconds until a sync send is answered, and until a queued `normal` message is sent.
#[derive(Default)]
struct Probes {
    sync: Vec<f64>,
    queued: Vec<f64>,
}

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let (rows, most_rows) = (lab.scaled(200_000), lab.scaled(1_000_000).min(1_000_000));
    import_alone(lab, report, rows).await?;
    import_alone(lab, report, most_rows).await?;
    beside_other_messages(lab, report, rows).await?;

    let world = lab.world(&Receiver::start(Duration::ZERO)?, 1).await;
    let refused = import(&world, 1_000_001, &[]).await?;
    ensure!(!refused.succeeded, "a list past the limit was imported");
    report.row("refuse 1,000,001 rows", Unit::Seconds, Some(refused.seconds), []);
    report.row("the same, memory", Unit::Megabytes, refused.megabytes, []);
    Ok(())
}

async fn import_alone(lab: &Lab, report: &mut Report, rows: u32) -> anyhow::Result<()> {
    let receiver = Receiver::start(Duration::ZERO)?;
    let mut world = lab.world(&receiver, 1).await;
    lab.tidy(&world.pool).await?;
    let Imported { seconds, megabytes, succeeded } = import(&world, rows, &[]).await?;
    ensure!(succeeded, "the import failed");
    lab.print_statements().await?;
    let shown = grouped(rows);
    let copied = seconds_to_copy(lab, &world, &receiver).await?;
    report.row(format!("import {shown} rows"), Unit::Seconds, Some(seconds), [("COPY", copied)]);
    report.row("the same, memory", Unit::Megabytes, megabytes, []);

    let node = world.start().await;
    receiver.wait_for(rows as usize / 10).await?;
    let mut slowest = Duration::ZERO;
    for _ in 0..10 {
        let began = Instant::now();
        ensure!(node.get("/api/v1/batches/sale").await.expect(200)["total"] == rows, "the counts are wrong");
        slowest = slowest.max(began.elapsed());
    }
    let work = format!("counts of {shown} while they drain, slowest of ten");
    report.row(work, Unit::Milliseconds, Some(milliseconds(slowest)), []);

    let asked = Instant::now();
    node.post("/api/v1/batches/sale/pause").await.expect(200);
    sleep(Duration::from_secs(3)).await;
    let last_call = milliseconds(receiver.arrival(receiver.count() - 1).saturating_duration_since(asked));
    report.row("from its pause to its last call", Unit::Milliseconds, Some(last_call), []);
    Ok(())
}

/// A plain `COPY` of the messages of `imported` into a new database, from a file that PostgreSQL reads itself.
async fn seconds_to_copy(lab: &Lab, imported: &World, receiver: &Receiver) -> anyhow::Result<f64> {
    let columns = "wa_outbox.messages (session, idempotency_key, body, priority, metadata, batch, purpose)";
    let file = lab.postgres.data_dir().join("messages.copy");
    let copy = async |world: &World, direction: &str| {
        let mut admin = PgConnection::connect(&world.database.admin_url()).await?;
        let statement = format!("COPY {columns} {direction} '{}'", file.display());
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut admin).await
    };
    let written = copy(imported, "TO").await?.rows_affected();
    lab.tidy(&imported.pool).await?;
    let empty = lab.world(receiver, 1).await;
    let began = Instant::now();
    ensure!(copy(&empty, "FROM").await?.rows_affected() == written, "the COPY left rows out");
    let seconds = began.elapsed().as_secs_f64();
    std::fs::remove_file(&file)?;
    Ok(seconds)
}

/// The provider takes 20 ms, so that the machine has time to spare, as it has under a provider's limits.
async fn beside_other_messages(lab: &Lab, report: &mut Report, rows: u32) -> anyhow::Result<()> {
    let receiver = Receiver::start(Duration::from_millis(20))?;
    let mut world = lab.world(&receiver, 1).await;
    world.set("sessions.s0.limits", serde_json::json!([{"count": 1000, "per": "1s"}]));
    let node = world.start().await;
    let [mut idle, mut importing, mut draining] = [(); 3].map(|()| Probes::default());
    for _ in 0..IDLE_PROBES {
        idle.take(&world, &node).await?;
    }
    let hours = [2, 4].map(|hours| (chrono::Utc::now() + chrono::TimeDelta::hours(hours)).format("%H:%M").to_string());
    let (between, probing) = (hours.join("-"), async { while importing.take(&world, &node).await.is_ok() {} });
    let later = ["--between", &between, "--zone", "UTC"];
    tokio::select! {
        imported = import(&world, rows, &later) => ensure!(imported?.succeeded, "the import failed"),
        () = probing => anyhow::bail!("a message was not sent during the import"),
    }
    node.post("/api/v1/batches/sale/hours?between=always").await.expect(200);
    while draining.sync.len() < IDLE_PROBES && node.get("/api/v1/batches/sale").await.json()["state"] == "active" {
        draining.take(&world, &node).await?;
    }
    for (when, probes) in [("is imported", importing), ("drains", draining)] {
        for (what, during, without) in
            [("a sync send", probes.sync, &idle.sync), ("a queued message", probes.queued, &idle.queued)]
        {
            let against = median(without.iter().copied()).map(|time| ("idle", time));
            report.row(format!("{what} while a batch {when}"), Unit::Milliseconds, median(during), against);
        }
    }
    Ok(())
}

impl Probes {
    async fn take(&mut self, world: &World, node: &Node) -> anyhow::Result<()> {
        let began = Instant::now();
        node.sending("s0", &text("sync"), None).reply().await.expect(200);
        self.sync.push(milliseconds(began.elapsed()));
        let id = world.insert("s0", &text("queued"), None).await;
        let took = "SELECT extract(epoch FROM sent_at - created_at)::float8 * 1000 FROM wa_outbox.messages WHERE id = $1::uuid";
        for _ in 0..600 {
            sleep(BETWEEN_PROBES).await;
            if let Some(took) = sqlx::query_scalar(took).bind(&id).fetch_one(&world.pool).await? {
                self.queued.push(took);
                return Ok(());
            }
        }
        anyhow::bail!("a queued message was not sent")
    }
}

/// Writes a list with national numbers and two parameters, and imports it as the batch `sale`.
async fn import(world: &World, rows: u32, options: &[&str]) -> anyhow::Result<Imported> {
    let path = world.dir().join("list.csv");
    let writing = tokio::task::spawn_blocking(move || {
        let mut file = BufWriter::new(File::create(path)?);
        writeln!(file, "Phone,Name,Code")?;
        (0..rows).try_for_each(|n| writeln!(file, "0151 {},Zoë Müller {n},WINTER{n}", 20_000_000 + n))?;
        file.flush()
    });
    writing.await??;
    let arguments =
        "batch import list.csv --name sale --template sale --language de --param Name --param Code --country DE --yes";
    let mut command = world.bare_command();
    command.arg("--config").arg(world.config()).args(arguments.split(' ')).args(options);
    let began = Instant::now();
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().context("cannot start the import")?;
    let mut megabytes = None;
    loop {
        megabytes = Process(child.id()).peak_megabytes().or(megabytes);
        if let Some(status) = child.try_wait()? {
            return Ok(Imported { seconds: began.elapsed().as_secs_f64(), megabytes, succeeded: status.success() });
        }
        sleep(Duration::from_millis(20)).await;
    }
}

fn milliseconds(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e3
}

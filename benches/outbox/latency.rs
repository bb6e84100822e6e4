//! How soon an idle worker calls the provider, from the moment that `COMMIT` is sent.

use std::time::{Duration, Instant};

use sqlx::PgPool;

use crate::backlog::message;
use crate::lab::Lab;
use crate::peers::Peer;
use crate::receiver::Receiver;
use crate::report::{Report, Target, Unit, median, percentile};

const WARM_UP: usize = 10;
const INSERT: &str = "INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ('s0', $1, $2::jsonb)";
const ADD_JOB: &str = "SELECT graphile_worker.add_job('send', ($2::jsonb || jsonb_build_object('key', $1))::json)";

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let peer = Peer::GraphileWorker;
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..lab.options.runs {
        {
            let receiver = Receiver::start(Duration::ZERO)?;
            let mut world = lab.world(&receiver, 1).await;
            let _node = world.start().await;
            ours.push(sample(lab, "wa-outbox", &world.pool, INSERT, &receiver).await?);
        }
        if let Some(peers) = &lab.peers {
            let (database, receiver) = (lab.database().await, Receiver::start(Duration::ZERO)?);
            peers.fill(peer, &database, 0)?;
            let mut worker = peers.work(peer, &database, &receiver)?;
            theirs.push(sample(lab, peer.name(), &PgPool::connect(&database.url).await?, ADD_JOB, &receiver).await?);
            worker.kill().await?;
        }
    }
    for (name, share) in [("median", 0.5), ("99th percentile", 0.99)] {
        let of = |runs: &[Vec<f64>]| median(runs.iter().filter_map(|run| percentile(run.iter().copied(), share)));
        let against = of(&theirs).map(|time| (peer.name(), time));
        report.row(
            format!("commit to call, idle, {name}"),
            Unit::Milliseconds,
            of(&ours),
            against,
            Target::AtMost(1.0),
        );
    }
    Ok(())
}

/// Milliseconds for each of a series of messages.
async fn sample(
    lab: &Lab,
    name: &str,
    pool: &PgPool,
    insert: &'static str,
    receiver: &Receiver,
) -> anyhow::Result<Vec<f64>> {
    lab.tidy(pool).await?;
    let mut times = Vec::new();
    for n in 0..WARM_UP + lab.scaled(300) as usize {
        // Uneven, so as not to fall in step with anyone's polling.
        tokio::time::sleep(Duration::from_millis(rand::random_range(15..35))).await;
        let (key, body) = message(n as u64);
        let mut transaction = pool.begin().await?;
        sqlx::query(insert).bind(key).bind(body).execute(&mut *transaction).await?;
        let committing = Instant::now();
        transaction.commit().await?;
        receiver.wait_for(n + 1).await?;
        times.push((receiver.arrival(n) - committing).as_secs_f64() * 1e3);
    }
    times.drain(..WARM_UP);
    eprintln!("{name}: {:.2} ms from commit to call", median(times.iter().copied()).unwrap_or(f64::NAN));
    Ok(times)
}

//! How soon an idle worker calls the provider, from the moment that `COMMIT` is sent.

use std::time::{Duration, Instant};

use rand::seq::SliceRandom;
use sqlx::PgPool;

use crate::backlog::message;
use crate::lab::Lab;
use crate::peers::Peer;
use crate::receiver::Receiver;
use crate::report::{Report, median, percentile};
use crate::unit::Unit;

const WARM_UP: usize = 10;
const INSERT: &str = "INSERT INTO wa_outbox.messages (session, idempotency_key, body) VALUES ('s0', $1, $2::jsonb)";
const ADD_JOB: &str = "SELECT graphile_worker.add_job('send', ($2::jsonb || jsonb_build_object('key', $1))::json)";

struct Contender {
    name: &'static str,
    pool: PgPool,
    insert: &'static str,
    receiver: Receiver,
    milliseconds: Vec<f64>,
}

pub async fn measure(lab: &Lab, report: &mut Report) -> anyhow::Result<()> {
    let peer = Peer::GraphileWorker;
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..lab.options.runs {
        let receiver = Receiver::start(Duration::ZERO)?;
        let mut world = lab.world(&receiver, 1).await;
        let _node = world.start().await;
        let mut contenders = vec![Contender::new("wa-outbox", world.pool.clone(), INSERT, receiver)];
        let mut peer_worker = None;
        if let Some(peers) = &lab.peers {
            let (database, receiver) = (lab.database().await, Receiver::start(Duration::ZERO)?);
            peers.fill(peer, &database, 0)?;
            let worker = peers.work(peer, &database, &receiver)?;
            contenders.push(Contender::new(peer.name(), PgPool::connect(&database.url).await?, ADD_JOB, receiver));
            peer_worker = Some((worker, database));
        }
        by_turns(lab, &mut contenders).await?;
        if let Some((worker, _)) = &mut peer_worker {
            worker.kill().await?;
        }
        for (runs, contender) in [&mut ours, &mut theirs].into_iter().zip(contenders) {
            runs.push(contender.milliseconds);
        }
    }
    for (name, share) in [("median", 0.5), ("99th percentile", 0.99)] {
        let of = |runs: &[Vec<f64>]| median(runs.iter().filter_map(|run| percentile(run.iter().copied(), share)));
        let against = of(&theirs).map(|time| (peer.name(), time));
        report.row(format!("commit to call, idle, {name}"), Unit::Milliseconds, of(&ours), against);
    }
    Ok(())
}

/// Message by message, since a machine's speed wanders by more than the contenders differ.
async fn by_turns(lab: &Lab, contenders: &mut [Contender]) -> anyhow::Result<()> {
    for contender in &*contenders {
        lab.tidy(&contender.pool).await?;
    }
    let mut order: Vec<_> = contenders.iter_mut().collect();
    for n in 0..WARM_UP + lab.scaled(300) as usize {
        order.shuffle(&mut rand::rng());
        for contender in &mut order {
            // Uneven, so as not to fall in step with anyone's polling.
            tokio::time::sleep(Duration::from_millis(rand::random_range(15..35))).await;
            contender.sample(n).await?;
        }
    }
    for Contender { name, milliseconds, .. } in contenders {
        eprintln!("{name}: {:.2} ms from commit to call", median(milliseconds.iter().copied()).unwrap_or(f64::NAN));
    }
    Ok(())
}

impl Contender {
    fn new(name: &'static str, pool: PgPool, insert: &'static str, receiver: Receiver) -> Self {
        Self { name, pool, insert, receiver, milliseconds: Vec::new() }
    }

    async fn sample(&mut self, n: usize) -> anyhow::Result<()> {
        let (key, body) = message(n as u64);
        let mut transaction = self.pool.begin().await?;
        sqlx::query(self.insert).bind(key).bind(body).execute(&mut *transaction).await?;
        let committing = Instant::now();
        transaction.commit().await?;
        self.receiver.wait_for(n + 1).await?;
        if n >= WARM_UP {
            self.milliseconds.push((self.receiver.arrival(n) - committing).as_secs_f64() * 1e3);
        }
        Ok(())
    }
}

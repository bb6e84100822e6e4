//! Kills and freezes the servers and crashes PostgreSQL, while messages flow.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use tokio::sync::watch;
use tokio::time::sleep;

use super::cluster::Cluster;
use super::plan::{LEASE, Plan, SERVERS, dice};
use crate::support::{Node, Signal, World, until};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Kill,
    Freeze,
    CrashPostgres,
}

/// Shuffled anew each time that it is used up, so that the shortest run has every fault.
const DECK: [Fault; 7] = {
    use Fault::*;
    [Kill, Kill, Kill, Kill, Freeze, Freeze, CrashPostgres]
};

/// When each frozen server is to go on.
type Thaws = watch::Sender<[Option<Instant>; SERVERS]>;

/// Before each fault, `step` lets the producers make that fault's share of the messages.
pub async fn inject(plan: &Plan, world: &World, cluster: &Cluster, step: watch::Sender<u32>) -> Vec<Fault> {
    let thaws = Thaws::default();
    let thawing = join_all(cluster.nodes.iter().enumerate().map(|(server, node)| thaw(node, server, &thaws)));
    tokio::select! {
        faults = deal(plan, world, cluster, &step, &thaws) => faults,
        _ = thawing => unreachable!("thawing never ends"),
    }
}

async fn deal(plan: &Plan, world: &World, cluster: &Cluster, step: &watch::Sender<u32>, thaws: &Thaws) -> Vec<Fault> {
    let (mut dice, mut deck, mut dealt) = (dice(plan.seed, "faults"), DECK, Vec::new());
    let share = (plan.messages / plan.faults) as usize;
    for number in 0..plan.faults as usize {
        if number % DECK.len() == 0 {
            deck.shuffle(&mut dice);
        }
        // A fault strikes while calls are being made, and the calls must keep up with the faults.
        let calls = (world.provider.count() + share * dice.random_range(10..50) / 100).max(share * number * 8 / 10);
        step.send_modify(|step| *step += 1);
        let deadline = Instant::now() + 3 * LEASE;
        while world.provider.count() < calls && Instant::now() < deadline {
            sleep(Duration::from_millis(5)).await;
        }

        let running = until("two servers to run", async || {
            let running: Vec<_> = (0..SERVERS).filter(|server| thaws.borrow()[*server].is_none()).collect();
            (running.len() >= 2).then_some(running)
        });
        let server = *running.await.choose(&mut dice).expect("a server");
        let (node, downtime) = (&cluster.nodes[server], Duration::from_millis(dice.random_range(0..1000)));
        let fault = deck[number % DECK.len()];
        match fault {
            Fault::Kill => {
                node.signal(Signal::SIGKILL);
                sleep(downtime / 2).await;
                node.respawn(world);
                node.wait_until_ready().await;
            }
            Fault::Freeze => {
                node.signal(Signal::SIGSTOP);
                thaws.send_modify(|thaws| thaws[server] = Some(Instant::now() + LEASE + 2 * downtime));
            }
            Fault::CrashPostgres => {
                world.postgres().crash().await;
                sleep(downtime).await;
                world.postgres().restart().await.expect("PostgreSQL to recover");
            }
        }
        dealt.push(fault);
    }
    until("every server to thaw", async || thaws.borrow().iter().all(Option::is_none)).await;
    dealt
}

async fn thaw(node: &Node, server: usize, thaws: &Thaws) {
    let mut changes = thaws.subscribe();
    loop {
        let time = changes.wait_for(|thaws| thaws[server].is_some()).await.expect("the sender")[server];
        tokio::time::sleep_until(time.expect("a time").into()).await;
        node.signal(Signal::SIGCONT);
        thaws.send_modify(|thaws| thaws[server] = None);
    }
}

//! Kills and freezes the servers, and has PostgreSQL crash and fail over, while messages flow.

use std::ops::Range;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use tokio::sync::watch;
use tokio::time::sleep;

use super::cluster::Cluster;
use super::plan::{LEASE, Plan, SERVERS, dice};
use super::provider::Unreliable;
use crate::support::{Node, Servers, Signal, World, until};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Kill,
    Freeze,
    CrashPostgres,
    SynchronousFailover,
    LaggingFailover,
    /// For a while the provider accepts every call, and then says by receipt that the account has a fault.
    LapsedCard,
}

/// Shuffled anew each time that it is used up, so that the shortest run has every fault.
const DECK: [Fault; 10] = {
    use Fault::*;
    [Kill, Kill, Kill, Kill, Freeze, Freeze, CrashPostgres, SynchronousFailover, LaggingFailover, LapsedCard]
};

/// When each frozen server is to go on.
type Thaws = watch::Sender<[Option<Instant>; SERVERS]>;

pub struct Targets<'a> {
    pub world: &'a World,
    pub cluster: &'a Cluster,
    pub servers: &'a mut Servers,
    pub provider: &'a Unreliable,
}

/// The faults, and the spans whose commits a standby may have missed.
type Dealt = (Vec<Fault>, Vec<Range<Instant>>);

/// Before each fault, `step` lets the producers make that fault's share of the messages.
pub async fn inject(plan: &Plan, targets: Targets<'_>, step: watch::Sender<u32>) -> Dealt {
    let thaws = Thaws::default();
    let thawing = join_all(targets.cluster.nodes.iter().enumerate().map(|(server, node)| thaw(node, server, &thaws)));
    tokio::select! {
        dealt = deal(plan, targets, &step, &thaws) => dealt,
        _ = thawing => unreachable!("thawing never ends"),
    }
}

async fn deal(plan: &Plan, targets: Targets<'_>, step: &watch::Sender<u32>, thaws: &Thaws) -> Dealt {
    let Targets { world, cluster, servers, provider } = targets;
    let mut lost_spans = Vec::new();
    let (mut dice, mut deck, mut dealt) = (dice(plan.seed, "faults"), DECK, Vec::new());
    let share = (plan.messages / plan.faults) as usize;
    for number in 0..plan.faults as usize {
        if number % DECK.len() == 0 {
            deck.shuffle(&mut dice);
        }
        let fault = deck[number % DECK.len()];
        let mut standby = match fault {
            Fault::SynchronousFailover => Some(servers.synchronous_standby().await),
            Fault::LaggingFailover => {
                // A frozen server could not write back in time.
                all_thawed(thaws).await;
                Some(servers.standby().await)
            }
            Fault::Kill | Fault::Freeze | Fault::CrashPostgres | Fault::LapsedCard => None,
        };
        // A fault strikes while calls are being made, and the calls must keep up with the faults.
        let calls = (provider.count() + share * dice.random_range(10..50) / 100).max(share * number * 7 / 10);
        step.send_modify(|step| *step += 1);
        wait_for_calls(provider, calls).await;

        let running = until("two servers to run", async || {
            let running: Vec<_> = (0..SERVERS).filter(|server| thaws.borrow()[*server].is_none()).collect();
            (running.len() >= 2).then_some(running)
        });
        let server = *running.await.choose(&mut dice).expect("a server");
        let (node, downtime) = (&cluster.nodes[server], Duration::from_millis(dice.random_range(0..1000)));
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
                servers.primary.crash().await;
                sleep(downtime).await;
                servers.primary.restart().await.expect("PostgreSQL to recover");
            }
            Fault::SynchronousFailover => servers.fail_over(standby.take().expect("a standby")).await,
            Fault::LaggingFailover => {
                let (standby, lag_began) = (standby.take().expect("a standby"), Instant::now());
                servers.cut_off(&standby).await;
                wait_for_calls(provider, provider.count() + share / 5).await;
                servers.fail_over(standby).await;
                lost_spans.push(lag_began..Instant::now());
                cluster.wait_for_write_backs().await;
            }
            Fault::LapsedCard => provider.bounce_everything_for(downtime / 2),
        }
        dealt.push(fault);
        println!("fault {} of {}: {fault:?}, after {} calls", dealt.len(), plan.faults, provider.count());
    }
    all_thawed(thaws).await;
    (dealt, lost_spans)
}

/// Gives up after a while, since the producers may have made too few.
async fn wait_for_calls(provider: &Unreliable, calls: usize) {
    let deadline = Instant::now() + 3 * LEASE;
    while provider.count() < calls && Instant::now() < deadline {
        sleep(Duration::from_millis(5)).await;
    }
}

async fn all_thawed(thaws: &Thaws) {
    until("every server to thaw", async || thaws.borrow().iter().all(Option::is_none)).await;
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

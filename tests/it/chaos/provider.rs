//! A Cloud API that misbehaves in every way, and keeps the true record of what it accepted.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rand::Rng;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use super::cluster::Cluster;
use super::judge::Arrival;
use super::plan::{Plan, SESSIONS, dice};
use crate::support::{Answer, Call, Provider};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Behaviour {
    Accept,
    AcceptAndHang,
    AcceptAndHangUp,
    AcceptAndFail,
    Hang,
    HangUp,
    Fail,
    Refuse,
    Unavailable,
    PairLimit,
    Throttle,
    RejectToken,
}

/// Out of 10,000 calls.
const ODDS: [(Behaviour, u32); 11] = [
    (Behaviour::AcceptAndHang, 15),
    (Behaviour::AcceptAndHangUp, 30),
    (Behaviour::AcceptAndFail, 15),
    (Behaviour::Hang, 15),
    (Behaviour::HangUp, 30),
    (Behaviour::Fail, 15),
    (Behaviour::Refuse, 50),
    (Behaviour::Unavailable, 100),
    (Behaviour::PairLimit, 100),
    (Behaviour::Throttle, 20),
    (Behaviour::RejectToken, 3),
];

/// Receipts that are not yet posted, by session.
type Receipts = [Vec<Value>; SESSIONS.len()];

#[derive(Default)]
struct Ledger {
    calls: Vec<(usize, Behaviour, Arrival)>,
    tries: HashMap<String, u32>,
    /// These race the call's own result.
    prompt: Receipts,
    /// These wait for the end, so that they hide no lease that runs out.
    late: Receipts,
}

pub struct Unreliable(Arc<Mutex<Ledger>>);

impl Unreliable {
    pub fn install(provider: &Provider, plan: &Plan) -> Self {
        let ledger = Arc::new(Mutex::new(Ledger::default()));
        let (shared, seed, mishaps, began) = (ledger.clone(), plan.seed, plan.mishaps, Instant::now());
        provider.answer(move |call| {
            let (answer, delay) = shared.lock().unwrap().decide(&call, seed, mishaps, began);
            async move {
                tokio::time::sleep(delay).await;
                answer
            }
        });
        Self(ledger)
    }

    /// Posts the prompt receipts until the messages have settled, and then all the others.
    pub async fn post_receipts(&self, cluster: &Cluster, settled: &CancellationToken) {
        let mut server = 0;
        while !settled.is_cancelled() {
            tokio::time::sleep(Duration::from_millis(50)).await;
            let prompt = std::mem::take(&mut self.0.lock().unwrap().prompt);
            post(cluster, &mut server, prompt).await;
        }
        let rest = {
            let mut ledger = self.0.lock().unwrap();
            [std::mem::take(&mut ledger.prompt), std::mem::take(&mut ledger.late)]
        };
        for receipts in rest {
            post(cluster, &mut server, receipts).await;
        }
    }

    /// In order of arrival.
    pub fn arrivals(&self) -> Vec<Arrival> {
        let mut ledger = self.0.lock().unwrap();
        ledger.calls.sort_by_key(|(number, ..)| *number);
        ledger.calls.iter().map(|(.., arrival)| arrival.clone()).collect()
    }

    pub fn behaviours(&self) -> Vec<Behaviour> {
        self.0.lock().unwrap().calls.iter().map(|(_, behaviour, _)| *behaviour).collect()
    }
}

impl Ledger {
    fn decide(&mut self, call: &Call, seed: u64, mishaps: u32, began: Instant) -> (Answer, Duration) {
        let key = call.text();
        let tries = self.tries.entry(key.clone()).or_default();
        *tries += 1;
        let mut dice = dice(seed, (&key, *tries));
        let mut table =
            ODDS.iter().flat_map(|(behaviour, odds)| std::iter::repeat_n(*behaviour, (odds * mishaps) as usize));
        let behaviour = table.nth(dice.random_range(0..10_000)).unwrap_or(Behaviour::Accept);
        let (accepted, answer) = match behaviour {
            Behaviour::Accept => (true, call.accept()),
            Behaviour::AcceptAndHang => (true, Answer::Hang),
            Behaviour::AcceptAndHangUp => (true, Answer::HangUp),
            Behaviour::AcceptAndFail => (true, Answer::raw(502, "<html>Bad Gateway</html>")),
            Behaviour::Hang => (false, Answer::Hang),
            Behaviour::HangUp => (false, Answer::HangUp),
            Behaviour::Fail => (false, Answer::refuse(500, 131000)),
            Behaviour::Refuse => (false, Answer::refuse(400, 131026)),
            Behaviour::Unavailable => (false, Answer::refuse(503, 133004)),
            Behaviour::PairLimit => (false, Answer::refuse(400, 131056)),
            Behaviour::Throttle => (false, Answer::refuse(400, 130429)),
            Behaviour::RejectToken => (false, Answer::refuse(401, 190)),
        };
        let number: usize = call.path.split('/').nth(2).and_then(|id| id.parse().ok()).expect("a phone number id");
        let session = number - 1000;
        if accepted {
            let receipts = if dice.random_ratio(1, 4) { &mut self.prompt } else { &mut self.late };
            receipts[session].push(call.receipt("delivered"));
        }
        self.calls.push((call.number, behaviour, Arrival { key, session, accepted, at: call.at - began }));
        (answer, Duration::from_millis(dice.random_range(0..30)))
    }
}

async fn post(cluster: &Cluster, server: &mut usize, receipts: Receipts) {
    for (session, receipts) in SESSIONS.into_iter().zip(receipts) {
        for batch in receipts.chunks(250) {
            let reply =
                cluster.insist(server, |node| node.posting_webhook(session, json!({ "statuses": batch }))).await;
            assert_eq!(reply.status, 200, "{reply:?}");
        }
    }
}

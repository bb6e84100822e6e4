//! A Cloud API that misbehaves in every way, and keeps the true record of what it accepted.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rand::Rng;
use serde_json::{Value, json};

use super::cluster::Cluster;
use super::judge::{Arrival, Fate};
use super::plan::{NOISY, Plan, SESSIONS, dice};
use super::troublemakers::POISON;
use crate::support::{Answer, Call, Provider, with};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Behaviour {
    Accept,
    AcceptAndHang,
    AcceptAndHangUp,
    AcceptAndFail,
    /// A receipt then says that the account has a fault.
    AcceptAndBounce,
    BounceAndHangUp,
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
const ODDS: [(Behaviour, u32); 13] = [
    (Behaviour::AcceptAndBounce, 60),
    (Behaviour::BounceAndHangUp, 10),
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
    /// All are posted at the end: most for the first time, so that they hide no lease that runs out, and the others
    /// again, as providers do.
    late: Receipts,
    bounces_until: Option<Instant>,
}

pub struct Unreliable(Arc<Mutex<Ledger>>);

impl Unreliable {
    pub fn install(provider: &Provider, plan: &Plan) -> Self {
        let ledger = Arc::new(Mutex::new(Ledger::default()));
        let (shared, seed, mishaps) = (ledger.clone(), plan.seed, plan.mishaps);
        provider.answer(move |call| {
            let (answer, delay) = match call.text() {
                text if text.starts_with(char::is_numeric) => shared.lock().unwrap().decide(&call, seed, mishaps),
                text if text.starts_with(POISON) => (Answer::refuse(400, 131042), Duration::ZERO),
                text if text == NOISY => (call.accept(), Duration::from_millis(400)),
                _ => (call.accept(), Duration::ZERO),
            };
            async move {
                tokio::time::sleep(delay).await;
                answer
            }
        });
        Self(ledger)
    }

    /// Of the producers' messages.
    pub fn count(&self) -> usize {
        self.0.lock().unwrap().calls.len()
    }

    pub fn bounce_everything_for(&self, span: Duration) {
        self.0.lock().unwrap().bounces_until = Some(Instant::now() + span);
    }

    pub async fn with_prompt_receipts<T>(&self, cluster: &Cluster, work: impl Future<Output = T>) -> T {
        let posting = async {
            let mut server = 0;
            loop {
                tokio::time::sleep(Duration::from_millis(50)).await;
                let prompt = std::mem::take(&mut self.0.lock().unwrap().prompt);
                post(cluster, &mut server, prompt).await;
            }
        };
        tokio::select! {
            done = work => done,
            () = posting => unreachable!("posting never ends"),
        }
    }

    /// Returns whether there were any since the last time.
    pub async fn post_all_receipts(&self, cluster: &Cluster) -> bool {
        let late = std::mem::take(&mut self.0.lock().unwrap().late);
        let any = late.iter().any(|receipts| !receipts.is_empty());
        post(cluster, &mut 0, late).await;
        any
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
    fn decide(&mut self, call: &Call, seed: u64, mishaps: u32) -> (Answer, Duration) {
        let key = call.text();
        let tries = self.tries.entry(key.clone()).or_default();
        *tries += 1;
        let mut dice = dice(seed, (&key, *tries));
        let mut table =
            ODDS.iter().flat_map(|(behaviour, odds)| std::iter::repeat_n(*behaviour, (odds * mishaps) as usize));
        let behaviour = match table.nth(dice.random_range(0..10_000)) {
            _ if self.bounces_until > Some(call.at) => Behaviour::AcceptAndBounce,
            behaviour => behaviour.unwrap_or(Behaviour::Accept),
        };
        let (fate, answer) = match behaviour {
            Behaviour::Accept => (Fate::Delivered, call.accept()),
            Behaviour::AcceptAndHang => (Fate::Delivered, Answer::Hang),
            Behaviour::AcceptAndHangUp => (Fate::Delivered, Answer::HangUp),
            Behaviour::AcceptAndFail => (Fate::Delivered, Answer::raw(502, "<html>Bad Gateway</html>")),
            Behaviour::AcceptAndBounce => (Fate::Bounced, call.accept()),
            Behaviour::BounceAndHangUp => (Fate::Bounced, Answer::HangUp),
            Behaviour::Hang => (Fate::NotAccepted, Answer::Hang),
            Behaviour::HangUp => (Fate::NotAccepted, Answer::HangUp),
            Behaviour::Fail => (Fate::NotAccepted, Answer::refuse(500, 131000)),
            Behaviour::Refuse => (Fate::NotAccepted, Answer::refuse(400, 131026)),
            Behaviour::Unavailable => (Fate::NotAccepted, Answer::refuse(503, 133004)),
            Behaviour::PairLimit => (Fate::NotAccepted, Answer::refuse(400, 131056)),
            Behaviour::Throttle => (Fate::NotAccepted, Answer::refuse(400, 130429)),
            Behaviour::RejectToken => (Fate::NotAccepted, Answer::refuse(401, 190)),
        };
        let number: usize = call.path.split('/').nth(2).and_then(|id| id.parse().ok()).expect("a phone number id");
        let session = number - 1000;
        let receipt = match fate {
            Fate::Delivered => Some(call.receipt("delivered")),
            Fate::Bounced => {
                Some(with(call.receipt("failed"), json!({"errors": [{"code": 131042, "title": "Payment"}]})))
            }
            Fate::NotAccepted => None,
        };
        if fate == Fate::Bounced || dice.random_ratio(1, 4) {
            self.prompt[session].extend(receipt.clone());
        }
        self.late[session].extend(receipt);
        self.calls.push((call.number, behaviour, Arrival { key, session, fate, at: call.at }));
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

//! Apps that send over HTTP and SQL, and repeat each message with its key until it is accepted.
//!
//! Each has chats of its own and waits for one message before the next, which gives every chat an order.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use rand::Rng;
use rand::rngs::StdRng;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::sync::watch;

use super::cluster::Cluster;
use super::judge::{Accepted, Way};
use super::plan::{Plan, SESSIONS, SYNC_PRODUCERS, dice};
use crate::support::{Node, World, text_to, with};

const CHATS_EACH: u32 = 16;
/// Each producer's last chat gets marketing, and nothing else does.
const MARKETING_CHAT: u32 = CHATS_EACH - 1;
/// Each way, its number of producers, and its percentage of the messages.
const WAYS: [(Way, u32, u32); 3] = [(Way::Sync, SYNC_PRODUCERS, 10), (Way::Async, 20, 40), (Way::Sql, 10, 50)];

/// `steps` counts the faults that have been prepared for; the messages are spread over them.
pub async fn run(plan: &Plan, world: &World, cluster: &Cluster, steps: watch::Receiver<u32>) -> Vec<Accepted> {
    let quotas = WAYS.into_iter().flat_map(|(way, producers, percent)| {
        (0..producers).map(move |_| (way, (plan.messages * percent).div_ceil(100 * producers)))
    });
    let producers = quotas.zip(0..).map(|((way, quota), number)| {
        let mut steps = steps.clone();
        async move {
            let dice = dice(plan.seed, ("producer", number));
            let mut producer = Producer { number, way, dice, server: number as usize, accepted: Vec::new() };
            for step in 1..=plan.faults {
                steps.wait_for(|reached| *reached >= step).await.expect("every step");
                let due = (quota * step / plan.faults) as usize;
                while producer.accepted.len() < due {
                    match way {
                        Way::Sync | Way::Async => producer.post(cluster).await,
                        Way::Sql => producer.insert(world, due).await,
                    }
                }
            }
            producer.accepted
        }
    });
    join_all(producers).await.into_iter().flatten().collect()
}

/// With each step, a few more of those who get marketing opt out. Gives the time at which each was confirmed.
pub async fn opt_out(plan: &Plan, cluster: &Cluster, mut steps: watch::Receiver<u32>) -> HashMap<u32, Instant> {
    let producers: u32 = WAYS.iter().map(|(_, producers, _)| producers).sum();
    let (mut confirmed, mut server) = (HashMap::new(), 0);
    for producer in 0..producers {
        steps.wait_for(|reached| *reached > producer * plan.faults / producers).await.expect("every step");
        tokio::time::sleep(Duration::from_millis(100)).await;
        let chat = producer * CHATS_EACH + MARKETING_CHAT;
        let path = format!("/api/v1/suppressions/{}", number(chat));
        let request = |node: &Node| node.request(Method::PUT, &path).json(&json!({"scope": "marketing"}));
        cluster.insist(&mut server, request).await.expect(200);
        confirmed.insert(chat, Instant::now());
    }
    confirmed
}

fn number(chat: u32) -> String {
    format!("+1555100{chat:04}")
}

struct Producer {
    number: u32,
    way: Way,
    dice: StdRng,
    server: usize,
    accepted: Vec<Accepted>,
}

struct Draft {
    message: Accepted,
    session: &'static str,
    body: Value,
    purpose: Option<&'static str>,
}

impl Producer {
    /// Its text is its key.
    fn draft(&mut self, name: impl std::fmt::Display) -> Draft {
        let own_chat = self.dice.random_range(0..CHATS_EACH);
        // A sync sender would spend the run waiting for the narrow session's permits.
        let session = SESSIONS[if own_chat == 0 && self.way != Way::Sync { 3 } else { own_chat as usize % 3 }];
        let (chat, key) = (self.number * CHATS_EACH + own_chat, format!("{}-{name}", self.number));
        let (body, now) = (text_to(&number(chat), &key), Instant::now());
        let message = Accepted { key, chat, way: self.way, ids: Vec::new(), asked: now..now };
        Draft { message, session, body, purpose: (own_chat == MARKETING_CHAT).then_some("marketing") }
    }

    async fn post(&mut self, cluster: &Cluster) {
        let Draft { mut message, session, body, purpose } = self.draft(self.accepted.len());
        let body = with(body, json!({ "purpose": purpose }));
        let query = [("async", self.way == Way::Async)];
        let request = |node: &Node| node.sending(session, &body, message.key.as_str()).query(&query);
        let mut ids = Vec::new();
        // Now and then an app loses the answer, and asks again elsewhere.
        for repeat in 0..=usize::from(self.dice.random_ratio(1, 50)) {
            self.server += repeat;
            let reply = cluster.insist(&mut self.server, request).await;
            let id = match reply.status {
                200 | 202 => reply.json()["outboxId"].take(),
                _ => reply.expect_error(422, "send_failed")["details"]["outboxId"].take(),
            };
            ids.push(id.as_str().expect("an outbox id").to_owned());
        }
        message.ids = ids;
        message.asked.end = Instant::now();
        self.accepted.push(message);
    }

    async fn insert(&mut self, world: &World, due: usize) {
        let first = self.accepted.len();
        if self.dice.random_ratio(1, 10) {
            // Whether this works or breaks off, nothing of it may be sent.
            let _ = transact(world, &[self.draft(format!("{first}-rolled-back"))], false).await;
        }
        let end = due.min(first + self.dice.random_range(1..=20));
        let drafts: Vec<_> = (first..end).map(|n| self.draft(n)).collect();
        while let Err(error) = transact(world, &drafts, true).await {
            // Only a lost connection (class 08) or a server that stops or starts (57) is the app's to repeat.
            let code = error.as_database_error().and_then(|error| error.code());
            assert!(code.is_none_or(|code| code.starts_with("08") || code.starts_with("57")), "{error}");
            tokio::time::sleep(Duration::from_millis(40)).await;
        }
        for Draft { mut message, .. } in drafts {
            message.asked.end = Instant::now();
            self.accepted.push(message);
        }
    }
}

async fn transact(world: &World, drafts: &[Draft], commit: bool) -> sqlx::Result<()> {
    let insert = "INSERT INTO wa_outbox.messages (session, idempotency_key, body, purpose)
                  SELECT * FROM unnest($1::text[], $2::text[], $3::jsonb[], $4::text[]) ON CONFLICT DO NOTHING";
    let mut transaction = world.pool.begin().await?;
    sqlx::query(insert)
        .bind(drafts.iter().map(|draft| draft.session).collect::<Vec<_>>())
        .bind(drafts.iter().map(|draft| draft.message.key.as_str()).collect::<Vec<_>>())
        .bind(drafts.iter().map(|draft| &draft.body).collect::<Vec<_>>())
        .bind(drafts.iter().map(|draft| draft.purpose).collect::<Vec<_>>())
        .execute(&mut *transaction)
        .await?;
    if commit { transaction.commit().await } else { transaction.rollback().await }
}

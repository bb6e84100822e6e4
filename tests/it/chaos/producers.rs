//! Apps that send over HTTP and SQL, and repeat each message with its key until it is accepted.
//!
//! Each has chats of its own and waits for one message before the next, which gives every chat an order.

use std::time::Duration;

use futures_util::future::join_all;
use rand::Rng;
use rand::rngs::StdRng;
use serde_json::Value;
use tokio::sync::watch;

use super::cluster::Cluster;
use super::judge::{Accepted, Way};
use super::plan::{Plan, SESSIONS, SYNC_PRODUCERS, dice};
use crate::support::{Node, World, text_to};

const CHATS_EACH: u32 = 16;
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
}

impl Producer {
    /// Its text is its key.
    fn draft(&mut self, name: impl std::fmt::Display) -> Draft {
        let own_chat = self.dice.random_range(0..CHATS_EACH);
        // A sync sender would spend the run waiting for the narrow session's permits.
        let session = SESSIONS[if own_chat == 0 && self.way != Way::Sync { 3 } else { own_chat as usize % 3 }];
        let (chat, key) = (self.number * CHATS_EACH + own_chat, format!("{}-{name}", self.number));
        let body = text_to(&format!("+1555100{chat:04}"), &key);
        Draft { message: Accepted { key, chat, way: self.way, ids: Vec::new() }, session, body }
    }

    async fn post(&mut self, cluster: &Cluster) {
        let Draft { mut message, session, body } = self.draft(self.accepted.len());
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
        self.accepted.extend(drafts.into_iter().map(|draft| draft.message));
    }
}

async fn transact(world: &World, drafts: &[Draft], commit: bool) -> sqlx::Result<()> {
    let insert = "INSERT INTO wa_outbox.messages (session, idempotency_key, body)
                  SELECT * FROM unnest($1::text[], $2::text[], $3::jsonb[]) ON CONFLICT DO NOTHING";
    let mut transaction = world.pool.begin().await?;
    sqlx::query(insert)
        .bind(drafts.iter().map(|draft| draft.session).collect::<Vec<_>>())
        .bind(drafts.iter().map(|draft| draft.message.key.as_str()).collect::<Vec<_>>())
        .bind(drafts.iter().map(|draft| &draft.body).collect::<Vec<_>>())
        .execute(&mut *transaction)
        .await?;
    if commit { transaction.commit().await } else { transaction.rollback().await }
}

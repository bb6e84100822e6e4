//! The servers and the provider of one run, as a client that insists sees them.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use sqlx::{Connection, PgConnection};
use tokio::sync::{RwLock, watch};
use tokio::time::sleep;

use super::plan::{NOISY, Plan, SERVERS};
use super::provider::{Receipt, Unreliable};
use crate::platform::Operator;
use crate::support::{APP_SECRET, Node, Reply, Request, World, meta_signature, meta_webhook, until};

/// Shorter than a freeze, so that a thawed server meets requests that were since repeated elsewhere.
const TIMEOUT: Duration = Duration::from_secs(2);
pub const RETRY_PAUSE: Duration = Duration::from_millis(40);

/// What the app has added to the outbox's table. Its trigger keeps the evidence from retention, but for one batch.
const APP_SCHEMA: &str = "
    ALTER TABLE wa_outbox.messages ADD CHECK (idempotency_key NOT LIKE '%guarded' OR status <> 'sending');
    CREATE FUNCTION keep() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER keep BEFORE DELETE ON wa_outbox.messages FOR EACH ROW
        WHEN (coalesce(OLD.idempotency_key, OLD.fallback_of::text) IS NOT NULL AND OLD.batch IS DISTINCT FROM 'brief') EXECUTE FUNCTION keep()";
pub const BRIEF_BATCH: &str = "brief";

pub struct Stage<'a> {
    pub plan: Plan,
    pub world: &'a World,
    pub nodes: Vec<Node>,
    pub provider: Unreliable,
    pub operator: Operator,
    pub noisy_key: String,
    /// Counts the faults that have been prepared for. The work is spread over them.
    pub faults_due: watch::Sender<u32>,
    /// Held for writing while a standby lags. A scene's step waits for it, since a failover may lose a pause or a
    /// session, and promises nothing else.
    pub lag: RwLock<()>,
    pub began: Instant,
}

impl<'a> Stage<'a> {
    /// With one server, which knows at once of the sessions that are added through it.
    pub async fn open(plan: Plan, world: &'a mut World) -> Self {
        // A crash here ends processes and not the machine, so nothing needs the disk. Standbys copy the setting.
        let mut admin = PgConnection::connect(&world.database.admin_url()).await.expect("a connection");
        for statement in ["ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()"] {
            sqlx::raw_sql(statement).execute(&mut admin).await.expect("a setting");
        }
        let provider = Unreliable::install(&world.provider, plan);
        let operator = Operator::set_up(world).await;
        world.sql(APP_SCHEMA).await;
        let nodes = vec![world.start().await];
        let noisy_key = world.new_key(NOISY, "send,events,manage").await;
        let (faults_due, lag) = (watch::Sender::new(0), RwLock::new(()));
        Self { plan, world, nodes, provider, operator, noisy_key, faults_due, lag, began: Instant::now() }
    }

    pub async fn start_the_other_servers(&mut self) {
        self.nodes.extend((1..SERVERS).map(|_| Node::spawn(self.world, &[])));
        for node in &self.nodes {
            node.wait_until_ready().await;
        }
        self.began = Instant::now();
    }

    /// Seconds into the run.
    pub fn clock(&self, moment: Instant) -> String {
        format!("{:6.2}", (moment - self.began).as_secs_f64())
    }

    pub async fn wait_for_fault(&self, number: u32) {
        self.faults_due.subscribe().wait_for(|due| *due >= number).await.expect("every fault");
    }

    /// Repeats a request until it gets an answer that is not "try again". `server` moves on when one fails.
    pub async fn insist(&self, server: &mut usize, request: impl Fn(&Node) -> RequestBuilder) -> Reply {
        loop {
            let request = request(&self.nodes[*server % SERVERS]);
            match request.timeout(TIMEOUT).try_reply().await {
                Ok(reply) if reply.status == 429 => {}
                Ok(reply) if reply.status != 503 => return reply,
                Ok(_) | Err(_) => *server += 1,
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Waits until every server changes messages again, which it does only after its write-back.
    pub async fn wait_for_write_backs(&self) {
        for node in &self.nodes {
            let resume = || {
                node.anonymous(Method::POST, &format!("/api/v1/sessions/{NOISY}/resume")).bearer_auth(&self.noisy_key)
            };
            until("the write-back", async || resume().try_reply().await.is_ok_and(|reply| reply.status == 200)).await;
        }
    }

    /// Posts `value` as Meta would. A server may take a moment to learn of a session.
    pub async fn webhook(&self, server: &mut usize, (session, number): &(String, String), value: Value) {
        let body = meta_webhook(number, value).to_string();
        let signature = meta_signature(APP_SECRET, body.as_bytes());
        let request = |node: &Node| {
            let request = node.anonymous(Method::POST, &format!("/webhooks/{session}")).body(body.clone());
            request.header("Content-Type", "application/json").header("X-Hub-Signature-256", &signature)
        };
        let post = async || Some(self.insist(server, request).await).filter(|reply| reply.status != 404);
        let reply = until("the session's address", post).await;
        assert_eq!(reply.status, 200, "{reply:?}");
    }

    pub async fn post_receipts(&self, server: &mut usize, receipts: &[Receipt]) {
        let mut by_address = BTreeMap::<_, Vec<_>>::new();
        for receipt in receipts {
            by_address.entry(&receipt.address).or_default().push(&receipt.body);
        }
        for (address, bodies) in by_address {
            for some in bodies.chunks(250) {
                self.webhook(server, address, json!({ "statuses": some })).await;
            }
        }
    }
}

/// Repeats the work after a lost connection (class 08), or while the server stops or starts (57).
pub async fn insist_on_sql<T>(mut work: impl AsyncFnMut() -> sqlx::Result<T>) -> sqlx::Result<T> {
    loop {
        match work().await {
            Err(sqlx::Error::Database(error)) if error.code().is_some_and(|it| ["08", "57"].contains(&&it[..2])) => {}
            done @ (Ok(_) | Err(sqlx::Error::Database(_) | sqlx::Error::ColumnDecode { .. })) => return done,
            Err(_) => {}
        }
        sleep(RETRY_PAUSE).await;
    }
}

//! The servers, as a client that insists sees them.

use std::collections::HashSet;
use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use tokio_util::sync::CancellationToken;

use super::plan::{NOISY, SERVERS};
use crate::support::{Node, Reply, Request, World, until};

/// Shorter than a freeze, so that a thawed server meets requests that were since repeated elsewhere.
const TIMEOUT: Duration = Duration::from_secs(2);

pub struct Cluster {
    pub nodes: Vec<Node>,
    pub noisy_key: String,
}

impl Cluster {
    pub async fn start(world: &mut World) -> Self {
        let mut nodes = Vec::new();
        for _ in 0..SERVERS {
            nodes.push(world.start().await);
        }
        Self { nodes, noisy_key: world.new_key(NOISY, "send,events,manage").await }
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
            tokio::time::sleep(Duration::from_millis(40)).await;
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

    /// Reads the events as they come, always resuming from the last id, and gives their ids.
    pub async fn follow_events(&self, no_more_come: &CancellationToken) -> HashSet<String> {
        let (mut ids, mut server, mut since) = (HashSet::new(), 0, None);
        loop {
            let is_last_pass = no_more_come.is_cancelled();
            let query = [("limit", Some("500".to_owned())), ("since", since.clone())];
            let page = self.insist(&mut server, |node| node.request(Method::GET, "/api/v1/events").query(&query));
            let page = page.await.expect(200);
            let events = page["data"].as_array().expect("events");
            for event in events {
                let id = event["id"].as_str().expect("an id").to_owned();
                assert!(ids.insert(id.clone()), "an event's id came twice: {event}");
                since = Some(id);
            }
            match events.len() {
                0 if is_last_pass => return ids,
                0..500 => tokio::time::sleep(Duration::from_millis(100)).await,
                _ => {}
            }
        }
    }
}

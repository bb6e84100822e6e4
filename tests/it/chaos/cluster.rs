//! The servers, as a client that insists sees them.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use tokio_util::sync::CancellationToken;

use super::plan::SERVERS;
use crate::support::{Node, Reply, Request, World};

/// Shorter than a freeze, so that a thawed server meets requests that were since repeated elsewhere.
const TIMEOUT: Duration = Duration::from_secs(2);

pub struct Cluster {
    pub nodes: Vec<Node>,
}

impl Cluster {
    pub async fn start(world: &mut World) -> Self {
        let mut nodes = Vec::new();
        for _ in 0..SERVERS {
            nodes.push(world.start().await);
        }
        Self { nodes }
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

    /// Reads the events as they come, always resuming from the last id, and gives each key's statuses in order.
    pub async fn follow_events(&self, no_more_come: &CancellationToken) -> BTreeMap<String, Vec<String>> {
        let (mut statuses, mut ids) = (BTreeMap::<_, Vec<_>>::new(), HashSet::new());
        let (mut server, mut since) = (0, None);
        loop {
            let is_last_pass = no_more_come.is_cancelled();
            let query = [("limit", Some("500".to_owned())), ("since", since.clone())];
            let page = self.insist(&mut server, |node| node.request(Method::GET, "/api/v1/events").query(&query));
            let page = page.await.expect(200);
            let events = page["data"].as_array().expect("events");
            for event in events {
                let text = |pointer| event.pointer(pointer).and_then(|text| text.as_str()).expect(pointer).to_owned();
                assert!(ids.insert(text("/id")), "an event came twice: {event}");
                statuses.entry(text("/payload/idempotencyKey")).or_default().push(text("/payload/status"));
                since = Some(text("/id"));
            }
            match events.len() {
                0 if is_last_pass => return statuses,
                0..500 => tokio::time::sleep(Duration::from_millis(100)).await,
                _ => {}
            }
        }
    }
}

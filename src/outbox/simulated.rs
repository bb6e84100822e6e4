//! Takes in what the simulators of this process's sessions have to post, as if it had come to their addresses.

use std::{collections::HashSet, sync::Arc, time::Duration};

use tokio::sync::watch;

use super::{Outbox, posts::Posts};
use crate::{
    chores::{Chore, Left, Pace, Parts},
    config,
    provider::Webhook,
    session::{Session, Sessions},
    store,
};

const BETWEEN_LOOKS: Duration = Duration::from_millis(50);

pub struct SimulatedPosts {
    posts: Posts,
    sessions: watch::Receiver<Sessions>,
    followed: Vec<Followed>,
}

struct Followed {
    session: Arc<Session>,
    /// Kept until it is stored.
    post: Option<String>,
}

impl SimulatedPosts {
    pub fn new(outbox: &Outbox, mut sessions: watch::Receiver<Sessions>, settings: config::Worker) -> Self {
        sessions.mark_changed();
        Self { posts: Posts::start(outbox, sessions.clone(), settings), sessions, followed: Vec::new() }
    }
}

impl Followed {
    /// A session that a reload has replaced may still have a call under way, or receipts to come.
    fn is_finished(&self) -> bool {
        let has_posts = self.session.channel.simulator().is_some_and(|simulator| simulator.has_posts_to_come());
        Arc::strong_count(&self.session) == 1 && self.post.is_none() && !has_posts
    }
}

impl Chore for SimulatedPosts {
    const NAME: &str = "simulator";

    fn pace(&self) -> Pace {
        let interval = if self.followed.is_empty() { Duration::from_secs(60) } else { BETWEEN_LOOKS };
        Pace::every(interval).woken_no_sooner_than(BETWEEN_LOOKS)
    }

    async fn step(&mut self, parts: &mut Parts) -> store::Result<Left> {
        if self.sessions.has_changed().unwrap_or(false) {
            let known: HashSet<_> = self.followed.iter().map(|followed| Arc::as_ptr(&followed.session)).collect();
            let sessions = self.sessions.borrow_and_update();
            let new = sessions.simulated().filter(|session| !known.contains(&Arc::as_ptr(session)));
            self.followed.extend(new.map(|session| Followed { session: session.clone(), post: None }));
        }
        self.followed.retain(|followed| !followed.is_finished());
        let (headers, mut has_stored) = (&Default::default(), false);
        for Followed { session, post } in &mut self.followed {
            *post = post.take().or_else(|| session.channel.simulator()?.take_post());
            let Some(body) = post else { continue };
            let webhook = Webhook { path_and_query: "", headers, body: body.as_bytes() };
            let stored = self.posts.receive(session, &webhook).await;
            if parts.of_session(session.id, stored.map(|()| true)) {
                (*post, has_stored) = (None, true);
            }
        }
        Ok(Left::more_if(has_stored))
    }

    async fn woken(&mut self) {
        if self.sessions.changed().await.is_ok() {
            self.sessions.mark_changed();
        }
    }
}

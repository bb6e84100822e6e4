//! The cancels that promise something: by tag, and in the app's own transaction.

use std::time::{Duration, Instant};

use rand::Rng;
use rand::seq::IndexedRandom;
use reqwest::Method;
use serde_json::json;
use tokio::time::sleep;

use super::{Scene, TAGS};
use crate::mixer::evidence::{Act, Row, Scope, Way};
use crate::mixer::stage::{Stage, insist_on_sql};

impl Scene {
    pub(super) async fn cancel_tag(&mut self, stage: &Stage<'_>) {
        let (tag, began) = (*TAGS.choose(&mut self.dice).expect("a tag"), Instant::now());
        let promised = match self.dice.random_range(0..3) {
            0 => {
                let reply = self.ask(stage, &[200], Method::POST, "cancel", |it| it.json(&json!({ "tag": tag }))).await;
                let reply = reply.0.json();
                let canceled = reply["data"].as_array().expect("messages").iter().filter(|it| it["canceled"] == true);
                canceled.map(|it| it["outboxId"].as_str().expect("an id").to_owned()).collect()
            }
            way => {
                let Some(ids) = self.cancel_in_a_transaction(stage, "tag => $2", tag, way == 1).await else { return };
                ids
            }
        };
        self.record.evidence.promised_unsent.extend(promised);
        self.record.note(stage, Act::Cancel(Scope::Tag(tag.into())), began, true).await;
    }

    /// It also reaches the message's fallbacks.
    pub(super) async fn cancel_by_sql(&mut self, stage: &Stage<'_>) {
        let (by_key, commits, began) = (self.dice.random(), self.dice.random_ratio(3, 4), Instant::now());
        let is_open = |row: &Row| ["queued", "sending"].contains(&row.status.as_str());
        let Some((message, row)) = self.pick(stage, is_open).await else { return };
        let (argument, value) = match by_key && message.way != Way::Import && message.fallback_of.is_none() {
            true => ("idempotency_key => $2", &message.key),
            false => ("id => $2::uuid", &row.id),
        };
        let Some(promised) = self.cancel_in_a_transaction(stage, argument, value, commits).await else { return };
        self.record.evidence.promised_unsent.extend(promised);
        let chain = self.record.evidence.messages.iter().filter(|it| it.is_or_follows(&message.key));
        for key in chain.map(|it| it.key.clone()).collect::<Vec<_>>() {
            self.record.note(stage, Act::Cancel(Scope::Message(key)), began, true).await;
        }
    }

    /// Gives the ids that it has promised to be unsent, if it commits.
    async fn cancel_in_a_transaction(
        &self,
        stage: &Stage<'_>,
        argument: &str,
        value: &str,
        commits: bool,
    ) -> Option<Vec<String>> {
        let statement = format!("SELECT id::text FROM wa_outbox.cancel($1, {argument}) WHERE canceled");
        let cancel = async || {
            let mut transaction = stage.world.pool.begin().await?;
            let cancel = sqlx::query_scalar(sqlx::AssertSqlSafe(&*statement)).bind(&self.name).bind(value);
            let ids: Vec<String> = cancel.fetch_all(&mut *transaction).await?;
            sleep(Duration::from_millis(200)).await;
            let ended = if commits { transaction.commit().await } else { transaction.rollback().await };
            ended.map(|()| ids)
        };
        Some(insist_on_sql(cancel).await.expect("a cancel")).filter(|_| commits)
    }
}

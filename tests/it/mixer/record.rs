//! Gathers one organization's evidence, as its work goes on and at the end.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::{Duration, Instant};

use reqwest::Method;
use serde_json::Value;
use tokio::time::sleep;

use super::evidence::{Act, Deed, Event, Evidence, Look, Row, Way};
use super::rules::{self, LONGEST_STALL};
use super::stage::{BRIEF_BATCH, Stage, insist_on_sql};
use super::troublemakers::MEDDLED;
use crate::support::Node;

pub struct Record {
    pub organization: String,
    pub api_key: String,
    pub evidence: Evidence,
    /// What was done, for whoever reads a failure.
    pub diary: Vec<String>,
    /// The one that it talks to, until that fails.
    pub server: usize,
    /// The organization has a webhook.
    pub gets_pushes: bool,
}

impl Record {
    pub fn new(organization: &str, api_key: &str, evidence: Evidence) -> Self {
        Self {
            organization: organization.into(),
            api_key: api_key.into(),
            evidence,
            diary: Vec::new(),
            server: 0,
            gets_pushes: false,
        }
    }

    pub async fn note(&mut self, stage: &Stage<'_>, act: Act, began: Instant, is_confirmed: bool) {
        let look = if is_confirmed { Some(self.look(stage).await) } else { None };
        let seen = look.as_ref().map_or("not confirmed".into(), |look| {
            let sending = look.statuses.iter().filter(|(_, status)| *status == "sending").map(|(key, _)| key);
            format!("confirmed by {}, sending {:?}", stage.clock(look.span.end).trim(), sending.collect::<Vec<_>>())
        });
        self.diary.push(format!("{}   {act:?}: {seen}", stage.clock(began)));
        self.evidence.deeds.push(Deed { act, began, look });
    }

    /// First waits for each session's gate, so that a claim which had begun has committed.
    async fn look(&self, stage: &Stage<'_>) -> Look {
        let pass_gates = async || {
            let sessions = sqlx::query_scalar("SELECT id FROM wa_outbox.sessions WHERE organization = $1");
            let sessions: Vec<i32> = sessions.bind(&self.organization).fetch_all(&stage.world.pool).await?;
            for session in sessions {
                let lock = sqlx::query("SELECT FROM wa_outbox.gates WHERE session_id = $1 FOR SHARE");
                lock.bind(session).execute(&stage.world.pool).await?;
            }
            Ok(())
        };
        insist_on_sql(pass_gates).await.expect("the gates");
        let began = Instant::now();
        let statuses = self.read(stage, true).await.into_iter().map(|(key, row)| (key, row.status)).collect();
        Look { span: began..Instant::now(), statuses }
    }

    pub async fn rows(&self, stage: &Stage<'_>) -> BTreeMap<String, Row> {
        self.read(stage, false).await
    }

    /// By key. The troublemakers' rows are left out.
    async fn read(&self, stage: &Stage<'_>, only_unfinished: bool) -> BTreeMap<String, Row> {
        let query = "SELECT id::text, coalesce(idempotency_key, (
                    SELECT coalesce(idempotency_key,
                        (SELECT idempotency_key || '+' FROM wa_outbox.messages WHERE id = original.fallback_of)) || '+'
                    FROM wa_outbox.messages original WHERE id = m.fallback_of)) AS key,
                status, delivery, error_code, provider_code, wa_message_id,
                m::text ~ '55319?85550[0-9]{3}' OR strpos(body::text, organization || '.') > 0 AS is_personal,
                NOT body ? 'bodyDropped' AS has_body, body #> '{media,data}' IS NOT NULL AS has_a_files_bytes,
                ROW(session, tag, cancel_asked, in_doubt, revision, created_at::time)::text AS details
            FROM wa_outbox.messages m
            WHERE session_id = ANY (ARRAY(SELECT id FROM wa_outbox.sessions WHERE organization = $1))
                AND (idempotency_key NOT LIKE 'poison%' OR fallback_of IS NOT NULL) AND (status IN ('queued', 'sending') OR NOT $2)";
        let read = async || {
            sqlx::query_as(query).bind(&self.organization).bind(only_unfinished).fetch_all(&stage.world.pool).await
        };
        let rows: Vec<Row> = insist_on_sql(read).await.expect("the messages");
        let (count, imported) = (rows.len(), self.imported());
        let key = |row: &Row| (*imported.get(row.id.as_str()).unwrap_or(&row.key.as_str())).to_owned();
        let rows: BTreeMap<_, _> = rows.into_iter().map(|row| (key(&row), row)).collect();
        assert_eq!(rows.len(), count, "a key has two messages");
        rows
    }

    /// An import makes up its own idempotency keys, so its messages are found by their ids.
    fn imported(&self) -> HashMap<&str, &str> {
        let imported = self.evidence.messages.iter().filter(|message| message.way == Way::Import);
        imported.filter_map(|message| Some((message.ids.first()?.as_str(), message.key.as_str()))).collect()
    }

    /// Waits for the end, posts every receipt, and takes down what is left. Gives the events.
    pub async fn conclude(&mut self, stage: &Stage<'_>) -> Vec<Value> {
        let mut posted = 0;
        // A receipt or a timer may bring about a resend, and that another receipt.
        loop {
            let is_stuck = !self.settle(stage).await;
            let (calls, receipts) =
                stage.provider.book(&self.organization, |book| (book.calls.clone(), book.receipts[posted..].to_vec()));
            posted += receipts.len();
            if !receipts.is_empty() {
                stage.post_receipts(&mut self.server, &receipts).await;
                if !is_stuck {
                    continue;
                }
            }
            let (rows, events) = (self.rows(stage).await, self.events_after(stage, None).await);
            let is_still = rows == self.rows(stage).await && calls.len() == stage.provider.count(&self.organization);
            if is_still && (is_stuck || self.awaited(&rows).is_empty()) {
                (self.evidence.calls, self.evidence.rows, self.evidence.events) =
                    (calls, rows.clone(), self.by_key(&events, &rows));
                for reply in events.iter().filter(|event| event["event"] == "message.received") {
                    let id = reply["payload"]["messageId"].as_str().unwrap_or_default();
                    *self.evidence.replies_told.entry(id.to_owned()).or_default() += 1;
                }
                self.evidence.billable = Some(self.billable(stage).await);
                self.show_failed_resends(stage).await;
                self.wait_for_pushes(stage, &events).await;
                return events;
            }
        }
    }

    /// Says whether everything has ended. It gives up when nothing moves any more: the rules name what is stuck.
    async fn settle(&self, stage: &Stage<'_>) -> bool {
        let early = format!(
            "SELECT FROM wa_outbox.early_receipts r JOIN wa_outbox.sessions s ON s.id = r.session_id
            WHERE s.organization = '{}' LIMIT 1",
            self.organization
        );
        let reviews = format!(
            "SELECT FROM wa_outbox.reviews r JOIN wa_outbox.messages m ON m.id = r.message_id
            WHERE m.organization = '{}' AND r.due_at < now() + interval '5 s'
                AND m.body ->> 'text' IS DISTINCT FROM '{MEDDLED}' LIMIT 1",
            self.organization
        );
        let early_replies = format!(
            "SELECT FROM wa_outbox.received WHERE awaited IS NOT NULL AND organization = '{}' LIMIT 1",
            self.organization
        );
        let bodies = format!(
            "SELECT FROM wa_outbox.messages
            WHERE organization = '{}' AND status IN ('sent', 'canceled', 'expired') AND NOT body ? 'bodyDropped' LIMIT 1",
            self.organization
        );
        let (mut last, mut moved) = (0, Instant::now());
        while moved.elapsed() < LONGEST_STALL {
            let receipts_wait = !self.evidence.may_miss_receipts && !stage.world.rows(&early).await.is_empty();
            let reviews_wait = !stage.world.rows(&reviews).await.is_empty();
            let replies_wait = !stage.world.rows(&early_replies).await.is_empty();
            let awaited = self.awaited(&self.read(stage, true).await).len();
            let bodies_wait = self.evidence.drops_bodies && !stage.world.rows(&bodies).await.is_empty();
            if awaited == 0 && !receipts_wait && !reviews_wait && !replies_wait && !bodies_wait {
                return true;
            } else if awaited != last {
                (last, moved) = (awaited, Instant::now());
            }
            sleep(Duration::from_millis(250)).await;
        }
        false
    }

    fn awaited(&self, rows: &BTreeMap<String, Row>) -> Vec<&str> {
        let awaited = self.evidence.messages.iter().filter(|message| match rows.get(&message.key) {
            Some(row) if row.status == "queued" => !rules::may_wait(&self.evidence, message),
            row => row.is_some_and(|row| row.status == "sending"),
        });
        awaited.map(|message| message.key.as_str()).collect()
    }

    /// Retention may take an event before it is pushed, but only with its message.
    async fn wait_for_pushes(&mut self, stage: &Stage<'_>, events: &[Value]) {
        let Evidence { messages, rows, pushes_owed, pushed, .. } = &mut self.evidence;
        let kept = messages.iter().filter(|it| self.gets_pushes && it.batch.as_deref() != Some(BRIEF_BATCH));
        for (key, row) in kept.filter_map(|it| rows.get_key_value(&it.key)) {
            let own = events.iter().filter(|event| event["payload"]["outboxId"] == row.id);
            pushes_owed.extend(own.map(|event| (event["id"].as_str().expect("an id").to_owned(), key.clone())));
        }
        let began = Instant::now();
        while pushes_owed.iter().any(|(id, _)| !pushed.contains(id)) && began.elapsed() < LONGEST_STALL {
            sleep(Duration::from_millis(250)).await;
            *pushed = stage.provider.book(&self.organization, |book| book.pushed.clone());
        }
    }

    pub async fn events_after(&mut self, stage: &Stage<'_>, id: Option<&str>) -> Vec<Value> {
        let mut events: Vec<Value> = Vec::new();
        loop {
            let query = [("limit", Some("500")), ("since", events.last().map_or(id, |event| event["id"].as_str()))];
            let request =
                |node: &Node| node.anonymous(Method::GET, "/api/v1/events").bearer_auth(&self.api_key).query(&query);
            let mut page = stage.insist(&mut self.server, request).await.expect(200);
            match page["data"].as_array_mut().expect("events") {
                page if page.is_empty() => return events,
                page => events.append(page),
            }
        }
    }

    async fn billable(&mut self, stage: &Stage<'_>) -> usize {
        let request = |node: &Node| node.anonymous(Method::GET, "/api/v1/usage").bearer_auth(&self.api_key);
        let usage = stage.insist(&mut self.server, request).await.expect(200);
        let rows = usage["data"].as_array().expect("the usage");
        rows.iter().map(|row| row["billable"].as_u64().expect("a count") as usize).sum()
    }

    fn by_key(&self, events: &[Value], rows: &BTreeMap<String, Row>) -> HashMap<String, Vec<Event>> {
        let (mut by_key, mut keys) = (HashMap::<_, Vec<_>>::new(), self.imported());
        // A fallback has no idempotency key.
        keys.extend(rows.iter().map(|(key, row)| (row.id.as_str(), key.as_str())));
        for event in events.iter().filter(|event| event["event"] == "message.status") {
            let payload = &event["payload"];
            let text = |pointer| payload.pointer(pointer).and_then(Value::as_str).unwrap_or_default();
            let (key, code) = (*keys.get(text("/outboxId")).unwrap_or(&text("/idempotencyKey")), text("/error/code"));
            let status = match (text("/status"), code) {
                ("failed", "delivery_failed") => "undelivered",
                ("failed", "canceled" | "expired") => code,
                ("failed", "fell_back") => "canceled",
                (status, _) => status,
            };
            by_key.entry(key.to_owned()).or_default().push(Event { status: status.into(), code: code.into() });
        }
        by_key
    }

    async fn show_failed_resends(&mut self, stage: &Stage<'_>) {
        let doubtful = self.evidence.calls.iter().filter(|call| call.behaviour.is_unclear());
        for key in doubtful.map(|call| &call.key).collect::<HashSet<_>>() {
            let row = self.evidence.rows.get_mut(key).filter(|row| row.status == "failed");
            if let Some(row) = row.filter(|_| !self.evidence.may_miss_receipts) {
                row.shown = stage.world.run(&["show", &row.id]).await.success();
            }
        }
    }

    /// Its steps, and what became of these messages.
    pub fn tell(&self, stage: &Stage<'_>, breaches: &[rules::Breach]) -> String {
        let Evidence { calls, rows, events, .. } = &self.evidence;
        let mut lines = self.diary.clone();
        lines.dedup();
        for rules::Breach { rule, key } in breaches.iter().take(6) {
            let calls = calls.iter().filter(|call| call.key == *key);
            let calls: Vec<_> = calls.map(|it| format!("{} {:?}", stage.clock(it.at).trim(), it.behaviour)).collect();
            let events = events.get(key).into_iter().flatten().map(|it| format!("{} {}", it.status, it.code));
            let events: Vec<_> = events.map(|event| event.trim().to_owned()).collect();
            let row =
                rows.get(key).map(|it| (&it.status, &it.delivery, &it.error_code, &it.provider_code, &it.details));
            lines.push(format!("  BROKEN by {key}: {rule}"));
            lines.push(format!("    calls {calls:?}\n    events {events:?}\n    row {row:?}"));
        }
        lines.push(format!("  {:?} billable", self.evidence.billable));
        lines.join("\n")
    }
}

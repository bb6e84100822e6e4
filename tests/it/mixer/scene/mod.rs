//! A scene is one organization with a session and a few customers, which takes its drawn steps one after another.
//! Many play at once on the same servers, and each is judged by itself, so a failure has a short story.

mod cancels;
mod sending;
mod sessions;

use std::time::{Duration, Instant};

use rand::Rng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::evidence::{Act, Evidence, Message, Row, Scope};
use super::plan::{RETENTION, dice, is_wanted};
use super::provider::{Behaviour, PUSH_PATH};
use super::record::Record;
use super::stage::{RETRY_PAUSE, Stage, insist_on_sql};
use super::steps::{self, Setting, Step};
use crate::support::{Reply, Request, until};

const PEOPLE: u32 = 5;
const DAILY_LIMIT: usize = 2;
const MARKETING_CAP: usize = 2;
const TAGS: [&str; 2] = ["visit", "order"];
/// Until a message that is scheduled for soon is due, and until one expires.
const SOON: Duration = Duration::from_millis(1000);
const PATIENCE: Duration = Duration::from_secs(120);

pub struct Scene {
    pub record: Record,
    /// Of the organization, and of its session.
    name: String,
    index: u32,
    settings: Vec<Setting>,
    steps: Vec<Step>,
    dice: StdRng,
    /// The id of the session's number.
    number: u32,
    /// A server may not know of that yet, and then drops what is posted about the number.
    has_changed_session: bool,
}

/// Everyone is in Brazil, where a number is written with or without its ninth digit.
fn phone(person: u32, has_ninth_digit: bool) -> String {
    format!("+5531{}85550{person:03}", if has_ninth_digit { "9" } else { "" })
}

impl Scene {
    pub async fn set_up(stage: &Stage<'_>, index: u32) -> Self {
        let (name, mut dice) = (format!("s{index}"), dice(stage.plan.seed, ("scene", index)));
        let (settings, steps) = steps::draw(index, &mut dice);
        let evidence = Evidence {
            resends_undelivered: settings.contains(&Setting::ResendUndelivered),
            resends_unknown: settings.contains(&Setting::ResendUnknown),
            daily_limit: settings.contains(&Setting::DailyLimit).then_some(DAILY_LIMIT),
            marketing_cap: settings.contains(&Setting::MarketingCap).then_some(MARKETING_CAP),
            first_stranger: settings.contains(&Setting::OnlyTo).then_some(PEOPLE - 1),
            drops_bodies: settings.contains(&Setting::KeepBodies),
            forgets_replies: stage.plan.has_retention,
            ..Evidence::default()
        };
        let mut record = Record::new(&name, &stage.operator.tenant(&stage.nodes[0], &name).await.0, evidence);
        record.diary.push(format!("scene {name}, with {settings:?}"));
        let number = 2_000_000 + 100 * index;
        let mut scene = Self { record, name, index, settings, steps, dice, number, has_changed_session: false };
        for session in scene.sessions() {
            scene.put_session(stage, &session).await;
        }
        if let Some(gateway) = scene.gateway() {
            scene.put_session(stage, &gateway).await;
        }
        scene.record.gets_pushes = scene.settings.contains(&Setting::Pushes);
        if scene.record.gets_pushes {
            let webhook = json!({"organization": scene.name, "url": stage.world.provider.url() + PUSH_PATH});
            let path = format!("admin/webhooks/{}", scene.name);
            scene.ask(stage, &[201], Method::PUT, &path, |request| request.json(&webhook)).await;
        }
        scene.record.server = index as usize;
        scene
    }

    pub async fn play(&mut self, stage: &Stage<'_>) {
        stage.wait_for_fault(1 + self.index * stage.plan.faults / stage.plan.scenes).await;
        for step in self.steps.clone() {
            sleep(Duration::from_millis(self.dice.random_range(0..200))).await;
            self.take(stage, step).await;
        }
        self.close(stage).await;
    }

    /// Lets everything end, but for a batch that may stay paused: that must hold up nothing else.
    async fn close(&mut self, stage: &Stage<'_>) {
        for step in [Step::Mood(Some(Behaviour::Accept)), Step::ResumeSession] {
            self.take(stage, step).await;
        }
        let _no_lag = stage.lag.read().await;
        let leaves_paused = self.dice.random();
        for batch in self.batches() {
            let scope = Scope::Batch(batch.clone());
            if !(leaves_paused && self.latest_control(&scope) == Some(&Act::Pause(scope.clone()))) {
                self.control(stage, Act::Resume(scope), &format!("batches/{batch}/resume")).await;
            }
        }
        if self.record.evidence.daily_limit.is_some() {
            self.settings.retain(|setting| *setting != Setting::DailyLimit);
            self.record.note(stage, Act::LiftDailyLimit, Instant::now(), false).await;
            for session in self.sessions() {
                self.put_session(stage, &session).await;
            }
        }
        self.post_receipts(stage, 1.0).await;
        if self.settings.contains(&Setting::Replies) && is_wanted(&Step::Quote) {
            self.quote(stage, true).await;
        }
    }

    async fn take(&mut self, stage: &Stage<'_>, step: Step) {
        let _no_lag = stage.lag.read().await;
        self.note_expiry(stage).await;
        let (name, began) = (self.name.clone(), Instant::now());
        self.record.diary.push(format!("{} {step:?}", stage.clock(began)));
        let session = Scope::Session(name.clone());
        let (person, spelling) = (self.dice.random_range(0..PEOPLE), self.dice.random());
        match step {
            Step::Send(load) => self.send(stage, load).await,
            Step::Import => self.import(stage, false).await,
            Step::ImportAtNight => self.import(stage, true).await,
            Step::CancelBySql => self.cancel_by_sql(stage).await,
            Step::Cancel => self.control_one(stage, "cancel", |row| row.status == "queued", Act::Cancel).await,
            Step::Retry => {
                let is_worth_it = |row: &Row| row.error_code.is_some() && row.status != "queued";
                let act = |scope| Act::Retry { scope, undelivered: true };
                self.control_one(stage, "retry?undelivered=true", is_worth_it, act).await;
            }
            Step::CancelTag => self.cancel_tag(stage).await,
            Step::CancelOverdue => {
                self.record.note(stage, Act::CancelOverdue, began, false).await;
                let command = ["cancel", "--session", &name, "--older-than", "1s", "--yes"];
                until("the command to succeed", async || stage.world.run(&command).await.code == Some(0)).await;
            }
            Step::PauseBatch => self.control_batch(stage, "pause", Act::Pause).await,
            Step::ResumeBatch => self.control_batch(stage, "resume", Act::Resume).await,
            Step::CancelBatch => self.control_batch(stage, "cancel", Act::Cancel).await,
            Step::RetryBatch => {
                let undelivered = self.dice.random_ratio(1, 3);
                let act = |scope| Act::Retry { scope, undelivered };
                self.control_batch(stage, &format!("retry?undelivered={undelivered}"), act).await;
            }
            Step::PauseSession => self.control(stage, Act::Pause(session), &format!("sessions/{name}/pause")).await,
            Step::ResumeSession => self.control(stage, Act::Resume(session), &format!("sessions/{name}/resume")).await,
            Step::ChangeNumber => self.change_session(stage, true).await,
            Step::MoveBacklog => self.move_backlog(stage).await,
            Step::ReplaceSession => {
                let path = format!("admin/sessions/{name}");
                self.ask(stage, &[200, 204, 404], Method::DELETE, &path, |request| request).await;
                self.record.note(stage, Act::Cancel(session), began, true).await;
                let moves = self.dice.random();
                self.change_session(stage, moves).await;
            }
            Step::OptOut => {
                let (of_all, path) =
                    (self.dice.random_ratio(1, 3), format!("suppressions/{}", phone(person, spelling)));
                // A later entry replaces an earlier one, so it must not be the narrower.
                let of_all = of_all || self.acts().any(|act| *act == Act::OptOut { person, of_all: true });
                let body = json!({ "scope": if of_all { "all" } else { "marketing" } });
                self.ask(stage, &[200], Method::PUT, &path, |request| request.json(&body)).await;
                self.record.note(stage, Act::OptOut { person, of_all }, began, true).await;
            }
            Step::StopWord => {
                self.write_back(stage, (person, spelling), "Stop", None).await;
                self.record.note(stage, Act::OptOut { person, of_all: false }, began, !self.has_changed_session).await;
            }
            Step::Reply => self.write_back(stage, (person, spelling), "Thanks", None).await,
            Step::Quote => self.quote(stage, spelling).await,
            Step::Erase => {
                // A 202 says that it goes on, and asking again is harmless.
                let body = json!({ "to": phone(person, spelling) });
                self.ask(stage, &[200], Method::POST, "erase", |request| request.json(&body)).await;
                self.record.note(stage, Act::Cancel(Scope::Person(person)), began, true).await;
                self.record.evidence.replies.retain(|id| !id.ends_with(&format!(".{person}")));
            }
            Step::Postpone => self.postpone(stage).await,
            Step::Mood(mood) => stage.provider.book(&name, |book| book.mood = mood),
            Step::Receipts => self.post_receipts(stage, 0.8).await,
            Step::Wait => sleep(SOON * 5 / 4).await,
            // It sweeps once a second.
            Step::WaitForRetention => sleep(RETENTION + Duration::from_millis(1250)).await,
        }
    }

    /// Repeats a request until its status is one of `wanted`, and gives the number of tries too. It waits for a frozen
    /// server, which would otherwise carry the request out in the middle of a later step.
    async fn ask(
        &mut self,
        stage: &Stage<'_>,
        wanted: &[u16],
        method: Method,
        path: &str,
        fill: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> (Reply, usize) {
        let (began, mut tries) = (Instant::now(), 0);
        loop {
            tries += 1;
            let reply = self.ask_once(stage, method.clone(), path, &fill).await;
            let may_pass = reply.as_ref().is_none_or(|reply| [202, 404, 429, 503].contains(&reply.status));
            match reply {
                Some(reply) if wanted.contains(&reply.status) => return (reply, tries),
                _ if may_pass && began.elapsed() < PATIENCE => sleep(RETRY_PAUSE).await,
                reply => panic!("seed {}: {path} got {reply:?}\n{}", stage.plan.seed, self.record.diary.join("\n")),
            }
        }
    }

    async fn ask_once(
        &mut self,
        stage: &Stage<'_>,
        method: Method,
        path: &str,
        fill: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Option<Reply> {
        let node = &stage.nodes[self.record.server % stage.nodes.len()];
        let key = if path.starts_with("admin/") { &stage.operator.0 } else { &self.record.api_key };
        let reply = fill(node.anonymous(method, &format!("/api/v1/{path}")).bearer_auth(key)).try_reply().await.ok();
        self.record.server += usize::from(reply.as_ref().is_none_or(|reply| reply.status == 503));
        reply
    }

    /// Retention may have taken a message or a batch, whereas a session is only not known to this server yet.
    async fn control(&mut self, stage: &Stage<'_>, act: Act, path: &str) {
        let is_of_the_session = matches!(act, Act::Pause(Scope::Session(_)) | Act::Resume(Scope::Session(_)));
        let (wanted, began): (&[u16], _) = (if is_of_the_session { &[200] } else { &[200, 404, 409] }, Instant::now());
        let (reply, tries) = self.ask(stage, wanted, Method::POST, path, |request| request).await;
        // Each try of a retry may have queued the message once more.
        for _ in 1..if matches!(act, Act::Retry { .. }) { tries } else { tries.min(2) } {
            self.record.note(stage, act.clone(), began, false).await;
        }
        if reply.status != 409 {
            self.record.note(stage, act, began, reply.status == 200).await;
        }
    }

    async fn control_batch(&mut self, stage: &Stage<'_>, verb: &str, act: impl FnOnce(Scope) -> Act) {
        let Some(batch) = self.batches().choose(&mut self.dice).cloned() else { return };
        self.control(stage, act(Scope::Batch(batch.clone())), &format!("batches/{batch}/{verb}")).await;
    }

    async fn control_one(&mut self, stage: &Stage<'_>, verb: &str, suits: fn(&Row) -> bool, act: fn(Scope) -> Act) {
        let Some((message, row)) = self.pick(stage, suits).await else { return };
        let path = format!("sessions/{}/outbox/{}/{verb}", message.session, row.id);
        self.control(stage, act(Scope::Message(message.key)), &path).await;
    }

    /// A message that suits, or else any. It rolls once whatever it finds, so that later steps keep their dice.
    async fn pick(&mut self, stage: &Stage<'_>, suits: fn(&Row) -> bool) -> Option<(Message, Row)> {
        let (roll, rows) = (self.dice.random::<u32>() as usize, self.record.rows(stage).await);
        let all = self.record.evidence.messages.iter().filter_map(|message| Some((message, rows.get(&message.key)?)));
        let (suitable, others): (Vec<_>, Vec<_>) = all.partition(|(_, row)| suits(row));
        let choices = if suitable.is_empty() { others } else { suitable };
        choices.get(roll % choices.len().max(1)).map(|(message, row)| ((*message).clone(), (*row).clone()))
    }

    /// The link is read at once, since retention may soon take the reply.
    async fn quote(&mut self, stage: &Stage<'_>, spelling: bool) {
        let is_known = |row: &Row| row.status == "sent" && row.is_personal && row.wa_message_id.is_some();
        let Some((message, row)) = self.pick(stage, is_known).await.filter(|(_, row)| is_known(row)) else { return };
        let words = format!("Quote {}", self.record.diary.len());
        self.record.diary.push(format!("{}   {words} is of {}", stage.clock(Instant::now()), message.key));
        self.write_back(stage, (message.person, spelling), &words, row.wa_message_id.as_deref()).await;
        let query = "SELECT in_reply_to::text FROM wa_outbox.replies WHERE organization = $1 AND text = $2";
        let read = async || sqlx::query_scalar(query).bind(&self.name).bind(&words).fetch_all(&stage.world.pool).await;
        let links: Vec<Option<String>> = insist_on_sql(read).await.expect("the replies");
        if !(message.may_lack_a_row || message.is_keyed || self.has_changed_session) {
            self.record.evidence.quotes.extend(links.into_iter().map(|link| (message.key.clone(), link)));
        }
    }

    async fn write_back(
        &mut self,
        stage: &Stage<'_>,
        (person, spelling): (u32, bool),
        words: &str,
        quoting: Option<&str>,
    ) {
        let (id, began) = (format!("wamid.{}.{}.{person}", self.name, self.record.diary.len()), Instant::now());
        let reply = json!({
            "from": phone(person, spelling)[1..], "id": id, "type": "text", "text": {"body": words},
            "timestamp": chrono::Utc::now().timestamp().to_string(), "context": {"id": quoting},
        });
        let address = (self.name.clone(), self.number.to_string());
        for _ in ["posted", "twice"] {
            stage.webhook(&mut self.record.server, &address, json!({ "messages": [reply] })).await;
            self.record.server += 1;
        }
        if self.settings.contains(&Setting::Replies) {
            self.record.note(stage, Act::Cancel(Scope::Nudges(person)), began, !self.has_changed_session).await;
            self.record
                .evidence
                .replies
                .extend(Some(id).filter(|_| !stage.plan.has_retention && !self.has_changed_session));
        }
    }

    async fn postpone(&mut self, stage: &Stage<'_>) {
        let Some((message, row)) = self.pick(stage, |row| row.status == "queued").await else { return };
        let update =
            "UPDATE wa_outbox.messages SET send_at = now() + '1 day' WHERE id = $1::uuid AND status = 'queued'";
        let began = Instant::now();
        let done = insist_on_sql(async || sqlx::query(update).bind(&row.id).execute(&stage.world.pool).await).await;
        let is_accepted = done.is_ok_and(|done| done.rows_affected() == 1);
        self.record.note(stage, Act::Postpone(message.key), began, is_accepted).await;
    }

    /// Posts each receipt with this chance. One with 131050 is an opt-out, surely so if it is about a message's only call.
    async fn post_receipts(&mut self, stage: &Stage<'_>, chance: f64) {
        let (mut dice, began) = (dice(stage.plan.seed, (self.index, self.dice.random::<u64>())), Instant::now());
        let rows = self.record.rows(stage).await;
        let (mut receipts, calls) = stage.provider.book(&self.name, |it| (it.receipts.clone(), it.calls.clone()));
        receipts.retain(|_| dice.random_bool(chance));
        receipts.shuffle(&mut dice);
        let words = |body: &Value| body["status"].as_str().unwrap_or_default().to_owned();
        let posted: Vec<_> = receipts.iter().map(|it| format!("{} {}", it.key, words(&it.body))).collect();
        self.record.diary.push(format!("{}   receipts {posted:?}", stage.clock(began)));
        for some in receipts.chunks(dice.random_range(2..20)) {
            stage.post_receipts(&mut self.record.server, some).await;
        }
        for receipt in receipts.iter().filter(|receipt| receipt.body["errors"][0]["code"] == 131050) {
            let Some(message) = self.record.evidence.messages.iter().find(|it| it.key == receipt.key) else { continue };
            let is_sure = !(self.has_changed_session || message.may_lack_a_row)
                && rows.get(&receipt.key).is_some_and(|row| row.status == "sent")
                && calls.iter().filter(|call| call.key == receipt.key).count() == 1;
            self.record.note(stage, Act::OptOut { person: message.person, of_all: false }, began, is_sure).await;
        }
    }

    async fn note_expiry(&mut self, stage: &Stage<'_>) {
        let (now, Evidence { messages, deeds, .. }) = (Instant::now(), &self.record.evidence);
        let noted = deeds.iter().rfind(|deed| deed.act == Act::Expiry).map(|deed| deed.began);
        if messages.iter().any(|message| noted < message.expires_at && message.expires_at < Some(now)) {
            self.record.note(stage, Act::Expiry, now, true).await;
        }
    }

    fn acts(&self) -> impl DoubleEndedIterator<Item = &Act> {
        self.record.evidence.deeds.iter().map(|deed| &deed.act)
    }

    fn latest_control(&self, of: &Scope) -> Option<&Act> {
        self.acts()
            .rfind(|act| matches!(act, Act::Pause(scope) | Act::Resume(scope) | Act::Cancel(scope) if scope == of))
    }

    fn batches(&self) -> Vec<String> {
        let batches = self.record.evidence.messages.iter().filter_map(|message| message.batch.clone());
        Vec::from_iter(batches.collect::<std::collections::BTreeSet<_>>())
    }
}

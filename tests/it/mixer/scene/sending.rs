//! A scene's messages, and the ways in which it hands them over.

use std::time::{Duration, Instant};

use base64::{Engine, prelude::BASE64_STANDARD};
use chrono::{DateTime, Utc};
use rand::Rng;
use rand::seq::IndexedRandom;
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::{PATIENCE, PEOPLE, SOON, Scene, TAGS, phone};
use crate::mixer::evidence::{Act, Fallback, Message, Scope, Way};
use crate::mixer::provider::FILE_MARK;
use crate::mixer::stage::{BRIEF_BATCH, RETRY_PAUSE, Stage, insist_on_sql};
use crate::mixer::steps::{Load, Setting};
use crate::support::{text_to, with};

const TOMORROW: Duration = Duration::from_hours(24);
const NIGHT: Duration = Duration::from_hours(14);
const FALLBACKS: [Fallback; 3] = [Fallback::OnRefusal, Fallback::After, Fallback::EvenIfSent];
const PRIORITIES: [&str; 3] = ["low", "normal", "high"];

/// A message with its body, and its options as HTTP names them.
struct Draft {
    message: Message,
    body: Value,
    options: Value,
}

fn offer(to: &str, words: &str) -> Value {
    let components = json!([{"type": "body", "parameters": [{"type": "text", "text": words}]}]);
    json!({"to": to, "type": "template", "template": {"name": "sale", "language": {"code": "en_US"}, "components": components}})
}

fn document(to: &str, key: &str) -> Value {
    let data = BASE64_STANDARD.encode(format!("{FILE_MARK}{key}{FILE_MARK}"));
    json!({"to": to, "type": "document", "media": {"data": data, "mimetype": "text/plain", "filename": "note.txt"}})
}

/// Whether its fallback has one of its own.
fn is_chained(original: &Message) -> bool {
    original.person.is_multiple_of(2)
}

fn wall_clock(moment: Instant) -> DateTime<Utc> {
    Utc::now() + (moment - Instant::now())
}

/// Sending hours in UTC.
fn an_hour_after(moment: Instant) -> String {
    let at = |hours| wall_clock(moment + Duration::from_hours(hours)).format("%H:%M");
    format!("{}-{}", at(1), at(2))
}

impl Scene {
    pub(super) async fn send(&mut self, stage: &Stage<'_>, load: Load) {
        let ways: &[Way] = match load {
            Load::Texts | Load::Offer | Load::Replacement | Load::WithFallback | Load::Priorities | Load::Files => {
                &[Way::Sync, Way::Async, Way::Sql, Way::Bulk]
            }
            Load::Campaign | Load::Campaigns | Load::Soon | Load::Tomorrow | Load::AtNight | Load::Nudges => {
                &[Way::Async, Way::Sql, Way::Bulk]
            }
            Load::Series | Load::Guarded => &[Way::Sql, Way::Bulk],
            // HTTP refuses an expiry that has passed, as it may have by a second try.
            Load::Expiring => &[Way::Sql],
        };
        let way = *ways.choose(&mut self.dice).expect("a way");
        let session = self.sessions().choose(&mut self.dice).expect("a session").clone();
        let gateway = self.gateway().filter(|_| self.dice.random_ratio(3, 4));
        let session = match load {
            // A reply is posted to the first session.
            Load::Nudges => self.name.clone(),
            Load::Texts | Load::Expiring | Load::WithFallback | Load::Priorities => gateway.unwrap_or(session),
            _ => session,
        };
        let (began, mut drafts) = (Instant::now(), self.draft(load, way, &session));
        let calls = stage.provider.count(&self.name);
        match way {
            Way::Sql => insert(stage, &drafts).await,
            Way::Bulk => self.post_bulk(stage, &session, &mut drafts).await,
            _ => {
                for draft in &mut drafts {
                    self.post(stage, draft).await;
                }
            }
        }
        let told = drafts.iter().map(|Draft { message, body, .. }| {
            format!("{} to {} {}", message.key, body["to"].as_str().expect("a number"), json!(message.batch))
        });
        let told = told.collect::<Vec<_>>().join(", ").replace(" null", "");
        self.record.diary.push(format!("{}   {way:?} through {session}: {told}", stage.clock(Instant::now())));
        for Draft { mut message, .. } in drafts {
            message.asked.end = Instant::now();
            let replaced = message.tag.clone().filter(|_| load == Load::Replacement);
            let fallback = message.fallback.map(|_| self.fallback_of(&message));
            let last = fallback.as_ref().filter(|it| it.fallback.is_some()).map(|it| self.fallback_of(it));
            self.record.evidence.messages.extend([message].into_iter().chain(fallback).chain(last));
            if let Some(tag) = replaced {
                self.record.note(stage, Act::Cancel(Scope::Tag(tag)), began, true).await;
            }
        }
        self.give_a_call_time(stage, calls).await;
    }

    /// The message that is stored if this one's fallback fires.
    fn fallback_of(&self, original: &Message) -> Message {
        Message {
            asked: original.asked.clone(),
            tag: original.tag.clone(),
            fallback_of: Some(original.key.clone()),
            fallback: (original.fallback_of.is_none() && is_chained(original)).then_some(Fallback::OnRefusal),
            may_lack_a_row: true,
            ..Message::new(&format!("{}+", original.key), &self.last_session(), original.person, original.way)
        }
    }

    fn last_session(&self) -> String {
        self.sessions().pop().expect("a session")
    }

    fn draft(&mut self, load: Load, way: Way, session: &str) -> Vec<Draft> {
        let (someone, spelling, coin) =
            (self.dice.random_range(0..PEOPLE), self.dice.random(), self.dice.random::<bool>());
        let everyone = |batch: Option<&'static str>| (0..PEOPLE).map(move |n| ((someone + n) % PEOPLE, batch));
        let people: Vec<_> = match load {
            Load::Offer => everyone(None).collect(),
            Load::Campaign => everyone(Some("sale")).collect(),
            Load::Campaigns => {
                ["first", "middle", "last"].into_iter().flat_map(|it| everyone(Some(it)).take(2)).collect()
            }
            Load::Series => vec![(someone, coin.then_some("sale")); 5],
            Load::Guarded => [(PEOPLE, None)].into_iter().chain(everyone(None).take(2)).collect(),
            Load::Priorities => vec![(someone, None); 6],
            Load::Replacement => vec![(someone, None)],
            Load::Texts
            | Load::Soon
            | Load::Tomorrow
            | Load::Expiring
            | Load::WithFallback
            | Load::AtNight
            | Load::Files
            | Load::Nudges => everyone(None).take(2).chain([(someone, None)]).collect(),
        };
        let is_template = matches!(load, Load::Offer | Load::Campaign | Load::Campaigns | Load::Series);
        let (first, now) = (self.record.evidence.messages.len(), Instant::now());
        let (has_replies, last_session) = (self.settings.contains(&Setting::Replies), self.last_session());
        let drafts = people.into_iter().zip(first..).map(|((person, batch), number)| {
            let (to, is_guarded) = (phone(person, spelling), person == PEOPLE);
            let key = format!("{}.{number}{}", self.name, if is_guarded { "-guarded" } else { "" });
            let priority = if load == Load::Priorities { PRIORITIES[number % PRIORITIES.len()] } else { "normal" };
            let line = match (load, way) {
                (Load::Soon | Load::Tomorrow | Load::AtNight | Load::Nudges, _) | (_, Way::Sync) => None,
                // One that waits steps out of its chat's order, but for those that have waited with it.
                (Load::Series, _) => Some(format!("series {first}")),
                _ => (!is_template).then(|| format!("{session} {to} {priority}")),
            };
            let message = Message {
                line,
                batch: batch.map(str::to_owned),
                is_template,
                is_marketing: is_template,
                send_at: [
                    (Load::Soon, now + SOON),
                    (Load::Nudges, now + SOON),
                    (Load::Tomorrow, now + TOMORROW),
                    (Load::AtNight, now + NIGHT),
                ]
                .into_iter()
                .find_map(|(scheduled, time)| (load == scheduled).then_some(time)),
                expires_at: (load == Load::Expiring).then_some(now + SOON),
                is_guarded,
                tag: (!is_template).then(|| TAGS[person as usize % TAGS.len()].into()),
                has_hours: load == Load::AtNight,
                cancels_on_reply: load == Load::Nudges && has_replies,
                is_keyed: self.gateway().as_deref() == Some(session),
                fallback: (load == Load::WithFallback)
                    .then(|| FALLBACKS[(number + someone as usize) % FALLBACKS.len()]),
                ..Message::new(&key, session, person, way)
            };
            let text = |words| json!({"type": "text", "text": words});
            let last = is_chained(&message).then(|| json!({"session": last_session, "body": text(format!("{key}++"))}));
            let options = json!({
                "priority": priority, "batch": batch, "purpose": (is_template && batch.is_none()).then_some("marketing"),
                "sendAt": message.send_at.filter(|_| !message.has_hours).map(wall_clock),
                "expiresAt": message.expires_at.map(wall_clock),
                "tag": message.tag, "replace": load == Load::Replacement, "cancelOnReply": message.cancels_on_reply,
                "hours": message.send_at.filter(|_| message.has_hours).map(an_hour_after), "zone": "UTC",
                "fallback": message.fallback.map(|kind| json!({
                    "session": last_session, "body": with(text(format!("{key}+")), json!({"fallback": last})),
                    "after": (kind != Fallback::OnRefusal).then_some("1s"), "evenIfSent": kind == Fallback::EvenIfSent,
                })),
            });
            let body = match load {
                Load::Files => document(&to, &key),
                _ if is_template => offer(&to, &key),
                _ => text_to(&to, &key),
            };
            Draft { body, options, message }
        });
        drafts.collect()
    }

    /// An app whose sync send is turned away queues the message instead.
    async fn post(&mut self, stage: &Stage<'_>, Draft { message, body, options }: &mut Draft) {
        let (body, path) = (with(body.clone(), options.clone()), format!("sessions/{}/messages", message.session));
        let fill = |request: RequestBuilder| request.header("Idempotency-Key", &message.key).json(&body);
        let mut replies = Vec::new();
        if message.way == Way::Sync {
            replies.push(self.ask(stage, &[200, 202, 422, 429, 503], Method::POST, &path, fill).await.0);
        }
        replies.push(self.ask(stage, &[200, 202], Method::POST, &format!("{path}?async=true"), fill).await.0);
        message.ids = replies.iter().filter_map(|reply| reply.json()["outboxId"].as_str().map(Into::into)).collect();
    }

    async fn post_bulk(&mut self, stage: &Stage<'_>, session: &str, drafts: &mut [Draft]) {
        let item =
            |it: &Draft| with(with(it.body.clone(), it.options.clone()), json!({"idempotencyKey": it.message.key}));
        let body = json!({ "messages": drafts.iter().map(item).collect::<Vec<_>>() });
        let path = format!("sessions/{session}/messages/bulk");
        loop {
            let answers = self.ask(stage, &[202], Method::POST, &path, |request| request.json(&body)).await.0.json();
            let answers = answers["data"].as_array().expect("an answer for each");
            for (answer, draft) in answers.iter().zip(&mut *drafts) {
                let is_put_off = answer["error"]["code"] == "gateway_unavailable";
                assert!(is_put_off || answer["outboxId"].is_string(), "seed {}: {answer}", stage.plan.seed);
                draft.message.ids.extend(answer["outboxId"].as_str().map(Into::into));
                // It may now come after the others.
                draft.message.line.take_if(|_| is_put_off);
            }
            if answers.iter().all(|answer| answer["error"].is_null()) {
                return;
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Each try has texts of its own. A row's key comes from its recipient, so the receiver can tell which try it gets.
    pub(super) async fn import(&mut self, stage: &Stage<'_>, is_at_night: bool) {
        let is_brief = self.settings.contains(&Setting::Retention) && !is_at_night;
        let (name, night) = (self.name.clone(), is_at_night.then(|| Instant::now() + NIGHT));
        let (batch, hours) = match night {
            Some(night) => ("night", format!("&between={}&zone=UTC", an_hour_after(night))),
            None => (if is_brief { BRIEF_BATCH } else { "list" }, String::new()),
        };
        let path = format!("sessions/{name}/imports?name={batch}&template=sale&language=en_US&params=Name{hours}");
        let (calls, first_try) = (stage.provider.count(&name), Instant::now());
        self.record.evidence.may_miss_receipts |= is_brief;
        loop {
            let (first, began) = (self.record.evidence.messages.len(), Instant::now());
            let key = |person: u32| format!("{name}.{}", first + person as usize);
            let rows: Vec<_> = (0..PEOPLE).map(|person| format!("{},{}\n", phone(person, true), key(person))).collect();
            let list = format!("Phone,Name\n{}", rows.concat());
            let reply = self.ask_once(stage, Method::POST, &path, |request| request.body(list.clone())).await;
            let stored = self.imported_rows(stage).await;
            for person in 0..PEOPLE {
                let ids =
                    Vec::from_iter(stored.iter().find(|(text, _)| *text == key(person)).map(|(_, id)| id.clone()));
                self.record.evidence.messages.push(Message {
                    asked: began..Instant::now(),
                    batch: Some(batch.to_owned()),
                    is_template: true,
                    is_marketing: true,
                    send_at: night,
                    has_hours: is_at_night,
                    may_lack_a_row: is_brief || ids.is_empty(),
                    ids,
                    ..Message::new(&key(person), &name, person, Way::Import)
                });
            }
            let report = reply.as_ref().filter(|reply| reply.status == 200).map(|reply| reply.json());
            let queued = report.map(|report| report["queued"].as_u64().expect("a count"));
            if !is_at_night {
                self.record.note(stage, Act::Import { queued: queued.unwrap_or(0) }, began, queued.is_some()).await;
            }
            if queued.is_some() {
                return self.give_a_call_time(stage, calls).await;
            }
            let may_pass = reply.as_ref().is_none_or(|reply| [404, 429, 503].contains(&reply.status));
            assert!(may_pass && first_try.elapsed() < PATIENCE, "seed {}: {path} got {reply:?}", stage.plan.seed);
            sleep(RETRY_PAUSE * 5).await;
        }
    }

    /// The text and the id of each.
    async fn imported_rows(&self, stage: &Stage<'_>) -> Vec<(String, String)> {
        let query = "SELECT coalesce(body #>> '{template,components,0,parameters,0,text}', ''), id::text
                     FROM wa_outbox.messages WHERE organization = $1 AND batch IS NOT NULL";
        let read = async || sqlx::query_as(query).bind(&self.name).fetch_all(&stage.world.pool).await;
        insist_on_sql(read).await.expect("the imported rows")
    }

    /// So that the next step is likely to meet a call, though none need come.
    async fn give_a_call_time(&self, stage: &Stage<'_>, calls_before: usize) {
        let began = Instant::now();
        while stage.provider.count(&self.name) == calls_before && began.elapsed() < SOON / 2 {
            sleep(RETRY_PAUSE).await;
        }
    }
}

async fn insert(stage: &Stage<'_>, drafts: &[Draft]) {
    let given = r#"jsonb_to_recordset($1) AS given (
        session text, key text, body jsonb, "sendAt" timestamptz, "expiresAt" timestamptz, batch text, purpose text, tag text,
        "cancelOnReply" bool, hours text, zone text, fallback jsonb, priority text)"#;
    let insert = match drafts[0].options["replace"] == true {
        true => format!("SELECT wa_outbox.enqueue(session, body, key, tag => tag, replace => true) FROM {given}"),
        false => format!(
            "INSERT INTO wa_outbox.messages (session, idempotency_key, body, send_at, expires_at, batch, purpose, tag,
                cancel_on_reply, hours, zone, fallback, priority)
            SELECT * FROM {given} ON CONFLICT DO NOTHING"
        ),
    };
    let row = |Draft { message, body, options }: &Draft| {
        with(options.clone(), json!({"session": message.session, "key": message.key, "body": body}))
    };
    let rows: Value = drafts.iter().map(row).collect();
    insist_on_sql(async || sqlx::query(sqlx::AssertSqlSafe(&*insert)).bind(&rows).execute(&stage.world.pool).await)
        .await
        .expect("an insert");
}

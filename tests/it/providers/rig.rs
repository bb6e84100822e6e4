//! What the tests of all providers do alike.

use std::collections::BTreeMap;

use hmac::{EagerHash, Hmac, KeyInit, Mac};
use reqwest::Method;
use serde_json::{Value, json};

use super::samples::{self, Sample};
use crate::support::{Answer, Call, Node, Request, World, text, until, with};

pub const SECRET: &str = "test-secret";
/// Never called: the tests post what a provider would to the server itself.
pub const PUBLIC_URL: &str = "https://outbox.example";
/// The ids that every double gives.
pub const MESSAGE_ID: &str = "m1";
pub const UPLOAD_ID: &str = "media_up";

/// A provider's stand-in.
pub struct Double {
    pub provider: &'static str,
    /// The session's own settings, without the one that holds the secret for receipts.
    pub settings: fn() -> Value,
    pub secret_setting: &'static str,
    pub answer: fn(&Call) -> Answer,
}

/// A server whose session `main` calls a double. The session `bare` is the same without a secret for receipts.
pub struct Rig {
    pub node: Node,
    pub world: World,
    double: &'static Double,
}

impl Double {
    pub async fn world(&'static self) -> World {
        let mut world = World::new().await;
        world.session("main", self.provider, with((self.settings)(), json!({self.secret_setting: SECRET})));
        world.session("bare", self.provider, (self.settings)());
        world.set("http.public_url", PUBLIC_URL);
        world.provider.answer(|call| std::future::ready((self.answer)(&call)));
        world
    }

    pub async fn start(&'static self) -> Rig {
        self.start_in(self.world().await).await
    }

    pub async fn start_in(&'static self, mut world: World) -> Rig {
        Rig { node: world.start().await, world, double: self }
    }

    /// Each case is a reply to a send, and the `outcome` that the metrics must count it under.
    pub async fn classes(&'static self, cases: Vec<(u16, Value, &'static str)>) {
        let mut world = World::new().await;
        world.set("worker.retry_min", "5m").set("worker.retry_max", "5m");
        // A session each, since some replies hold theirs.
        for at in 0..cases.len() {
            let base_url = format!("{}/{at}", world.provider.url());
            world.session(&format!("s{at}"), self.provider, with((self.settings)(), json!({"base_url": base_url})));
        }
        let replies = cases.clone();
        world.provider.answer(move |call| {
            let at: usize = call.path.split('/').nth(1).and_then(|at| at.parse().ok()).expect("a case's path");
            std::future::ready(Answer::json(replies[at].0, replies[at].1.clone()))
        });
        let node = world.start().await;
        for at in 0..cases.len() {
            world.insert(&format!("s{at}"), &text("hi"), None).await;
        }
        for (at, (status, reply, outcome)) in cases.iter().enumerate() {
            let session = ("session", &*format!("s{at}"));
            until("the call to be counted", async || node.metric("sends_total", &[session]).await > 0.0).await;
            let counted = node.metric("sends_total", &[session, ("outcome", outcome)]).await;
            assert_eq!(counted, 1.0, "{status} {reply} is {outcome}");
        }
        assert_eq!(world.provider.count(), cases.len());
    }
}

impl Rig {
    /// Sends a body that must be accepted, and gives its outbox id and the calls that it took.
    pub async fn sent(&self, body: &Value) -> (String, Vec<Call>) {
        let before = self.world.provider.count();
        let reply = self.node.send(body, None).await;
        assert_eq!((reply.status, &reply.json()["status"]), (200, &json!("sent")), "{body}: {reply:?}");
        let id = if body.get("status").is_some() { None } else { Some(MESSAGE_ID) };
        assert_eq!(reply.json()["waMessageId"].as_str(), id, "{body}");
        (reply.json()["outboxId"].as_str().expect("an id").to_owned(), self.world.provider.calls().split_off(before))
    }

    /// The JSON of the call that sends this body.
    pub async fn wire(&self, body: &Value) -> Value {
        self.sent(body).await.1.last().expect("a call").json()
    }

    /// Each case is a body, the HTTP status of its refusal, and the field that the refusal names.
    pub async fn refuses(&self, cases: &[(Value, u16, &str)]) {
        for (body, status, field) in cases {
            assert_eq!(self.refusal(body, *status).await["details"]["field"], *field, "{body:.300}");
        }
    }

    async fn refusal(&self, body: &Value, status: u16) -> Value {
        let before = (self.world.provider.count(), self.world.counts().await);
        let reply = self.node.send(body, None).await;
        assert_eq!(reply.status, status, "{:.300}: {reply:?}", body.to_string());
        assert_eq!((self.world.provider.count(), self.world.counts().await), before, "nothing is sent or stored");
        reply.expect_error(status, if status == 501 { "not_implemented" } else { "validation_error" })
    }

    /// Sends every sample. `wanted` gives its request, with `<id>` for the outbox id, or `None` for a 501.
    /// The provider's column in the manual must say the same.
    pub async fn check_column(&self, read: fn(&Call) -> Value, wanted: fn(&Sample) -> Option<Value>) {
        let mut column = BTreeMap::<String, Vec<&str>>::new();
        for sample in samples::all() {
            let carried = column.entry(sample.row.to_owned()).or_default();
            let Some(request) = wanted(&sample) else {
                self.refusal(&sample.body, 501).await;
                continue;
            };
            let (id, calls) = self.sent(&sample.body).await;
            let request: Value = request.to_string().replace("<id>", &id).parse().expect("JSON");
            assert_eq!(read(calls.last().expect("a call")), request, "{} {}", sample.row, sample.variant);
            if request.to_string().contains(UPLOAD_ID) {
                assert_uploads(&calls[calls.len() - 2], sample.row);
            }
            carried.push(sample.variant);
        }
        let cell = |carried: Vec<&str>| if carried.is_empty() { "no".into() } else { carried.join(", ") };
        let column: BTreeMap<_, _> = column.into_iter().map(|(row, carried)| (row, cell(carried))).collect();
        assert_eq!(documented_column(self.double.provider), column);
    }

    /// Sends a text under `key`, whose call the provider takes without answering. Gives that call.
    pub async fn lose_reply(&self, key: &str) -> Call {
        self.sent(&text("logs in, if that is needed")).await;
        self.world.provider.always(Answer::HangUp);
        assert_eq!(self.node.send(&text("hi"), key).await.expect(200)["status"], "unknown");
        self.world.provider.calls().pop().expect("a call")
    }

    /// Posts to a webhook address, whole or from its path on, and gives the HTTP status.
    pub async fn post(&self, address: &str, headers: &[(&str, &str)], body: impl ToString) -> u16 {
        let request = self.node.anonymous(Method::POST, address.trim_start_matches(PUBLIC_URL)).body(body.to_string());
        headers.iter().fold(request, |request, (name, value)| request.header(*name, *value)).reply().await.status
    }

    /// The signed post is taken as it is, and neither altered, nor unsigned, nor by a session without a secret.
    pub async fn check_signature(&self, headers: &[(&str, &str)], body: &str) {
        assert_eq!(self.post("/webhooks/main", headers, body.replace("m1", "m2")).await, 401);
        assert_eq!(self.post("/webhooks/main", &[], body).await, 401);
        assert_eq!(self.post("/webhooks/bare", headers, body).await, 401);
        assert_eq!(self.post("/webhooks/main", headers, body).await, 200);
    }

    /// Waits until the message under `key` is `sent` with this delivery, and gives its row.
    pub async fn delivered(&self, key: &str, delivery: &str) -> Value {
        let look = async || Some(self.world.message(key).await).filter(|row| row["delivery"] == delivery);
        let row = until(&format!("{key} to be {delivery}"), look).await;
        assert_eq!(row["status"], "sent");
        row
    }

    /// Those who have opted out.
    pub async fn opted_out(&self) -> Vec<Value> {
        let page = self.node.get("/api/v1/suppressions").await.expect(200);
        page["data"].as_array().expect("a page").iter().map(|entry| entry["to"].clone()).collect()
    }

    /// Starts with the stop word "Stop offers".
    pub async fn with_stop_word(double: &'static Double) -> Self {
        let mut world = double.world().await;
        world.set("sessions.main.stop_words", ["Stop offers"]);
        double.start_in(world).await
    }

    /// The payloads of the `provider.event`s so far.
    pub async fn notices(&self) -> Vec<Value> {
        let events = self.node.events().await.into_iter();
        events.filter(|event| event["event"] == "provider.event").map(|event| event["payload"].clone()).collect()
    }
}

/// The call holds the sample file of this kind, and the type that its bytes show.
pub fn assert_uploads(call: &Call, kind: &str) {
    let (mimetype, bytes) = samples::file(kind);
    if call.header("content-type") == Some(mimetype) {
        return assert_eq!(call.body, bytes);
    }
    let part = [format!("Content-Type: {mimetype}\r\n\r\n").as_bytes(), bytes, b"\r\n--"].concat();
    assert!(call.body.windows(part.len()).any(|window| window == part), "{call:?}");
}

pub fn has_part(call: &Call, part: &str) -> bool {
    call.header("content-type").is_some_and(|kind| kind.starts_with("multipart/form-data"))
        && String::from_utf8_lossy(&call.body).contains(&format!("form-data; name={part}"))
}

pub fn has_bearer(call: &Call, token: &str) -> bool {
    call.header("authorization") == Some(&format!("Bearer {token}"))
}

/// A double's answer to a request that its reference does not describe.
pub fn not_in_reference() -> Answer {
    Answer::json(400, json!({"error": {"code": 100, "message": "not in the reference"}}))
}

pub fn hmac<D: EagerHash>(signed: &str) -> Vec<u8> {
    let mac = Hmac::<D>::new_from_slice(SECRET.as_bytes()).expect("any key");
    mac.chain_update(signed).finalize().into_bytes().to_vec()
}

fn documented_column(provider: &str) -> BTreeMap<String, String> {
    let (_, section) =
        include_str!("../../../docs/providers.md").split_once("## Types by provider").expect("the heading");
    let cells = |line: &str| line.split('|').map(|cell| cell.trim().replace('`', "")).collect::<Vec<_>>();
    let mut tables = section.split("\n\n").map(|table| table.lines().map(cells).collect::<Vec<_>>());
    let has_it = |rows: &Vec<Vec<String>>| rows.first().is_some_and(|head| head.iter().any(|name| name == provider));
    let rows = tables.find(has_it).expect("the provider's table");
    let column = rows[0].iter().position(|heading| heading == provider).expect("the provider's column");
    rows[2..].iter().map(|row| (row[1].clone(), row[column].clone())).collect()
}

//! A Cloud API and a gateway that misbehave in every way, and keep the true record of what they accepted.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rand::Rng;
use serde_json::{Value, json};

use super::evidence::Arrival;
use super::plan::{CROWD, NOISY, Plan, SESSIONS, dice};
use super::troublemakers::POISON;
use crate::support::{Answer, Call, Provider, with};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Behaviour {
    Accept,
    AcceptAndHang,
    AcceptAndHangUp,
    AcceptAndFail,
    /// It accepts, and a receipt then says that the account has a fault.
    Bounce,
    BounceAndHangUp,
    BounceAsOptedOut,
    BounceTemplate,
    Hang,
    HangUp,
    Fail,
    Refuse,
    RefuseTemplate,
    Unavailable,
    PairLimit,
    Throttle,
    /// The call is under way for long enough that the next step meets it.
    ThrottleSlowly,
    RejectToken,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    Delivered,
    /// Accepted, and then refused by a receipt with this code.
    Bounced(u32),
    /// Not accepted, which the caller cannot know.
    Dropped,
    Refused,
    /// Not accepted, and worth another try.
    PutOff,
}

impl Behaviour {
    pub fn fate(self) -> Fate {
        match self {
            Self::Accept | Self::AcceptAndHang | Self::AcceptAndHangUp | Self::AcceptAndFail => Fate::Delivered,
            Self::Bounce | Self::BounceAndHangUp => Fate::Bounced(131042),
            Self::BounceAsOptedOut => Fate::Bounced(131050),
            Self::BounceTemplate => Fate::Bounced(132015),
            Self::Hang | Self::HangUp | Self::Fail => Fate::Dropped,
            Self::Refuse => Fate::Refused,
            Self::RefuseTemplate
            | Self::Unavailable
            | Self::PairLimit
            | Self::Throttle
            | Self::ThrottleSlowly
            | Self::RejectToken => Fate::PutOff,
        }
    }

    fn answer(self, call: &Call) -> Answer {
        match self {
            Self::Accept | Self::Bounce | Self::BounceAsOptedOut | Self::BounceTemplate => call.accept(),
            Self::AcceptAndHang | Self::Hang => Answer::Hang,
            Self::AcceptAndHangUp | Self::BounceAndHangUp | Self::HangUp => Answer::HangUp,
            Self::AcceptAndFail => Answer::raw(502, "<html>Bad Gateway</html>"),
            Self::Fail => Answer::refuse(500, 131000),
            Self::Refuse => Answer::refuse(400, 131026),
            Self::RefuseTemplate => Answer::refuse(400, 132015),
            Self::Unavailable => Answer::refuse(503, 133004),
            Self::PairLimit => Answer::refuse(400, 131056),
            Self::Throttle | Self::ThrottleSlowly => Answer::refuse(400, 130429),
            Self::RejectToken => Answer::refuse(401, 190),
        }
    }

    /// The gateway's words for it.
    fn answer_with_keys(self, call: &Call) -> Answer {
        let error = |status, code| Answer::json(status, json!({"error": {"code": code, "message": "no"}}));
        match (self, self.fate()) {
            (Self::Accept, _) => {
                Answer::json(200, json!({"mode": "sync", "status": "sent", "waMessageId": call.wamid()}))
            }
            (Self::Fail, _) => error(500, "internal"),
            (Self::RejectToken, _) => error(401, "unauthorized"),
            (_, Fate::Refused) => Answer::json(200, json!({"mode": "sync", "status": "failed"})),
            (_, Fate::PutOff) => error(429, "rate_limited"),
            (_, Fate::Delivered | Fate::Bounced(_) | Fate::Dropped) => self.answer(call),
        }
    }

    pub fn is_accepted(self) -> bool {
        matches!(self.fate(), Fate::Delivered | Fate::Bounced(_))
    }

    pub fn may_have_sent(self) -> bool {
        self.is_accepted() || self.fate() == Fate::Dropped
    }

    /// Its answer does not tell whether it was accepted.
    pub fn is_unclear(self) -> bool {
        self.fate() == Fate::Dropped
            || matches!(self, Self::AcceptAndHang | Self::AcceptAndHangUp | Self::AcceptAndFail | Self::BounceAndHangUp)
    }

    /// Whether `resend_undelivered` covers its bounce.
    pub fn may_pass(self) -> bool {
        self != Self::BounceAsOptedOut
    }
}

/// Out of 10,000 calls.
const ODDS: [(Behaviour, u32); 13] = [
    (Behaviour::Bounce, 60),
    (Behaviour::BounceAndHangUp, 10),
    (Behaviour::AcceptAndHang, 15),
    (Behaviour::AcceptAndHangUp, 30),
    (Behaviour::AcceptAndFail, 15),
    (Behaviour::Hang, 15),
    (Behaviour::HangUp, 30),
    (Behaviour::Fail, 15),
    (Behaviour::Refuse, 50),
    (Behaviour::Unavailable, 100),
    (Behaviour::PairLimit, 100),
    (Behaviour::Throttle, 20),
    (Behaviour::RejectToken, 3),
];

/// On both sides of the key in a file.
pub const FILE_MARK: &str = "~~";
pub const PUSH_PATH: &str = "/pushed";

/// Multiplies the odds in a scene, which has few calls.
const SCENE_MISHAPS: u32 = 12;

#[derive(Clone)]
pub struct Receipt {
    pub key: String,
    /// The session to whose address it is posted, and the id of the number that it is about.
    pub address: (String, String),
    pub body: Value,
}

/// The provider's record of one organization.
#[derive(Default)]
pub struct Book {
    /// What it does with every call. Without one it goes by the odds.
    pub mood: Option<Behaviour>,
    /// Until then it accepts every call, and says by receipt that the account has a fault.
    pub bounces_until: Option<Instant>,
    pub calls: Vec<Arrival>,
    /// All of them, posted or not.
    pub receipts: Vec<Receipt>,
    /// These race the call's own result. Most receipts wait for the end, so that they hide no lease that runs out.
    pub prompt: Vec<Receipt>,
    /// The ids of the events that its app has taken.
    pub pushed: HashSet<String>,
    tries: HashMap<String, u32>,
    /// What the gateway replays for each idempotency key that it has accepted or refused.
    verdicts: HashMap<String, Behaviour>,
}

pub struct Unreliable(Arc<Mutex<HashMap<String, Book>>>);

impl Unreliable {
    pub fn install(provider: &Provider, plan: Plan) -> Self {
        let books = Arc::new(Mutex::new(HashMap::<_, Book>::new()));
        let shared = books.clone();
        provider.answer(move |call| {
            let (answer, delay) = respond(&mut shared.lock().unwrap(), &call, &plan);
            async move {
                tokio::time::sleep(delay).await;
                answer
            }
        });
        Self(books)
    }

    pub fn book<T>(&self, organization: &str, read: impl FnOnce(&mut Book) -> T) -> T {
        read(self.0.lock().unwrap().entry(organization.to_owned()).or_default())
    }

    pub fn count(&self, organization: &str) -> usize {
        self.book(organization, |book| book.calls.len())
    }
}

/// Also stands in for the apps that events are pushed to. Gives the answer, and how long that takes.
fn respond(books: &mut HashMap<String, Book>, call: &Call, plan: &Plan) -> (Answer, Duration) {
    if call.path.ends_with("/media") {
        // A file holds its message's key, which becomes its id. So a send with any other bytes is uninvited.
        let form = String::from_utf8_lossy(&call.body);
        let key = form.split(FILE_MARK).nth(1).unwrap_or("0-garbled");
        return (Answer::json(200, json!({ "id": key })), Duration::ZERO);
    }
    let request = call.json();
    let text = |pointer| request.pointer(pointer).and_then(Value::as_str);
    if call.path == PUSH_PATH {
        let book = books.entry(text("/organization").expect("an organization").to_owned()).or_default();
        let is_taken = dice(plan.seed, ("push", call.number)).random_ratio(2, 3);
        book.pushed.extend(text("/id").filter(|_| is_taken).map(str::to_owned));
        return (Answer::raw(if is_taken { 204 } else { 500 }, ""), Duration::ZERO);
    }
    let places = ["/text/body", "/template/components/0/parameters/0/text", "/document/id", "/text"];
    let key = places.into_iter().find_map(text).expect("a text");
    match organization_of(key) {
        Some(name) => books.entry(name.to_owned()).or_default().decide(call, key, plan),
        None if key.starts_with(POISON) => (Answer::refuse(400, 131042), Duration::ZERO),
        None if key == NOISY => (call.accept(), Duration::from_millis(400)),
        None => (call.accept(), Duration::ZERO),
    }
}

/// The crowd's keys begin with a digit, and a scene's with its name and a dot. The troublemakers' are not recorded.
fn organization_of(key: &str) -> Option<&str> {
    if key.starts_with(char::is_numeric) { Some(CROWD) } else { key.split_once('.').map(|(scene, _)| scene) }
}

impl Book {
    fn decide(&mut self, call: &Call, key: &str, plan: &Plan) -> (Answer, Duration) {
        let idempotency_key = call.header("idempotency-key");
        if let Some(verdict) = idempotency_key.and_then(|given| self.verdicts.get(given)) {
            return (verdict.answer_with_keys(call), Duration::ZERO);
        }
        let tries = self.tries.entry(key.to_owned()).or_default();
        *tries += 1;
        let mut dice = dice(plan.seed, (key, *tries));
        let scene = organization_of(key).filter(|name| *name != CROWD);
        let mishaps = if scene.is_some() { SCENE_MISHAPS } else { plan.mishaps };
        let mut table =
            ODDS.iter().flat_map(|(behaviour, odds)| std::iter::repeat_n(*behaviour, (odds * mishaps) as usize));
        let behaviour = match self.mood {
            _ if self.bounces_until > Some(call.at) => Behaviour::Bounce,
            Some(Behaviour::RefuseTemplate | Behaviour::BounceTemplate) if call.json()["type"] != "template" => {
                Behaviour::Accept
            }
            Some(mood) => mood,
            None => table.nth(dice.random_range(0..10_000)).unwrap_or(Behaviour::Accept),
        };
        let delay = match behaviour {
            Behaviour::ThrottleSlowly => plan.provider_timeout * 3 / 4,
            _ => Duration::from_millis(dice.random_range(0..30)),
        };
        let (behaviour, answer) = match idempotency_key {
            Some(given) => {
                // It gives no receipts, so nothing bounces.
                let behaviour =
                    if matches!(behaviour.fate(), Fate::Bounced(_)) { Behaviour::Accept } else { behaviour };
                match behaviour.fate() {
                    Fate::Delivered | Fate::Bounced(_) => _ = self.verdicts.insert(given.into(), Behaviour::Accept),
                    Fate::Refused => _ = self.verdicts.insert(given.into(), Behaviour::Refuse),
                    Fate::Dropped | Fate::PutOff => {}
                }
                (behaviour, behaviour.answer_with_keys(call))
            }
            None => {
                self.write_receipts(call, key, behaviour, dice.random_ratio(1, 4));
                (behaviour, behaviour.answer(call))
            }
        };
        let place = self.calls.partition_point(|earlier| earlier.at <= call.at);
        self.calls.insert(place, Arrival { key: key.to_owned(), behaviour, at: call.at, answered: call.at + delay });
        (answer, delay)
    }

    fn write_receipts(&mut self, call: &Call, key: &str, behaviour: Behaviour, is_quick: bool) {
        let scene = organization_of(key).filter(|name| *name != CROWD);
        let failed = |code| with(call.receipt("failed"), json!({"errors": [{"code": code, "title": "Undelivered"}]}));
        let priced =
            |status| with(call.receipt(status), json!({"pricing": {"category": "utility", "type": "regular"}}));
        let bodies = match (behaviour.fate(), scene) {
            (Fate::Delivered, None) => vec![priced("delivered")],
            (Fate::Delivered, Some(_)) => vec![priced("sent"), priced("delivered"), call.receipt("read")],
            (Fate::Bounced(code), None) => vec![failed(code)],
            (Fate::Bounced(code), Some(_)) => vec![priced("sent"), failed(code)],
            (Fate::Dropped | Fate::Refused | Fate::PutOff, _) => Vec::new(),
        };
        let number = call.path.split('/').nth(2).expect("a phone number id");
        let session = scene.unwrap_or_else(|| SESSIONS[number.parse::<usize>().expect("a number") - 1000]);
        let is_prompt = scene.is_none() && (behaviour.fate() != Fate::Delivered || is_quick);
        for body in bodies {
            let receipt = Receipt { key: key.to_owned(), address: (session.to_owned(), number.to_owned()), body };
            self.prompt.extend(is_prompt.then(|| receipt.clone()));
            self.receipts.push(receipt);
        }
    }
}

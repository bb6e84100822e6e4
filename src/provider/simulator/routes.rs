//! The simulator's routes: messages, media and reads.

use std::time::Duration;

use reqwest::Method;
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::account::{self, Account};
use super::check::{self, Call, Recipient};
use super::customer::Customer;
use super::posts::{Fate, Message, Posts};
use super::refusal::Refusal;
use super::special::{Fault, Faults};
use super::{OWN_WABA_ID, PHONE_NUMBER_ID, WABA_ID, reads, templates};

const REHEARSAL: &str = "The simulator does this for this recipient";
/// Time enough to see the message as `unknown` or as held before its receipts come.
const LATE_RECEIPTS: Duration = Duration::from_secs(5);

pub struct Request<'a> {
    pub method: &'a Method,
    pub path: &'a str,
    pub query: &'a str,
    pub headers: &'a HeaderMap,
    pub body: &'a [u8],
}

pub enum Answer {
    /// With its HTTP status.
    Reply(u16, Value),
    Hang,
    HangUp,
}

/// Checks requests and answers them as Meta does. It keeps what it has to post until that is taken from it.
#[derive(Default)]
pub struct Api {
    /// `None` for a session's own.
    served: Option<Served>,
    /// Every message then arrives, as one that falls back from WhatsApp should.
    is_sms: bool,
    posts: Posts,
    faults: Faults,
    account: Account,
}

struct Served {
    token: &'static str,
    webhook: watch::Receiver<Option<String>>,
}

impl Api {
    pub(super) fn of_a_session(is_sms: bool) -> Self {
        Self { is_sms, ..Self::default() }
    }

    /// One that demands `token`, and has receipts only while `webhook` holds an address.
    pub fn served(token: &'static str, webhook: watch::Receiver<Option<String>>) -> Self {
        Self { served: Some(Served { token, webhook }), ..Self::default() }
    }

    /// The body of a post with the receipts and notices that have come due.
    pub fn take_post(&self) -> Option<String> {
        self.posts.take_due(self.waba_id())
    }

    pub fn has_posts_to_come(&self) -> bool {
        !self.posts.is_empty()
    }

    pub fn answer(&self, request: &Request<'_>) -> Answer {
        self.route(request).unwrap_or_else(Refusal::into_answer)
    }

    fn waba_id(&self) -> &'static str {
        if self.served.is_some() { WABA_ID } else { OWN_WABA_ID }
    }

    fn route(&self, &Request { method, path, query, headers, body }: &Request<'_>) -> Result<Answer, Refusal> {
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or("");
        let offered = header(AUTHORIZATION).strip_prefix("Bearer ");
        if self.served.as_ref().is_some_and(|served| offered != Some(served.token)) {
            return Err(Refusal::bad_token("The access token is not the simulator's"));
        }
        if method == Method::GET && path.ends_with(&format!("/{}/message_templates", self.waba_id())) {
            return templates::page(&self.account, path, query).map(success);
        }
        if method == Method::GET
            && let Some(served) = &self.served
            && let Some((_, path)) = path.trim_start_matches('/').split_once('/')
            && let Some(read) = reads::answer(path, served.webhook.borrow().clone())
        {
            return Ok(success(read));
        }
        let unknown_route = || {
            Refusal::invalid(
                "The simulator takes POST /{version}/{phone-number-id}/messages, /marketing_messages and /media",
            )
        };
        let ["", version, number, route] = path.split('/').collect::<Vec<_>>()[..] else {
            return Err(unknown_route());
        };
        if method != Method::POST || version.strip_prefix('v').is_none_or(|number| number.parse::<f32>().is_err()) {
            return Err(unknown_route());
        }
        if !has_number(number) {
            return Err(Refusal::invalid(format!("There is no phone number with the id {number}")));
        }
        match route {
            "messages" | "marketing_messages" if !header(CONTENT_TYPE).starts_with("application/json") => {
                Err(Refusal::invalid("Content-Type must be application/json"))
            }
            "messages" | "marketing_messages" => {
                let request: Value = serde_json::from_slice(body)
                    .map_err(|error| Refusal::invalid(format!("The body is not JSON: {error}")))?;
                self.message(number, &request, category(&request, route)?)
            }
            "media" => {
                check::upload(header(CONTENT_TYPE), body)?;
                Ok(success(json!({ "id": rand::random_range(10_u64.pow(15)..10_u64.pow(16)).to_string() })))
            }
            _ => Err(unknown_route()),
        }
    }

    fn message(&self, number: &str, request: &Value, category: String) -> Result<Answer, Refusal> {
        let recipient = match check::call(request)? {
            Call::MarkRead => return Ok(success(json!({ "success": true }))),
            Call::Message(recipient) => recipient,
        };
        if account::template_of(request).is_some_and(|(name, language)| self.account.is_paused(name, language)) {
            return Err(Refusal::new(132015, "Template is paused", "The simulator has paused it for a moment"));
        }
        let (fault, contact) = match &recipient {
            Recipient::Phone { digits } => {
                let fault = self.faults.next_for(digits).filter(|_| !self.is_sms);
                (fault, json!({ "input": request["to"], "wa_id": digits }))
            }
            Recipient::Group(id) => (None, json!({ "input": id })),
            Recipient::User(id) => (None, json!({ "input": id, "user_id": id })),
        };
        let id = account::new_message_id();
        let mut accepted =
            json!({ "messaging_product": "whatsapp", "contacts": [contact], "messages": [{ "id": id }] });
        let mut fate = match request["type"].as_str() {
            _ if self.is_sms => Fate::Delivered,
            Some("reaction") => Fate::Sent,
            _ => Fate::Read,
        };
        let mut delay = Duration::ZERO;
        match fault {
            None | Some(Fault::LapseCard | Fault::PauseTemplate | Fault::Restrict) => {}
            Some(Fault::StopOffers | Fault::ReplyStop | Fault::Answer(_)) => {}
            Some(Fault::FailByReceipt) => fate = Fate::WINDOW_CLOSED,
            Some(Fault::PhoneOff) => fate = Fate::Sent,
            Some(Fault::HangUp) => delay = LATE_RECEIPTS,
            Some(Fault::HoldForQuality) => {
                accepted["messages"][0]["message_status"] = "held_for_quality_assessment".into();
                delay = LATE_RECEIPTS;
            }
            Some(Fault::Hang) => return Ok(Answer::Hang),
            Some(Fault::Refuse) => return Err(Refusal::new(131026, "Message undeliverable", REHEARSAL)),
            Some(Fault::Throttle) => return Err(Refusal::new(130429, "Rate limit hit", REHEARSAL)),
            Some(Fault::PairLimit) => return Err(Refusal::new(131056, "Pair rate limit hit", REHEARSAL)),
            Some(Fault::Unavailable) => return Err(Refusal::unavailable(REHEARSAL)),
            Some(Fault::ExpiredToken) => return Err(Refusal::bad_token(REHEARSAL)),
        }
        let callback_data = request["biz_opaque_callback_data"].as_str().map(str::to_owned);
        let category = Some(category).filter(|_| !self.is_sms);
        let message = Message { id, number: number.to_owned(), recipient, callback_data, category };
        let fate = self.play_consequences(&message, request, fault).unwrap_or(fate);
        if self.served.as_ref().is_none_or(|served| served.webhook.borrow().is_some()) {
            self.posts.schedule(&message, fate, delay);
        }
        Ok(if fault == Some(Fault::HangUp) { Answer::HangUp } else { success(accepted) })
    }

    /// Plays what follows an accepted message, and says what keeps it from arriving.
    fn play_consequences(&self, message: &Message, request: &Value, fault: Option<Fault>) -> Option<Fate> {
        let Recipient::Phone { digits } = &message.recipient else { return self.account.obstacle(request, None) };
        match fault {
            Some(Fault::LapseCard) => self.account.let_card_lapse(request),
            Some(Fault::PauseTemplate) => self.account.pause_template(request, &self.posts),
            Some(Fault::Restrict) => account::restrict(&self.posts),
            _ => {}
        }
        let obstacle = self.account.obstacle(request, Some(digits));
        let customer = Customer { number: &message.number, digits, posts: &self.posts };
        match (fault, obstacle) {
            (Some(Fault::StopOffers), None) => {
                self.account.stop_offers(digits);
                customer.stop_offers();
            }
            (Some(Fault::ReplyStop), None) => customer.write("STOP"),
            (Some(Fault::Answer(choice)), None) => customer.answer(request, &message.id, choice),
            _ => {}
        }
        obstacle
    }
}

/// It sends from a hundred numbers, which differ in their last two digits.
pub fn has_number(id: &str) -> bool {
    let ours = &PHONE_NUMBER_ID[..PHONE_NUMBER_ID.len() - 2];
    id.strip_prefix(ours).is_some_and(|rest| rest.len() == 2 && rest.bytes().all(|byte| byte.is_ascii_digit()))
}

fn success(reply: Value) -> Answer {
    Answer::Reply(200, reply)
}

/// What a message that takes this route is charged as.
fn category(request: &Value, route: &str) -> Result<String, Refusal> {
    match (account::template_of(request), route) {
        (Some((name, _)), "messages") => Ok(templates::price_category(name).to_owned()),
        (None, "messages") => Ok(request["category"].as_str().unwrap_or("service").to_lowercase()),
        (Some((name, _)), _) if templates::is_marketing(name) => Ok("marketing_lite".to_owned()),
        _ => Err(Refusal::new(134100, "Only marketing messages supported", "This route takes marketing templates")),
    }
}

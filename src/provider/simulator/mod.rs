//! A simulated Cloud API. A session with `provider = "simulator"` has one of its own, and `dev` serves one on loopback.

mod account;
mod check;
mod customer;
mod posts;
mod reads;
mod refusal;
mod routes;
mod special;
mod templates;

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use reqwest::RequestBuilder;
pub use routes::{Answer, Api, Request};
use secrecy::SecretString;
use serde_json::Value;
pub use special::numbers as special_numbers;

use super::{
    Access, Basics, Class, Cloud, Draft, Fault, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload,
    Webhook, cloud,
    codes::Table,
    files::Way,
    http::{self, Requests, endpoint},
    live::Inspection,
    twilio,
    webhook::from_sender,
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "simulator",
    form: Form { title: "Simulator (sends nothing)", required: "", optional: "phone_number_id" },
    // The Cloud API's, so that a rehearsal takes as long as the real thing.
    default_limits: &[Limit { count: 70, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    codes: Table(&[cloud::CODES]),
    configure,
};

pub const PHONE_NUMBER_ID: &str = "100000000000001";
/// The business account of the one that `dev` serves.
pub const WABA_ID: &str = "200000000000001";
/// That of a session's own, whose templates are not paused with the other's.
const OWN_WABA_ID: &str = "200000000000002";

struct Simulated {
    cloud: Cloud,
    is_sms: bool,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    // A Cloud API session becomes a simulated one by its `provider` alone, so its settings are taken, and not used.
    for name in ["base_url", "graph_version", "waba_id", "messaging_account_id", "appsecret_proof"] {
        settings.text(name)?;
    }
    for name in ["token", "app_secret", "verify_token"] {
        settings.secret(name)?;
    }
    let is_sms = settings.flag("sms")?.unwrap_or(false);
    let basics = Basics {
        messages_url: endpoint(settings, "https://simulator.invalid", &format!("/v25.0/{PHONE_NUMBER_ID}/messages"))?,
        access: Access::Simulated(Arc::new(Api::of_a_session(is_sms))),
        sender: cloud::account_id(settings, "phone_number_id", "the digits of a phone number's id")?,
        webhook_secret: None,
    };
    Ok(Box::new(Simulated { cloud: Cloud::simulated(settings, basics, OWN_WABA_ID)?, is_sms }))
}

/// In place of a call.
pub(super) async fn exchange(api: &Api, requests: Requests<'_>, request: RequestBuilder) -> Result<Reply, Fault> {
    let (head, body) = http::take_apart(request).await?;
    let answer = api.answer(&Request {
        method: head.method(),
        path: head.url().path(),
        query: head.url().query().unwrap_or_default(),
        headers: head.headers(),
        body: &body.concat(),
    });
    match answer {
        Answer::Reply(status, json) => Ok(Reply { status, headers: Default::default(), json }),
        Answer::HangUp => Err(Class::Ambiguous.fault("the call broke off: the simulator hung up")),
        Answer::Hang => {
            tokio::time::sleep_until(requests.deadline).await;
            Err(Class::Ambiguous.fault("no reply within provider_timeout"))
        }
    }
}

impl Provider for Simulated {
    fn basics(&self) -> &Basics {
        self.cloud.basics()
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        if self.is_sms {
            body.clone().translate(twilio::sms_form)?;
        }
        self.cloud.encode(body, stamp)
    }

    fn send_request(&self, payload: &Value, stamp: Stamp) -> RequestBuilder {
        self.cloud.send_request(payload, stamp)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        self.cloud.classify(reply)
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        self.cloud.upload_request(upload)
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            inspection.accepted();
            inspection.ok("provider", "it is simulated, so its messages reach nobody");
        })
    }

    fn missing_for_receipts(&self) -> Vec<&'static str> {
        Vec::new()
    }

    /// Its posts never come from outside.
    fn is_authentic(&self, _secret: &SecretString, _webhook: &Webhook<'_>) -> bool {
        false
    }

    /// All simulators name one number, but each posts to its own session alone.
    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        let posted = self.cloud.read_webhook(webhook).into_iter().map(|part| part.posted);
        from_sender(self.basics().sender.clone(), posted.collect())
    }

    fn way_to_file(&self, _source: &str) -> Option<Way> {
        None
    }

    fn is_sms(&self) -> bool {
        self.is_sms
    }

    fn as_cloud(&self) -> Option<&Cloud> {
        Some(&self.cloud).filter(|_| !self.is_sms)
    }
}

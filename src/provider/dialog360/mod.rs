//! 360dialog, which passes the Cloud API on under an address and a key of its own.

use std::time::Duration;

use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, Url};
use secrecy::SecretString;
use serde_json::Value;
use sha2::Sha256;

use super::{
    Access, Basics, Class, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload, Webhook, cloud,
    codes::Table,
    files::{Way, plain_id},
    http::endpoint,
    live::Inspection,
    webhook::{items, signed},
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "360dialog",
    form: Form { title: "360dialog", required: "token", optional: "webhook_secret phone_number_id base_url" },
    // Within Meta's 80 a second.
    default_limits: &[Limit { count: 70, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    codes: Table(&[cloud::CODES]),
    configure,
};

const SIGNATURE: &str = "x-360dialog-signature";

struct Dialog360 {
    basics: Basics,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://waba-v2.360dialog.io".into());
    let basics = Basics {
        messages_url: endpoint(settings, &base_url, "/messages")?,
        access: Access::key(settings, "d360-api-key")?,
        // The key alone picks the number. This tells its posts from those of other numbers.
        sender: cloud::account_id(settings, "phone_number_id", "the digits of a phone number's id")?,
        webhook_secret: settings.secret("webhook_secret")?,
    };
    Ok(Box::new(Dialog360 { basics }))
}

impl Provider for Dialog360 {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        cloud::request(body, stamp, None)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        let (error, meta) = (&reply.json["error"], &reply.json["meta"]);
        if reply.is_success() || error.is_object() {
            return cloud::classify(reply);
        }
        // Its own errors have no code. A 402 is an unpaid account.
        let class = if reply.status == 402 { Class::Blocked } else { Class::of_status(reply.status) };
        reply.fault(class, &Value::Null, &[error, &meta["developer_message"]]).into()
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        cloud::upload_request(&self.basics, upload)
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            if let Some(read) = inspection.read_first("the number's health", "health_status").await {
                cloud::health(inspection, items(&read["health_status"]["entities"]));
            }
            if let Some(read) = inspection.read("webhook", "the webhook", "v1/configs/webhook").await {
                let address = read["url"].as_str().filter(|address| !address.is_empty());
                inspection.webhooks(address.as_slice(), "by POST /v1/configs/webhook at 360dialog");
            }
        })
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        // 360dialog does not say how the signature is written.
        let mut signatures = [webhook.hex_header(SIGNATURE), webhook.base64_header(SIGNATURE)].into_iter().flatten();
        signatures.any(|signature| signed::<Sha256>(secret, &[webhook.body], &signature)) || webhook.shows(secret)
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        cloud::read_post(webhook.json())
    }

    fn way_to_file(&self, source: &str) -> Option<Way> {
        self.basics.url(plain_id(source)?).map(Way::LookUp)
    }

    /// The look-up names Meta's host, which does not know our key. 360dialog serves the same path.
    fn reroute_file(&self, url: Url) -> Url {
        let ours = self.basics.url(&format!(".{}?{}", url.path(), url.query().unwrap_or_default()));
        ours.filter(|ours| ours.origin() != url.origin()).unwrap_or(url)
    }
}

//! Meta's WhatsApp Cloud API.

mod codes;
mod encode;
mod errors;
mod live;
mod receipts;
mod signals;
mod templates;

use std::time::Duration;

pub(super) use codes::CODES;
pub(super) use encode::content;
pub(super) use errors::class_in;
use futures_util::future::BoxFuture;
use reqwest::{RequestBuilder, Url, header::CONTENT_TYPE, multipart::Form};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
use sha2::Sha256;
pub(super) use signals::replies;
pub use templates::TemplatePage;

use super::{
    Access, Draft, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload, UploadedForm, Webhook,
    codes::Table,
    http::{self, endpoint},
    live::Inspection,
    webhook,
};
use crate::{
    input::table::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "cloud",
    // Meta allows 80 a second, and counts incoming messages too.
    default_limits: &[Limit { count: 70, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    codes: Table(&[CODES]),
    configure,
};

struct Cloud {
    /// The base address and the version.
    root: String,
    messages_url: Url,
    media_url: Url,
    phone_number_id: String,
    waba_id: Option<String>,
    access: Access,
    app_secret: Option<SecretString>,
    verify_token: Option<SecretString>,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://graph.facebook.com".into());
    let version = settings.parsed("graph_version", "a version such as \"v25.0\"", graph_version)?;
    let version = version.unwrap_or_else(|| "v25.0".into());
    let phone_number_id = settings.id("phone_number_id")?;
    let app_secret = settings.secret("app_secret")?;
    let root = format!("{base_url}/{version}");
    let url = |end| endpoint(settings, &root, &format!("/{phone_number_id}/{end}"));
    Ok(Box::new(Cloud {
        messages_url: url("messages")?,
        media_url: url("media")?,
        root,
        phone_number_id,
        waba_id: settings.parsed("waba_id", "the digits of a WhatsApp Business Account's id", |id| {
            (id.len() <= 100 && id.bytes().all(|byte| byte.is_ascii_alphanumeric())).then(|| id.to_owned())
        })?,
        access: access(settings, app_secret.as_ref())?,
        app_secret,
        verify_token: settings.secret("verify_token")?,
    }))
}

/// The proof is sent only on request, since Meta refuses one that was made with another app's secret.
fn access(settings: &mut Settings, app_secret: Option<&SecretString>) -> Result<Access, ConfigError> {
    if settings.flag("appsecret_proof")? != Some(true) {
        return Access::token(settings);
    }
    let token = settings.required_secret("token")?;
    let proof = app_secret.and_then(|secret| webhook::sign::<Sha256>(secret, &[token.expose_secret().as_bytes()]));
    let proof = proof.ok_or_else(|| settings.error("app_secret", "is required with appsecret_proof = true"))?;
    Ok(Access::Proven { token, proof: hex::encode(proof).into() })
}

fn graph_version(written: &str) -> Option<String> {
    let number = written.trim_start_matches(['v', 'V']);
    let (major, minor) = number.split_once('.').unwrap_or((number, "0"));
    Some(format!("v{}.{}", major.parse::<u8>().ok()?, minor.parse::<u8>().ok()?))
}

impl Provider for Cloud {
    fn access(&self) -> &Access {
        &self.access
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        encode::request(body, stamp)
    }

    fn send_request(&self, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        http::post(&self.messages_url).json(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        errors::classify(reply)
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        let form = Form::new().text("messaging_product", "whatsapp").text("type", upload.mimetype.clone());
        let form = form.part("file", upload.into_part().ok()?);
        Some((http::post(&self.media_url).multipart(form), "/id"))
    }

    fn read_root(&self) -> Option<&str> {
        Some(&self.root)
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(live::inspect(self, inspection))
    }

    fn refuses_credentials(&self, reply: &Reply) -> bool {
        errors::refuses_token(reply)
    }

    fn form_request(&self, form: UploadedForm) -> Option<(RequestBuilder, &'static str)> {
        let request = http::post(&self.media_url).query(&form.query).header(CONTENT_TYPE, form.content_type);
        Some((request.body(form.bytes), "/id"))
    }

    fn missing_for_receipts(&self) -> Vec<&'static str> {
        webhook::unset([("app_secret", self.app_secret.is_some()), ("verify_token", self.verify_token.is_some())])
    }

    fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        let signature = webhook.header("x-hub-signature-256").and_then(|header| header.strip_prefix("sha256="));
        match (&self.app_secret, signature.and_then(|signature| hex::decode(signature).ok())) {
            (Some(secret), Some(signature)) => webhook::signed::<Sha256>(secret, &[webhook.body], &signature),
            _ => false,
        }
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        receipts::read(webhook.json())
    }

    fn handshake(&self, webhook: &Webhook<'_>) -> Option<String> {
        let ours = webhook::is_secret(self.verify_token.as_ref()?, &webhook.query("hub.verify_token")?);
        webhook.query("hub.challenge").filter(|_| ours && webhook.query("hub.mode").as_deref() == Some("subscribe"))
    }

    fn sender(&self) -> Option<&str> {
        Some(&self.phone_number_id)
    }

    fn business_account(&self) -> Option<&str> {
        self.waba_id.as_deref()
    }

    fn webhook_secret(&self) -> Option<&SecretString> {
        self.app_secret.as_ref()
    }

    fn phone_number_id(&self) -> Option<&str> {
        Some(&self.phone_number_id)
    }
}

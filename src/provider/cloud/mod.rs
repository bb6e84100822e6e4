//! Meta's WhatsApp Cloud API.

mod app;
mod codes;
mod encode;
mod errors;
mod live;
mod posts;
mod signals;
mod standing;
mod templates;

use std::time::Duration;

pub use app::MetaApp;
pub(super) use codes::CODES;
pub(super) use encode::content;
pub(super) use errors::{acceptance, class_in};
use futures_util::future::BoxFuture;
pub(super) use posts::{error_words, receipt};
use reqwest::{RequestBuilder, header::CONTENT_TYPE, multipart};
use secrecy::{ExposeSecret, SecretString};
use sha2::Sha256;
pub(super) use signals::{replies, with_contact};
pub use templates::TemplatePage;

use super::{
    Access, Basics, Draft, Form, Kind, Limit, Outcome, Part, Provider, Reply, Stamp, Upload, UploadedForm, Webhook,
    codes::Table,
    files::{MediaHost, Way, plain_id},
    http::{self, endpoint},
    live::Inspection,
    webhook,
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Rejection},
};

pub const KIND: Kind = Kind {
    name: "cloud",
    form: Form {
        title: "Meta Cloud API",
        required: "phone_number_id token",
        optional: "meta_app waba_id messaging_account_id app_secret verify_token base_url",
    },
    // Meta allows 80 a second, and counts incoming messages too.
    default_limits: &[Limit { count: 70, per: Duration::from_secs(1), burst: 10 }],
    repeats_safely: false,
    codes: Table(&[CODES]),
    configure,
};

pub(super) struct Cloud {
    basics: Basics,
    pub waba_id: Option<String>,
    /// Who pays, where the token may send for several accounts on this number.
    messaging_account_id: Option<String>,
    pub app: MetaApp,
}

fn configure(settings: &mut Settings, _webhook_url: Option<&str>) -> Result<Box<dyn Provider>, ConfigError> {
    let base_url = settings.base_url("base_url")?.unwrap_or_else(|| "https://graph.facebook.com".into());
    let version = settings.parsed("graph_version", "a version such as \"v25.0\"", graph_version)?;
    let version = version.unwrap_or_else(|| "v25.0".into());
    let phone_number_id = settings.id("phone_number_id")?;
    let app = MetaApp::read(settings)?;
    let messages_url = endpoint(settings, &base_url, &format!("/{version}/{phone_number_id}/messages"))?;
    let access = access(settings, app.app_secret.as_ref())?;
    Ok(Box::new(Cloud {
        basics: Basics { messages_url, access, sender: Some(phone_number_id), webhook_secret: app.app_secret.clone() },
        waba_id: account_id(settings, "waba_id", "the digits of a WhatsApp Business Account's id")?,
        messaging_account_id: account_id(settings, "messaging_account_id", "the digits of a Messaging account's id")?,
        app,
    }))
}

fn account_id(settings: &mut Settings, name: &'static str, rule: &str) -> Result<Option<String>, ConfigError> {
    let is_sound = |id: &str| id.len() <= 100 && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
    settings.parsed(name, rule, |id| is_sound(id).then(|| id.to_owned()))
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

impl Cloud {
    /// The request that passes a client's own upload on, and the JSON pointer to the file's id in its reply.
    pub fn form_request(&self, form: UploadedForm) -> Option<(RequestBuilder, &'static str)> {
        let request = http::post(&self.basics.url("media")?).query(&form.query);
        Some((request.header(CONTENT_TYPE, form.content_type).body(form.bytes), "/id"))
    }

    pub fn templates_request(&self, after: Option<&str>) -> Option<RequestBuilder> {
        let request = http::get(self.basics.url(&format!("../{}/message_templates", self.waba_id.as_ref()?))?);
        let fields = Some("name,language,status,category,components");
        Some(request.query(&[("fields", fields), ("limit", Some("200")), ("after", after)]))
    }
}

impl Provider for Cloud {
    fn basics(&self) -> &Basics {
        &self.basics
    }

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        encode::request(body, stamp, self.messaging_account_id.as_deref())
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        errors::classify(reply)
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        let form = multipart::Form::new().text("messaging_product", "whatsapp").text("type", upload.mimetype.clone());
        let form = form.part("file", upload.into_part().ok()?);
        Some((http::post(&self.basics.url("media")?).multipart(form), "/id"))
    }

    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()> {
        Box::pin(live::inspect(self, inspection))
    }

    fn refuses_credentials(&self, reply: &Reply) -> bool {
        errors::refuses_token(reply)
    }

    fn missing_for_receipts(&self) -> Vec<&'static str> {
        self.app.missing_settings()
    }

    fn is_authentic(&self, _secret: &SecretString, webhook: &Webhook<'_>) -> bool {
        self.app.is_authentic(webhook)
    }

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        self.app.read_webhook(webhook)
    }

    fn way_to_file(&self, source: &str) -> Option<Way> {
        let mut url = self.basics.url(&format!("../{}", plain_id(source)?))?;
        // A token may be good for other organizations' numbers too.
        url.query_pairs_mut().append_pair("phone_number_id", self.basics.sender.as_deref()?);
        Some(Way::LookUp(url))
    }

    fn media_host(&self, host: &str) -> Option<MediaHost> {
        match host {
            "lookaside.fbsbx.com" => Some(MediaHost::WithCredentials),
            _ if host.ends_with(".fbcdn.net") || host.ends_with(".whatsapp.net") => Some(MediaHost::WithoutCredentials),
            _ => None,
        }
    }

    fn as_cloud(&self) -> Option<&Cloud> {
        Some(self)
    }
}

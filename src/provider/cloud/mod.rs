//! Meta's WhatsApp Cloud API.

mod app;
mod codes;
mod encode;
mod errors;
mod live;
pub mod marketing;
mod posts;
mod signals;
mod standing;
mod templates;

use std::time::Duration;

pub use app::MetaApp;
pub(super) use codes::CODES;
pub(super) use encode::{content, request};
pub(super) use errors::{acceptance, class_in, classify};
use futures_util::future::BoxFuture;
pub(super) use live::health;
pub(super) use posts::{error_words, read as read_post, receipt};
use reqwest::{RequestBuilder, header::CONTENT_TYPE, multipart};
use secrecy::{ExposeSecret, SecretString};
use serde_json::Value;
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
    pub marketing_route: bool,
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
    let waba_id = account_id(settings, "waba_id", "the digits of a WhatsApp Business Account's id")?;
    let marketing_route = settings.flag("marketing_route")?.unwrap_or(false);
    if marketing_route && waba_id.is_none() {
        return Err(
            settings.error("waba_id", "is required with marketing_route = true, to read which templates are marketing")
        );
    }
    Ok(Box::new(Cloud {
        basics: Basics { messages_url, access, sender: Some(phone_number_id), webhook_secret: app.app_secret.clone() },
        waba_id,
        marketing_route,
        messaging_account_id: account_id(settings, "messaging_account_id", "the digits of a Messaging account's id")?,
        app,
    }))
}

pub(super) fn account_id(
    settings: &mut Settings,
    name: &'static str,
    rule: &str,
) -> Result<Option<String>, ConfigError> {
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

/// The upload of a file to an API of this form, and the JSON pointer to the file's id in its reply.
pub(super) fn upload_request(basics: &Basics, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
    let form = multipart::Form::new().text("messaging_product", "whatsapp").text("type", upload.mimetype.clone());
    let form = form.part("file", upload.into_part().ok()?);
    Some((http::post(&basics.url("media")?).multipart(form), "/id"))
}

impl Cloud {
    pub fn simulated(settings: &mut Settings, basics: Basics, waba_id: &str) -> Result<Self, ConfigError> {
        let (waba_id, marketing_route) = (Some(waba_id.to_owned()), settings.flag("marketing_route")?.unwrap_or(false));
        Ok(Self { basics, waba_id, messaging_account_id: None, marketing_route, app: MetaApp::default() })
    }

    pub fn has_two_routes_for(&self, payload: &Value) -> bool {
        self.marketing_route && payload["type"] == "template"
    }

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

    fn send_request(&self, payload: &Value, stamp: Stamp) -> RequestBuilder {
        let is_marketing = stamp.marketing_template && self.has_two_routes_for(payload);
        let url = is_marketing.then(|| self.basics.url(marketing::ROUTE)).flatten();
        http::post(url.as_ref().unwrap_or(&self.basics.messages_url)).json(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome {
        errors::classify(reply)
    }

    fn upload_request(&self, upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        upload_request(&self.basics, upload)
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

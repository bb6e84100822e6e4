//! The providers' APIs behind one interface. A new provider is a folder here and an entry in [`KINDS`].

mod access;
mod baileys;
mod channel;
mod chirp;
mod cloud;
mod codes;
mod dialog360;
mod draft;
mod evolution;
mod file_types;
mod files;
mod gateway;
pub mod http;
mod inbound;
pub mod live;
mod onprem;
mod outcome;
mod secrets;
pub mod simulator;
mod sinch;
mod sinch_conversation;
mod twilio;
mod waha;
mod webhook;

use std::time::Duration;

pub use channel::Channel;
pub use cloud::MetaApp;
pub use draft::{Draft, Expiry, Stamp, UploadedForm};
pub use files::{Download, NoFile};
use futures_util::future::BoxFuture;
pub use http::Caller;
pub use outcome::{Acceptance, Class, Fault, Outcome};
use reqwest::{RequestBuilder, Url};
use secrecy::SecretString;
use serde_json::Value;
use sha2::{Digest, Sha256};
pub use webhook::{Addressee, Part, Webhook, sign};

use self::{
    access::Access,
    cloud::Cloud,
    draft::Upload,
    files::{MediaHost, Way},
    http::Reply,
    live::Inspection,
};
use crate::{
    input::settings::{ConfigError, Settings},
    message::{Body, Explanation, Rejection},
};

pub static KINDS: &[Kind] = &[
    cloud::KIND,
    gateway::KIND,
    chirp::KIND,
    onprem::KIND,
    sinch::KIND,
    sinch_conversation::KIND,
    twilio::KIND,
    twilio::SMS,
    dialog360::KIND,
    evolution::KIND,
    waha::KIND,
    simulator::KIND,
];

pub struct Kind {
    pub name: &'static str,
    pub form: Form,
    pub default_limits: &'static [Limit],
    /// The provider takes an idempotency key, so a call that may have sent can be made again.
    pub repeats_safely: bool,
    codes: codes::Table,
    configure: Configure,
}

/// What the console asks for when a number is added. Each list has names of settings, with spaces between.
#[derive(serde::Serialize)]
pub struct Form {
    title: &'static str,
    required: &'static str,
    optional: &'static str,
}

/// Reads a session's settings. The second argument is its webhook address, if `http.public_url` is set.
type Configure = fn(&mut Settings, Option<&str>) -> Result<Box<dyn Provider>, ConfigError>;

impl Kind {
    pub fn named(name: &str) -> Option<&'static Self> {
        KINDS.iter().find(|kind| kind.name == name)
    }

    /// What the code of a `failed` receipt says about the fault. One that nobody has listed may be about the number.
    pub fn class_of_receipt(&self, code: &str) -> Class {
        self.codes.class(code).unwrap_or(Class::Unexplained)
    }

    /// For a code from a reply or from a receipt.
    pub fn explain(&self, code: &str) -> Option<Explanation> {
        self.codes.find(code).map(|row| row.explanation)
    }
}

/// In any span T, at most `burst + count × T / per` calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limit {
    pub count: u32,
    pub per: Duration,
    pub burst: u32,
}

/// The settings that every provider has.
struct Basics {
    messages_url: Url,
    /// The credentials that [`Channel`] adds to each request.
    access: Access,
    /// What tells this number from the provider's others, as its posts name it.
    sender: Option<String>,
    /// What its posts are signed with.
    webhook_secret: Option<SecretString>,
}

impl Basics {
    /// An address relative to that of sends.
    fn url(&self, relative: &str) -> Option<Url> {
        self.messages_url.join(relative).ok()
    }
}

/// What is one provider's own. It makes no call itself: [`Channel`] and [`Inspection`] do.
trait Provider: Send + Sync {
    fn basics(&self) -> &Basics;

    fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection>;

    fn send_request(&self, payload: &Value, _stamp: Stamp) -> RequestBuilder {
        http::post(&self.basics().messages_url).json(payload)
    }

    fn classify(&self, reply: &Reply) -> Outcome;

    /// The field of a send that tells a provider with a queue of its own when to give the message up.
    fn expiry_field(&self, _expiry: Expiry) -> Option<(&'static str, Value)> {
        None
    }

    /// Whether this reply may come from a version that does not know that field.
    fn may_lack_expiry(&self, _reply: &Reply) -> bool {
        false
    }

    /// The request that uploads a file, and the JSON pointer to the file's id in its reply.
    fn upload_request(&self, _upload: Upload) -> Option<(RequestBuilder, &'static str)> {
        None
    }

    /// Asks what can be asked without sending.
    fn inspect<'a>(&'a self, inspection: &'a mut Inspection<'_>) -> BoxFuture<'a, ()>;

    /// Whether this reply to a read shows that sends would be refused too.
    fn refuses_credentials(&self, reply: &Reply) -> bool {
        reply.status == 401
    }

    /// The settings that receipts need and this session lacks.
    fn missing_for_receipts(&self) -> Vec<&'static str> {
        webhook::unset([("webhook_secret", self.basics().webhook_secret.is_some())])
    }

    /// False where a receipt goes only to the address that its own message names.
    fn has_address_for_number(&self) -> bool {
        true
    }

    fn is_authentic(&self, secret: &SecretString, webhook: &Webhook<'_>) -> bool;

    fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part>;

    /// How to get the file that a customer's message names as its `source`.
    fn way_to_file(&self, source: &str) -> Option<Way> {
        Url::parse(source).ok().map(Way::Address)
    }

    /// The look-up that makes the provider fetch a file anew, once it has dropped its copy.
    fn second_way_to_file(&self, _source: &str) -> Option<Way> {
        None
    }

    /// Where to ask for a file whose look-up gave this address.
    fn reroute_file(&self, url: Url) -> Url {
        url
    }

    /// Whether the provider keeps customers' files at this host.
    fn media_host(&self, _host: &str) -> Option<MediaHost> {
        None
    }

    /// The content type and body that tell the provider that its post is stored.
    fn acknowledgement(&self) -> (&'static str, &'static str) {
        ("application/json", "{}")
    }

    /// True where one webhook may get the posts of every number on a server, whoever's they are.
    fn posts_for_whole_server(&self) -> bool {
        false
    }

    fn is_sms(&self) -> bool {
        false
    }

    /// For what Meta alone has: business accounts, their templates, a handshake, and clients of its own routes.
    fn as_cloud(&self) -> Option<&Cloud> {
        None
    }
}

/// The setting `from`, as `+` and digits.
fn sender_number(settings: &mut Settings) -> Result<Option<String>, ConfigError> {
    settings.parsed("from", "an international number such as \"+15550001111\"", webhook::own_number)
}

/// The name of a number at a gateway of one's own. Many gateways call theirs the same, such as `default`.
fn sender_at(kind: &Kind, gateway: &Url, name: &str) -> String {
    format!("{name} at {}", fingerprint(kind, gateway))
}

/// The name of a gateway's instance or session, which may have spaces.
fn remote_name(settings: &mut Settings, setting: &'static str) -> Result<String, ConfigError> {
    let is_sound = |name: &str| name.len() <= 100 && !name.starts_with('.') && !name.contains(char::is_control);
    let name =
        settings.parsed(setting, "a name of at most 100 characters", |name| is_sound(name).then(|| name.to_owned()))?;
    name.ok_or_else(|| settings.missing(setting))
}

/// A short name for an address, which may be stored. It leaves out a user name and password in the address.
fn fingerprint(kind: &Kind, address: &Url) -> String {
    let place = format!("{} {}{}", kind.name, address.origin().ascii_serialization(), address.path());
    hex::encode(&Sha256::digest(place)[..8])
}

//! One session's way to its provider: the steps of a call, which are the same for all of them.

use reqwest::Client;
use secrecy::{ExposeSecret, SecretString};
use tokio::time::Instant;

use super::{Class, Draft, Fault, KINDS, Kind, Outcome, Part, Provider, Stamp, Webhook, draft::Upload, http};
use crate::{
    message::{Body, Rejection},
    settings::{ConfigError, Settings},
    text::excerpt,
};

pub struct Channel {
    pub kind: &'static Kind,
    provider: Box<dyn Provider>,
    secrets: Vec<SecretString>,
}

impl Channel {
    pub fn configure(settings: &mut Settings, webhook_url: Option<&str>) -> Result<Self, ConfigError> {
        let names = KINDS.iter().map(|kind| kind.name).collect::<Vec<_>>().join(", ");
        let named = |name: &str| Kind::named(&name.to_lowercase().replace('_', "-"));
        let kind = settings.parsed("provider", format_args!("one of {names}"), named)?.unwrap_or(&KINDS[0]);
        let provider = (kind.configure)(settings, webhook_url)?;
        Ok(Self { kind, provider, secrets: settings.secrets() })
    }

    pub fn encode(&self, body: Body, stamp: Stamp) -> Result<Draft, Rejection> {
        self.provider.encode(body, stamp)
    }

    /// Makes the call, uploads included, and is done by `deadline`.
    pub async fn send(&self, client: &Client, draft: Draft, stamp: Stamp, deadline: Instant) -> Outcome {
        match self.steps(client, draft, stamp, deadline).await.unwrap_or_else(Outcome::Fault) {
            Outcome::Accepted(id) => Outcome::Accepted(id.map(|id| excerpt(&id, 512))),
            Outcome::Fault(fault) => Outcome::Fault(Fault {
                provider_code: fault.provider_code.map(|code| self.fit_to_store(code, 100)),
                words: self.fit_to_store(fault.words, 1000),
                ..fault
            }),
        }
    }

    async fn steps(&self, client: &Client, draft: Draft, stamp: Stamp, deadline: Instant) -> Result<Outcome, Fault> {
        let Draft { mut payload, upload } = draft;
        if let Some(upload) = upload
            && let Some(placeholder) = payload.pointer_mut(&upload.pointer)
        {
            *placeholder = self.upload(client, upload, deadline).await.map_err(Fault::before_the_send)?.into();
        }
        let request = self.provider.send_request(client, &payload, stamp);
        drop(payload);
        Ok(self.provider.classify(&http::exchange(request, deadline).await?))
    }

    async fn upload(&self, client: &Client, upload: Upload, deadline: Instant) -> Result<String, Fault> {
        let (request, id_pointer) = (self.provider.upload_request(client, upload))
            .ok_or_else(|| Class::Refused.fault("the file cannot be uploaded to this provider"))?;
        let reply = http::exchange(request, deadline).await?;
        match (reply.json.pointer(id_pointer).and_then(http::scalar), self.provider.classify(&reply)) {
            (Some(id), _) if reply.is_success() => Ok(id),
            (_, Outcome::Fault(fault)) if !reply.is_success() => Err(fault),
            _ => Err(Class::Unavailable.fault("the upload's reply had no media id")),
        }
    }

    /// Providers quote a token that they refuse.
    fn fit_to_store(&self, words: String, most: usize) -> String {
        let struck = self.secrets.iter().fold(words, |words, secret| words.replace(secret.expose_secret(), "[secret]"));
        excerpt(&struck, most)
    }

    pub fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        self.provider.is_authentic(webhook)
    }

    pub fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        self.provider.read_webhook(webhook)
    }

    pub fn handshake(&self, webhook: &Webhook<'_>) -> Option<String> {
        self.provider.handshake(webhook)
    }

    pub fn phone_number_id(&self) -> Option<&str> {
        self.provider.phone_number_id()
    }
}

//! A Meta app, as far as its webhooks go. It signs the posts about all of its numbers with one secret.

use secrecy::SecretString;
use sha2::Sha256;

use super::posts;
use crate::{
    input::settings::{ConfigError, Settings},
    provider::{Part, Webhook, webhook},
};

#[derive(Default)]
pub struct MetaApp {
    pub(super) app_secret: Option<SecretString>,
    verify_token: Option<SecretString>,
}

impl MetaApp {
    pub fn read(settings: &mut Settings) -> Result<Self, ConfigError> {
        Ok(Self { app_secret: settings.secret("app_secret")?, verify_token: settings.secret("verify_token")? })
    }

    pub fn missing_settings(&self) -> Vec<&'static str> {
        webhook::unset([("app_secret", self.app_secret.is_some()), ("verify_token", self.verify_token.is_some())])
    }

    /// Each under the name of its setting.
    pub fn secrets(&self) -> impl Iterator<Item = (&'static str, &SecretString)> {
        let both = [("app_secret", &self.app_secret), ("verify_token", &self.verify_token)];
        both.into_iter().filter_map(|(name, secret)| Some((name, secret.as_ref()?)))
    }

    pub fn is_authentic(&self, webhook: &Webhook<'_>) -> bool {
        let signature = webhook.header("x-hub-signature-256").and_then(|header| header.strip_prefix("sha256="));
        let proof = self.app_secret.as_ref().zip(signature.and_then(|signature| hex::decode(signature).ok()));
        proof.is_some_and(|(secret, signature)| webhook::signed::<Sha256>(secret, &[webhook.body], &signature))
    }

    pub fn read_webhook(&self, webhook: &Webhook<'_>) -> Vec<Part> {
        posts::read(webhook.json())
    }

    /// The answer to a GET that proves the webhook address ours.
    pub fn handshake(&self, webhook: &Webhook<'_>) -> Option<String> {
        let ours = webhook::is_secret(self.verify_token.as_ref()?, &webhook.query("hub.verify_token")?);
        webhook.query("hub.challenge").filter(|_| ours && webhook.query("hub.mode").as_deref() == Some("subscribe"))
    }
}
